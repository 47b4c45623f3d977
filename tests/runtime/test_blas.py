"""The replacements for BLAS routines give what NumPy gives."""

import subprocess
from ctypes import byref, c_double, c_int
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from support import python

from phasefield_ip.runtime.blas import tuned_blas

REPLACEMENTS = tuned_blas().replacements
pytestmark = pytest.mark.skipif(REPLACEMENTS is None, reason="this BLAS is left as it is")
RANDOM = np.random.default_rng(0)


def call(routine, *arguments):
    """In Fortran's way: an array is followed by its leading dimension."""
    passed = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            passed += [value.ctypes, byref(c_int(value.strides[1] // 8))]
        elif isinstance(value, str):
            passed.append(value.encode())
        else:
            passed.append(byref((c_int if isinstance(value, int) else c_double)(value)))
    getattr(REPLACEMENTS, routine)(*passed)


def part(rows, columns):
    return np.asfortranarray(RANDOM.normal(size=(rows + 3, columns + 1)))[:rows, :columns]


def operand(rows, columns, transposed):
    stored = part(columns, rows) if transposed == "T" else part(rows, columns)
    return stored, stored.T if transposed == "T" else stored


@pytest.mark.parametrize("size", [1, 32, 33, 150])
@pytest.mark.parametrize("options", ["UNN", "UTN", "LNT", "LTT"])
def test_one_triangle_of_a_product(size, options):
    (a, left), (b, right) = operand(size, 7, options[1]), operand(7, size, options[2])
    c = part(size, size)
    changed = (np.triu if options[0] == "U" else np.tril)(np.ones_like(c)) > 0
    expected = np.where(changed, 0.5 * c - left @ right, c)
    call("blocked_gemmt", *options, size, 7, -1.0, a, b, 0.5, c)
    assert c == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("beta", [0.0, 1.0, 0.5])
@pytest.mark.parametrize("transposed", "NT")
def test_a_product_with_a_vector(columns, beta, transposed):
    (a, left), b, c = operand(11, 14, transposed), part(14, columns), part(11, columns)
    expected = beta * c - left @ b
    call("vector_gemm", transposed, "N", 11, columns, 14, -1.0, a, b, beta, c)
    assert c == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("shape", [(9, 1), (9, 70), (128, 3), (129, 3)])
@pytest.mark.parametrize("transposed", "NT")
def test_substitution(shape, transposed):
    a, b = part(shape[0], shape[0]), part(*shape)
    a /= shape[0]
    expected = solve_triangular(a, b, transposed, unit_diagonal=True)
    call("unit_trsm", "L", "U", transposed, "U", *shape, 1.0, a, b)
    assert b == pytest.approx(expected, abs=1e-12)


def mumps_imports_gemmt():
    files = {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    libraries = [file for file in files if "/libpetsc" in file or "/libdmumps" in file]
    return b" dgemmt_" in subprocess.check_output(["nm", "-Du", *libraries])


def test_low_rank_blocks_are_used_only_where_mumps_calls_the_slow_gemmt():
    script = """
import numpy as np
from dense import DirectSolver, LinearWork, dense_hessian
from phasefield_ip.optimize.linear.system import NewtonMatrix
solver = DirectSolver(LinearWork())
solver.factorize(NewtonMatrix(dense_hessian(np.eye(2)), np.ones(2) > 0, np.zeros(2)))
print(solver._ksp.getPC().getFactorMatrix().getMumpsIcntl(35))
"""
    low_rank = int(python("-c", script, PHASEFIELD_IP_PLAIN_BLAS="1").stdout) > 0
    assert low_rank == mumps_imports_gemmt()


def test_no_slow_gemmt_is_left():
    assert not tuned_blas().has_slow_gemmt

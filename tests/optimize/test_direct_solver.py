"""The direct solver on matrices that it cannot factorise at once."""

import numpy as np
import pytest
from dense import dense_hessian, owned
from petsc4py import PETSc

from phasefield_ip.optimize.linear.direct import DirectSolver
from phasefield_ip.optimize.linear.system import LinearWork, NewtonMatrix
from phasefield_ip.optimize.problem import NotConverged
from phasefield_ip.runtime.hessian import Hessian


def factorize(solver, dense):
    n = len(dense)
    return solver.factorize(
        NewtonMatrix(dense_hessian(dense), owned(np.ones(n) > 0), owned(np.zeros(n)))
    )


def test_a_singular_or_nan_matrix_gives_no_result_and_leaves_no_stale_one():
    solver = DirectSolver(LinearWork())
    assert factorize(solver, np.diag([1.0, -1])) == 1
    assert factorize(solver, np.ones((2, 2))) is None
    assert factorize(solver, np.eye(2)) == 0
    with pytest.raises(NotConverged, match="not finite"):
        factorize(solver, np.diag([1, np.nan]))
    with pytest.raises(NotConverged):
        factorize(solver, np.array([[1, np.nan], [np.nan, 1]]))
        solver.solve(np.ones(2))


def test_too_little_workspace_is_retried_with_more():
    """Pivots that must be put off make the factor outgrow its estimate."""
    from scipy.sparse import diags_array, eye_array, kron

    line = diags_array([1.0, 1e-14, 1.0], offsets=[-1, 0, 1], shape=(60, 60))
    grid = (kron(line, eye_array(60)) + 0.7 * kron(eye_array(60), line)).tocsr()
    matrix = PETSc.Mat().createAIJ(grid.shape, csr=(grid.indptr, grid.indices, grid.data))
    solver, options = DirectSolver(LinearWork(), pivoting=True), PETSc.Options()
    options["phasefield_ip_direct_mat_mumps_icntl_14"] = 0
    try:
        negative = solver.factorize(
            NewtonMatrix(Hessian(matrix), np.ones(3600) > 0, np.zeros(3600))
        )
    finally:
        del options["phasefield_ip_direct_mat_mumps_icntl_14"]
    assert solver.work.factorizations > 1
    assert negative == 1800

import numpy as np
import pytest
from dense import Dense, dense_hessian, owned, quadratic, solve, whole
from petsc4py import PETSc
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import on_ranks

from phasefield_ip.optimize.linear.direct import DirectSolver
from phasefield_ip.optimize.linear.system import LinearWork, NewtonMatrix
from phasefield_ip.optimize.problem import NotConverged
from phasefield_ip.runtime.hessian import Hessian

ROSENBROCK = Dense(rosen, rosen_der, rosen_hess)


def test_convex_problem_ends_exactly_on_its_bounds():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(8, 8))
    matrix = root @ root.T + np.eye(8)
    answer = np.array([0, 0, 1, 1, 0.3, 0.6, 0.9, 0.1])
    multipliers = np.array([2, 1e-3, -1, -5, 0, 0, 0, 0])
    x, _ = solve(quadratic(matrix, multipliers - matrix @ answer), 0, 1, np.full(8, 0.5))
    assert np.array_equal(x[:4], answer[:4])
    assert x == pytest.approx(answer, abs=1e-9)


def test_bound_with_a_zero_multiplier():
    x, _ = solve(quadratic(np.eye(2), np.array([0.0, -1])), 0, np.inf, [1, 3])
    assert x == pytest.approx([0, 1], abs=1e-9)


def test_coinciding_bounds_hold_an_unknown():
    matrix = np.array([[2.0, 1], [1, 2]])
    x, _ = solve(quadratic(matrix, np.zeros(2)), [1, -np.inf], [1, np.inf], [0, 0])
    assert x[0] == 1
    assert x[1] == pytest.approx(-0.5)


def test_rosenbrock_from_an_indefinite_start():
    assert np.linalg.eigvalsh(rosen_hess([0, 1.5])).min() < 0
    assert solve(ROSENBROCK, -2, 2, [0, 1.5])[0] == pytest.approx([1, 1], abs=1e-8)


def test_rosenbrock_cut_off_by_a_bound():
    x, _ = solve(ROSENBROCK, -2, [0.5, 2], [-1.2, 1])
    assert x[0] == 0.5
    assert x[1] == pytest.approx(0.25)


def test_concave_problem_ends_in_a_corner():
    x, _ = solve(quadratic(-np.eye(3), np.zeros(3)), -1, 2, [0.1, -0.1, 0.5])
    assert x.tolist() == [2, -1, 2]


def test_iterates_stay_strictly_inside():
    seen = []
    solve(ROSENBROCK, -2, [0.5, 2], [-2, 2], monitor=lambda progress: seen.append(progress.point))
    assert len(seen) > 3
    assert all(p.slack.min() > 0 and p.duals.min() > 0 and p.barrier > 0 for p in seen)


def test_units_change_neither_the_answer_nor_the_count():
    size, energy = np.array([2.0**-20, 2.0**10]), 2.0**30
    scaled = Dense(
        lambda x: energy * rosen(x / size),
        lambda x: energy * rosen_der(x / size) / size,
        lambda x: energy * rosen_hess(x / size) / np.outer(size, size),
    )
    x, plain = solve(ROSENBROCK, -2, [0.5, 2], [0, 1.5])
    y, other = solve(scaled, -2 * size, [0.5, 2] * size, [0, 1.5] * size, size, energy / size)
    assert y / size == pytest.approx(x)
    assert other.iterations == plain.iterations


def test_running_out_of_iterations_raises():
    with pytest.raises(NotConverged, match="after 2 iterations"):
        solve(ROSENBROCK, -2, 2, [-1.2, 1], max_iterations=2)


def test_nan_never_becomes_a_result():
    broken = Dense(rosen, lambda x: np.full(2, np.nan), rosen_hess)
    with pytest.raises(NotConverged, match="not finite"):
        solve(broken, -2, 2, [0, 0])


@pytest.mark.parametrize("pivoting", [False, True])
def test_inertia_matches_dense_eigenvalues(pivoting):
    rng = np.random.default_rng(1)
    solver, n = DirectSolver(LinearWork(), pivoting=pivoting), 40
    for negative in (0, 1, 7, 20, 0):
        basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
        matrix = basis * (rng.uniform(0.5, 5, n) * np.where(np.arange(n) < negative, -1, 1))
        matrix = matrix @ basis.T
        free, block, diagonal = rng.random(n) < 0.9, rng.random(n) < 0.5, 0.1 * rng.random(n)
        system = NewtonMatrix(dense_hessian(matrix), *map(owned, (free, diagonal, block)), 0.8)
        dense = np.where(block[:, None] == block, matrix, 0.8 * matrix) + np.diag(diagonal)
        dense = dense[np.ix_(free, free)]
        assert solver.factorize(system) == (np.linalg.eigvalsh(dense) < 0).sum()
        right = rng.normal(size=n)
        solution = whole(solver.solve(owned(right)))
        assert dense @ solution[free] == pytest.approx(right[free], abs=1e-7)
        assert not solution[~free].any()


def test_fronts_large_enough_to_compress_keep_the_inertia_and_the_solution():
    n, solver = 36, DirectSolver(LinearWork())
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    laplacian = sparse.kronsum(sparse.kronsum(line, line), line, format="csr")
    waves = 2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))
    eigenvalues = np.add.outer(np.add.outer(waves, waves), waves)
    rows = laplacian[owned(np.arange(n**3))]
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    matrix = PETSc.Mat().createAIJ(((rows.shape[0], n**3),) * 2, csr=csr)
    ones, lowest = np.ones(rows.shape[0]), eigenvalues.min()
    for shift in (5 * lowest, lowest * (1 + 1e-8), lowest * (1 - 1e-8), 0):
        negative = solver.factorize(NewtonMatrix(Hessian(matrix), ones > 0, -shift * ones))
        assert negative == (eigenvalues < shift).sum()
    answer = np.random.default_rng(0).normal(size=n**3)
    assert whole(solver.solve(rows @ answer)) == pytest.approx(answer, abs=1e-10)


def everything_parallel():
    test_fronts_large_enough_to_compress_keep_the_inertia_and_the_solution()
    test_inertia_matches_dense_eigenvalues(False)
    test_inertia_matches_dense_eigenvalues(True)
    test_convex_problem_ends_exactly_on_its_bounds()
    test_rosenbrock_from_an_indefinite_start()


@pytest.mark.mpi
def test_inertia_and_minimisation_on_two_ranks():
    on_ranks(2, everything_parallel)

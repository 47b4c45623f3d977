"""The optimiser against SciPy, on seeded random problems with bounds."""

import numpy as np
import pytest
from dense import Dense, owned, quadratic, solve
from scipy.optimize import lsq_linear, minimize

from phasefield_ip.optimize.interior_point import Minimum, stable_minimum
from phasefield_ip.optimize.linear.direct import DirectSolver
from phasefield_ip.optimize.linear.system import LinearWork
from phasefield_ip.optimize.methods import TUNED, published
from phasefield_ip.optimize.problem import BoundedProblem


def random_bounds(rng, n):
    lower = rng.normal(size=n) - 0.5
    upper = lower + rng.uniform(0.1, 2, n)
    return np.where(rng.random(n) < 0.2, -np.inf, lower), np.where(
        rng.random(n) < 0.2, np.inf, upper
    )


def solve_stably(objective, lower, upper, guess):
    ones = np.ones(len(guess))
    problem = BoundedProblem(objective, *(owned(v * ones) for v in (lower, upper, 1, 1)))

    def descend(start) -> Minimum:
        return solve(objective, lower, upper, start)[1]

    return stable_minimum(problem, guess, DirectSolver(LinearWork()), descend)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("method", [TUNED, published()], ids=["tuned", "paper"])
def test_bounded_least_squares(seed, method):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 25)
    matrix, target = (
        rng.normal(size=(n + 3, n)) * 10 ** rng.uniform(-1, 1, n),
        rng.normal(size=n + 3),
    )
    lower, upper = random_bounds(rng, n)
    guess = np.clip(0, lower + 0.01, upper - 0.01)
    x, _ = solve(quadratic(matrix.T @ matrix, -target @ matrix), lower, upper, guess, method=method)
    theirs = lsq_linear(matrix, target, (lower, upper), method="bvls", tol=1e-14).x
    assert x == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_non_convex_problems_end_where_scipy_finds_nothing_lower_nearby(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 15)
    matrix, linear = rng.normal(size=(n, n)), rng.normal(size=n)
    matrix += matrix.T
    functions = (
        lambda x: (x**4).sum() / 4 + x @ matrix @ x / 2 + linear @ x,
        lambda x: x**3 + matrix @ x + linear,
        lambda x: np.diag(3 * x**2) + matrix,
    )
    lower, upper = random_bounds(rng, n)
    found = solve_stably(Dense(*functions), lower, upper, rng.normal(size=n))
    near = np.clip([found.x - 1e-3, found.x + 1e-3], lower, upper)
    theirs = minimize(functions[0], rng.uniform(*near), jac=functions[1], bounds=near.T, tol=1e-14)
    assert found.negative_modes == 0
    assert functions[0](found.x) <= theirs.fun + 1e-10


def test_a_start_exactly_on_a_saddle_is_left():
    saddle = quadratic(np.diag([1.0, -1, 2, 3, 4]), np.zeros(5))
    assert not solve(saddle, -1, 1, np.zeros(5))[0].any()
    found = solve_stably(saddle, -1, 1, np.zeros(5))
    assert abs(found.x) == pytest.approx([0, 1, 0, 0, 0], abs=1e-9)
    assert found.negative_modes == 0

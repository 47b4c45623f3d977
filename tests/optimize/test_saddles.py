"""Counting negative modes and leaving a saddle, against dense eigenvalues."""

from dataclasses import replace

import numpy as np
import pytest
from dense import dense_hessian, owned, quadratic, whole
from support import on_ranks

from phasefield_ip.optimize.linear.direct import DirectSolver
from phasefield_ip.optimize.linear.system import LinearWork
from phasefield_ip.optimize.problem import BoundedProblem, NotConverged
from phasefield_ip.optimize.saddles import leave_saddle, negative_modes

SIZE = 12
ORIGIN = owned(np.zeros(SIZE))


def saddle(matrix, free, scales=1.0):
    bound, scales = owned(free * scales), owned(np.ones(SIZE) * scales)
    return BoundedProblem(quadratic(matrix, np.zeros(SIZE)), -bound, bound, scales, 1 / scales)


def test_a_saddle_is_left_in_any_units_with_fixed_unknowns_and_a_low_rank_part():
    rng, left = np.random.default_rng(0), 0
    for count in range(24):
        free, scales = np.arange(SIZE) <= count % SIZE, 10 ** rng.uniform(-4, 4, SIZE)
        sparse, factors = rng.normal(size=(SIZE, SIZE)), rng.normal(size=(count % 5, SIZE))
        sparse = sparse + sparse.T + 2 * np.eye(SIZE)
        dense, units = sparse + factors.T @ factors, np.outer(scales, scales)
        low_rank = tuple(owned(factor / scales) for factor in factors)
        hessian = replace(dense_hessian(sparse / units), low_rank=low_rank)
        problem, solver = saddle(dense / units, free, scales), DirectSolver(LinearWork())
        modes = negative_modes(problem, ORIGIN, hessian, solver)
        assert modes == (np.linalg.eigvalsh(dense[free][:, free]) < 0).sum()
        if modes:
            lower = whole(leave_saddle(problem, ORIGIN, hessian, solver)) / scales
            assert lower @ dense @ lower < 0 and not lower[~free].any()
            left += 1
        solver.close()
    assert left > 12


def test_a_saddle_is_left_although_the_linear_solves_fail():
    class Failing(DirectSolver):
        def solve(self, right_side):
            raise NotConverged

    matrix = np.eye(SIZE) + np.eye(SIZE, k=1) + np.eye(SIZE, k=-1)
    problem, solver = saddle(matrix, np.ones(SIZE)), Failing(LinearWork())
    lower = whole(leave_saddle(problem, ORIGIN, dense_hessian(matrix), solver))
    assert lower @ matrix @ lower < 0


def both():
    test_a_saddle_is_left_in_any_units_with_fixed_unknowns_and_a_low_rank_part()
    test_a_saddle_is_left_although_the_linear_solves_fail()


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, both)

"""Conjugate gradients on an old factor."""

import numpy as np
import pytest
from dense import petsc_matrix

from phasefield_ip.optimize.linear.lasting_factor import LastingFactor
from phasefield_ip.optimize.linear.system import LinearWork, NewtonMatrix

RIGHT_SIDE = np.array([1.0, -1.0])


def system(coupling):
    matrix = petsc_matrix(np.array([[1, coupling], [coupling, 1]]))
    return NewtonMatrix(matrix, np.ones(2) > 0, np.zeros(2), right_side=RIGHT_SIDE)


@pytest.fixture
def solver(monkeypatch):
    """It has a factor, which counts as dear as that of a large matrix."""
    monkeypatch.setattr("phasefield_ip.optimize.linear.direct._PASSES", 40.0)
    solver = LastingFactor(LinearWork(), LinearWork())
    assert solver.factorize(system(0.1)) == 0
    return solver


def test_negative_curvature_in_the_very_first_direction_is_reported(solver):
    assert solver.factorize(system(2.0)) == 1
    assert solver.work.factorizations == 1


def test_a_factor_serves_a_changed_matrix_until_it_has_been_used_for_long(solver):
    assert solver.factorize(system(0.5)) == 0
    assert solver.solve(RIGHT_SIDE) == pytest.approx(2 * RIGHT_SIDE)
    assert solver.work.factorizations == 1
    for _ in range(100):
        solver.solve(np.ones(2))
    assert solver.factorize(system(0.5)) == 0
    assert solver.work.factorizations == 2

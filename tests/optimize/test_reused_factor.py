"""Conjugate gradients on an old factor."""

from unittest.mock import patch

import numpy as np
import pytest
from dense import dense_hessian
from support import DUCTILE, block, history, on_ranks, pulled

from phasefield_ip.optimize.linear import reduced
from phasefield_ip.optimize.linear.reused_factor import ReusedFactor
from phasefield_ip.optimize.linear.system import LinearWork, NewtonMatrix

RIGHT_SIDE = np.array([1.0, -1.0])


def system(coupling):
    matrix = dense_hessian(np.array([[1, coupling], [coupling, 1]]))
    return NewtonMatrix(matrix, np.ones(2) > 0, np.zeros(2), right_side=RIGHT_SIDE)


@pytest.fixture
def solver(monkeypatch):
    """It has a factor, which counts as costly as that of a large matrix."""
    monkeypatch.setattr("phasefield_ip.optimize.linear.direct._PASSES", 40.0)
    solver = ReusedFactor(LinearWork(), LinearWork())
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


def chain(stiffened, size=40):
    """A chain of springs, some of whose nodes are held twice as firmly."""
    dense = 3 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    dense[stiffened, stiffened] *= 2
    right_side = np.sin(np.arange(size))
    free = np.ones(size, dtype=bool)
    return NewtonMatrix(dense_hessian(dense), free, np.zeros(size), right_side=right_side), dense


def test_a_subdomain_is_kept_while_it_covers_the_change_and_is_not_too_large(monkeypatch):
    monkeypatch.setattr("phasefield_ip.optimize.linear.direct._PASSES", 1e4)
    solver, subdomains = ReusedFactor(LinearWork(), LinearWork()), []
    solver.factorize(chain([])[0])
    for stiffened in ([10, 11, 12], [11, 12, 13], [12, 13, 14], [13]):
        changed, dense = chain(stiffened)
        assert solver.factorize(changed) == 0
        exact = np.linalg.solve(dense, changed.right_side)
        assert solver.solve(changed.right_side) == pytest.approx(exact, abs=1e-3)
        subdomains.append(np.flatnonzero(solver._subdomain.rows)[[0, -1]].tolist())
    assert subdomains == [[9, 13], [9, 13], [11, 15], [12, 14]]
    assert solver.work.factorizations == 1


def test_one_costly_solve_leaves_a_factor_fresh_but_three_make_it_stale(solver):
    costly = solver._rebuild_cost / 10
    solver._costs = [0.0] * 19 + [costly]
    assert not solver._is_stale
    solver._costs = [0.0] * 17 + [costly] * 3
    assert solver._is_stale


def test_a_factor_without_the_held_unknowns_gives_the_same_ductile_forces():
    def run():
        return history(pulled(block((4, 8), (1.0, 2.0)), DUCTILE, damage="AT1"), [0, 0.01], 2e-3)

    with (
        patch("phasefield_ip.optimize.linear.direct._PASSES", 40.0),
        patch.object(reduced, "part_by_rows", wraps=reduced.part_by_rows) as submatrices,
    ):
        reused = run()
    assert submatrices.called and reused["krylov_iterations"].any()
    assert reused["force"] == pytest.approx(run()["force"], rel=1e-5)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_a_factor_without_the_held_unknowns_gives_the_same_ductile_forces)

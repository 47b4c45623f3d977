"""The factorisation that leaves out fixed and held unknowns."""

import numpy as np
import pytest
from dense import dense_hessian, owned, whole
from support import block, on_ranks, pulled, unloaded

from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.optimize.linear.reduced import ReducedSolver
from phasefield_ip.optimize.linear.system import LinearWork, NewtonMatrix, diagonal_of, multiply


def softening_box():
    """A Hessian with many negative modes, and the rows of its damage."""
    body = Body(Formulation(pulled(block((3, 3, 2), (1.0, 1.0, 0.7), simplex=True))))
    energy, rng = unloaded(body)[1], np.random.default_rng(body.comm.rank)
    damage = energy.rows_of("damage")
    return energy.hessian(np.where(damage, 0.9, 0.05) * rng.random(len(damage))), damage


def eigenvalues_of(system):
    hessian, comm = system.hessian.sparse, system.hessian.sparse.comm.tompi4py()

    def gathered(own):
        return np.concatenate(comm.allgather(own))

    units = np.eye(hessian.getSize()[0])[:, slice(*hessian.getOwnershipRange())]
    dense = np.array([gathered(multiply(hessian, unit)) for unit in units])
    free, side = gathered(system.free), gathered(system.block)
    dense *= np.where(side[:, None] == side, 1, system.coupling)
    dense += np.diag(gathered(system.diagonal))
    return np.linalg.eigvalsh(dense[free][:, free])


def test_the_count_is_that_of_the_dense_matrix_whatever_is_fixed():
    (hessian, damage), counts = softening_box(), set()
    counter = ReducedSolver(LinearWork(), 0.93, count_only=True)
    draw = np.random.default_rng(hessian.sparse.comm.rank).random(len(damage))
    shift, on_rank_0 = (
        1e-3 * abs(diagonal_of(hessian.sparse)),
        np.full(len(draw), hessian.sparse.comm.rank == 0),
    )
    for free in (draw < 2, draw < 0.98, ~damage | (draw < 0.3), draw < 0.6, on_rank_0, draw < 0):
        for coupling in (1.0, 0.7):
            system = NewtonMatrix(hessian, free, shift, damage, coupling)
            counts.add(count := counter.factorize(system))
            assert count == (eigenvalues_of(system) < 0).sum()
    counter.close()
    assert len(counts) > 3


def test_it_solves_and_counts_on_the_free_unknowns_as_they_change():
    rng, solver, size = np.random.default_rng(0), ReducedSolver(LinearWork(), 0.5), 20
    dense = rng.normal(size=(size, size))
    dense = dense + dense.T + np.diag(np.where(np.arange(size) % 3, 30.0, -30.0))
    right_side, factorized = rng.normal(size=size), []
    for count in (4, 2, 6, 2, 12, 0):
        free = np.arange(size) < count
        system = NewtonMatrix(dense_hessian(dense), owned(free), owned(np.zeros(size)))
        part, exact = dense[free][:, free], np.zeros(size)
        exact[free] = np.linalg.solve(part, right_side[free])
        assert solver.factorize(system) == (np.linalg.eigvalsh(part) < 0).sum()
        assert whole(solver.solve(owned(right_side))) == pytest.approx(exact)
        factorized.append(solver._solver._matrix.getSize()[0])
    solver.close()
    assert factorized == [4, 4, 6, 2, size, size]


@pytest.mark.parametrize(("right_side", "factorized"), [(np.ones(4), 2), (None, 4)])
def test_held_unknowns_are_left_out_of_a_newton_step_but_not_of_a_count(right_side, factorized):
    dense, barrier = np.ones((4, 4)) + 3 * np.eye(4), np.array([0, 1e9, 1, 1e9])
    system = NewtonMatrix(dense_hessian(dense), np.ones(4) > 0, barrier, right_side=right_side)
    solver = ReducedSolver(LinearWork(), 0.75)
    assert solver.factorize(system) == 0
    exact = np.linalg.solve(dense + np.diag(barrier), np.ones(4))
    assert solver.solve(np.ones(4)) == pytest.approx(exact, abs=1e-9)
    assert solver._solver._matrix.getSize()[0] == factorized


def everything_parallel():
    test_the_count_is_that_of_the_dense_matrix_whatever_is_fixed()
    test_it_solves_and_counts_on_the_free_unknowns_as_they_change()


@pytest.mark.mpi
def test_on_three_ranks():
    on_ranks(3, everything_parallel)

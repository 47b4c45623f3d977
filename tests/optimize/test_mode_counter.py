from unittest.mock import patch

import numpy as np
import pytest
from support import block, on_ranks, pulled, unloaded

from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.optimize.linear.direct import DirectSolver
from phasefield_ip.optimize.linear.mode_counter import ModeCounter
from phasefield_ip.optimize.linear.shared_matrix import SharedPattern
from phasefield_ip.optimize.linear.system import LinearWork, NewtonMatrix, diagonal_of, multiply


def softening_box():
    """A Hessian with many negative modes, and the rows of its damage."""
    body = Body(Formulation(pulled(block((3, 3, 2), (1.0, 1.0, 0.7), simplex=True))))
    whole, rng = unloaded(body)[1], np.random.default_rng(body.comm.rank)
    damage = whole.rows_of("damage")
    return whole.hessian(np.where(damage, 0.9, 0.05) * rng.random(len(damage))), damage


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
    counter = ModeCounter(LinearWork(), SharedPattern())
    draw = np.random.default_rng(hessian.sparse.comm.rank).random(len(damage))
    shift, on_rank_0 = (
        1e-3 * abs(diagonal_of(hessian.sparse)),
        np.full(len(draw), hessian.sparse.comm.rank == 0),
    )
    for free in (draw < 2, draw < 0.98, ~damage | (draw < 0.3), draw < 0.6, on_rank_0, draw < 0):
        for coupling in (1.0, 0.7):
            system = NewtonMatrix(hessian, free, shift, damage, coupling)
            counts.add(count := counter.count(system))
            assert count == (eigenvalues_of(system) < 0).sum()
    counter.close()
    assert len(counts) > 3


@pytest.mark.mpi
def test_on_three_ranks():
    on_ranks(3, test_the_count_is_that_of_the_dense_matrix_whatever_is_fixed)


def test_fixed_unknowns_are_not_factorised():
    (hessian, damage), original = softening_box(), DirectSolver.factorize
    system = NewtonMatrix(hessian, ~damage, abs(diagonal_of(hessian.sparse)))
    with patch.object(DirectSolver, "factorize", autospec=True, side_effect=original) as factorize:
        assert ModeCounter(LinearWork(), SharedPattern()).count(system) == 0
    assert [len(call.args[1].free) for call in factorize.call_args_list] == [(~damage).sum()]

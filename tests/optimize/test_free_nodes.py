"""The factorisation that leaves fixed nodes out."""

import numpy as np
import pytest
from dense import dense_hessian, owned, whole
from support import on_ranks

from phasefield_ip.optimize.linear.free_nodes import FreeNodeSolver
from phasefield_ip.optimize.linear.system import LinearWork, NewtonMatrix

SIZE = 20


def test_it_solves_and_counts_on_the_free_unknowns_as_they_change():
    rng, solver = np.random.default_rng(0), FreeNodeSolver(LinearWork())
    dense = rng.normal(size=(SIZE, SIZE))
    dense = dense + dense.T + np.diag(np.where(np.arange(SIZE) % 3, 30.0, -30.0))
    right_side, sizes = rng.normal(size=SIZE), []
    for count in (4, 2, 6, 12, 0):
        free = np.arange(SIZE) < count
        system = NewtonMatrix(dense_hessian(dense), owned(free), owned(np.zeros(SIZE)))
        part, exact = dense[free][:, free], np.zeros(SIZE)
        exact[free] = np.linalg.solve(part, right_side[free])
        assert solver.factorize(system) == (np.linalg.eigvalsh(part) < 0).sum()
        assert whole(solver.solve(owned(right_side))) == pytest.approx(exact)
        sizes.append(whole(solver._rows).sum())
    solver.close()
    assert sizes == [4, 4, 6, SIZE, SIZE]


@pytest.mark.mpi
def test_with_a_rank_that_has_no_free_unknown():
    on_ranks(2, test_it_solves_and_counts_on_the_free_unknowns_as_they_change)

import numpy as np
import pytest
from support import block, on_ranks, pulled, unloaded

from phasefield_ip.fem.body import Body
from phasefield_ip.fem.formulation import Formulation
from phasefield_ip.optimize.linear.matrix_sum import MatrixSum
from phasefield_ip.optimize.linear.system import multiply, part_of


def test_a_multiple_is_added_to_a_duplicate_and_to_a_submatrix():
    body = Body(Formulation(pulled(block((6, 6), (1.0, 1.0), jitter=0.2))))
    whole, rng = unloaded(body)[1], np.random.default_rng(body.comm.rank)
    size = np.where(whole.rows_of("damage"), 0.9, 5e-3)
    x, probe = size * rng.random((2, len(size)))
    hessian = whole.hessian(x)
    for target in (hessian.copy(), part_of(hessian, np.arange(body.nodes.owned))):
        MatrixSum(hessian).add(target, 0.5, hessian)
        assert multiply(target, probe) == pytest.approx(1.5 * multiply(hessian, probe), rel=1e-9)


@pytest.mark.mpi
def test_on_three_ranks():
    on_ranks(3, test_a_multiple_is_added_to_a_duplicate_and_to_a_submatrix)

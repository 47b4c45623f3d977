"""On several ranks, every Hessian after the first is assembled in two parts."""

import numpy as np
import pytest
from support import DUCTILE, block, on_ranks, pulled, unloaded

from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.optimize.linear.system import hessian_times


def compare_with_the_first():
    body = Body(Formulation(pulled(block((8, 8), (1.0, 1.0), jitter=0.2), DUCTILE, damage="AT1")))
    whole, rng = unloaded(body)[1], np.random.default_rng(body.comm.rank)
    size = np.where(whole.rows_of("damage"), 0.9, 5e-3)
    x, other, probe = size * rng.random((3, len(size)))
    first, between, again = (hessian_times(whole.hessian(at), probe) for at in (x, other, x))
    assert between != pytest.approx(first, rel=1e-3)
    assert again == pytest.approx(first, rel=1e-9)


@pytest.mark.mpi
def test_the_parts_add_up_to_the_whole():
    on_ranks(3, compare_with_the_first)

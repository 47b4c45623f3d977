import numpy as np
import pytest
from support import block, on_ranks, pulled, unloaded

from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.optimize.linear.shared_matrix import SharedPattern
from phasefield_ip.optimize.linear.system import multiply, part_of


def hessians_and_probes():
    """One matrix with two sets of values, as a pattern meets them in a run."""
    body = Body(Formulation(pulled(block((6, 6), (1.0, 1.0), jitter=0.2))))
    whole, rng = unloaded(body)[1], np.random.default_rng(body.comm.rank)
    size = np.where(whole.rows_of("damage"), 0.9, 5e-3)
    for x, probe in size * rng.random((2, 2, len(size))):
        yield whole.hessian(x).sparse, probe


def test_a_multiple_is_added_to_a_duplicate_and_to_a_submatrix():
    pattern = SharedPattern()
    for hessian, probe in hessians_and_probes():
        nodes, wanted = len(probe) // hessian.getBlockSize(), 1.5 * multiply(hessian, probe)
        for target in (hessian.copy(), part_of(hessian, np.arange(nodes))):
            pattern.add(target, 0.5, hessian)
            assert multiply(target, probe) == pytest.approx(wanted, rel=1e-9)


def test_both_triangles_are_those_of_petscs_conversion():
    pattern = SharedPattern()
    for hessian, _ in hessians_and_probes():
        found, wanted = pattern.both_triangles(hessian), hessian.copy().convert("aij")
        assert found.getType() == wanted.getType()
        (*places, values), (*same_places, same) = found.getValuesCSR(), wanted.getValuesCSR()
        assert all(map(np.array_equal, places, same_places))
        # A node's own block is stored whole, and its triangles differ by round-off.
        assert values == pytest.approx(same, abs=1e-15 * abs(same).max())


@pytest.mark.mpi
def test_the_sum_on_three_ranks():
    on_ranks(3, test_a_multiple_is_added_to_a_duplicate_and_to_a_submatrix)


@pytest.mark.mpi
def test_both_triangles_on_three_ranks():
    on_ranks(3, test_both_triangles_are_those_of_petscs_conversion)

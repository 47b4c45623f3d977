import dolfinx
import pytest
from support import block, on_ranks


def check_shares():
    for counts in ((70, 50), (14, 11, 9)):
        mesh = block(counts, (1.0,) * len(counts), simplex=True)
        cells = mesh.domain.topology.index_map(mesh.dim)
        assert cells.size_local <= 1.003 * cells.size_global / mesh.comm.size


@pytest.mark.mpi
@pytest.mark.skipif(not dolfinx.has_ptscotch, reason="the balance is set for SCOTCH")
def test_no_rank_has_much_more_than_its_share_of_the_cells():
    on_ranks(3, check_shares)

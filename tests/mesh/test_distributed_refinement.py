"""Each rank refines its own cells, and the mesh is the one that a single rank would make."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import on_ranks
from test_nested_refinement import slit_block

from phasefield_ip.fem.edge_modes import EDGE_MODES
from phasefield_ip.fem.nodes import Nodes
from phasefield_ip.fem.transfer import NestedTransfer
from phasefield_ip.mesh.nested import NestedMesh
from phasefield_ip.mesh.nested_cells import NestedCells
from phasefield_ip.runtime.lookup import Lookup, numbered
from phasefield_ip.stepping.adaptivity.request import Balls, Request, refine


def places(mesh):
    """The centres of the cells and of each group's members, in an order of their own."""
    whole = mesh.gathered()
    cells, groups = whole.straight.cells, whole.straight.groups
    members = (cells[g.members] if g.dim == mesh.dim else g.members for g in groups)
    centres = (whole.points[rows].mean(axis=1).round(9) for rows in (cells, *members))
    return [sorted(map(tuple, each.tolist())) for each in centres]


def quadratic_field(nodes):
    """x y, as values at the nodes and modes on the edges."""
    spans = np.diff(nodes.points[nodes.edges.ends], axis=1)[:, 0]
    modes = -spans[:, :1] * spans[:, 1:2] / 4
    return {"u": nodes.points[:, :1] * nodes.points[:, 1:2], EDGE_MODES: modes}


def refined_twice(dim, comm):
    root = slit_block(dim)
    # Regular cells have edges of equal length, between which the numbers must not choose.
    root = replace(root, points=(root.points * 4).round() / 4)
    mesh = NestedMesh.distributed(comm, None if comm.rank else NestedCells.of_root(root))
    nodes = Nodes(refine(Nodes(mesh), Request(quadratic=True))[0])
    for centre, size in ((0.5, 0.4 / dim**0.5 / 4), (0.1, 0.1)):
        balls = Balls(np.full((1, dim), centre), 0.05)

        def sizes(corners, _, balls=balls, size=size):
            return np.where(balls.may_touch(corners), size, np.inf)

        mesh, ancestry = refine(nodes, Request(size_field=sizes))
        fine = Nodes(mesh)
        moved = NestedTransfer(nodes, fine, ancestry, (), "u").point(quadratic_field(nodes))
        for name, wanted in quadratic_field(fine).items():
            assert moved[name] == pytest.approx(wanted, abs=1e-12)
        nodes = fine
    return mesh


def same_as_on_one_rank():
    comm = MPI.COMM_WORLD
    for dim in (2, 3):
        shared, alone = (refined_twice(dim, each) for each in (comm, MPI.COMM_SELF))
        assert len(shared.local.sizes) < 1.1 * len(alone.local.sizes) / comm.size
        assert places(shared) == places(alone) or comm.rank
        pieces = comm.allgather(shared.as_arrays())[::-1][comm.rank :: comm.size]
        assert places(shared.with_arrays(pieces, len(alone.local.points))) == places(shared)


def rows_are_found_on_any_rank():
    comm = MPI.COMM_WORLD
    offered = np.array([7, 100 + comm.rank])
    lookup = Lookup(comm, offered, np.array([99 + comm.size, 5, 7]))
    assert lookup(1.0 + offered + comm.rank).tolist() == [99 + 2 * comm.size, 0, 8]
    assert lookup.found.tolist() == [True, False, True]
    assert numbered(comm, offered).tolist() == [0, 1 + comm.rank]


def both():
    rows_are_found_on_any_rank()
    same_as_on_one_rank()


def test_one_rank():
    both()


@pytest.mark.mpi
def test_three_ranks():
    on_ranks(3, both)

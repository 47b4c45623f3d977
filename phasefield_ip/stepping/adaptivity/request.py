"""Where a mesh is to be refined, and how far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from ...fem.nodes import Nodes
from ...mesh.mesh import BAND, LINEAR, QUADRATIC
from ...mesh.nested import NestedMesh
from ...mesh.nested_cells import NestedCells
from ...mesh.refinement import Ancestry, SizeField, too_large
from ...runtime.machine import memory, memory_of_ranks
from ...runtime.parallel import Floats, Indices, Mask, anywhere

_BYTES_PER_CELL = 2500
"""A cell's memory: less than any solver needs, so that no solvable mesh is refused."""

GRADED = 2.0
"""The size, in those along a crack, below which cells that are made for a crack start linear. They
are many, and mostly fine enough so."""


def most_cells(comm: MPI.Comm | None = None) -> float:
    """The cells that these ranks can hold together; by default, this one alone."""
    return (memory_of_ranks(comm) if comm else memory()) / _BYTES_PER_CELL


@dataclass(frozen=True)
class Balls:
    centres: Floats
    radius: float

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres)

    def may_touch(self, corners: Floats) -> Mask:
        """Whether the sphere round each cell meets a ball."""
        centres = corners.mean(axis=1)
        reach = self.radius + np.sqrt(((corners - centres[:, None]) ** 2).sum(axis=2).max(axis=1))
        touching = self.near_box(centres, reach)
        touching[touching] = self._tree.query(centres[touching])[0] <= reach[touching]
        return touching

    def near_box(self, points: Floats, reach: Floats) -> Mask:
        low, high = self.centres.min(axis=0), self.centres.max(axis=0)
        return np.asarray(np.maximum(low - points, points - high).max(axis=1) <= reach)


@dataclass(frozen=True)
class Request:
    """Each local cell is to reach its entry of `sizes`, and within the `balls` that of `finest`.

    All ranks need the same balls.
    """

    sizes: Floats | float = np.inf
    finest: Floats | float = np.inf
    balls: Sequence[Balls] = ()
    size_field: SizeField | None = None
    quadratic: Mask | bool = False
    """The cells that become quadratic. Those within the balls become linear for good."""
    linear_below: Floats | float = 0.0
    """The size below which the pieces of each cell are linear."""


def refine(nodes: Nodes, request: Request) -> tuple[NestedMesh, Ancestry] | None:
    """The finer mesh, with its ancestry; or None if the request is met already.

    Raises `TooManyCells` before the mesh outgrows the memory.
    """
    mesh, comm = nodes.mesh, nodes.comm
    assert isinstance(mesh, NestedMesh)
    own, by_cell = mesh.local, (request.sizes, request.finest, request.linear_below)
    sizes, finest, linear_below = (np.broadcast_to(each, own.sizes.shape) for each in by_cell)
    all_balls = [balls for balls in request.balls if len(balls.centres)]

    def wanted(corners: Floats, parents: Indices) -> Floats:
        limits = sizes[parents]
        if request.size_field:
            limits = np.minimum(limits, request.size_field(corners, parents))
        for balls in all_balls:
            limits = np.where(balls.may_touch(corners), np.minimum(limits, finest[parents]), limits)
        return limits

    candidates = too_large(own.sizes, sizes) | bool(request.size_field)
    corner, coarse = own.points[own.straight.cells[:, 0]], too_large(own.sizes, finest)
    for balls in all_balls:
        # No corner of a cell is further than three sizes from another.
        candidates |= coarse & balls.near_box(corner, balls.radius + 3 * own.sizes)
    split = own.refined(candidates, wanted, most_cells(comm), comm)
    finer, ancestry = split or (own, own.unchanged())
    parents = ancestry.parents
    quadratic = np.broadcast_to(request.quadratic, own.sizes.shape)[parents]
    orders = np.where(quadratic, QUADRATIC, finer.orders).astype(np.int8)
    is_piece = finer.sizes < own.sizes[parents]
    orders[is_piece & (finer.sizes < linear_below[parents]) & (orders != BAND)] = LINEAR
    orders[_in_balls(finer, all_balls)] = BAND
    if split:
        return NestedMesh.of_shares(comm, replace(finer, orders=orders)), ancestry
    changes = anywhere(comm, (orders == QUADRATIC) != (own.orders == QUADRATIC))
    return (mesh.with_orders(orders), ancestry) if changes else None


def _in_balls(mesh: NestedCells, all_balls: Sequence[Balls]) -> Mask:
    cells, inside = mesh.straight.cells, mesh.orders == BAND
    for balls in all_balls:
        near = ~inside & balls.near_box(mesh.points[cells[:, 0]], balls.radius + 3 * mesh.sizes)
        inside[near] = balls.may_touch(mesh.points[cells[near]])
    return np.asarray(inside)

"""Nested refinement of a simplex mesh, of which each rank has a share.

DOLFINx bisects the edges and keeps the mesh conforming, by the method of Plaza and Carey (2000).
It is given only a zone round the cells to refine, so that the cost follows the zone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from ..runtime.lookup import Lookup, first_number, numbered, on_any_rank
from ..runtime.parallel import Floats, Indices, Mask, anywhere, largest, together, total
from ..runtime.short_rows import row_maxima
from .data import Group, MeshData
from .mesh import partitioned
from .subdivision import Pieces
from .topology import distinct, is_among

type SizeField = Callable[[Floats, Indices], Floats]
"""The largest size that cells may have, given their corners and the cells that they came from."""

_ROUNDING = 1 + 1e-6
"""The factor by which round-off may take a cell above the wanted size without its being split."""

LONG_EDGE = 1.25
"""The largest ratio of a cell's longest edge to that of a grid's simplex of the same size. Gmsh's
meshes mostly stay below it, so that only stretched cells are judged by their length."""

_ALL_EDGES_ABOVE = {2: 1.42, 3: 2.0}
"""The excess size from which all edges of a cell are split, by dimension. A triangle then needs two
bisections anyway. A tetrahedron's take many neighbours along, so it is never cut too far."""

_NEARLY_EQUILATERAL = 0.72
"""The ratio of shortest to longest edge from which a triangle is cut into four like it. DOLFINx
does that from √½ on, so round-off would decide for the halves of squares. Bisecting those instead
gives the same fine cells in any units, and in whatever order their neighbours are refined."""

_ZONE_RINGS = 5
"""The rings of cells round the marked ones that the zone has at first. Conformity spreads along
longest edges, and seldom further."""

_SKEW = np.eye(3) + 1e-7 * np.sqrt([[2, 3, 5], [0, 7, 11], [0, 0, 13]])
"""The map under which DOLFINx sees the cells. No two edges of a face are then equally long. It
would choose between those by their numbers, which depend on the ranks."""

_SAMPLED_PIECES = 500
"""The size of the sample that estimates the number of cells, to a few tens of percent."""

_DYADIC = 2.0**26
"""The denominator to which barycentric coordinates are rounded. Bisection gives multiples of a
power of ½, so they become exact, and interpolation keeps constants and bounds."""


class TooManyCells(Exception):
    pass


class Share(NamedTuple):
    """A rank's cells, and the numbers that their nodes have in the whole mesh."""

    comm: MPI.Comm
    mesh: MeshData
    numbers: Indices

    def nodes_of(self, cells: Mask) -> Mask:
        """The nodes that are in one of these cells, on any rank."""
        nodes = np.zeros(len(self.numbers), dtype=bool)
        nodes[self.mesh.cells[cells]] = True
        return on_any_rank(self.comm, self.numbers, nodes)


@dataclass(frozen=True)
class Ancestry:
    """How a rank's fine cells lie in its coarse ones. The coarse nodes come first."""

    parents: Indices
    """For each fine cell, the coarse cell that holds it."""
    sources: Indices
    weights: Floats
    """For each new node, the corners of a coarse cell, and its barycentric coordinates there."""
    corner_weights: Floats
    """For the cells of the zone, which come last: each corner's coordinates in the parent."""
    pieces: Indices
    holders: Indices
    """The corners of the zone's cells, and those of their parents."""
    node_numbers: Indices
    cell_numbers: Indices
    """Those of the fine nodes and cells in the whole mesh."""

    @classmethod
    def unchanged(cls, mesh: MeshData, nodes: Indices, cells: Indices) -> "Ancestry":
        corners = mesh.cells.shape[1]
        none, weights = mesh.cells[:0], np.zeros((0, corners, corners))
        return cls(np.arange(len(cells)), none, weights[:, 0], weights, none, none, nodes, cells)

    @property
    def zone(self) -> slice:
        """The fine cells that `corner_weights` describes."""
        return slice(len(self.parents) - len(self.corner_weights), None)


def cell_sizes(corners: Floats) -> Floats:
    """h: the side of the square or cube that such simplices would fill, or more if stretched."""
    dim = corners.shape[2]
    sides = corners[:, 1:] - corners[:, :1]
    if dim == 2:
        volumes = sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]
    else:
        volumes = np.einsum("ci,ci->c", sides[:, 0], np.cross(sides[:, 1], sides[:, 2]))
    longest = np.sqrt(_squared_edges(corners).max(axis=0))
    return np.maximum(np.abs(volumes) ** (1 / dim), longest / (LONG_EDGE * math.sqrt(dim)))


def simplex_measures(corners: Floats) -> Floats:
    """The lengths, areas or volumes of simplices of any dimension."""
    sides = corners[:, 1:] - corners[:, :1]
    gram = np.abs(np.linalg.det(sides @ sides.swapaxes(1, 2)))
    return np.asarray(np.sqrt(gram) / math.factorial(sides.shape[1]))


def too_large(sizes: Floats, wanted: Floats | float) -> Mask:
    return np.asarray(sizes > _ROUNDING * wanted)


def _squared_edges(corners: Floats) -> Floats:
    """One row for each edge, in the order of DOLFINx."""
    cell = basix.CellType.triangle if corners.shape[1] == 3 else basix.CellType.tetrahedron
    edges = (corners[:, a] - corners[:, b] for a, b in basix.topology(cell)[1])
    return np.array([np.einsum("ci,ci->c", edge, edge) for edge in edges])


def _barycentric(corners: Floats, points: Floats) -> Floats:
    """The coordinates of `points` (cell, point, axis) in cells (cell, corner, axis)."""
    origin = corners[:, :1]
    others = (points - origin) @ np.linalg.inv(corners[:, 1:] - origin)
    others = np.rint(others * _DYADIC) / _DYADIC
    return np.concatenate([1 - others.sum(axis=2, keepdims=True), others], axis=2)


def refined(
    share: Share, marked: Mask, wanted: SizeField, most_cells: float
) -> tuple[MeshData, Ancestry]:
    """Split the `marked` cells until they are as small as `wanted`, and others for conformity. The
    new cells stay on the rank of their parent."""
    (comm, mesh, _), rows = share, np.flatnonzero(marked)
    with together(comm):
        check_room(mesh.points[mesh.cells[rows]], lambda at, of: wanted(at, rows[of]), most_cells)
    zone, rings = marked, _ZONE_RINGS
    while True:
        for _ in range(rings):
            zone = row_maxima(share.nodes_of(zone)[mesh.cells])
        room = most_cells - total(comm, ~zone)
        pieces = _bisected(share, np.flatnonzero(zone), marked, wanted, room)
        if (result := _merged(share, zone, pieces)) is not None:
            return result
        rings *= 2


def check_room(simplices: Floats, wanted: SizeField, most_cells: float) -> None:
    """Raises `TooManyCells` at once if these simplices would become more than the most.

    It subdivides a sample of them, as Knuth (1975) estimates the size of a tree. Each piece
    that is still too large will be at least one cell.
    """
    dim, random = simplices.shape[1] - 1, np.random.default_rng(0)
    pieces, stands_for = Pieces.uncut(dim, simplices), 1.0
    while len(pieces):
        if len(pieces) > _SAMPLED_PIECES:
            stands_for *= len(pieces) / _SAMPLED_PIECES
            pieces = pieces[random.choice(len(pieces), _SAMPLED_PIECES, replace=False)]
        corners = pieces.corners
        # By volume, since a stretched cell is not cut across its short edges.
        sizes = (math.factorial(dim) * simplex_measures(corners)) ** (1 / dim)
        excess = sizes / wanted(corners, pieces.owners)
        if stands_for * (excess**dim).sum() <= most_cells:
            return
        pieces = pieces[too_large(excess, 1.0)]
        if stands_for * len(pieces) > most_cells:
            raise TooManyCells
        pieces = pieces.halved()


class _Bisected(NamedTuple):
    """A refined zone."""

    points: Floats
    keys: Indices
    """What identifies each point on all ranks."""
    cells: Indices
    parents: Indices


def _zone_domain(share: Share, zone: Indices) -> dolfinx.mesh.Mesh:
    """The zone, skewed, with each cell on the rank that has it now."""
    comm, mesh, numbers = share
    used, cells = np.unique(mesh.cells[zone], return_inverse=True)
    rows = first_number(comm, len(used)) + np.arange(len(used))
    cells = Lookup(comm, numbers[used], numbers[used])(rows)[cells.reshape(-1, mesh.dim + 1)]
    here = dolfinx.graph.adjacencylist(np.full((len(zone), 1), comm.rank, dtype=np.int32))
    points = mesh.points[used] @ _SKEW[: mesh.dim, : mesh.dim]
    staying = (lambda *_: here._cpp_object) if comm.size > 1 else None
    return partitioned(comm, mesh.cell_type, cells, points, staying)


def _input_rows(comm: MPI.Comm, domain: dolfinx.mesh.Mesh) -> Indices:
    """Each cell's row among those that this rank gave to DOLFINx."""
    numbers = np.asarray(domain.topology.original_cell_index)
    return numbers - first_number(comm, len(numbers))


def _bisected(
    share: Share, zone: Indices, marked: Mask, wanted: SizeField, most_cells: float
) -> _Bisected:
    comm, dim, domain = share.comm, share.mesh.dim, _zone_domain(share, zone)
    parents, unskew = zone[_input_rows(comm, domain)], np.linalg.inv(_SKEW[:dim, :dim])
    open_cells = marked[parents]
    while True:
        points, cells = domain.geometry.x[:, :dim] @ unskew, domain.geometry.dofmaps[0].copy()
        rows = np.flatnonzero(open_cells)
        corners = points[cells[rows]]
        excess = cell_sizes(corners) / wanted(corners, parents[rows])
        open_cells[rows] = large = too_large(excess, 1.0)
        if not anywhere(comm, large):
            return _Bisected(points, np.array(domain.geometry.input_global_indices), cells, parents)
        lengths = _squared_edges(corners).T
        longest = lengths.max(axis=1, keepdims=True)
        whole = excess > _ALL_EDGES_ABOVE[dim]
        if dim == 2:
            whole &= lengths.min(axis=1) > _NEARLY_EQUILATERAL**2 * longest[:, 0]
        if total(comm, len(cells) + large.sum() + (2**dim - 2) * whole.sum()) > most_cells:
            raise TooManyCells
        domain.topology.create_connectivity(dim, 1)
        edges = domain.topology.connectivity(dim, 1).array.reshape(-1, lengths.shape[1])[rows]
        # The short edges of a stretched cell are left until the long ones have shrunk.
        chosen = (whole[:, None] & (4 * lengths > longest)) | (_ROUNDING * lengths > longest)
        split = np.unique(edges[chosen & large[:, None]]).astype(np.int32)
        domain, origins, _ = dolfinx.mesh.refine(domain, split, partitioner=None)
        # DOLFINx lists the parents in the order before it renumbers the cells.
        origins = origins[_input_rows(comm, domain)]
        parents, open_cells = parents[origins], open_cells[origins]


def _merged(share: Share, zone: Mask, pieces: _Bisected) -> tuple[MeshData, Ancestry] | None:
    """The mesh with the zone replaced, or None if the refinement reached the zone's border.

    Nodes are identified through their parent cells, so that the two faces of a slit stay apart.
    """
    (comm, mesh, known), (points, keys, cells, parents) = share, pieces
    # DOLFINx leaves the order of the corners to chance, and viewers want positive volumes.
    mirrored = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[mirrored, :2] = cells[mirrored, 1::-1]
    corner_weights = _barycentric(mesh.points[mesh.cells[parents]], points[cells])
    sources = np.empty((len(points), mesh.dim + 1), dtype=np.int64)
    weights = np.empty(sources.shape)
    sources[cells], weights[cells] = mesh.cells[parents][:, None], corner_weights
    new, kept = weights.max(axis=1) < 1, ~zone
    if anywhere(comm, (share.nodes_of(kept)[sources[new]] | (weights[new] == 0)).all(axis=1)):
        return None
    numbers = sources[np.arange(len(points)), weights.argmax(axis=1)]
    numbers[new] = len(mesh.points) + np.arange(new.sum())
    all_parents = np.concatenate([np.flatnonzero(kept), parents])
    ancestry = Ancestry(
        all_parents,
        sources[new],
        weights[new],
        corner_weights,
        numbers[cells],
        mesh.cells[parents],
        np.append(known, int(largest(comm, known)) + 1 + numbered(comm, keys[new])),
        first_number(comm, len(all_parents)) + np.arange(len(all_parents)),
    )
    fine = replace(
        mesh,
        points=interpolated(mesh.points, ancestry),
        cells=np.vstack([mesh.cells[kept], numbers[cells]]),
        groups=tuple(_refined_group(group, mesh, ancestry) for group in mesh.groups),
    )
    return fine, ancestry


def interpolated(values: Floats, ancestry: Ancestry) -> Floats:
    """The same piecewise linear function, at the nodes of the fine mesh."""
    corners = values[ancestry.sources]
    added = np.einsum("nc,nc...->n...", ancestry.weights, corners)
    # Round-off must not take a value past those that it lies between.
    return np.concatenate([values, added.clip(corners.min(axis=1), corners.max(axis=1))])


def _refined_group(group: Group, coarse: MeshData, ancestry: Ancestry) -> Group:
    """A fine entity joins the group if it lies within one of its members."""
    if group.dim == coarse.dim:
        inside = np.zeros(len(coarse.cells), dtype=bool)
        inside[group.members] = True
        return replace(group, members=np.flatnonzero(inside[ancestry.parents]))
    if not group.dim or not len(group.members):
        return group
    on_group = np.zeros(len(coarse.points), dtype=bool)
    on_group[group.members] = True
    cells, parent_cells = ancestry.pieces, ancestry.holders
    near = on_group[parent_cells].sum(axis=1) > group.dim
    depends = ancestry.corner_weights[near] > 0
    fine_rows, coarse_rows = [], []
    for corners in map(list, combinations(range(coarse.dim + 1), group.dim + 1)):
        support = depends[:, corners].any(axis=1)
        within = support.sum(axis=1) == len(corners)
        fine_rows.append(cells[near][within][:, corners])
        coarse_rows.append(parent_cells[near][within][support[within]].reshape(-1, len(corners)))
    holders = np.vstack(coarse_rows)
    added = np.vstack(fine_rows)[is_among(holders, group.members)]
    untouched = group.members[~is_among(group.members, holders)]
    return replace(group, members=np.vstack([untouched, added[distinct(added)[0]]]))

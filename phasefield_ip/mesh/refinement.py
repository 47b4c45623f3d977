"""Nested refinement of a simplex mesh that one process holds whole.

DOLFINx bisects the edges and keeps the mesh conforming, by the method of Plaza and Carey (2000).
It is given only a zone round the cells to refine, so that the cost follows the zone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from scipy.spatial import KDTree

from ..runtime.parallel import Floats, Indices, Mask
from .data import Group, MeshData
from .subdivision import Pieces
from .topology import distinct, is_among

type SizeField = Callable[[Floats, Indices], Floats]
"""The largest size that cells may have, given their corners and the cells that they came from."""

_ROUNDING = 1 + 1e-6
"""The factor by which round-off may take a cell above the wanted size without its being split."""

LONG_EDGE = 1.25
"""The largest ratio of a cell's longest edge to that of a grid's simplex of the same size. Gmsh's
meshes mostly stay below it, so that only stretched cells are judged by their length."""

_ALL_EDGES_ABOVE = 1.42
"""The excess size from which all edges of a cell are split. One bisection gives only √2."""

_NEARLY_EQUILATERAL = 0.72
"""The ratio of shortest to longest edge from which a triangle is cut into four like it. DOLFINx
does that from √½ on, so round-off would decide for the halves of squares. Bisecting those instead
gives the same fine cells in any units, and in whatever order their neighbours are refined."""

_ZONE_REACH = 5.0
"""The first reach of the zone round the marked cells, in cell sizes. Conformity spreads along
longest edges, and seldom further."""

_SAMPLED_PIECES = 500
"""The size of the sample that estimates the number of cells, to a few tens of percent."""

_DYADIC = 2.0**26
"""The denominator to which barycentric coordinates are rounded. Bisection gives multiples of a
power of ½, so they become exact, and interpolation keeps constants and bounds."""


class TooManyCells(Exception):
    pass


@dataclass(frozen=True)
class Ancestry:
    """How a fine mesh lies in a coarse one. The coarse nodes keep their numbers, and come first."""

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

    @classmethod
    def unchanged(cls, mesh: MeshData) -> "Ancestry":
        corners = mesh.cells.shape[1]
        none, weights = mesh.cells[:0], np.zeros((0, corners, corners))
        return cls(np.arange(len(mesh.cells)), none, weights[:, 0], weights, none, none)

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
    mesh: MeshData, sizes: Floats, marked: Mask, wanted: SizeField, most_cells: float
) -> tuple[MeshData, Ancestry]:
    """Split the `marked` cells until they are as small as `wanted`, and others for conformity."""
    rows = np.flatnonzero(marked)
    check_room(mesh.points[mesh.cells[rows]], lambda at, of: wanted(at, rows[of]), most_cells)
    centres = mesh.points[mesh.cells[:, 0]]
    marked_points = mesh.points[np.unique(mesh.cells[marked])]
    outside_box = np.maximum(marked_points.min(0) - centres, centres - marked_points.max(0)).max(1)
    tree, reach = KDTree(marked_points), _ZONE_REACH
    while True:
        near = np.flatnonzero(outside_box <= reach * sizes)
        zone = near[tree.query(centres[near])[0] <= reach * sizes[near]]
        pieces = _bisected(mesh, zone, marked, wanted, most_cells - len(mesh.cells) + len(zone))
        if (result := _merged(mesh, zone, *pieces)) is not None:
            return result
        reach *= 2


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


def _bisected(
    mesh: MeshData, zone: Indices, marked: Mask, wanted: SizeField, most_cells: float
) -> tuple[Floats, Indices, Indices]:
    """The points and cells of the refined zone, and each cell's parent in `mesh`."""
    dim = mesh.dim
    used, cells = np.unique(mesh.cells[zone], return_inverse=True)
    element = basix.ufl.element("Lagrange", mesh.cell_type, 1, shape=(dim,))
    domain = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, cells.reshape(-1, dim + 1), ufl.Mesh(element), mesh.points[used]
    )
    parents = zone[domain.topology.original_cell_index]
    open_cells = marked[parents]
    while True:
        points, cells = domain.geometry.x[:, :dim].copy(), domain.geometry.dofmaps[0].copy()
        rows = np.flatnonzero(open_cells)
        corners = points[cells[rows]]
        excess = cell_sizes(corners) / wanted(corners, parents[rows])
        open_cells[rows] = large = too_large(excess, 1.0)
        if not large.any():
            return points, cells, parents
        lengths = _squared_edges(corners).T
        longest = lengths.max(axis=1, keepdims=True)
        whole = excess > _ALL_EDGES_ABOVE
        if dim == 2:
            whole &= lengths.min(axis=1) > _NEARLY_EQUILATERAL**2 * longest[:, 0]
        if len(cells) + large.sum() + (2**dim - 2) * whole.sum() > most_cells:
            raise TooManyCells
        domain.topology.create_connectivity(dim, 1)
        edges = domain.topology.connectivity(dim, 1).array.reshape(len(cells), -1)[rows]
        # The short edges of a stretched cell are left until the long ones have shrunk.
        chosen = (whole[:, None] & (4 * lengths > longest)) | (_ROUNDING * lengths > longest)
        split = np.unique(edges[chosen & large[:, None]]).astype(np.int32)
        domain, origins, _ = dolfinx.mesh.refine(domain, split, partitioner=None)
        # DOLFINx lists the parents in the order before it renumbers the cells.
        origins = origins[domain.topology.original_cell_index]
        parents, open_cells = parents[origins], open_cells[origins]


def _merged(
    mesh: MeshData, zone: Indices, points: Floats, cells: Indices, parents: Indices
) -> tuple[MeshData, Ancestry] | None:
    """The mesh with the zone replaced, or None if the refinement reached the zone's border.

    Nodes are identified through their parent cells, so that the two faces of a slit stay apart.
    """
    # DOLFINx leaves the order of the corners to chance, and viewers want positive volumes.
    mirrored = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[mirrored, :2] = cells[mirrored, 1::-1]
    corner_weights = _barycentric(mesh.points[mesh.cells[parents]], points[cells])
    sources = np.empty((len(points), mesh.dim + 1), dtype=np.int64)
    weights = np.empty(sources.shape)
    sources[cells], weights[cells] = mesh.cells[parents][:, None], corner_weights
    new = weights.max(axis=1) < 1
    kept = np.ones(len(mesh.cells), dtype=bool)
    kept[zone] = False
    in_kept_cell = np.zeros(len(mesh.points), dtype=bool)
    in_kept_cell[mesh.cells[kept]] = True
    if (in_kept_cell[sources[new]] | (weights[new] == 0)).all(axis=1).any():
        return None
    numbers = sources[np.arange(len(points)), weights.argmax(axis=1)]
    numbers[new] = len(mesh.points) + np.arange(new.sum())
    all_parents = np.concatenate([np.flatnonzero(kept), parents])
    ancestry = Ancestry(
        all_parents, sources[new], weights[new], corner_weights, numbers[cells], mesh.cells[parents]
    )
    fine = replace(
        mesh,
        points=interpolated(mesh.points, ancestry),
        cells=np.vstack([mesh.cells[kept], numbers[cells]]),
        groups=tuple(_refined_group(g, mesh, numbers[cells], ancestry) for g in mesh.groups),
    )
    return fine, ancestry


def interpolated(values: Floats, ancestry: Ancestry) -> Floats:
    """The same piecewise linear function, at the nodes of the fine mesh."""
    corners = values[ancestry.sources]
    added = np.einsum("nc,nc...->n...", ancestry.weights, corners)
    # Round-off must not take a value past those that it lies between.
    return np.concatenate([values, added.clip(corners.min(axis=1), corners.max(axis=1))])


def _refined_group(group: Group, coarse: MeshData, cells: Indices, ancestry: Ancestry) -> Group:
    """A fine entity joins the group if it lies within one of its members. `cells` are the zone."""
    if group.dim == coarse.dim:
        inside = np.zeros(len(coarse.cells), dtype=bool)
        inside[group.members] = True
        return replace(group, members=np.flatnonzero(inside[ancestry.parents]))
    if not group.dim or not len(group.members):
        return group
    on_group = np.zeros(len(coarse.points), dtype=bool)
    on_group[group.members] = True
    parent_cells = coarse.cells[ancestry.parents[-len(cells) :]]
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

"""Cutting quadrilaterals into triangles, and hexahedra into tetrahedra.

Each face is cut from its corner of lowest rank, so that the cells on both sides agree. A hexahedron
becomes the cones from its own lowest corner to the faces opposite.
"""

from dataclasses import dataclass, replace

import basix
import numpy as np
import scipy

from ..errors import InputError
from ..runtime.parallel import Floats, Indices, Mask
from .data import EDGES, FACES, SIMPLEX, TENSOR_ORDER, Group, MeshData, corner_table
from .edges import arc_offsets, find_curves, only_curved
from .quality import oriented, split_into_triangles
from .topology import components, incidence, locate, row_keys

_DIAGONALS = {"quadrilateral": corner_table("02 13"), "hexahedron": corner_table("06 17 24 35")}
_HALVES, _QUARTERS = corner_table("012 023"), corner_table("014 124 234 304")
"""The triangles of a face whose centre, if it has one, is the fifth node."""

_SLIVER = 0.1
"""The share of the mean volume of a hexahedron's pieces below which a piece is a sliver."""

_SWEEPS = 4
"""The passes over the new nodes of slivers. One makes room for the next; more gain little."""

_IN_HEXAHEDRON = np.vstack([np.eye(8), np.eye(8)[FACES["hexahedron"]].mean(axis=1), [1 / 8] * 8])
"""The corners' weights at each place for a node: the corners, the faces' centres, the centre."""


@dataclass(frozen=True)
class Cut:
    """The `simplices` of the `given` cells. The given nodes keep their numbers, and come first."""

    given: MeshData
    simplices: MeshData
    parents: Indices
    nodes: Indices
    """The nodes of each given cell, as `_IN_HEXAHEDRON` lists them. A missing one is −1."""
    sources: Indices
    weights: Floats
    """For each new node, the corners of its face or cell, and its weights on them."""

    def interpolated(self, values: Floats) -> Floats:
        """A function of the given nodes, at all nodes."""
        corners = values[self.sources]
        added = np.einsum("nc,nc...->n...", self.weights, corners)
        # Round-off must not take a value past those that it lies between.
        return np.concatenate([values, added.clip(corners.min(axis=1), corners.max(axis=1))])

    def reference_corners(self) -> Floats:
        """The corners of each simplex in its parent's reference cell."""
        name = self.given.cell_type
        corners = basix.geometry(getattr(basix.CellType, name))[TENSOR_ORDER[name]]
        places = (self.simplices.cells[:, :, None] == self.nodes[self.parents, None]).argmax(axis=2)
        return np.asarray((_IN_HEXAHEDRON[: self.nodes.shape[1], : len(corners)] @ corners)[places])


def cut_evenly(data: MeshData) -> Cut:
    """Cuts neighbours as mirror images of each other, so that no direction is preferred.

    In a grid, the cells' diagonals join up into two lattices, or four in 3D. Ranking the nodes by
    their lattice picks one. A distorted hexahedron gets a node at its centre, and if that is not
    enough, at the centres of its faces too.
    """
    count = len(data.points)
    lattices = components(data.cells[:, _DIAGONALS[data.cell_type]].reshape(-1, 2), count)
    ranks = lattices.astype(np.int64) * count + np.arange(count)
    if data.dim == 2:
        return _triangles(data, _from_lowest(data.cells, ranks))
    hexahedra = _Hexahedra(data, ranks)
    while hexahedra.add_centres(_least_shares(result := hexahedra.cut())):
        pass
    _untangle(result)
    if ((shares := _least_shares(result)) <= 0).any():
        position = ", ".join(f"{x:.4g}" for x in data.points[data.cells[shares.argmin()]].mean(0))
        raise InputError(
            f"{np.count_nonzero(shares <= 0)} hexahedra fold over, as at ({position}), "
            "so they cannot be refined; mend the mesh, or solve on it with accuracy.as_given"
        )
    cells = result.simplices.cells
    mirrored = _volumes(result.simplices) < 0
    cells[mirrored, 1:3] = cells[mirrored, 2:0:-1]
    return result


def cut_as_numbered(data: MeshData) -> MeshData:
    """Two triangles or six tetrahedra for each cell, with the nodes' numbers as their ranks."""
    if data.dim == 2:
        return _triangles(data, data.cells).simplices
    result = _Hexahedra(data, np.arange(len(data.points))).cut()
    try:
        cells = oriented(data.points, "tetrahedron", result.simplices.cells, result.parents + 1)
    except InputError as error:
        raise InputError(
            "adaptivity cuts hexahedra into tetrahedra, but some are too distorted for that; "
            f"mesh the body with tetrahedra. After cutting, {error}"
        ) from None
    return replace(result.simplices, cells=cells)


def _from_lowest(faces: Indices, ranks: Indices) -> Indices:
    """The same faces, each starting at its corner of lowest rank."""
    return np.take_along_axis(faces, (ranks[faces].argmin(axis=1)[:, None] + range(4)) % 4, axis=1)


def _triangles(data: MeshData, quadrilaterals: Indices) -> Cut:
    parents = np.tile(np.arange(len(data.cells)), 2)
    cells = split_into_triangles(data.points, quadrilaterals)
    return _cut(
        data, replace(data, cells=cells), parents, data.cells, np.empty((0, 8), dtype=np.int64)
    )


def _cut(
    given: MeshData, pieces: MeshData, parents: Indices, nodes: Indices, sources: Indices
) -> Cut:
    groups = (
        replace(g, members=np.flatnonzero(np.isin(parents, g.members))) if g.dim == given.dim else g
        for g in pieces.groups
    )
    simplices = replace(pieces, cell_type=SIMPLEX[given.cell_type], groups=tuple(groups))
    return Cut(given, simplices, parents, nodes, sources, np.full(sources.shape, 1 / 8))


def _volumes(tetrahedra: MeshData) -> Floats:
    corners = tetrahedra.points[tetrahedra.cells]
    return np.asarray(np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6)


def _shares(cut: Cut) -> tuple[Floats, Floats]:
    """The volume of each tetrahedron as a share of the mean in its hexahedron, and that mean."""
    volumes = _volumes(cut.simplices)
    means = (np.bincount(cut.parents, volumes) / np.bincount(cut.parents))[cut.parents]
    return volumes / means, means


def _least_shares(cut: Cut) -> Floats:
    least = np.full(len(cut.nodes), np.inf)
    np.minimum.at(least, cut.parents, _shares(cut)[0])
    return least


def _untangle(cut: Cut) -> None:
    """Move each new node of a sliver to where its smallest tetrahedron is largest.

    The volumes are linear in its weights, so that is a linear program (Freitag and Plassmann,
    2000). The centre of a curved face leaves its surface only to undo a fold.
    """
    points, cells, known = cut.simplices.points, cut.simplices.cells, len(cut.given.points)
    shares, means = _shares(cut)
    around = incidence(cells, len(points))
    is_lifted = (points[known:] != points[cut.sources].mean(axis=1)).any(axis=1)
    on_face = cut.sources[:, 0] == cut.sources[:, 4]
    free = known + np.flatnonzero(~(is_lifted & on_face))
    for last_resort in [False] * _SWEEPS + [True] * _SWEEPS:
        folded = cells[(shares <= 0) & last_resort]
        for node in np.union1d(
            np.intersect1d(cells[shares < _SLIVER], free), folded[folded >= known]
        ):
            rows, old = around[[node]].indices, cut.weights[node - known]
            moves = points[cut.sources[node - known]] - old @ points[cut.sources[node - known]]
            corners = points[cells[rows]] + (cells[rows] == node)[..., None] * moves[:, None, None]
            table = (np.linalg.det(corners[:, :, 1:] - corners[:, :, :1]) / 6 / means[rows]).T
            # The unknowns are the weights, and then the least share.
            lower = np.column_stack([-table, np.ones(len(rows))]), np.zeros(len(rows))
            bounds = [(0, 1)] * 8 + [(None, None)]
            best = scipy.optimize.linprog([0] * 8 + [-1], *lower, [[1] * 8 + [0]], [1], bounds).x[
                :8
            ]
            points[node] += best @ moves
            cut.weights[node - known], shares[rows] = best, table @ best


class _Hexahedra:
    """Hexahedra, and which of them and of their faces get a node at the centre."""

    def __init__(self, data: MeshData, ranks: Indices) -> None:
        self._data, self._ranks = data, ranks
        self._sides = _from_lowest(data.cells[:, FACES["hexahedron"]].reshape(-1, 4), ranks)
        _, first, numbers = np.unique(row_keys(self._sides), True, True)
        self._faces, self._faces_of_cells = self._sides[first], numbers.reshape(-1, 6)
        self._centred = np.zeros(len(data.cells), dtype=bool)
        self._quartered = np.zeros(len(first), dtype=bool)

    def add_centres(self, shares: Floats) -> bool:
        """Give each hexahedron that has a sliver more nodes, and say whether any got one."""
        poor, before = shares < _SLIVER, self._centred.sum() + self._quartered.sum()
        self._quartered[self._faces_of_cells[poor & self._centred]] = True
        self._centred |= poor | self._quartered[self._faces_of_cells].any(axis=1)
        return bool(self._centred.sum() + self._quartered.sum() > before)

    def cut(self) -> Cut:
        data, count = self._data, len(self._data.points)
        wanted = np.concatenate([self._quartered, self._centred])
        of_faces, of_cells = np.split(
            np.where(wanted, count + np.cumsum(wanted) - 1, -1), [len(self._faces)]
        )
        nodes = np.column_stack([data.cells, of_faces[self._faces_of_cells], of_cells])
        lowest = data.cells[np.arange(len(nodes)), self._ranks[data.cells].argmin(axis=1)]
        apexes = np.where(self._centred, of_cells, lowest)
        far = np.flatnonzero((self._sides != np.repeat(apexes, 6)[:, None]).all(axis=1))
        bases, sides = _face_triangles(self._sides[far], nodes[:, 8:14].ravel()[far])
        parents = far[sides] // 6
        with_centres = (self._faces[self._quartered], data.cells[self._centred])

        def divided(group: Group) -> Group:
            members = group.members
            if group.dim == 0:
                inside = np.isin(sources, members).all(axis=1)
                members = np.vstack([members, count + np.flatnonzero(inside)[:, None]])
            elif group.dim == 2:
                faces = _from_lowest(members.reshape(-1, 4), self._ranks)
                centres = np.append(of_faces[self._quartered], -1)
                members = _face_triangles(faces, centres[locate(with_centres[0], [faces])[0]])[0]
            return replace(group, members=members)

        sources = np.vstack([np.tile(with_centres[0], 2), with_centres[1]])
        points = np.vstack([data.points, data.points[sources].mean(axis=1)])
        annotations = data.annotations
        if (edges := annotations.curved_edges) is not None and len(edges):
            # The centres of the transfinite map: each edge's bulge counts a half, or a quarter.
            bulges = _bulges(data, self._faces, "quadrilateral")
            inner = _bulges(data, with_centres[1], "hexahedron")
            points[count:] += np.vstack([bulges[self._quartered].sum(1) / 2, inner.sum(1) / 4])
            added = _across_faces(data.points[self._faces], bulges, self._quartered)
            annotations = replace(annotations, curved_edges=np.concatenate([edges, added]))
        pieces = replace(
            data,
            points=points,
            cells=np.column_stack([bases, apexes[parents]]),
            groups=tuple(map(divided, data.groups)),
            annotations=annotations,
        )
        return _cut(data, pieces, parents, nodes, sources)


def _face_triangles(faces: Indices, centres: Indices) -> tuple[Indices, Indices]:
    """The quarters of faces that have a centre, the halves of the others, and the face of each."""
    triangles = np.column_stack([faces, centres])[:, _HALVES + _QUARTERS]
    used = (centres[:, None] >= 0) == (np.arange(6) >= len(_HALVES))
    return triangles[used], np.nonzero(used)[0]


def _bulges(data: MeshData, rows: Indices, cell_type: str) -> Floats:
    """How far the middle of each edge of these faces or cells lies off its chord."""
    assert data.annotations.curved_edges is not None
    bulges = np.zeros((len(rows), len(EDGES[cell_type]), 3))
    if len(rows):
        pairs = rows[:, EDGES[cell_type]]
        found, edges = find_curves(data.annotations.curved_edges, data.points, pairs)
        bulges[found] = arc_offsets(edges, np.zeros(len(edges))) / 4
    return bulges


def _across_faces(corners: Floats, bulges: Floats, quartered: Mask) -> Floats:
    """The new edges of faces with a curved edge, lifted to the height of the face's Coons patch.

    That is the bilinear surface plus the edges' bulges, each fading linearly across the face. So
    they count a half at the centre. Halfway to a corner, its edges count 9/16 and the others 3/16.
    """
    curved = bulges.any(axis=(1, 2))
    corners, bulges, quartered = corners[curved], bulges[curved], quartered[curved]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)

    def lifted(ends: Floats, surface: Floats) -> Floats:
        middles = ends.mean(axis=1)
        middles += normals * ((surface - middles) * normals).sum(axis=1, keepdims=True)
        return np.concatenate([ends, middles[:, None]], axis=1)

    centres = corners.mean(axis=1) + bulges.sum(axis=1) / 2
    edges = [lifted(corners[:, ::2], centres)[~quartered]]
    for corner in range(4):
        halfway = np.roll([9, 3, 1, 3], corner) @ corners + np.roll([9, 3, 3, 9], corner) @ bulges
        edges.append(lifted(np.stack([corners[:, corner], centres], 1), halfway / 16)[quartered])
    found = only_curved(np.concatenate(edges))
    return np.empty((0, 3, 3)) if found is None else found

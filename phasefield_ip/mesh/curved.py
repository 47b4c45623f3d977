"""The map from the straight cells of a root mesh to the true body.

In barycentric coordinates λ, x = Σ λᵢ xᵢ + Σ λᵢ λⱼ bᵢⱼ(λⱼ − λᵢ), where the second sum is over the
curved edges and b makes each a circular arc. This is the blending of Szabó and Babuška. On a face
it depends only on that face's edges, so it is continuous, and a flat face stays flat.
"""

from itertools import combinations, product

import numpy as np

from ..runtime.parallel import Floats, Indices, Mask
from .data import FACES, MeshData
from .edges import arc_offsets, bulges, find_curves
from .topology import components, distinct, equal_pairs, row_keys, simplex_sides

_ON_A_FACE = 1e-11
"""The round-off in a barycentric coordinate, which must not lift a point off its face."""
_LEAST_JACOBIAN = 0.1
"""The least det J of the map at a sample point. The margin covers the places between them."""
_SAMPLES_AN_EDGE = 4
"""The intervals between samples. They resolve det J, which is nearly of degree 2 or 3."""
_DIFFERENCE = 1e-4
"""The step in λ of the differences that give the Jacobian, far from round-off and from 1."""
_SHARES = np.array([1.0, 0.85, 0.7, 0.5, 0.3, 0.15, 0.0])
"""The shares of a bulge that are tried in turn until no cell folds."""
_FLAT, _SHARP = 2.0, 61.0
"""The turns of a boundary, in degrees, that suggest a faceted curve. A smaller one hardly raises
the stress, and a hexagon is the coarsest likely circle."""
_TURNS_IN_A_ROW = 3
"""The fewest such turns of a faceted curve. A chamfer has two, and is meant as it is."""


def sample_points(dim: int) -> Floats:
    """The barycentric coordinates at which det J is checked."""
    lattice = np.array(list(product(range(_SAMPLES_AN_EDGE + 1), repeat=dim + 1)))
    return np.asarray(lattice[lattice.sum(axis=1) == _SAMPLES_AN_EDGE] / _SAMPLES_AN_EDGE)


class CurvedGeometry:
    """`notices` tell where a curve could not be followed. `polygon_corners` are the nodes where a
    boundary of unknown geometry seems to stand for a curve, and has none."""

    def __init__(self, root: MeshData, *, flatten: bool = True) -> None:
        edges = root.annotations.curved_edges
        unknown = edges is None or root.annotations.inferred
        edges = np.empty((0, 3, root.dim)) if edges is None else edges
        self._pairs = np.array(list(combinations(range(root.dim + 1), 2)))
        # With sorted corners, all the cells round an edge run along it in the same direction.
        cells = np.sort(root.cells, axis=1)
        pairs = cells[:, self._pairs]
        found, edges = find_curves(edges, root.points, pairs)
        kinks = _polygon_corners(root) if unknown else np.empty(0, dtype=np.int64)
        self.polygon_corners: Indices = np.setdiff1d(kinks, pairs[found])
        _, first, numbers = np.unique(row_keys(pairs[found]), True, True)
        curved = found.any(axis=1)
        self._edges = edges[first]
        self._cells = np.flatnonzero(curved)
        # The arrays below have a row for each curved cell. A straight edge has the number −1.
        self._edge_numbers = np.full(found[curved].shape, -1)
        self._edge_numbers[found[curved]] = numbers
        corners = root.points[cells[curved]]
        self._origins = corners[:, 0]
        self._inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        self._reductions = np.zeros(len(self._edges), dtype=np.int64)
        folded = self._folded(np.arange(len(corners)))
        self.folded_cells: Indices = self._cells[folded]
        """The cells that the curves would fold if they were followed in full."""
        if flatten:
            self._unfold(np.flatnonzero(folded))
        self.notices: list[str] = self._on_reduced_edges()

    def placed(self, points: Floats, root_cells: Indices) -> Floats:
        """Where points of the straight mesh, each within its root cell, are in the true body."""
        if not len(self._cells):
            return points.copy()
        rows = np.searchsorted(self._cells, root_cells).clip(max=len(self._cells) - 1)
        moving = np.flatnonzero(self._cells[rows] == root_cells)
        rows, result = rows[moving], points.copy()
        others = np.einsum("pi,pij->pj", points[moving] - self._origins[rows], self._inverses[rows])
        weights = np.column_stack([1 - others.sum(axis=1), others])
        weights[weights < _ON_A_FACE] = 0
        result[moving] += self._shifts(weights, rows)
        return result

    def _shifts(self, weights: Floats, rows: Indices) -> Floats:
        """Σ λᵢ λⱼ bᵢⱼ(λⱼ − λᵢ), for the barycentric `weights` λ in the curved cells `rows`."""
        shifts = np.zeros((len(rows), weights.shape[1] - 1))
        for (i, j), numbers in zip(self._pairs, self._edge_numbers[rows].T, strict=True):
            blend = weights[:, i] * weights[:, j]
            some = np.flatnonzero((numbers >= 0) & (blend != 0))
            offsets = arc_offsets(self._edges[numbers[some]], weights[some, j] - weights[some, i])
            shares = _SHARES[self._reductions[numbers[some]]]
            shifts[some] += (shares * blend[some])[:, None] * offsets
        return shifts

    def missed(self, curves: Floats) -> float:
        """The sum of the bulges that these curved edges have lost by being flattened."""
        among = np.isin(self._edges[:, 2], curves[:, 2]).all(axis=1)
        lost = (1 - _SHARES[self._reductions]) * np.linalg.norm(bulges(self._edges), axis=1)
        return float(lost[among].sum())

    def _unfold(self, rows: Indices) -> None:
        """Flatten the edges of folded cells. That can fold a neighbour, which is then checked."""
        while len(rows):
            numbers = np.unique(self._edge_numbers[rows[self._folded(rows)]])
            numbers = numbers[(numbers >= 0) & (self._reductions[numbers] < len(_SHARES) - 1)]
            self._reductions[numbers] += 1
            rows = np.flatnonzero(np.isin(self._edge_numbers, numbers).any(axis=1))

    def _folded(self, rows: Indices) -> Mask:
        dim = self._origins.shape[1]
        steps = _DIFFERENCE * (np.eye(dim + 1)[1:] - np.eye(dim + 1)[0])
        folded = np.zeros(len(rows), dtype=bool)
        for sample in sample_points(dim):
            weights = np.tile(sample, (len(rows), 1))
            here = self._shifts(weights, rows)
            changes = np.stack([self._shifts(weights + step, rows) - here for step in steps], 1)
            gradients = np.eye(dim) + self._inverses[rows] @ changes / _DIFFERENCE
            folded |= np.linalg.det(gradients) < _LEAST_JACOBIAN
        return folded

    def _on_reduced_edges(self) -> list[str]:
        if not (count := np.count_nonzero(self._reductions)):
            return []
        place = ", ".join(f"{x:.4g}" for x in self._edges[self._reductions.argmax(), 2])
        return [
            f"the refined mesh cannot follow {count} curved edge(s) in full, worst near ({place}), "
            "because the cells there are too thin for the curve and would fold; make the cells "
            "smaller along the curve there"
        ]


def _polygon_corners(mesh: MeshData) -> Indices:
    """The nodes of a simplex mesh where its boundary turns gently, several times in a row."""
    dim = mesh.dim
    facets = mesh.cells[:, FACES[mesh.cell_type]].reshape(-1, dim)
    first, counts = distinct(facets)
    outer = first[counts == 1]
    facets, corners = facets[outer], mesh.points[facets[outer]]
    sides = corners[:, 1:] - corners[:, :1]
    normals = sides[:, 0, ::-1] * [1, -1] if dim == 2 else np.cross(sides[:, 0], sides[:, 1])
    outward = corners[:, 0] - mesh.points[mesh.cells[outer // (dim + 1)]].mean(axis=1)
    normals *= (np.sign((normals * outward).sum(axis=1)) / np.linalg.norm(normals, axis=1))[:, None]

    # A ridge is where two facets meet: a node in 2D, and an edge in 3D.
    ridges = simplex_sides(facets, dim - 1).reshape(-1, dim - 1)
    shared = equal_pairs(ridges)
    neighbours = shared // dim
    turns = np.degrees(np.arccos(normals[neighbours].prod(axis=1).sum(axis=1).clip(-1, 1)))
    gentle = (turns > _FLAT) & (turns < _SHARP)
    # In 3D, all the edges between the same two flat faces are one turn.
    planes = components(neighbours[(turns <= _FLAT) & (dim == 3)], len(facets))
    links = np.sort(planes[neighbours[gentle]], axis=1)
    rows = components(links, len(facets))
    turns_in_row = np.bincount(rows[np.unique(links, axis=0)[:, 0]], minlength=len(facets))
    in_a_row = turns_in_row[rows[links[:, 0]]] >= _TURNS_IN_A_ROW
    return np.unique(ridges[shared[:, 0]][gentle][in_a_row])

"""Cutting a simplex mesh along the border of a condition, and finding what then lies within it."""

from dataclasses import dataclass, replace

import numpy as np

from ..runtime.parallel import Floats, Indices, Mask
from ..user_input.conditions import Condition, Signs, level_signs
from .data import Group, MeshData
from .edges import arc_offsets, find_curves
from .merging import merged
from .splitting import Edges, Level, distinct_edges, edge_lengths, in_order, zero_between
from .topology import distinct, equal_pairs, is_among, simplex_sides

_ALONG_AN_ARC = np.arange(1, 16) / 16
"""Where an arc is searched for a level that misses its ends. It hides 1/256 of its bulge."""
_BOTH = 2
"""The sign of an entity that a level passes through."""


@dataclass(frozen=True)
class Shape:
    """A condition, and the distance within which a point is on its border."""

    condition: Condition
    margin: float

    def function(self, level: int, less: float = 0.0) -> Level:
        return lambda points: self.condition.levels[level].at(points, 1.0) - less

    def signs_at(self, points: Floats) -> Signs:
        return self.condition.signs_over(points - self.margin, points + self.margin)

    def sign_at(self, points: Floats, level: int) -> Signs:
        return level_signs(self.condition.levels[level], points - self.margin, points + self.margin)

    def may_cross(self, corners: Floats, level: int) -> Mask:
        """Whether the border may run along this level in the box round each set of points."""
        low, high = corners.min(axis=1) - self.margin, corners.max(axis=1) + self.margin
        near = level_signs(self.condition.levels[level], low, high) == 0
        near[near] = self.condition.may_change(
            self.condition.signs_over(low[near], high[near]), level
        )
        return np.asarray(near)

    def rim_group(self, level: int, facets: Indices) -> Group:
        """The facets of the body's surface that stand for this level, as its chords."""
        return Group(self.condition.text, level, facets.shape[1] - 1, facets, "rim", implied=True)

    def rim(self, mesh: MeshData, level: int) -> Indices:
        key = (self.condition.text, level, "rim")
        found = (g.members for g in mesh.groups if (g.name, g.number, g.tag_set) == key)
        return next(found, mesh.cells[:0, 1:])

    def signs_of_nodes(self, mesh: MeshData) -> Signs:
        signs = self.signs_at(mesh.points)
        for level, column in enumerate(signs.T):
            column[self.rim(mesh, level)] = 0
        return signs


@dataclass(frozen=True)
class Cut:
    """A mesh with the `signs` of a shape's levels at its nodes. A level that has been cut is made
    of facets, so on and beside those they may differ from its formula's."""

    shape: Shape
    mesh: MeshData
    signs: Signs
    scales: Floats
    """The length of the edge that each new node has split, and 0 at the others."""
    parents: Indices
    """The cell that each cell has come from, unless nodes were merged."""

    @classmethod
    def begun(cls, shape: Shape, mesh: MeshData) -> "Cut":
        signs, scales = shape.signs_of_nodes(mesh), np.zeros(len(mesh.points))
        return cls(shape, mesh, signs, scales, np.arange(len(mesh.cells)))

    def finished(self, *, merge: bool) -> "Cut":
        """Cut along each level in turn, in the cells that the border may cross."""
        cut = self
        for level in range(self.signs.shape[1]):
            known = len(cut.mesh.points)
            while arcs := cut._grazed_arcs(level):
                cut = cut._split(*arcs, level)
            cut = cut._along(level)
            if merge and len(cut.mesh.points) > known:
                scales = np.where(np.arange(len(cut.scales)) >= known, cut.scales, 0)
                earlier = [cut.facets_on(each) for each in range(level)]
                kept = [Group(None, None, cut.mesh.dim - 1, facets) for facets in earlier]
                mesh = replace(cut.mesh, groups=(*cut.mesh.groups, *kept))
                mesh = merged(mesh, scales, self.shape.margin, cut.signs[:, level].astype(int))
                cut = replace(cut, mesh=replace(mesh, groups=mesh.groups[: len(cut.mesh.groups)]))
        return cut

    def _along(self, level: int) -> "Cut":
        mesh, signs, function = self.mesh, self.signs[:, level], self.shape.function(level)
        cells = np.flatnonzero(np.ptp(signs[mesh.cells], axis=1) == 2)
        cells = cells[self.shape.may_cross(hulls(mesh, cells), level)]
        ends, holders = distinct_edges(mesh.cells[cells])
        if not len(crossed := np.flatnonzero(signs[ends].prod(axis=1) < 0)):
            return self
        # Of two edges from one corner, the one that is cut nearer to its far end must come first.
        # The diagonal of the quadrilateral that is left then avoids an angle near 180°.
        values = np.abs(function(mesh.points[ends[crossed].ravel()])).reshape(-1, 2)
        crossed = crossed[in_order(values.sum(axis=1))]
        edges = Edges(mesh, ends[crossed], cells[holders[crossed]])
        shares = zero_between(lambda s: function(edges.at(s)), len(crossed))[0]
        cut = self._split(edges, shares, level)
        cut.signs[len(signs) :, level] = 0
        return cut

    def _grazed_arcs(self, level: int) -> tuple[Edges, Floats] | None:
        """The arcs that reach a side of the level where neither end is, and how far along."""
        mesh, shape = self.mesh, self.shape
        if (arcs := mesh.annotations.curved_edges) is None or not len(arcs):
            return None
        ends, holders = distinct_edges(mesh.cells)
        rows = np.flatnonzero(~np.isin(ends, shape.rim(mesh, level)).all(axis=1))
        found, arcs = find_curves(arcs, mesh.points, ends[rows])
        near = shape.may_cross(_arc_hulls(arcs), level)
        if not len(rows := rows[found][near]):
            return None
        edges = Edges(mesh, ends[rows], holders[rows])
        points = np.stack([edges.at(np.full(len(rows), s)) for s in _ALONG_AN_ARC], axis=1)
        signs = shape.sign_at(points.reshape(-1, mesh.dim), level).reshape(len(rows), -1)
        new = (signs != 0) & (signs[:, :, None] != self.signs[ends[rows], level][:, None]).all(2)
        new &= ~self._only_chords(ends[rows], level)[:, None]
        if not (grazed := new.any(axis=1)).any():
            return None
        depths = np.abs(shape.function(level)(points.reshape(-1, mesh.dim))).reshape(new.shape)
        shares = _ALONG_AN_ARC[np.where(new, depths, -1).argmax(axis=1)[grazed]]
        return Edges(mesh, ends[rows[grazed]], holders[rows[grazed]]), shares

    def _only_chords(self, edges: Indices, level: int) -> Mask:
        """Whether an end is on the level and the straight edge leaves it as the arc does."""
        ends = self.signs[edges, level]
        middles = self.shape.sign_at(self.mesh.points[edges].mean(axis=1), level)
        return np.asarray((ends == 0).all(axis=1) & (middles != 0))

    def _split(self, edges: Edges, shares: Floats, level: int) -> "Cut":
        split, known = edges.split(shares, self.shape.function(level)), len(self.signs)
        signs = self.shape.signs_at(split.mesh.points[known:])
        for each, column in enumerate(signs.T):
            rim = self.shape.rim(split.mesh, each)
            if each < level:
                ends = self.signs[edges.ends, each]
                inherits = (ends.prod(axis=1) >= 0) & ~np.isin(edges.ends, rim).all(axis=1)
                column[inherits] = np.sign(ends[inherits].sum(axis=1))
            column[rim[rim >= known] - known] = 0
        scales = np.concatenate([self.scales, edge_lengths(self.mesh.points, edges.ends)])
        parents = self.parents[split.parents]
        return Cut(self.shape, split.mesh, np.vstack([self.signs, signs]), scales, parents)

    def signs_of(self, rows: Indices, level: int) -> Signs:
        """The sign within simplices: that of their corners, or else that of their centres."""
        corners = self.signs[rows, level]
        signs = np.where(np.ptp(corners, axis=1) == 2, _BOTH, np.sign(corners.sum(axis=1)))
        if rows.shape[1] > 1 and (flat := signs == 0).any():
            centres = self.mesh.points[rows[flat]].mean(axis=1)
            signs[flat] = self.shape.sign_at(centres, level)
            if rows.shape[1] > self.mesh.dim:
                signs[flat] = np.where(self.shape.function(level)(centres) < 0, -1, 1)
        return signs.astype(np.int8)

    def parting(self, level: int) -> tuple[Indices, Indices]:
        """The facets between the two sides of a level, and the two cells of each."""
        dim, on = self.mesh.dim, self.signs[:, level] == 0
        cells = np.flatnonzero(on[self.mesh.cells].sum(axis=1) >= dim)
        facets = simplex_sides(self.mesh.cells[cells], dim)
        rows, sides = np.nonzero(on[facets].all(axis=2))
        if not len(facets := facets[rows, sides]):
            return facets, np.empty((0, 2), dtype=np.int64)
        pairs = equal_pairs(facets)
        signs = self.signs_of(self.mesh.cells[cells], level)[rows[pairs]]
        pairs = pairs[signs[:, 0] != signs[:, 1]]
        return facets[pairs[:, 0]], cells[rows[pairs]]

    def facets_on(self, level: int) -> Indices:
        return np.vstack([self.parting(level)[0], self.shape.rim(self.mesh, level)])

    def groups(self) -> list[Group]:
        """What lies within the shape: cells first, then the entities that are no side of those."""
        mesh, condition, found = self.mesh, self.shape.condition, []
        levels, inside = range(self.signs.shape[1]), condition.holds(self.signs)
        near = np.flatnonzero(inside[mesh.cells].any(axis=1))
        surfaces = [self.facets_on(level) for level in levels]
        covered: list[Indices] = []
        for width in range(mesh.dim + 1, 0, -1):
            rows = _sides([mesh.cells[near]], width)
            chosen = np.flatnonzero(inside[rows].all(axis=1))
            if width <= mesh.dim:
                chosen = chosen[distinct(rows[chosen])[0]]
                chosen = chosen[~is_among(rows[chosen], _sides(covered, width))]
            signs = np.column_stack([self.signs_of(rows[chosen], level) for level in levels])
            for column, facets in zip(signs.T, surfaces, strict=True):
                if width <= mesh.dim:
                    column[is_among(rows[chosen], _sides([facets], width))] = 0
            chosen = chosen[condition.holds(signs)]
            covered.append(rows[chosen])
            if len(chosen):
                members = near[chosen] if width > mesh.dim else rows[chosen]
                found.append(Group(condition.text, None, width - 1, members, implied=True))
        return found


def _sides(sets: list[Indices], width: int) -> Indices:
    return np.vstack([simplex_sides(rows, width).reshape(-1, width) for rows in sets])


def hulls(mesh: MeshData, cells: Indices) -> Floats:
    """For each of these cells, points whose box holds it, with its arcs."""
    corners = mesh.points[mesh.cells[cells]]
    if (arcs := mesh.annotations.curved_edges) is None:
        return corners
    found, arcs = find_curves(arcs, mesh.points, simplex_sides(mesh.cells[cells], 2))
    low, high, owners = corners.min(axis=1), corners.max(axis=1), np.nonzero(found)[0]
    np.minimum.at(low, owners, _arc_hulls(arcs).min(axis=1))
    np.maximum.at(high, owners, _arc_hulls(arcs).max(axis=1))
    return np.stack([low, high], axis=1)


def _arc_hulls(arcs: Floats) -> Floats:
    """The corners of the rectangle over each arc's chord."""
    bulges = arc_offsets(arcs, np.zeros(len(arcs)))[:, None] / 4
    return np.concatenate([arcs[:, :2], arcs[:, :2] + bulges], axis=1)

"""Cutting a simplex mesh along the borders of conditions, and finding what lies within them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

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
_SAME_SHEET = 0.8
"""The cosine between a level's normals at two nodes that may merge. It keeps kinks, and the two
sides of a layer apart."""
_BOTH = 2
"""The sign of an entity that a level passes through."""


@dataclass(frozen=True)
class Shape:
    """Conditions that are cut together, so that they agree on any border that they share. Their
    levels are numbered in one row. A point within `margin` of a level is on it."""

    conditions: tuple[Condition, ...]
    margin: float

    @cached_property
    def _levels(self) -> list[tuple[Condition, int]]:
        return [(each, i) for each in self.conditions for i in range(len(each.levels))]

    def levels_of(self, condition: Condition) -> list[int]:
        return [level for level, (owner, _) in enumerate(self._levels) if owner is condition]

    def is_equality(self, level: int) -> bool:
        condition, own = self._levels[level]
        return own in condition.equalities

    def function(self, level: int, less: float = 0.0) -> Level:
        condition, own = self._levels[level]
        return lambda points: condition.levels[own].at(points, 1.0) - less

    def normals(self, points: Floats, level: int) -> Floats:
        """The unit gradients of a level, or NaN where it has none."""
        function, steps = self.function(level), self.margin * np.eye(points.shape[1])
        with np.errstate(all="ignore"):
            slopes = np.column_stack([function(points + s) - function(points - s) for s in steps])
            return np.asarray(slopes / np.linalg.norm(slopes, axis=1, keepdims=True))

    def signs_at(self, points: Floats) -> Signs:
        low, high = points - self.margin, points + self.margin
        return np.hstack([each.signs_over(low, high) for each in self.conditions])

    def sign_at(self, points: Floats, level: int) -> Signs:
        condition, own = self._levels[level]
        return level_signs(condition.levels[own], points - self.margin, points + self.margin)

    def may_cross(self, corners: Floats, level: int) -> Mask:
        """Whether a border may run along this level in the box round each set of points."""
        condition, own = self._levels[level]
        low, high = corners.min(axis=1) - self.margin, corners.max(axis=1) + self.margin
        near = level_signs(condition.levels[own], low, high) == 0
        near[near] = condition.may_change(condition.signs_over(low[near], high[near]), own)
        return np.asarray(near)

    def matters(self, corners: Floats, level: int) -> Mask:
        """Whether a border would run along this level, if that passed through each box."""
        condition, own = self._levels[level]
        signs = condition.signs_over(corners.min(axis=1), corners.max(axis=1))
        signs[:, own] = 0
        return condition.may_change(signs, own)

    def rim_group(self, level: int, facets: Indices) -> Group:
        """The facets of the body's surface that stand for this level, as its chords."""
        return Group(self._levels[level][0].text, level, facets.shape[1] - 1, facets, implied=True)

    def rim(self, mesh: MeshData, level: int) -> Indices:
        key = (self._levels[level][0].text, level, True)
        found = (g.members for g in mesh.groups if (g.name, g.number, g.implied) == key)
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
                cut = cut._merged(level, known)
        return cut

    def keeping(self, levels: Iterable[int], apart_from: int) -> MeshData:
        """The mesh with a group for the facets on these levels that are not on one other too."""
        facets = [self.facets_on(level) for level in levels]
        facets = [rows[self.signs[rows, apart_from].any(axis=1)] for rows in facets]
        kept = (Group(None, None, self.mesh.dim - 1, rows) for rows in facets)
        return replace(self.mesh, groups=(*self.mesh.groups, *kept))

    def _merged(self, level: int, known: int) -> "Cut":
        """Without the short edges at the nodes from `known` on, which this level has added."""
        signs, points = self.signs[:, level], self.mesh.points

        def allows(moves: Indices, cells: Indices) -> Mask:
            """A node on the level stays on it, and stays where it is if the cut ends there."""
            at_end = np.isin(moves[:, 0], cells[np.ptp(signs[cells], axis=1) == 2])
            normals = [self.shape.normals(points[nodes], level) for nodes in moves.T]
            along = (normals[0] * normals[1]).sum(axis=1) > _SAME_SHEET
            return np.asarray(
                (signs[moves[:, 0]] != 0) | ((signs[moves[:, 1]] == 0) & along & ~at_end)
            )

        scales = np.where(np.arange(len(points)) >= known, self.scales, 0)
        mesh = merged(self.keeping(range(level), level), scales, self.shape.margin, allows)
        return replace(self, mesh=replace(mesh, groups=mesh.groups[: len(self.mesh.groups)]))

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
        rows = np.flatnonzero(~is_among(ends, _sides([shape.rim(mesh, level)], 2)))
        found, arcs = find_curves(arcs, mesh.points, ends[rows])
        near = shape.may_cross(_arc_hulls(arcs), level)
        if not len(rows := rows[found][near]):
            return None
        edges = Edges(mesh, ends[rows], holders[rows])
        points = np.stack([edges.at(np.full(len(rows), s)) for s in _ALONG_AN_ARC], axis=1)
        signs = shape.sign_at(points.reshape(-1, mesh.dim), level).reshape(len(rows), -1)
        new = (signs != 0) & (signs[:, :, None] != self.signs[ends[rows], level][:, None]).all(2)
        # An arc that is nearer to the level than its chord is drawn along it.
        middles = np.stack([mesh.points[ends[rows]].mean(axis=1), points[:, len(points[0]) // 2]])
        chord, arc = (np.abs(shape.function(level)(each)) for each in middles)
        new &= (self.signs[ends[rows], level].any(axis=1) | (arc > chord))[:, None]
        if not (grazed := new.any(axis=1)).any():
            return None
        depths = np.abs(shape.function(level)(points.reshape(-1, mesh.dim))).reshape(new.shape)
        shares = _ALONG_AN_ARC[np.where(new, depths, -1).argmax(axis=1)[grazed]]
        return Edges(mesh, ends[rows[grazed]], holders[rows[grazed]]), shares

    def _split(self, edges: Edges, shares: Floats, level: int) -> "Cut":
        split, known = edges.split(shares, self.shape.function(level)), len(self.signs)
        signs = self.shape.signs_at(split.mesh.points[known:])
        ends = self.signs[edges.ends]
        # Two conditions may share a level, whose facets have been cut for the first.
        on_facets = (ends[:, :, :level] == 0).all(axis=1).any(axis=1)
        for each, column in enumerate(signs.T):
            rim, own = self.shape.rim(split.mesh, each), ends[:, :, each]
            inherits = own.prod(axis=1) >= 0 if each < level else on_facets & ~own.any(axis=1)
            inherits &= ~np.isin(edges.ends, rim).all(axis=1)
            column[inherits] = np.sign(own[inherits].sum(axis=1))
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
        return [group for each in self.shape.conditions for group in self.groups_of(each)]

    def groups_of(self, condition: Condition) -> list[Group]:
        """What lies within it: cells first, then the entities that are no side of those."""
        mesh, levels, found = self.mesh, self.shape.levels_of(condition), []
        inside = condition.holds(self.signs[:, levels])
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

"""Splitting edges of a simplex mesh at any point, with its groups and its curved edges."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..runtime.parallel import Floats, Indices, Mask
from .curved import CurvedGeometry
from .data import Group, MeshData
from .edge_splits import edge_keys
from .edges import find_curves, only_curved
from .topology import distinct, is_among, simplex_sides

type Level = Callable[[Floats], Floats]
"""A function of points."""

_HALVINGS = 30
"""The halvings in the search for a zero. A last secant step then reaches round-off."""
_DIGITS = 8
"""The digits that order values, so that round-off, and with it the units, decides no tie."""
_ON_LEVEL = 1e-4
"""The share of a level's range over a face that is 0, as at a node within the places' tolerance."""


def in_order(values: Floats) -> Indices:
    """The indices that sort positive values."""
    return np.argsort(np.log(values.clip(np.finfo(float).tiny)).round(_DIGITS), kind="stable")


def edge_lengths(points: Floats, edges: Indices) -> Floats:
    return np.asarray(np.linalg.norm(points[edges[..., 0]] - points[edges[..., 1]], axis=-1))


def distinct_edges(cells: Indices) -> tuple[Indices, Indices]:
    """The edges, with their ends in order, and a cell of each."""
    edges = np.sort(simplex_sides(cells, 2), axis=2)
    rows = edges.reshape(-1, 2)
    first = np.unique(edge_keys(rows), return_index=True)[1]
    return rows[first], first // edges.shape[1]


def border_of(simplices: Indices) -> Indices:
    """The sides that only one of these simplices has."""
    width = simplices.shape[1] - 1
    sides = simplex_sides(simplices, width).reshape(-1, width)
    first, counts = distinct(sides)
    return sides[first[counts == 1]]


def are_curved(mesh: MeshData, pairs: Indices) -> Mask:
    if (arcs := mesh.annotations.curved_edges) is None:
        return np.zeros(pairs.shape[:-1], dtype=bool)
    return find_curves(arcs, mesh.points, pairs)[0]


def zero_between(function: Level, count: int) -> tuple[Floats, Mask]:
    """Where each of `count` functions changes its sign on [0, 1], and whether it does."""
    low, high = np.zeros(count), np.ones(count)
    negative = function(low) < 0
    changes = negative != (function(high) < 0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        beyond = (function(middle) < 0) == negative
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    with np.errstate(all="ignore"):
        share = np.nan_to_num(1 / (1 - function(high) / function(low))).clip(0, 1)
    return low + share * (high - low), changes


class Edges:
    """Some edges of a mesh, on its true geometry. Each lies in its entry of `cells`."""

    def __init__(self, mesh: MeshData, ends: Indices, cells: Indices) -> None:
        self.mesh, self.ends, self._cells = mesh, ends, cells
        touched = np.zeros(len(mesh.points), dtype=bool)
        touched[ends] = True
        near = np.flatnonzero(touched[mesh.cells].sum(axis=1) > 1)
        self._curved = near[are_curved(mesh, simplex_sides(mesh.cells[near], 2)).any(axis=1)]
        if len(self._curved):
            self._geometry = CurvedGeometry(replace(mesh, cells=mesh.cells[self._curved]))

    def at(self, shares: Floats) -> Floats:
        """The points at these shares of the way from the first end to the second."""
        return self._placed(self._straight(shares), self._cells)

    def split(self, shares: Floats, level: Level | None = None) -> "Split":
        """The mesh with a node on each edge. Each simplex splits its edges in their order here,
        so neighbours agree. An edge between nodes where `level` is 0 follows that level."""
        mesh, count = self.mesh, len(self.mesh.points)
        cells, parents = _divided(mesh.cells, self.ends, count)

        def divided(group: Group) -> Group:
            if group.dim == mesh.dim:
                return replace(group, members=np.flatnonzero(np.isin(parents, group.members)))
            if not group.dim or not len(group.members):
                return group
            return replace(group, members=_divided(group.members, self.ends, count)[0])

        points, groups = np.vstack([mesh.points, self.at(shares)]), tuple(map(divided, mesh.groups))
        fine = Split(replace(mesh, points=points, cells=cells, groups=groups), parents)
        if len(self._curved):
            straight = np.vstack([mesh.points, self._straight(shares)])
            annotations = replace(mesh.annotations, curved_edges=self._arcs(fine, straight, level))
            return Split(replace(fine.mesh, annotations=annotations), parents)
        return fine

    def _straight(self, shares: Floats) -> Floats:
        start, end = self.mesh.points[self.ends.T]
        return np.asarray(start + shares[:, None] * (end - start))

    def _placed(self, points: Floats, cells: Indices) -> Floats:
        if (curved := np.isin(cells, self._curved)).any():
            rows = np.searchsorted(self._curved, cells[curved])
            points[curved] = self._geometry.placed(points[curved], rows)
        return points

    def _arcs(self, fine: "Split", straight: Floats, level: Level | None) -> Floats:
        """The curved edges, with the new ones that lie on an old one or on a curved surface."""
        mesh, count = self.mesh, len(self.mesh.points)
        rows = np.flatnonzero(np.isin(fine.parents, self._curved))
        edges, cells = distinct_edges(fine.mesh.cells[rows])
        edges, cells = edges[edges[:, 1] >= count], fine.parents[rows[cells[edges[:, 1] >= count]]]
        sources = np.vstack([np.arange(count).repeat(2).reshape(-1, 2), self.ends])[edges]
        corners = mesh.cells[cells]
        spanned = (corners[:, :, None] == sources.reshape(-1, 1, 4)).any(axis=2)
        middles, kept = straight[edges].mean(axis=1), spanned.sum(axis=1) == 2
        if mesh.dim == 3:
            on_face = np.flatnonzero(spanned.sum(axis=1) == 3)
            faces = corners[on_face][spanned[on_face]].reshape(-1, 3)
            curved = _on_surfaces(mesh, faces) & ~self._are_flat(faces, cells[on_face])
            kept[on_face], on_face, faces = curved, on_face[curved], faces[curved]
            if level:
                # Each end is new, or is the one corner that the level passes through.
                values = level(mesh.points[faces.ravel()]).reshape(-1, 3)
                crossing = _runs_along(level, fine.mesh.points[edges[on_face]], values)
                own = on_face[crossing]
                middles[own], kept[own] = self._on_level(
                    level, middles[own], faces[crossing], cells[own]
                )
        middles = self._placed(middles[kept], cells[kept])
        added = only_curved(np.concatenate([fine.mesh.points[edges[kept]], middles[:, None]], 1))
        arcs = mesh.annotations.curved_edges
        assert arcs is not None
        return arcs if added is None else np.concatenate([arcs, added])

    def _are_flat(self, faces: Indices, cells: Indices) -> Mask:
        corners = self.mesh.points[faces]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        sizes = np.linalg.norm(normals, axis=1) ** 1.5
        middles = (corners + np.roll(corners, 1, axis=1)).reshape(-1, 3) / 2
        lifts = (self._placed(middles.copy(), cells.repeat(3)) - middles).reshape(-1, 3, 3)
        heights = np.abs(np.einsum("fei,fi->fe", lifts, normals)).max(axis=1, initial=0)
        return np.asarray(heights <= 10.0**-_DIGITS * sizes)

    def _on_level(
        self, level: Level, points: Floats, faces: Indices, cells: Indices
    ) -> tuple[Floats, Mask]:
        """Points of straight faces, moved within them until their true place is on the level."""
        corners = self.mesh.points[faces]
        values = level(corners.reshape(-1, 3)).reshape(-1, 3)
        above = level(self._placed(points.copy(), cells)) >= 0
        toward = np.where(above, values.argmin(axis=1), values.argmax(axis=1))
        steps = corners[np.arange(len(faces)), toward] - points
        shares, found = zero_between(
            lambda s: level(self._placed(points + s[:, None] * steps, cells)), len(points)
        )
        return points + shares[:, None] * steps, found


@dataclass(frozen=True)
class Split:
    mesh: MeshData
    """The old nodes keep their numbers, and the new ones follow in the order of their edges."""
    parents: Indices


def _runs_along(level: Level, ends: Floats, at_corners: Floats) -> Mask:
    """Whether the level is 0 at both ends of edges, compared with its range over their faces."""
    values = np.abs(level(ends.reshape(-1, 3))).reshape(-1, 2).max(axis=1, initial=0)
    return np.asarray(values <= _ON_LEVEL * np.ptp(at_corners, axis=1))


def _on_surfaces(mesh: MeshData, faces: Indices) -> Mask:
    """Which faces are on the body's surface, on the border of a region, or in a group."""
    near = np.isin(mesh.cells, faces).sum(axis=1) >= 3
    regions = (g.members[near[g.members]] for g in mesh.groups if g.dim == 3)
    surfaces = [border_of(mesh.cells[near]), *(border_of(mesh.cells[each]) for each in regions)]
    surfaces += [group.members for group in mesh.groups if group.dim == 2 and len(group.members)]
    return is_among(faces, np.vstack(surfaces))


def _divided(rows: Indices, edges: Indices, count: int) -> tuple[Indices, Indices]:
    """The pieces of simplices when edge i gets node `count` + i, and the row of each piece."""
    keys = edge_keys(edges)
    order = np.argsort(keys)
    pairs = np.array(list(combinations(range(rows.shape[1]), 2)))
    touched = np.zeros(count, dtype=bool)
    touched[edges] = True
    near = touched[rows].sum(axis=1) > 1
    done = [(rows[~near], np.flatnonzero(~near))]
    rows, parents = rows[near].astype(np.int64), np.flatnonzero(near)
    while len(rows):
        own = edge_keys(rows[:, pairs])
        found = order[np.searchsorted(keys, own, sorter=order).clip(max=len(keys) - 1)]
        ranks = np.where(keys[found] == own, found, len(keys))
        whole = ranks.min(axis=1) == len(keys)
        done.append((rows[whole], parents[whole]))
        rows, ranks = rows[~whole], ranks[~whole]
        halves = np.stack([rows, rows])
        for half, end in zip(halves, pairs[ranks.argmin(axis=1)].T, strict=True):
            half[np.arange(len(rows)), end] = count + ranks.min(axis=1)
        rows, parents = halves.reshape(-1, rows.shape[1]), np.tile(parents[~whole], 2)
    return np.vstack([part for part, _ in done]), np.concatenate([part for _, part in done])


def bisected(mesh: MeshData, cells: Indices) -> MeshData:
    """The mesh with these cells halved across their longest edges, and others as far as that keeps
    their shapes (Plaza and Carey, 2000)."""
    edges, holders = distinct_edges(mesh.cells)
    own = np.searchsorted(edge_keys(edges), edge_keys(simplex_sides(mesh.cells, 2)))
    order = in_order(1 / edge_lengths(mesh.points, edges))
    own = np.argsort(order)[own]
    longest, marked = own.min(axis=1), np.zeros(len(edges), dtype=bool)
    while not marked[longest[cells]].all():
        marked[longest[cells]] = True
        cells = np.flatnonzero(marked[own].any(axis=1))
    chosen = order[marked]
    return Edges(mesh, edges[chosen], holders[chosen]).split(np.full(len(chosen), 0.5)).mesh

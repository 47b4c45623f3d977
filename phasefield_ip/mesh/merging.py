"""Merging the ends of the short edges that a cut leaves, where that changes no shape.

A node may move only within all the surfaces, borders and lines that it lies on. Their squared
distances add up to a quadratic form for each node (Garland and Heckbert, 1997).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ..runtime.parallel import Floats, Indices, Mask
from .curved import CurvedGeometry
from .data import Group, MeshData
from .splitting import are_curved, distinct_edges, edge_lengths, in_order
from .topology import components, distinct, incidence, repeats_a_node, row_keys, simplex_sides

_SHORT = 0.35
"""The share of a cut edge below which a piece is short. At most one of its two pieces is."""
_GOOD = 0.4
"""The `openness` that a merge may lower a cell to: in 2D, an angle of 156°."""
_LEAST_LEEWAY = 0.25
"""The share of that which is enough for the shortest edges of tetrahedra. So many cells meet there
that one nearly always gets a little worse, and a sliver costs far more."""
_IN_LINE = 1e-6
"""The angle in radians within which directions are the same."""


@cache
def _trees(corners: int) -> Indices:
    """The sets of edges that join all corners of a simplex with no loop."""
    pairs = np.array(list(combinations(range(corners), 2)))
    sets = map(list, combinations(range(len(pairs)), corners - 1))
    return np.array([each for each in sets if not components(pairs[each], corners).any()])


def signed_volumes(points: Floats, cells: Indices) -> Floats:
    """Those of the parallelograms or parallelepipeds that the cells span."""
    return np.asarray(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))


def openness(points: Floats, cells: Indices) -> Floats:
    """The largest volume that unit vectors along a cell's edges span: in 2D, the sine of its
    largest angle. Its inverse bounds the error of a gradient (Jamet, 1976), even if thin."""
    lengths = edge_lengths(points, simplex_sides(cells, 2))
    least = lengths[:, _trees(cells.shape[1])].prod(axis=2).min(axis=1)
    return np.asarray(np.abs(signed_volumes(points, cells)) / least.clip(np.finfo(float).tiny))


def freedom(mesh: MeshData, nodes: Mask, margin: float) -> tuple[Mask, Floats]:
    """Which of these nodes are on no arc and no slit, and the quadratic form of each node. That is
    0 in the directions in which the node can move and change neither the body nor a group."""
    points, zone = mesh.points, np.flatnonzero(nodes[mesh.cells].any(axis=1))
    used = np.unique(mesh.cells[zone])
    movable = nodes & ~_on_arcs(mesh, mesh.cells[zone]) & ~_on_slits(points, used, margin)
    forms = np.zeros((len(points), mesh.dim, mesh.dim))
    for simplices in _features(mesh, zone):
        _constrain(forms, points, simplices, movable)
    return movable, forms


def merged(
    mesh: MeshData,
    scales: Floats,
    margin: float,
    allows: Callable[[Indices, Indices], Mask] | None = None,
) -> MeshData:
    """The mesh without the edges that are short against the `scales` of their ends, as far as its
    cells stay well shaped. Nodes keep their numbers, so some are then unused.

    `allows` may forbid further moves. It gets each move's node and target, and the cells there.
    """
    active = scales > 0
    active[mesh.cells[active[mesh.cells].any(axis=1)]] = True
    cells, points = mesh.cells[active[mesh.cells].any(axis=1)], mesh.points
    (movable, forms), on_arc = freedom(mesh, active, margin), _on_arcs(mesh, cells)
    while True:
        targets = _targets(points, cells, scales, movable, forms, on_arc, allows)
        changed = cells[(targets[cells] != cells).any(axis=1) & on_arc[targets[cells]].any(axis=1)]
        if len(changed := changed[~repeats_a_node(targets[changed])]):
            changed = changed[CurvedGeometry(replace(mesh, cells=targets[changed])).folded_cells]
        if not len(changed):
            return renumbered(mesh, targets)
        movable[changed] = False


def _targets(
    points: Floats,
    cells: Indices,
    scales: Floats,
    movable: Mask,
    forms: Floats,
    on_arc: Mask,
    allows: Callable[[Indices, Indices], Mask] | None,
) -> Indices:
    """The node that each node merges into, shortest edges first."""
    targets, waiting = np.arange(len(points)), movable.copy()
    while True:
        moves = distinct_edges(cells[waiting[cells].any(axis=1)])[0]
        # Of two moves along one edge, the newer node's comes first.
        moves = np.vstack([moves[:, ::-1], moves])
        lengths = edge_lengths(points, moves)
        wanted = waiting[moves[:, 0]] & (lengths < _SHORT * scales[moves].max(axis=1))
        moves = moves[wanted][in_order(lengths[wanted])]
        steps = points[moves[:, 1]] - points[moves[:, 0]]
        misses = np.einsum("mi,mij,mj->m", steps, forms[moves[:, 0]], steps)
        moves = moves[misses <= _IN_LINE**2 * (steps * steps).sum(axis=1)]
        moves = moves[allows(moves, cells)] if allows else moves
        shortness = edge_lengths(points, moves) / (_SHORT * scales[moves].max(axis=1))
        leeway = shortness.clip(min=_LEAST_LEEWAY) if points.shape[1] == 3 else 1.0
        if not len(
            moves := moves[_shares_kept(points, cells, moves, on_arc) >= leeway * (1 - _IN_LINE)]
        ):
            return targets
        waiting[:] = False
        waiting[moves[:, 0]] = True
        moves = moves[_apart(cells, moves[:, 0], len(points))]
        step = np.arange(len(points))
        step[moves[:, 0]] = moves[:, 1]
        waiting[cells[(step[cells] != cells).any(axis=1)]] = True
        waiting &= movable
        targets, cells = step[targets], step[cells]
        cells = cells[~repeats_a_node(cells)]


def renumbered(mesh: MeshData, numbers: Indices) -> MeshData:
    """The mesh with these numbers for its nodes, and without the entities that then repeat one."""
    cells = numbers[mesh.cells]
    kept = ~repeats_a_node(cells)

    def moved(group: Group) -> Group:
        if group.dim == mesh.dim:
            return replace(group, members=np.cumsum(kept)[group.members[kept[group.members]]] - 1)
        if not len(rows := numbers[group.members]):
            return group
        rows = rows[~repeats_a_node(rows)]
        return replace(group, members=rows[np.sort(distinct(rows)[0])])

    return replace(mesh, cells=cells[kept], groups=tuple(map(moved, mesh.groups)))


def _on_arcs(mesh: MeshData, cells: Indices) -> Mask:
    edges, on_arc = distinct_edges(cells)[0], np.zeros(len(mesh.points), dtype=bool)
    on_arc[edges[are_curved(mesh, edges)]] = True
    return on_arc


def _on_slits(points: Floats, nodes: Indices, margin: float) -> Mask:
    """The nodes that have a twin, which they must keep facing."""
    twins = np.zeros(len(points), dtype=bool)
    twins[nodes[KDTree(points[nodes]).query_pairs(margin / 2, output_type="ndarray")]] = True
    return twins


def _features(mesh: MeshData, zone: Indices) -> Iterator[Indices]:
    """The sets of simplices whose shape must stay."""
    yield mesh.cells[zone]
    own = [g for g in mesh.groups if len(g.members)]
    rows = [mesh.cells[g.members] if g.dim == mesh.dim else g.members for g in own]
    implied = [(g, part) for g, part in zip(own, rows, strict=True) if g.implied and g.dim]
    for group, members in zip(own, rows, strict=True):
        # A node set is the cells or sides that it implies.
        for other, covered in () if group.dim else implied:
            if (other.name, other.number, other.tag_set) == (
                group.name,
                group.number,
                group.tag_set,
            ):
                members = members[~np.isin(members[:, 0], covered)]
        yield members


def _constrain(forms: Floats, points: Floats, simplices: Indices, nodes: Mask) -> None:
    """Keep these nodes within the simplices, and within their border, its border and so on."""
    while len(simplices := simplices[nodes[simplices].any(axis=1)]):
        np.add.at(forms, simplices, across(points[simplices])[:, None])
        if not (width := simplices.shape[1] - 1):
            return
        sides = simplex_sides(simplices, width).reshape(-1, width)
        _, first, numbers, counts = np.unique(row_keys(sides), True, True, True)
        ends = counts != 2
        if width < points.shape[1]:
            # At the tip of a slit, the surface turns back on itself.
            inward = points[simplices[:, ::-1].ravel()] - points[sides[:, 0]]
            inward = np.einsum("sij,sj->si", across(points[sides]), inward)
            turns = np.zeros((len(first), points.shape[1]))
            np.add.at(turns, numbers, inward / np.linalg.norm(inward, axis=1, keepdims=True))
            ends |= np.linalg.norm(turns, axis=1) > _IN_LINE
        simplices = sides[first[ends]]


def across(corners: Floats) -> Floats:
    """The projectors onto the directions that leave each simplex."""
    spans = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    others = np.linalg.qr(spans, mode="complete").Q[:, :, spans.shape[2] :]
    return np.asarray(others @ others.swapaxes(1, 2))


def _shares_kept(points: Floats, cells: Indices, moves: Indices, on_arc: Mask) -> Floats:
    """The quality of each move's worst cell, over a good one or else over the worst before."""

    def quality(rows: Indices) -> Floats:
        values = openness(points, rows)
        # An arc would fold a thin cell.
        curved = on_arc[rows].sum(axis=1) > 1
        lengths = edge_lengths(points, simplex_sides(rows[curved], 2))
        values[curved] *= np.sqrt(lengths.min(axis=1) / lengths.max(axis=1))
        return values

    owners, around = incidence(cells, len(points))[moves[:, 0]].nonzero()
    before = cells[around]
    after = np.where(before == moves[owners, :1], moves[owners, 1:], before)
    needed, reached = np.full(len(moves), _GOOD), np.full(len(moves), np.inf)
    np.minimum.at(needed, owners, quality(before))
    stays = ~repeats_a_node(after)
    before, after = before[stays], after[stays]
    turns = np.sign(signed_volumes(points, before)) * np.sign(signed_volumes(points, after))
    np.minimum.at(reached, owners[stays], turns * quality(after))
    return np.asarray(reached / needed.clip(np.finfo(float).tiny))


def _apart(cells: Indices, nodes: Indices, count: int) -> Mask:
    """The entries of a list of nodes that come before all others in each of their cells."""
    ranks, first = np.full(count, len(nodes)), np.full(count, len(nodes))
    np.minimum.at(ranks, nodes, np.arange(len(nodes)))
    np.minimum.at(first, cells, ranks[cells].min(axis=1, keepdims=True))
    return np.asarray(first[nodes] == np.arange(len(nodes)))

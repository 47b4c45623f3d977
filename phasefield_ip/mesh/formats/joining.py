"""Joining meshes with separate node numberings: further grids, and files of tags."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ...errors import InputError
from ...runtime.parallel import Floats, Indices
from ..raw import Block, RawMesh, in_space

# Relative to the size of the mesh: enough for coordinates in single precision, or of six digits.
_SAME_PLACE = 1e-5
# Within that distance, a node matches only if it is at most this many times as far as the nearest.
# This keeps the nodes of very small cells apart.
_FURTHER = 2
# Nodes of two pieces are one only if they are also closer than this share of their cells' edges.
_OF_AN_EDGE = 0.01


def with_groups_of(mesh: RawMesh, other: RawMesh) -> RawMesh:
    """Add the groups of `other`, which may have its own nodes, renumbered or pruned."""
    if not len(other.points) or _same_nodes(mesh, other):
        tagged = [block.corners.ravel() for group in other.groups for block in group.blocks]
        if tagged and not np.isin(np.concatenate(tagged), mesh.node_numbers).all():
            raise InputError("its tags are on nodes that the mesh does not define")
        return replace(mesh, groups=[*mesh.groups, *other.groups])
    twins = dict(zip(other.node_numbers.tolist(), _nodes_at(mesh, other.points), strict=True))
    groups = [
        replace(group, blocks=[_moved(block, twins, mesh, other) for block in group.blocks])
        for group in other.groups
    ]
    return replace(mesh, groups=[*mesh.groups, *groups])


def lies_on(mesh: RawMesh, other: RawMesh) -> bool:
    """Whether every corner of `other` is at a node of the mesh."""
    used = np.isin(other.node_numbers, np.concatenate([b.corners.ravel() for b in other.blocks]))
    return all(_nodes_at(mesh, other.points[used]))


def joined(mesh: RawMesh, other: RawMesh) -> RawMesh:
    """One mesh of both, with a single node wherever each has one. Nodes are numbered from 0."""
    numbers = shared_numbers([(part.points, part.blocks) for part in (mesh, other)])
    own = numbers[len(mesh.points) :]
    return replace(
        mesh,
        node_numbers=np.arange(len(numbers)),
        points=np.vstack([in_space(mesh.points), in_space(other.points)]),
        blocks=mesh.blocks + renumbered(other.blocks, own),
        groups=mesh.groups + [replace(g, blocks=renumbered(g.blocks, own)) for g in other.groups],
    )


def renumbered(blocks: list[Block], numbers: Indices) -> list[Block]:
    for block in blocks:
        if len(unknown := block.rows[(block.rows < 0) | (block.rows >= len(numbers))]):
            raise InputError(f"a cell uses node {unknown[0]}, which the mesh does not define")
    return [Block(block.cell_type, numbers[block.rows]) for block in blocks]


def shared_numbers(pieces: Sequence[tuple[Floats, list[Block]]]) -> Indices:
    """Count through the points of all pieces; corners at one place all get the first number."""
    points = np.vstack([in_space(own) for own, _ in pieces])
    numbers = np.arange(len(points))
    if len(pieces) == 1:
        return numbers
    counts = [len(own) for own, _ in pieces]
    piece_of = np.repeat(np.arange(len(pieces)), counts)
    cells = [
        block.corners
        for (_, blocks), own in zip(pieces, np.split(numbers, np.cumsum(counts)[:-1]), strict=True)
        for block in renumbered(blocks, own)
    ]
    corners = np.unique(np.concatenate([rows.ravel() for rows in cells]))
    if not np.isfinite(points[corners]).all():
        raise InputError("a node has a coordinate that is not finite")
    reach = np.full(len(points), _SAME_PLACE * np.ptp(points[corners], axis=0).max())
    for rows in cells:
        lengths = np.linalg.norm(points[rows] - points[np.roll(rows, 1, axis=1)], axis=2)
        shortest = lengths.min(axis=1, keepdims=True, initial=np.inf, where=lengths > 0)
        np.minimum.at(reach, rows, _OF_AN_EDGE * shortest)
    pairs = corners[KDTree(points[corners]).query_pairs(reach.max(), output_type="ndarray")]
    gaps = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    pairs = pairs[gaps <= reach[pairs].min(axis=1)]
    within = piece_of[pairs[:, 0]] == piece_of[pairs[:, 1]]
    if len(on_slit := np.intersect1d(pairs[within], pairs[~within])):
        place = ", ".join(f"{c:g}" for c in points[on_slit[0]])
        raise InputError(
            f"its pieces meet at a slit, at ({place}), so they cannot be joined; save them as one"
        )
    np.minimum.at(numbers, pairs[~within, 1], pairs[~within, 0])
    return numbers


def _same_nodes(mesh: RawMesh, other: RawMesh) -> bool:
    return np.array_equal(mesh.node_numbers, other.node_numbers) and np.array_equal(
        in_space(mesh.points), in_space(other.points)
    )


def _nodes_at(mesh: RawMesh, points: Floats) -> list[list[int]]:
    """For each point, the corner nodes there: none, one, or several along a slit."""
    used = np.isin(mesh.node_numbers, np.concatenate([b.corners.ravel() for b in mesh.blocks]))
    numbers, own, points = mesh.node_numbers[used], in_space(mesh.points[used]), in_space(points)
    if not (np.isfinite(own).all() and np.isfinite(points).all()):
        raise InputError("a node has a coordinate that is not finite")
    tree, reach = KDTree(own), _SAME_PLACE * np.ptp(own, axis=0).max()
    radii = np.minimum(_FURTHER * tree.query(points)[0] + reach * _SAME_PLACE, reach)
    return [numbers[near].tolist() for near in tree.query_ball_point(points, radii)]


def _moved(block: Block, twins: dict[int, list[int]], mesh: RawMesh, other: RawMesh) -> Block:
    """The same entities, in the node numbers of the mesh."""

    def position(node: int) -> str:
        return ", ".join(f"{c:g}" for c in other.points[other.node_numbers == node][0])

    rows: list[tuple[int, ...]] = []
    on_slit: Counter[frozenset[tuple[int, ...]]] = Counter()
    for corners in block.corners.tolist():
        for node in corners:
            if node not in twins:
                raise InputError(f"a cell uses node {node}, which the mesh does not define")
            if not twins[node]:
                raise InputError(f"it tags a node at ({position(node)}), where the mesh has none")
        options = list(product(*(twins[node] for node in corners)))
        if len(options) > 1:
            options = [nodes for nodes in options if _in_one_cell(mesh, nodes)]
        if len(options) > 1:
            on_slit[frozenset(tuple(sorted(nodes)) for nodes in options)] += 1
        rows += options
    if any(count < len(sides) for sides, count in on_slit.items()):
        raise InputError(
            "it tags one face of a slit, and its own node numbers do not tell which; "
            "save it with the points of the mesh"
        )
    moved: Indices = np.array(rows, dtype=np.int64).reshape(-1, block.corners.shape[1])
    return Block(block.cell_type, moved)


def _in_one_cell(mesh: RawMesh, nodes: tuple[int, ...]) -> bool:
    for block in (block for block in mesh.blocks if block.dim == mesh.dim):
        cells = block.corners
        for node in nodes:
            cells = cells[(cells == node).any(axis=1)]
        if len(cells):
            return True
    return False

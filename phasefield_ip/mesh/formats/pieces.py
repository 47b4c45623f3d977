"""Joining parts that each number their own nodes: pieces, zones, grids, and files of tags."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ...errors import InputError
from ...runtime.parallel import Floats, Indices
from ..raw import Block, RawGroup, RawMesh, in_space, require_nodes
from ..topology import shortest_edges
from .tags import TagSet, tag_groups

_SAME_PLACE = 1e-5
"""The share of the mesh's size within which two nodes coincide. Files may keep only six digits."""
_OF_AN_EDGE = 0.01
"""The share of their cells' edges within which the nodes of two pieces must also lie."""
_FURTHER = 2
"""How many times as far as the nearest node another may be, and match a tagged point too. That
keeps the nodes of very small cells apart."""


@dataclass(frozen=True)
class Piece:
    """A part of a mesh, with its own nodes. If there are several, a `name` makes it a group."""

    points: Floats
    blocks: list[Block]
    arrays: list[TagSet]
    name: str | None = None
    global_ids: Indices | None = None
    """The numbers of its nodes in the whole mesh, if the file gives them."""
    groups: list[RawGroup] = field(default_factory=list)


def assembled(pieces: Sequence[Piece]) -> RawMesh:
    """One mesh, in which the arrays of one title are one array."""
    points = np.vstack([in_space(piece.points) for piece in pieces])
    starts = np.cumsum([len(piece.points) for piece in pieces])[:-1]
    numbers = _by_global_ids(pieces, points)
    numbers = _by_position(pieces, points, starts) if numbers is None else numbers
    blocks, groups, parts = list[Block](), [], defaultdict(list)
    for piece, own in zip(pieces, np.split(numbers, starts), strict=True):
        blocks += (cells := _renumbered(piece.blocks, own))
        if piece.name and len(pieces) > 1:
            groups.append(RawGroup(piece.name, None, cells))
        groups += [replace(group, blocks=_renumbered(group.blocks, own)) for group in piece.groups]
        for array in piece.arrays:
            entities = cells if array.blocks is piece.blocks else _renumbered(array.blocks, own)
            parts[array.title, array.on_nodes].append(replace(array, blocks=entities))
    arrays = [
        replace(
            some[0],
            values=np.concatenate([array.values.ravel() for array in some]),
            blocks=[block for array in some for block in array.blocks],
            names={key: name for array in some for key, name in array.names.items()},
        )
        for some in parts.values()
    ]
    return RawMesh(points, blocks, groups + tag_groups(arrays))


def _renumbered(blocks: list[Block], numbers: Indices) -> list[Block]:
    for block in blocks:
        require_nodes(block.rows, len(numbers))
    return [Block(block.cell_type, numbers[block.rows]) for block in blocks]


def _by_global_ids(pieces: Sequence[Piece], points: Floats) -> Indices | None:
    """For each point, the first with its id, or None unless all pieces share their ids.

    Unlike positions, the ids tell the faces of a slit apart.
    """
    ids = [piece.global_ids for piece in pieces if piece.global_ids is not None]
    if not 1 < len(ids) == len(pieces):
        return None
    _, first, id_of = np.unique(np.concatenate(ids), return_index=True, return_inverse=True)
    numbers = first[id_of]
    return numbers if len(first) < len(points) and np.array_equal(points[numbers], points) else None


def _by_position(pieces: Sequence[Piece], points: Floats, starts: Indices) -> Indices:
    """For each point, the first corner of any piece that is at the same place."""
    numbers = np.arange(len(points))
    if len(pieces) == 1:
        return numbers
    parts = zip(pieces, np.split(numbers, starts), strict=True)
    blocks = [block for piece, own in parts for block in _renumbered(piece.blocks, own)]
    corners = _corner_nodes(blocks, points)
    reach = _OF_AN_EDGE * shortest_edges(points, ((b.corners, b.corners) for b in blocks))
    reach = reach.clip(max=_SAME_PLACE * np.ptp(points[corners], axis=0).max())
    pairs = corners[KDTree(points[corners]).query_pairs(reach.max(), output_type="ndarray")]
    gaps = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    pairs = pairs[gaps <= reach[pairs].min(axis=1)]
    piece_of = np.searchsorted(starts, pairs, side="right")
    within = piece_of[:, 0] == piece_of[:, 1]
    if len(on_slit := np.intersect1d(pairs[within], pairs[~within])):
        place = ", ".join(f"{c:g}" for c in points[on_slit[0]])
        raise InputError(
            f"its pieces meet at a slit, at ({place}), so they cannot be joined; save them as one"
        )
    np.minimum.at(numbers, pairs[~within, 1], pairs[~within, 0])
    return numbers


def _corner_nodes(blocks: list[Block], points: Floats) -> Indices:
    corners = np.unique(np.concatenate([block.corners.ravel() for block in blocks]))
    require_nodes(corners, len(points))
    if not np.isfinite(points[corners]).all():
        raise InputError("a node has a coordinate that is not finite")
    return corners


def with_groups_of(mesh: RawMesh, other: RawMesh) -> RawMesh:
    """Add the groups of `other`, which may have its own nodes, renumbered or pruned."""
    groups = other.groups
    if len(other.points) and not np.array_equal(in_space(mesh.points), in_space(other.points)):
        matches = _nodes_at(mesh, other.points)
        groups = [
            replace(group, blocks=[_moved(block, matches, mesh, other) for block in group.blocks])
            for group in groups
        ]
    tagged = (block.corners for group in groups for block in group.blocks)
    if any(((rows < 0) | (rows >= len(mesh.points))).any() for rows in tagged):
        raise InputError("its tags are on nodes that the mesh does not define")
    return replace(mesh, groups=[*mesh.groups, *groups])


def lies_on(mesh: RawMesh, other: RawMesh) -> bool:
    """Whether every corner of `other` is at a node of the mesh."""
    return all(_nodes_at(mesh, other.points[_corner_nodes(other.blocks, other.points)]))


def _nodes_at(mesh: RawMesh, points: Floats) -> list[list[int]]:
    """For each point, the corner nodes there: none, one, or several along a slit."""
    if not np.isfinite(points := in_space(points)).all():
        raise InputError("a node has a coordinate that is not finite")
    nodes = _corner_nodes(mesh.blocks, mesh.points)
    own = in_space(mesh.points[nodes])
    tree, reach = KDTree(own), _SAME_PLACE * np.ptp(own, axis=0).max()
    radii = np.minimum(_FURTHER * tree.query(points)[0] + reach * _SAME_PLACE, reach)
    return [nodes[near].tolist() for near in tree.query_ball_point(points, radii)]


def _moved(block: Block, matches: list[list[int]], mesh: RawMesh, other: RawMesh) -> Block:
    """The same elements of `other`, on the nodes of the mesh."""
    require_nodes(block.corners, len(matches))
    rows: list[tuple[int, ...]] = []
    on_slit: Counter[frozenset[tuple[int, ...]]] = Counter()
    for corners in block.corners.tolist():
        for node in (node for node in corners if not matches[node]):
            place = ", ".join(f"{c:g}" for c in other.points[node])
            raise InputError(f"it tags a node at ({place}), where the mesh has none")
        options = list(product(*(matches[node] for node in corners)))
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
    return Block(block.cell_type, np.array(rows, np.int64).reshape(-1, block.corners.shape[1]))


def _in_one_cell(mesh: RawMesh, nodes: tuple[int, ...]) -> bool:
    for block in (block for block in mesh.blocks if block.dim == mesh.dim):
        cells = block.corners
        for node in nodes:
            cells = cells[(cells == node).any(axis=1)]
        if len(cells):
            return True
    return False

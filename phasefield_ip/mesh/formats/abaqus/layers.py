"""User elements as cells.

A phase-field deck holds each cell two or three times: as user elements for the displacement and
the damage, and as an ordinary element for viewing. The layers share nodes, or lie on copies.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ....errors import InputError
from ....runtime.parallel import Floats, Indices
from ...data import EDGES, FACES
from ...raw import SHAPES, Block
from ...topology import components, distinct, locate, repeats_a_node
from .element_types import ElementType

COINCIDENT = 1e-3
"""The share of a cell's size within which two nodes coincide. A copy may have fewer digits."""
_BULGE = 0.3
"""How far a mid-side node may lie from the middle of its edge, as a fraction of the edge's
length. It admits the quarter-point nodes (0.25) of crack-tip elements."""


def user_block(
    kind: ElementType, block: Block, ordinary: list[Block], points: Floats
) -> Block | None:
    """The elements with their shape, or None if they fill no space, as springs and interfaces."""
    size, nodes = block.rows.shape[1], points[block.rows]
    if size < 3 or not np.isfinite(nodes).all() or _nodes_come_in_pairs(nodes):
        return None
    spreads = np.linalg.svd(nodes - nodes[:, :1], compute_uv=False)
    dim = int((spreads > COINCIDENT * spreads[:, :1]).sum(axis=1).max())
    if dim < 2:
        return None
    if (shape := SHAPES[dim].get(size)) and _has_plain_order(shape, nodes):
        return replace(block, cell_type=shape)
    for host in (host for host in ordinary if host.dim > 1 and host.corners.shape[1] <= size):
        # A user element may add nodes of its own after the corners of the cell beneath it.
        beneath = locate(host.corners, [block.rows[:, : host.corners.shape[1]]])[0]
        if (beneath >= 0).all():
            return Block(host.cell_type, host.corners[beneath], block.numbers)
    raise InputError(
        f"{kind.name} elements are not supported: their {size} nodes are not those of a triangle, "
        "quadrilateral, tetrahedron or hexahedron in Abaqus's order. Lay ordinary elements over "
        "them, or give them an ordinary type"
    )


def _nodes_come_in_pairs(nodes: Floats) -> bool:
    """As on the two faces of a cohesive element."""
    gaps = np.stack([np.linalg.norm(nodes - one[:, None], axis=2) for one in nodes.swapaxes(0, 1)])
    close = gaps <= COINCIDENT * gaps.max(axis=(0, 2), keepdims=True)
    return bool((close.sum(axis=2) > 1).all())


def _has_plain_order(shape: str, nodes: Floats) -> bool:
    """Whether the nodes after the corners, if any, lie in the middle of the edges."""
    edges = np.array(EDGES[shape])
    middles = nodes[:, edges.max() + 1 :][:, : len(edges)]
    if not middles.size:
        return True
    start, end = nodes[:, edges[:, 0]], nodes[:, edges[:, 1]]
    offsets = np.linalg.norm(middles - (start + end) / 2, axis=2)
    return bool((offsets <= _BULGE * np.linalg.norm(end - start, axis=2)).all())


def merged_nodes(blocks: list[Block], points: Floats) -> Indices:
    """For each node, the first of those that take its place in some layer.

    Nodes are matched through cells that coincide, and not by position alone, so slits stay open.
    """
    if not np.isfinite(points[np.concatenate([b.corners.ravel() for b in blocks])]).all():
        return np.arange(len(points))  # `tidy` names the node.
    shapes = sorted({block.cell_type for block in blocks})
    cells = {s: np.vstack([b.corners for b in blocks if b.cell_type == s]) for s in shapes}
    pairs = np.vstack([_matching_corners(rows, points) for rows in cells.values()])
    shared = first_connected(pairs, len(points))
    _check_no_overlap({shape: shared[rows] for shape, rows in cells.items()})
    for block in blocks:
        # No two nodes of one connected layer may become one.
        nodes, layer = np.unique(block.corners), components(block.corners, len(points))
        if len(np.unique(layer[nodes].astype(np.int64) * len(points) + shared[nodes])) < len(nodes):
            raise InputError("the layers of elements differ: a slit in one is closed in another")
    return shared


def first_connected(pairs: Indices, count: int) -> Indices:
    """For each node, the first that a chain of the pairs leads to."""
    component = components(pairs, count)
    return np.asarray(np.unique(component, return_index=True)[1][component])


def _matching_corners(cells: Indices, points: Floats) -> Indices:
    """The pairs of corners of cells that coincide."""
    corners = points[cells]
    centres = corners.mean(axis=1)
    reach = COINCIDENT * np.linalg.norm(corners - centres[:, None], axis=2).min(axis=1)
    first = np.array([min(near) for near in KDTree(centres).query_ball_point(centres, reach)])
    copies = np.flatnonzero((cells != cells[first]).any(axis=1))
    gaps = np.linalg.norm(corners[copies, :, None] - corners[first[copies], None], axis=3)
    same = (gaps.min(axis=2) <= reach[copies, None]).all(axis=1)
    matches = np.take_along_axis(cells[first[copies]], gaps.argmin(axis=2), axis=1)
    return np.column_stack([cells[copies][same].ravel(), matches[same].ravel()])


def _check_no_overlap(cells: dict[str, Indices]) -> None:
    """Layers that are meshed differently would count as material twice."""
    by_width = dict[int, list[Indices]]()
    for shape, rows in cells.items():
        faces = rows[distinct(rows)[0]][:, FACES[shape]].reshape(-1, len(FACES[shape][0]))
        by_width.setdefault(faces.shape[1], []).append(faces[~repeats_a_node(faces)])
    for tables in by_width.values():
        if (distinct(np.vstack(tables))[1] > 2).any():
            raise InputError("the layers of elements differ: their cells overlap in part")

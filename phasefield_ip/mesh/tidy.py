"""From a mesh as its file holds it to one that can be solved on."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..runtime.parallel import Floats, Indices
from .data import CORNERS, EDGES, FACES, MIRRORED, SIMPLEX, Group, MeshData
from .edges import between_nodes, edges_of_cells, only_curved
from .quality import oriented, split_into_triangles
from .raw import Block, RawGroup, RawMesh, in_space, require_nodes, unsupported
from .topology import distinct, locate, repeats_a_node

TO_FIRST_ORDER = "the mesh's higher-order cells were converted to first order"
_FLATNESS = 1e-6
"""The largest depth of a plane mesh, as a share of its size: files often keep six digits."""
_NEAREST_CELLS = 16
"""The number of cells, nearest by their centres, that are searched for a point."""
_SAMPLED_CELLS = 1000
"""The number of a block's cells on which the order of their nodes is checked."""


def tidy(raw: RawMesh, axes: str | None = None) -> MeshData:
    """Keep the cells of the highest dimension, once each, and the nodes that they use.

    Nodes are told apart by index alone, so those that coincide along a slit stay apart.
    `axes` are the two of the file's axes that become x and y.
    """
    if (dim := raw.dim) < 2:
        raise InputError(
            "the mesh has no surface or volume cells; in gmsh, put the body in a physical group"
        )
    raw, notices = replace(raw, points=in_space(raw.points)), list(raw.notices)
    blocks = [block for block in raw.blocks if block.dim == dim and len(block.rows)]
    edges = raw.annotations.curved_edges
    if higher_order := [block for block in blocks if block.rows.shape != block.corners.shape]:
        notices.append(TO_FIRST_ORDER)
        for block in higher_order:
            _require_corners_first(raw, block)
        edges = _curved_edges(raw.points, higher_order) if edges is None else edges
    blocks = [part for block in blocks for part in _uncollapsed(block)]
    used = np.unique(np.concatenate([block.corners.ravel() for block in blocks]))
    columns = _columns(_points_of(raw, used), dim, axes)
    points = raw.points[:, columns]
    if edges is not None:
        edges = np.pad(edges, ((0, 0), (0, 0), (0, 3 - edges.shape[2])))
        edges = between_nodes(edges, raw.points[used])[:, :, columns]
    *others, cell_type = sorted({block.cell_type for block in blocks})
    if others and dim == 3:
        raise InputError("the mesh mixes tetrahedra and hexahedra; mesh it with one kind")
    if others:
        notices.append("the mesh mixes triangles and quadrilaterals; each of those was cut in two")
    body = Block(cell_type, _cells(blocks, cell_type, points, raw))
    return MeshData(
        np.ascontiguousarray(points[used]),
        cell_type,
        np.searchsorted(used, body.rows),
        _groups(raw, body, used, columns),
        tuple(notices),
        replace(raw.annotations, curved_edges=edges).turned(axes),
    )


def _cells(blocks: list[Block], cell_type: str, points: Floats, raw: RawMesh) -> Indices:
    """Each cell once, in the order of the file's numbers, which a stored copy of the mesh keeps."""
    parts = [_corners(block, cell_type, points) for block in blocks]
    numbers = np.concatenate(
        [np.resize(_numbers(block), len(part)) for block, part in zip(blocks, parts, strict=True)]
    )
    cells, order = np.vstack(parts), np.argsort(numbers, kind="stable")
    order = order[np.sort(distinct(cells[order])[0])]
    cells, numbers = cells[order], numbers[order]
    positive = oriented(points, cell_type, cells, numbers)
    if raw.mirrored is None:
        return positive
    return np.where(np.isin(numbers, raw.mirrored)[:, None], cells[:, MIRRORED[cell_type]], cells)


def _numbers(block: Block) -> Indices:
    return np.arange(len(block.rows)) if block.numbers is None else block.numbers.astype(np.int64)


def _corners(block: Block, cell_type: str, points: Floats) -> Indices:
    """The block's corners. In a mesh of triangles, each quadrilateral gives two rows."""
    if (block.cell_type, cell_type) == ("quadrilateral", "triangle"):
        require_nodes(block.corners, len(points))
        return split_into_triangles(points, block.corners)
    return block.corners


def _uncollapsed(block: Block) -> list[Block]:
    """Abaqus and Ansys write a triangle or tetrahedron as a larger cell with repeated nodes. These
    get a block of their own."""
    if block.cell_type not in SIMPLEX:
        return [block]
    corners, numbers, simplex = block.corners, _numbers(block), SIMPLEX[block.cell_type]
    is_new = np.column_stack(
        [(corners[:, :i] != corners[:, [i]]).all(axis=1) for i in range(corners.shape[1])]
    )
    counts = is_new.sum(axis=1)
    for count, shape in {5: "pyramid", 6: "wedge"}.items():
        if count in counts:
            raise unsupported(f"{shape} (collapsed hexahedron)")
    collapsed = counts == CORNERS[simplex]
    if simplex == "triangle":  # A quadrilateral whose opposite corners coincide has no area.
        collapsed &= (corners[:, :2] != corners[:, 2:]).all(axis=1)
    simplices = corners[is_new & collapsed[:, None]].reshape(-1, CORNERS[simplex])
    parts = (
        Block(simplex, simplices, numbers[collapsed]),
        Block(block.cell_type, corners[~collapsed], numbers[~collapsed]),
    )
    return [part for part in parts if len(part.rows)]


def _groups(raw: RawMesh, body: Block, used: Indices, columns: list[int]) -> tuple[Group, ...]:
    """The file's groups, one for each dimension that they have. `used` are the body's nodes."""
    parts = [(group, dim) for group in raw.groups for dim in sorted({b.dim for b in group.blocks})]
    if any(dim > body.dim for _, dim in parts):
        raise InputError("it has a group of volume cells, but the mesh is 2D")
    points, members, unmatched = raw.points[:, columns], {}, []
    for dim in {dim for _, dim in parts}:
        table, wanted = _entities(body, dim) if dim else used[:, None], {}
        for index in (index for index, (_, own) in enumerate(parts) if own == dim):
            tables = _tables(parts[index][0], dim, body, points)
            unmatched += [(index, rows) for rows in tables if rows.shape[1] != table.shape[1]]
            tables = [rows for rows in tables if rows.shape[1] == table.shape[1]]
            wanted[index] = np.vstack([table[:0], *tables])
        # One search serves all groups, since a file may have thousands.
        places = locate(table, list(wanted.values()))
        for (index, rows), found in zip(wanted.items(), places, strict=True):
            unmatched += [(index, rows[found < 0])] if dim else []
            rows, found = rows[found >= 0], found[found >= 0]
            members[index] = np.unique(found) if dim == body.dim else np.searchsorted(used, rows)
    strays = _on_the_body(raw, body, [(index, rows) for index, rows in unmatched if len(rows)])
    positions = {index: tuple(point[columns].tolist()) for index, point in strays.items()}
    return tuple(
        Group(g.name, g.number, dim, members[index], g.tag_set, g.implied, positions.get(index))
        for index, (g, dim) in enumerate(parts)
    )


def _entities(body: Block, dim: int) -> Indices:
    """The corners of each cell's edges or faces, or of the cell itself."""
    if dim == body.dim:
        return body.rows
    sides = (EDGES if dim == 1 else FACES)[body.cell_type]
    return body.rows[:, sides].reshape(-1, len(sides[0]))


def _tables(group: RawGroup, dim: int, body: Block, points: Floats) -> list[Indices]:
    """The corners of a group's elements of one dimension, block by block."""
    blocks = [part for block in group.blocks if block.dim == dim for part in _uncollapsed(block)]
    tables = [_corners(block, body.cell_type, points) for block in blocks]
    # The faces of a collapsed cell include some with no area.
    return [rows[~repeats_a_node(rows)] for rows in tables]


def _on_the_body(raw: RawMesh, body: Block, sides: list[tuple[int, Indices]]) -> dict[int, Floats]:
    """For each group, the centre of one of these elements that lies in the box around a cell."""
    if not sides:
        return {}
    centres = np.vstack([_points_of(raw, rows).mean(axis=1) for _, rows in sides])
    owners = np.concatenate([np.full(len(rows), index) for index, rows in sides])
    corners = raw.points[body.rows]
    low, high = corners.min(axis=1), corners.max(axis=1)
    margins = _FLATNESS * (high - low).max(axis=1, keepdims=True)
    ranks = np.arange(min(_NEAREST_CELLS, len(corners))) + 1
    near, at = KDTree(corners.mean(axis=1)).query(centres, ranks)[1], centres[:, None]
    inside = (((low - margins)[near] <= at) & (at <= (high + margins)[near])).all(2).any(1)
    return dict(zip(owners[inside].tolist(), centres[inside], strict=True))


def _require_corners_first(raw: RawMesh, block: Block) -> None:
    """A middle node p lies between two corners a and b: (p − a)·(p − b) ≤ 0, up to a half circle.

    A wrong order spoils most cells. A few stray middle nodes do not harm the first-order mesh.
    """
    rows, count = block.rows[:: 1 + len(block.rows) // _SAMPLED_CELLS], CORNERS[block.cell_type]
    nodes = _points_of(raw, rows[((rows >= 0) & (rows < len(raw.points))).all(axis=1)])
    arms = nodes[:, count:, None] - nodes[:, None, :count]
    products = arms @ arms.swapaxes(2, 3)
    outside = products.min(axis=(2, 3)) > _FLATNESS * products.max(axis=(2, 3))
    if 2 * outside.any(axis=1).sum() > len(nodes):
        raise InputError(
            f"its {block.cell_type} cells of {rows.shape[1]} nodes do not list their corners "
            "first; export the mesh with first-order cells, or in another format"
        )


def _curved_edges(points: Floats, blocks: list[Block]) -> Floats | None:
    """The curved edges that higher-order cells show, or None if the cells do not tell."""
    # A file may leave out mid-edge nodes, which the first-order mesh does not need.
    if any(block.rows.min() < 0 or block.rows.max() >= len(points) for block in blocks):
        return None
    parts = [edges_of_cells(block.cell_type, points, block.rows) for block in blocks]
    known = [edges for edges in parts if edges is not None]
    return only_curved(np.concatenate(known)) if len(known) == len(parts) else None


def _points_of(raw: RawMesh, nodes: Indices) -> Floats:
    require_nodes(nodes, len(raw.points))
    if len(broken := nodes[~np.isfinite(raw.points[nodes]).all(axis=-1)]):
        number = broken[0] if raw.node_numbers is None else raw.node_numbers[broken[0]]
        raise InputError(f"node {number} has a coordinate that is not finite")
    return raw.points[nodes]


def _columns(points: Floats, dim: int, axes: str | None) -> list[int]:
    """The coordinates of the file that become those of the mesh."""
    if dim == 3:
        if axes:
            raise InputError("axes turns a plane mesh, but this one has volume cells")
        return [0, 1, 2]
    extent = np.ptp(points, axis=0)
    spanned = "".join(a for a, e in zip("xyz", extent, strict=True) if e > _FLATNESS * extent.max())
    if len(spanned) == 2 and set(spanned) != set(axes or "xy"):
        raise InputError(
            f'the mesh lies in the {spanned} plane. Give axes = "{spanned}" in [mesh], or to '
            f"read_mesh: its {spanned[0]} and {spanned[1]} then become x and y. Write the case's "
            "coordinates and components with x and y"
        )
    if len(spanned) == 3:
        raise InputError(
            f"the mesh has only surface cells, but z varies by {extent[2]:g}. A 2D mesh must lie "
            "in a plane of constant z; for 3D, put the volume in a physical group"
        )
    return ["xyz".index(axis) for axis in axes or "xy"]

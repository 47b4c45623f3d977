"""From a mesh as its file holds it to one that can be solved on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..runtime.parallel import Floats, Indices, Mask
from .annotations import Annotations
from .collapsed import collapsed_cells
from .data import CELL_DIMENSION, CORNERS, FACES, MIRRORED, Group, MeshData
from .edges import between_nodes, edges_of_cells, only_curved
from .quality import oriented, signed_corners

TO_FIRST_ORDER = "the mesh's higher-order cells were converted to first order"
_FLATNESS = 1e-6
"""A mesh is plane if its depth is below this fraction of its size: files often keep six digits."""
_TIE = 1e-9
"""Areas this close are equal, so that round-off does not choose the diagonal of a rectangle."""
_NEAREST_CELLS = 16
"""The cell that holds a point is sought among this many, by the distance of their centres."""
_SAMPLE = 1000
"""So many cells of a block show the order of its nodes."""


@dataclass(frozen=True)
class Block:
    """Elements of one type, as rows of the file's node numbers: the corners, then any others."""

    cell_type: str
    rows: Indices
    numbers: Indices | None = None
    """The file's own element numbers."""

    @property
    def dim(self) -> int:
        return CELL_DIMENSION[self.cell_type]

    @property
    def corners(self) -> Indices:
        return self.rows[:, : CORNERS[self.cell_type]]


@dataclass(frozen=True)
class RawGroup:
    name: str | None
    number: int | None
    blocks: list[Block]
    tag_set: str | None = None
    companion: bool = False


@dataclass(frozen=True)
class RawMesh:
    node_numbers: Indices
    points: Floats
    blocks: list[Block]
    groups: list[RawGroup]
    notices: list[str] = field(default_factory=list)
    annotations: Annotations = field(default_factory=Annotations)
    keep_corner_order: bool = False
    """For the stored mesh of a run, which must come back as it was, clockwise cells and all."""
    mirrored: Sequence[int] = ()
    """The numbers of the cells that were turned for storing, to give them positive volumes."""

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.rows)), default=0)


def tidy(raw: RawMesh, axes: str | None = None) -> MeshData:
    """Keep the cells of the highest dimension, once each, and the nodes that they use.

    Nodes are told apart by number alone, so those that coincide along a slit stay apart.
    `axes` are the two of the file's axes that become x and y.
    """
    dim = raw.dim
    if dim < 2:
        raise InputError(
            "the mesh has no surface or volume cells; in gmsh, put the body in a physical group"
        )
    blocks = [block for block in raw.blocks if block.dim == dim and len(block.rows)]
    notices = list(raw.notices)
    if any(block.rows.shape != block.corners.shape for block in blocks):
        notices.append(TO_FIRST_ORDER)
        _require_corners_first(raw, blocks)
    edges = raw.annotations.curved_edges
    edges = _edges_from_nodes(raw, blocks) if edges is None else edges
    blocks = _uncollapsed(blocks)
    used = np.unique(np.concatenate([block.corners.ravel() for block in blocks]))
    spatial = in_space(_points_of(raw, used))
    points = _in_dimension(spatial, dim, axes)
    if edges is not None:
        edges = between_nodes(np.pad(edges, ((0, 0), (0, 0), (0, 3 - edges.shape[2]))), spatial)
        edges = edges[:, :, ["xyz".index(axis) for axis in axes or "xyz"[:dim]]]
    kinds = sorted({block.cell_type for block in blocks})
    if len(kinds) > 1:
        if dim == 3:
            raise InputError("the mesh mixes tetrahedra and hexahedra; mesh it with one kind")
        notices.append("the mesh mixes triangles and quadrilaterals; each of those was cut in two")
    cell_type = kinds[-1]

    def cells_of(block: Block) -> Indices:
        rows = np.searchsorted(used, block.corners)
        return rows if block.cell_type == cell_type else split_into_triangles(points, rows)

    parts = [cells_of(block) for block in blocks]
    numbers = [
        np.resize(np.arange(len(b.rows)) if b.numbers is None else b.numbers, len(part)).astype(
            np.int64
        )
        for b, part in zip(blocks, parts, strict=True)
    ]
    # In the order of their numbers, which a stored copy of the mesh keeps.
    order = np.argsort(np.concatenate(numbers), kind="stable")
    cells = np.vstack(parts)[order]
    once = np.sort(np.unique(row_keys(cells), return_index=True)[1])
    kept_numbers = np.concatenate(numbers)[order][once]
    turned = oriented(points, cell_type, cells[once], kept_numbers)
    cells = cells[once] if raw.keep_corner_order else turned
    back = np.isin(kept_numbers, raw.mirrored)
    cells[back] = cells[back][:, MIRRORED[cell_type]]

    annotations = replace(raw.annotations, curved_edges=edges).turned(axes)
    mesh = MeshData(points, cell_type, cells, (), tuple(notices), annotations)
    return replace(mesh, groups=_groups(raw, mesh, used, axes))


def _groups(raw: RawMesh, mesh: MeshData, used: Indices, axes: str | None) -> tuple[Group, ...]:
    """The file's groups, one for each dimension that they have. `used` are the nodes' numbers."""
    groups: list[Group] = []
    entities: list[Indices] = []
    foreign: list[tuple[int, Indices]] = []
    for group in raw.groups:
        for dim in sorted({block.dim for block in group.blocks}):
            if dim > mesh.dim:
                raise InputError("it has a group of volume cells, but the mesh is 2D")
            rows, others = _attached(mesh, used, [b for b in group.blocks if b.dim == dim])
            foreign += [(len(groups), some) for some in others if len(some) and dim]
            entities.append(rows)
            groups.append(
                Group(group.name, group.number, dim, rows, group.tag_set, group.companion)
            )
    for dim in {group.dim for group in groups} - {0}:
        indices = [index for index, group in enumerate(groups) if group.dim == dim]
        table = mesh.cells[:, _sides(mesh.cell_type, dim)].reshape(
            -1, entities[indices[0]].shape[1]
        )
        for index, found in zip(
            indices, locate(table, [entities[i] for i in indices]), strict=True
        ):
            if (found < 0).any():
                foreign.append((index, used[entities[index][found < 0]]))
            if dim == mesh.dim:
                groups[index] = replace(groups[index], members=np.unique(found[found >= 0]))
    for index, point in _on_the_body(raw, mesh, used, foreign).items():
        stray = tuple(float(point["xyz".index(axis)]) for axis in axes or "xyz"[: mesh.dim])
        groups[index] = replace(groups[index], stray=stray)
    return tuple(groups)


def _sides(cell_type: str, dim: int) -> Indices:
    """The corners of a cell's entities of one dimension."""
    if dim == CELL_DIMENSION[cell_type]:
        return np.arange(CORNERS[cell_type])[None]
    faces = np.array(FACES[cell_type])
    if dim == CELL_DIMENSION[cell_type] - 1:
        return faces
    edges = np.column_stack([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])
    return np.asarray(edges[edges[:, 0] < edges[:, 1]])


def _attached(mesh: MeshData, used: Indices, blocks: list[Block]) -> tuple[Indices, list[Indices]]:
    """The entities that have the shape and the nodes of the mesh's, renumbered, and the others."""
    dim = blocks[0].dim
    width = _sides(mesh.cell_type, dim).shape[1] if dim > 1 else dim + 1
    kept: list[Indices] = [np.empty((0, width), dtype=np.int64)]
    others = []
    for block in _uncollapsed(blocks):
        # The faces of a collapsed cell include some with no area.
        corners = block.corners[(np.diff(np.sort(block.corners, axis=1), axis=1) != 0).all(axis=1)]
        rows = np.searchsorted(used, corners).clip(max=len(used) - 1)
        known = (used[rows] == corners).all(axis=1)
        if dim == mesh.dim and (block.cell_type, width) == ("quadrilateral", 3):
            kept.append(split_into_triangles(mesh.points, rows[known]))
        elif rows.shape[1] == width:
            kept.append(rows[known])
        else:
            known[:] = False
        others.append(corners[~known])
    return np.vstack(kept), others


def _on_the_body(
    raw: RawMesh, mesh: MeshData, used: Indices, entities: list[tuple[int, Indices]]
) -> dict[int, Floats]:
    """For each group, the centre of one of these entities that lies in the box around a cell."""
    if not entities:
        return {}
    nodes = np.unique(np.concatenate([used, *(rows.ravel() for _, rows in entities)]))
    points = in_space(_points_of(raw, nodes))
    centres = np.vstack([points[np.searchsorted(nodes, rows)].mean(axis=1) for _, rows in entities])
    owners = np.concatenate([np.full(len(rows), index) for index, rows in entities])
    corners = points[np.searchsorted(nodes, used)][mesh.cells]
    low, high = corners.min(axis=1), corners.max(axis=1)
    margins = _FLATNESS * (high - low).max(axis=1, keepdims=True)
    ranks = np.arange(min(_NEAREST_CELLS, len(corners))) + 1
    near = KDTree(corners.mean(axis=1)).query(centres, ranks)[1]
    within = ((low - margins)[near] <= centres[:, None]) & (
        centres[:, None] <= (high + margins)[near]
    )
    inside: Mask = within.all(axis=2).any(axis=1)
    return dict(zip(owners[inside].tolist(), centres[inside], strict=True))


def _require_corners_first(raw: RawMesh, blocks: list[Block]) -> None:
    """A middle node p lies between two corners a and b: (p − a)·(p − b) ≤ 0, up to a half circle.

    A wrong order spoils most cells. A few stray middle nodes do not harm the first-order mesh.
    """
    for block in blocks:
        rows = block.rows[:: 1 + len(block.rows) // _SAMPLE]
        rows, count = rows[np.isin(rows, raw.node_numbers).all(axis=1)], CORNERS[block.cell_type]
        nodes = _points_of(raw, rows.ravel()).reshape(*rows.shape, raw.points.shape[1])
        arms = nodes[:, count:, None] - nodes[:, None, :count]
        products = arms @ arms.swapaxes(2, 3)
        outside = products.min(axis=(2, 3)) > _FLATNESS * products.max(axis=(2, 3))
        if 2 * outside.any(axis=1).sum() > len(rows):
            raise InputError(
                f"its {block.cell_type} cells of {rows.shape[1]} nodes do not list their corners "
                "first; export the mesh with first-order cells, or in another format"
            )


def _edges_from_nodes(raw: RawMesh, blocks: list[Block]) -> Floats | None:
    """The curved edges that higher-order cells show, or None if the cells do not tell."""
    parts = []
    for block in (block for block in blocks if block.rows.shape != block.corners.shape):
        # A file may leave out mid-edge nodes, which the first-order mesh does not need.
        if not np.isin(block.rows, raw.node_numbers).all():
            return None
        order = np.argsort(raw.node_numbers)
        rows = order[np.searchsorted(raw.node_numbers[order], block.rows)]
        if (edges := edges_of_cells(block.cell_type, in_space(raw.points), rows)) is None:
            return None
        parts.append(edges)
    return only_curved(np.concatenate(parts)) if parts else None


def _uncollapsed(blocks: list[Block]) -> list[Block]:
    """With the triangles and tetrahedra that repeat a node in blocks of their own."""
    result = []
    for block in blocks:
        collapsed, simplex, corners = collapsed_cells(block.cell_type, block.corners)
        if not collapsed.any():
            result.append(block)
            continue
        numbers = np.arange(len(block.rows)) if block.numbers is None else block.numbers
        result.append(Block(simplex, corners, numbers[collapsed]))
        if not collapsed.all():
            result.append(replace(block, rows=block.rows[~collapsed], numbers=numbers[~collapsed]))
    return result


def in_space(points: Floats) -> Floats:
    """With three coordinates each."""
    return np.pad(np.asarray(points, dtype=np.float64), ((0, 0), (0, 3 - points.shape[1])))


def _points_of(raw: RawMesh, numbers: Indices) -> Floats:
    unknown = np.setdiff1d(numbers, raw.node_numbers)
    if len(unknown):
        raise InputError(f"a cell uses node {unknown[0]}, which the mesh does not define")
    order = np.argsort(raw.node_numbers)
    points = raw.points[order[np.searchsorted(raw.node_numbers[order], numbers)]]
    broken = ~np.isfinite(points).all(axis=1)
    if broken.any():
        raise InputError(f"node {numbers[broken][0]} has a coordinate that is not finite")
    return np.asarray(points, dtype=np.float64)


def _in_dimension(points: Floats, dim: int, axes: str | None) -> Floats:
    if dim == 3:
        if axes:
            raise InputError("axes turns a plane mesh, but this one has volume cells")
        return points
    extent = np.ptp(points, axis=0)
    spanned = "".join(a for a, e in zip("xyz", extent, strict=True) if e > _FLATNESS * extent.max())
    if len(spanned) == 2 and set(spanned) != set(axes or "xy"):
        first, second = spanned[0], spanned[1]
        raise InputError(
            f'the mesh lies in the {spanned} plane. Give axes = "{spanned}" in [mesh], or to '
            f"read_mesh: its {first} and {second} then become x and y. Write the case's "
            "coordinates and components with x and y"
        )
    if len(spanned) == 3:
        raise InputError(
            f"the mesh has only surface cells, but z varies by {extent[2]:g}. A 2D mesh must lie "
            "in a plane of constant z; for 3D, put the volume in a physical group"
        )
    return np.ascontiguousarray(points[:, ["xyz".index(axis) for axis in axes or "xy"]])


def split_into_triangles(points: Floats, quadrilaterals: Indices) -> Indices:
    """Two triangles each, along the diagonal that leaves the smaller one largest."""
    areas = signed_corners(points[quadrilaterals])
    areas *= np.sign(areas.sum(axis=1, keepdims=True))
    turn = areas[:, ::2].min(axis=1) > areas[:, 1::2].min(axis=1) * (1 + _TIE)
    turned = np.where(turn[:, None], np.roll(quadrilaterals, 1, axis=1), quadrilaterals)
    return np.vstack([turned[:, :3], turned[:, [0, 2, 3]]])


def locate(table: Indices, wanted: Sequence[Indices]) -> list[Indices]:
    """For each row of each array, the row of `table` that holds the same nodes, or -1."""
    rows = np.vstack(wanted)
    candidates = np.flatnonzero(np.isin(table, rows).all(axis=1))
    keys = row_keys(np.vstack([table[candidates], rows]))
    _, first, key_of = np.unique(keys, return_index=True, return_inverse=True)
    found = np.append(candidates, np.full(len(rows), -1))[first[key_of[len(candidates) :]]]
    return np.split(found, np.cumsum([len(some) for some in wanted[:-1]], dtype=np.int64))


def find_rows(table: Indices, wanted: Indices) -> Indices:
    """The indices of the rows of `table` that hold the same nodes as some row of `wanted`."""
    if table.shape[1] != wanted.shape[1]:
        return np.empty(0, dtype=np.int64)
    candidates = np.flatnonzero(np.isin(table, wanted).all(axis=1))
    return candidates[np.isin(row_keys(table[candidates]), row_keys(wanted))]


def row_keys(rows: Indices) -> np.ndarray:
    """One comparable value a row, whatever the order of its nodes."""
    ordered = np.ascontiguousarray(np.sort(rows, axis=1), dtype=np.int64)
    return ordered.view(f"V{8 * rows.shape[1]}").ravel()

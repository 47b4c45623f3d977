"""From a mesh as its file holds it to one that can be solved on."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..parallel import Floats, Indices
from .data import CELL_DIMENSION, Group, MeshData


@dataclass(frozen=True)
class RawGroup:
    name: str | None
    number: int | None
    elements: dict[str, Indices]


@dataclass(frozen=True)
class RawMesh:
    """Elements of any dimension, by cell type, as rows of the file's own node tags."""

    node_tags: Indices
    points: Floats
    elements: dict[str, Indices]
    groups: list[RawGroup]


def tidy(raw: RawMesh) -> MeshData:
    """Keep the cells of the highest dimension and the nodes they use."""
    dim = max((CELL_DIMENSION[cell_type] for cell_type in raw.elements), default=0)
    if dim < 2:
        raise InputError("the mesh has no surface or volume cells")
    cell_type, *others = (kind for kind in raw.elements if CELL_DIMENSION[kind] == dim)
    if others:
        raise InputError(f"the mesh mixes {cell_type} and {others[0]} cells")
    tagged = raw.elements[cell_type]
    used = np.unique(tagged)
    order = np.argsort(raw.node_tags)
    points = raw.points[order[np.searchsorted(raw.node_tags[order], used)], :dim]
    groups = []
    for group in raw.groups:
        for kind, rows in group.elements.items():
            members = find_rows(tagged, rows) if kind == cell_type else np.searchsorted(used, rows)
            groups.append(Group(group.name, group.number, CELL_DIMENSION[kind], members))
    return MeshData(points, cell_type, np.searchsorted(used, tagged), tuple(groups))


def find_rows(table: Indices, wanted: Indices) -> Indices:
    """The indices of the rows of `table` that hold the same nodes as some row of `wanted`."""
    return np.flatnonzero(np.isin(row_keys(table), row_keys(wanted)))


def row_keys(rows: Indices) -> np.ndarray:
    """One comparable value a row, whatever the order of its nodes."""
    ordered = np.ascontiguousarray(np.sort(rows, axis=1), dtype=np.int64)
    return ordered.view(f"V{8 * rows.shape[1]}").ravel()

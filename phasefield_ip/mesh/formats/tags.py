"""Groups from arrays that hold a whole number for each cell or node."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

import numpy as np

from ...runtime.parallel import Indices
from ..collapsed import unsupported
from ..data import CORNERS
from ..raw import Block, RawGroup

# What programs store for their own bookkeeping.
_NOT_TAGS = re.compile(
    r"gmsh:(?!physical)|vtk(Original|Ghost)|Global(Node|Element|Point|Cell)Id|GLOBAL_ID|cell_ids$"
)
_DECLARED = re.compile(r"gmsh:physical|su2:tag|avsucd:material")
# Any other array with more values than this, most of them different, numbers its cells or nodes.
_MOST_TAG_VALUES = 100
# Whole numbers beyond this cannot be told from other floats.
_LARGEST_EXACT = 2**53

_SHAPES = {
    "vertex": "vertex|polyvertex|sphere",
    "line": "line|polyline|edge|curve|bar|beam|truss",
    "triangle": "tri|triangle|trishell",
    "quadrilateral": "quad|quadrilateral|shell",
    "tetrahedron": "tet|tetra|tetrahedron",
    "hexahedron": "hex|hexahedron",
}


def cell_type_of(name: str) -> str:
    """Our name for a cell of any order, from that of meshio, VTK, XDMF or Exodus."""
    shape = name.lower().rstrip("_0123456789")
    for cell_type, names in _SHAPES.items():
        if shape in names.split("|"):
            return cell_type
    raise unsupported(shape)


def block_of(name: str, rows: Indices) -> Block:
    rows = np.asarray(rows, dtype=np.int64)
    if name.lower().startswith("polygon") and rows.shape[1] in (3, 4):
        name = "triangle" if rows.shape[1] == 3 else "quad"
    elif name in ("pixel", "voxel"):
        rows = rows[:, [0, 1, 3, 2, 4, 5, 7, 6][: rows.shape[1]]]
        name = "quad" if name == "pixel" else "hex"
    block = Block(cell_type_of(name), rows)
    if name.lower() in ("polyline", "polyvertex") and rows.shape[1] > CORNERS[block.cell_type]:
        raise unsupported(name.lower())
    if rows.shape[1] < CORNERS[block.cell_type]:
        raise ValueError(f"{name} cells with {rows.shape[1]} nodes")
    return block


def blocks_of(cells: Iterable[tuple[str, Sequence[int]]]) -> list[Block]:
    """A block for each run of like cells, which are given by their shape and nodes."""
    runs = groupby(cells, key=lambda cell: (cell[0], len(cell[1])))
    return [block_of(name, np.array([nodes for _, nodes in run])) for (name, _), run in runs]


def node_block(nodes: Indices) -> Block:
    return Block("vertex", np.asarray(nodes, dtype=np.int64).reshape(-1, 1))


class Picker:
    """Picks cells by their positions in all the blocks, in a time that grows only with those."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        alike = defaultdict(list)
        for block in blocks:
            alike[block.cell_type, block.rows.shape[1]].append(block.rows)
        self._tables = [Block(cell_type, np.vstack(rows)) for (cell_type, _), rows in alike.items()]
        kinds = [list(alike).index((block.cell_type, block.rows.shape[1])) for block in blocks]
        self._kinds = np.repeat(np.array(kinds, dtype=np.int64), [len(b.rows) for b in blocks])
        self._rows = np.zeros_like(self._kinds)
        for kind, table in enumerate(self._tables):
            self._rows[self._kinds == kind] = np.arange(len(table.rows))

    def __call__(self, positions: Indices) -> list[Block]:
        kinds, rows = self._kinds[positions], self._rows[positions]
        return [
            Block(table.cell_type, table.rows[rows[kinds == kind]])
            for kind, table in enumerate(self._tables)
            if kind in kinds
        ]


def positions_of_values(values: np.ndarray) -> dict[int, Indices]:
    """Where each whole number stands in an array. NaN marks a cell without a tag."""
    values = values.ravel()
    order = np.argsort(values, kind="stable")[: np.count_nonzero(values == values)]
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, distinct), np.split(order, starts)[1:], strict=True))


def physical_names(title: str, field_data: Mapping[str, Any]) -> dict[tuple[int, int], str]:
    """The names of gmsh's groups by dimension and number, as meshio keeps them."""
    if title != "gmsh:physical":
        return {}
    pairs = {name: np.ravel(value) for name, value in field_data.items() if np.size(value) == 2}
    return {(int(dim), int(number)): name for name, (number, dim) in pairs.items()}


@dataclass(frozen=True)
class TagSet:
    """An array of a file, with the cells or nodes that it is given for."""

    title: str
    values: np.ndarray
    blocks: list[Block]
    names: Mapping[tuple[int, int], str] = field(default_factory=dict)
    """By dimension and value."""
    on_nodes: bool = False
    declared: bool = False
    """Whether the format says that these are tags, however many they are."""

    @property
    def is_integer(self) -> bool:
        return self.values.dtype.kind in "iub"

    def holds_tags(self) -> bool:
        values, size = self.values, sum(len(block.rows) for block in self.blocks)
        if _NOT_TAGS.match(self.title) or values.size != size or values.dtype.kind not in "iubf":
            return False
        distinct = np.unique(values[values == values])
        whole = self.is_integer or bool(
            ((distinct == np.round(distinct)) & (np.abs(distinct) < _LARGEST_EXACT)).all()
        )
        declared = self.declared or _DECLARED.fullmatch(self.title)
        most = size if declared else max(_MOST_TAG_VALUES, size // 2)
        return whole and self.on_nodes < len(distinct) <= most

    def groups(self) -> list[RawGroup]:
        pick, groups = Picker(self.blocks), []
        for number, positions in positions_of_values(self.values).items():
            blocks = pick(positions)
            for dim in sorted({block.dim for block in blocks}):
                some = [block for block in blocks if block.dim == dim]
                groups.append(RawGroup(self.names.get((dim, number)), number, some, self.title))
        return sorted(groups, key=lambda group: group.blocks[0].dim)


def tag_groups(arrays: Sequence[TagSet]) -> list[RawGroup]:
    """A group for each value of each array that holds tags.

    An array of floats or of node values may just as well be a result. It must not make the number
    of a true tag ambiguous, so its group then goes by `title=value` alone.
    """
    arrays = [array for array in arrays if array.holds_tags()]
    top = max((block.dim for array in arrays for block in array.blocks), default=0)

    def key(group: RawGroup) -> tuple[bool, int | None]:
        return group.blocks[0].dim == top, group.number

    groups = [g for a in arrays if a.is_integer and not a.on_nodes for g in a.groups()]
    for on_nodes in (False, True):
        taken = {key(group) for group in groups}
        for array in arrays:
            if array.on_nodes == on_nodes and (on_nodes or not array.is_integer):
                groups += [_unnumbered(g) if key(g) in taken else g for g in array.groups()]
    return groups


def _unnumbered(group: RawGroup) -> RawGroup:
    return replace(group, name=group.name or f"{group.tag_set}={group.number}", number=None)

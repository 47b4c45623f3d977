"""A mesh as its file holds it, which every reader returns and `tidy` makes fit for solving."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from ..errors import InputError
from ..runtime.machine import memory
from ..runtime.parallel import Floats, Indices
from .annotations import Annotations
from .data import CELL_DIMENSION, CORNERS

BYTES_TO_READ_A_CELL = 1000
"""About the least memory that a cell takes on rank 0 while its mesh is read."""

SHAPES = {
    1: dict.fromkeys((2, 3, 4, 5), "line"),
    2: dict.fromkeys((3, 6), "triangle") | dict.fromkeys((4, 8, 9), "quadrilateral"),
    3: dict.fromkeys((4, 10), "tetrahedron") | dict.fromkeys((8, 20, 27), "hexahedron"),
}
"""The cell type of an element of low order, by dimension and number of nodes."""
_UNSUPPORTED_SOLIDS = {5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SHAPE_NAMES = {
    "vertex": "vertex point polyvertex sphere",
    "line": "line polyline edge curve bar beam truss",
    "triangle": "tri triangle trishell",
    "quadrilateral": "quad quadrilateral shell",
    "tetrahedron": "tet tetra tetrahedron",
    "hexahedron": "hex hexahedron",
}
"""What gmsh, meshio, VTK, XDMF and Exodus call each cell type."""


@dataclass(frozen=True)
class Block:
    """Elements of one type. Each row has the indices of the corners, then of any other nodes."""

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
    """A `Group` that may still have elements of several dimensions."""

    name: str | None
    number: int | None
    blocks: list[Block]
    tag_set: str | None = None
    implied: bool = False


@dataclass(frozen=True)
class RawMesh:
    points: Floats
    blocks: list[Block]
    groups: list[RawGroup]
    notices: list[str] = field(default_factory=list)
    annotations: Annotations = field(default_factory=Annotations)
    node_numbers: Indices | None = None
    """The file's own node numbers in rising order, where gmsh has read it."""
    mirrored: Sequence[int] | None = None
    """Only for the stored mesh of a run, whose corners must come back in their first order: the
    numbers of the cells that were stored mirrored, to give them positive volumes."""

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.rows)), default=0)

    def indices_of(self, numbers: Indices) -> Indices:
        """The indices of nodes that are given by the file's numbers; -1 for an unknown one."""
        known = self.node_numbers
        assert known is not None
        return np.where(np.isin(numbers, known), np.searchsorted(known, numbers), -1)


def unsupported(shape: str) -> InputError:
    return InputError(
        f"it has {shape} cells; use triangles, quadrilaterals, tetrahedra or hexahedra"
    )


def require_memory(cells: float, bytes_each: int = BYTES_TO_READ_A_CELL, what: str = "") -> None:
    """`what` stands in the message for the number of cells."""
    if cells > (limit := memory() // bytes_each):
        what = what or f"it has {cells:,} cells"
        raise InputError(f"{what}; the limit for this machine's memory is {limit:,}")


def require_nodes(nodes: Indices, count: int) -> None:
    if len(unknown := nodes[(nodes < 0) | (nodes >= count)]):
        raise InputError(f"a cell uses node {unknown[0]}, which the mesh does not define")


def cell_type_of(name: str) -> str:
    """Our name for a cell of any order, from that of another program."""
    shape = name.lower().rstrip("_ 0123456789")
    for cell_type, names in _SHAPE_NAMES.items():
        if shape in names.split():
            return cell_type
    raise unsupported(shape)


def shape_of(dim: int, nodes: int) -> str:
    """The cell type of an element with this dimension and number of nodes."""
    if dim == 3 and nodes in _UNSUPPORTED_SOLIDS:
        raise unsupported(_UNSUPPORTED_SOLIDS[nodes])
    return "vertex" if nodes == 1 else SHAPES[dim][nodes]


def block_of(name: str, rows: Indices) -> Block:
    """Elements whose type has another program's name."""
    name, rows = name.lower(), np.asarray(rows, dtype=np.int64)
    if name.startswith("polygon") and rows.shape[1] in (3, 4):
        return side_block(rows)
    block = Block(cell_type_of(name), rows)
    if name in ("polyline", "polyvertex") and rows.shape[1] > CORNERS[block.cell_type]:
        raise unsupported(name)
    if rows.shape[1] < CORNERS[block.cell_type]:
        raise ValueError(f"{name} cells with {rows.shape[1]} nodes")
    return block


def blocks_of(cells: Iterable[tuple[str, Sequence[int]]]) -> list[Block]:
    """A block for each run of like cells, which are given by their shape and nodes."""
    runs = groupby(cells, key=lambda cell: (cell[0], len(cell[1])))
    return [block_of(name, np.array([nodes for _, nodes in run])) for (name, _), run in runs]


def side_block(corners: Indices) -> Block:
    """The vertices, edges or faces that have these corners."""
    return Block(("vertex", "line", "triangle", "quadrilateral")[corners.shape[1] - 1], corners)


def node_block(nodes: Indices | Sequence[int]) -> Block:
    return Block("vertex", np.asarray(nodes, dtype=np.int64).reshape(-1, 1))


def in_space(points: Floats) -> Floats:
    """The same points, with three coordinates each."""
    return np.pad(np.asarray(points, dtype=np.float64), ((0, 0), (0, 3 - points.shape[1])))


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

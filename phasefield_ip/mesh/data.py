"""A whole mesh as plain arrays, as readers produce it on rank 0."""

from dataclasses import dataclass, field

from ..runtime.parallel import Floats, Indices
from .annotations import Annotations

CELL_DIMENSION = {
    "vertex": 0,
    "line": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
}

CORNERS = dict(zip(CELL_DIMENSION, (1, 2, 3, 4, 4, 8), strict=True))

SIMPLEX = {"quadrilateral": "triangle", "hexahedron": "tetrahedron"}


def corner_table(text: str) -> list[list[int]]:
    """A digit for each corner: "01 12" gives [[0, 1], [1, 2]]."""
    return [list(map(int, corners)) for corners in text.split()]


EDGES = {
    "triangle": corner_table("01 12 20"),
    "quadrilateral": corner_table("01 12 23 30"),
    "tetrahedron": corner_table("01 12 20 03 13 23"),
    "hexahedron": corner_table("01 12 23 30 45 56 67 74 04 15 26 37"),
}
"""The ends of each edge, in the order of the middle nodes of VTK and Abaqus."""

FACES = EDGES | {
    "tetrahedron": corner_table("012 031 132 230"),
    "hexahedron": corner_table("0123 4765 0451 1562 2673 3740"),
}
"""The corners of each face, all turning the same way, in the order of Abaqus's S1, S2, ..."""

MIRRORED = {
    "triangle": [0, 2, 1],
    "quadrilateral": [0, 3, 2, 1],
    "tetrahedron": [0, 2, 1, 3],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}
"""The corner order that turns a cell inside out, and back again."""

MESHIO_NAMES = {name: name for name in CELL_DIMENSION} | {
    "quadrilateral": "quad",
    "tetrahedron": "tetra",
}

TENSOR_ORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
"""Swaps between the corner order of gmsh, Abaqus and VTK and that of DOLFINx, both ways."""


@dataclass(frozen=True)
class Group:
    """A named or numbered set of entities of one dimension."""

    name: str | None
    number: int | None
    dim: int
    members: Indices
    """In a `Mesh`, local entities. In `MeshData`, cell indices, or one row of nodes an entity."""
    tag_set: str | None = None
    """The name of the array whose value `number` is. Two arrays may use the same number."""
    implied: bool = False
    """Whether it holds the sides or cells that the node set of the same name covers. The file does
    not have it: it tells which nodes of a refined mesh join that set."""
    stray: tuple[float, ...] | None = None
    """The position of a member that lies on the body but is no cell or side of a cell, if any."""

    @property
    def qualified_number(self) -> str | None:
        """The number with its tag set, as in `supports=1`."""
        return f"{self.tag_set}={self.number}" if self.tag_set and self.number is not None else None

    @property
    def label(self) -> str:
        return self.name or str(self.number)


@dataclass(frozen=True)
class MeshData:
    """First-order cells of one type, with corners in gmsh's order."""

    points: Floats
    cell_type: str
    cells: Indices
    groups: tuple[Group, ...] = ()
    notices: tuple[str, ...] = ()
    annotations: Annotations = field(default_factory=Annotations)

    @property
    def dim(self) -> int:
        return CELL_DIMENSION[self.cell_type]

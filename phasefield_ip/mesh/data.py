"""A whole mesh as plain arrays, as readers produce it on rank 0."""

from dataclasses import dataclass

from ..parallel import Floats, Indices

CELL_DIMENSION = {
    "vertex": 0,
    "line": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
}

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

    @property
    def dim(self) -> int:
        return CELL_DIMENSION[self.cell_type]

"""Using gmsh without disturbing the caller's own gmsh state, and extracting its mesh."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..errors import InputError
from .collapsed import unsupported
from .raw import Block, RawGroup, RawMesh

SYSTEM_PACKAGES = "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
"""The Debian packages that gmsh's wheel links to."""

_CELL_TYPES = {
    "Point": "vertex",
    "Line": "line",
    "Triangle": "triangle",
    "Quadrilateral": "quadrilateral",
    "Tetrahedron": "tetrahedron",
    "Hexahedron": "hexahedron",
}


def load_gmsh() -> Any:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"gmsh cannot be loaded ({error}); `phasefield-ip doctor` says how to get it"
        ) from None
    return gmsh


@contextmanager
def gmsh_model(options: dict[str, float] | None = None) -> Iterator[Any]:
    """Yield the gmsh module with an empty model; the caller's own gmsh state is put back."""
    gmsh = load_gmsh()
    with ExitStack() as undo:
        if gmsh.isInitialized():
            undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
        for name, value in {"General.Terminal": 0, **(options or {})}.items():
            undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        gmsh.model.add("phasefield-ip")
        undo.callback(gmsh.model.remove)
        yield gmsh


def extract(gmsh: Any) -> RawMesh:
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    # Asking a group for its entities would walk through all entities for each group.
    members: dict[tuple[int, int], list[Block]] = {}
    for dim, entity in gmsh.model.getEntities():
        for number in {abs(int(n)) for n in gmsh.model.getPhysicalGroupsForEntity(dim, entity)}:
            members.setdefault((dim, number), []).extend(_blocks(gmsh, dim, entity))
    groups = [
        RawGroup(gmsh.model.getPhysicalName(dim, number) or None, number, blocks)
        for (dim, number), blocks in sorted(members.items())
    ]
    return RawMesh(numbers.astype(np.int64), coordinates.reshape(-1, 3), _blocks(gmsh), groups)


def _blocks(gmsh: Any, dim: int = -1, entity: int = -1) -> list[Block]:
    blocks = []
    for kind, numbers, nodes in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
        name, _, _, size, *_ = gmsh.model.mesh.getElementProperties(kind)
        if (shape := name.split()[0]) not in _CELL_TYPES:
            raise unsupported(shape.lower())
        blocks.append(Block(_CELL_TYPES[shape], nodes.reshape(-1, size).astype(np.int64), numbers))
    return blocks

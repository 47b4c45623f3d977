"""Borrowing gmsh, and taking the mesh out of its current model."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel import Indices
from .raw import RawGroup, RawMesh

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


@contextmanager
def gmsh_model(options: dict[str, float] | None = None) -> Iterator[Any]:
    """Yield the gmsh module with an empty model; the caller's own gmsh state is put back."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"gmsh cannot be loaded ({error}); `phasefield-ip doctor` says how to get it"
        ) from None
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
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    groups = []
    for dim, number in gmsh.model.getPhysicalGroups():
        entities = gmsh.model.getEntitiesForPhysicalGroup(dim, number)
        name = gmsh.model.getPhysicalName(dim, number) or None
        elements = _elements(gmsh, [(dim, abs(entity)) for entity in entities])
        groups.append(RawGroup(name, int(number), elements))
    return RawMesh(
        tags.astype(np.int64), coordinates.reshape(-1, 3), _elements(gmsh, [(-1, -1)]), groups
    )


def _elements(gmsh: Any, entities: list[tuple[int, int]]) -> dict[str, Indices]:
    """The corner nodes of the entities' elements, by cell type."""
    blocks = defaultdict(list)
    for entity in entities:
        kinds, _, node_lists = gmsh.model.mesh.getElements(*entity)
        for kind, nodes in zip(kinds, node_lists, strict=True):
            name, _, _, size, _, corners = gmsh.model.mesh.getElementProperties(kind)
            shape = name.split()[0]
            if shape not in _CELL_TYPES or size != corners:
                raise InputError(f"the mesh has {name} cells, which are not supported")
            blocks[_CELL_TYPES[shape]].append(nodes.reshape(-1, size).astype(np.int64))
    return {cell_type: np.vstack(rows) for cell_type, rows in blocks.items()}

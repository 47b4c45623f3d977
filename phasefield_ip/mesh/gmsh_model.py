"""Using gmsh without disturbing the caller's own gmsh state, and extracting its mesh."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..errors import InputError
from .raw import Block, RawGroup, RawMesh, cell_type_of

SYSTEM_PACKAGES = "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
"""The Debian packages that gmsh's wheel links to."""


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
    """The mesh of the current model, with its physical groups."""
    model = gmsh.model
    numbers, coordinates, _ = model.mesh.getNodes()
    numbers, order = np.unique(numbers.astype(np.int64), return_index=True)

    def blocks(dim: int = -1, entity: int = -1) -> Iterator[Block]:
        for kind, elements, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
            name, _, _, size, *_ = model.mesh.getElementProperties(kind)
            rows = np.searchsorted(numbers, nodes.astype(np.int64)).reshape(-1, size)
            yield Block(cell_type_of(name.split()[0]), rows, elements)

    # Asking a group for its entities would walk through all entities for each group.
    members: dict[tuple[int, int], list[Block]] = {}
    for dim, entity in model.getEntities():
        for number in {abs(int(n)) for n in model.getPhysicalGroupsForEntity(dim, entity)}:
            members.setdefault((dim, number), []).extend(blocks(dim, entity))
    groups = [
        RawGroup(model.getPhysicalName(dim, number) or None, number, own)
        for (dim, number), own in sorted(members.items())
    ]
    return RawMesh(coordinates.reshape(-1, 3)[order], list(blocks()), groups, node_numbers=numbers)

"""Meshing a `.geo` script, and saving a mesh with the edges of its true geometry."""

from pathlib import Path
from typing import Any

import numpy as np

EXIT_MARK = "the script exits with status"
"""The text of the error that stands in for `Exit`, which would take the model with it."""
STRING = r""""[^"]*"|'[^']*'"""
"""The pattern of a string in a script."""
_FLATNESS = 1e-8
"""gmsh's own tolerance for geometry, as a share of the model's size."""
FINENESSES = range(1, 7)
"""The levels of `follow_curves`. The last has 57 edges round a circle, for a wall of R / 200."""


class Refusal(Exception):
    """An error in our own words, and not in gmsh's."""


def set_options(gmsh: Any, **options: float) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def follow_curves(gmsh: Any, fineness: int) -> None:
    """Ask for 10 edges round a circle and for cells down to 2% of the diagonal, which spares tiny
    fillets. Each further level has √2 times the edges, and half the least size."""
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    edges = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
    least = 0.04 * float(np.linalg.norm(box[1] - box[0])) / 2**fineness
    set_options(
        gmsh,
        MeshSizeFromCurvature=max(edges, round(10 * 2 ** ((fineness - 1) / 2))),
        MeshSizeMin=min(least, gmsh.option.getNumber("Mesh.MeshSizeMin") or least),
    )


def run_script(gmsh: Any, script: str) -> bool:
    """Load the script's model, and say whether it ended with `Exit`."""
    try:
        gmsh.merge(script)
    except Exception as error:  # gmsh raises nothing more specific
        if not str(error).endswith(f"{EXIT_MARK} 0"):
            raise
        return True
    return False


def mesh_script(gmsh: Any, script: str, output: Path, fineness: int = 0) -> dict[str, Any]:
    """Mesh what the script draws, unless it did so itself, and save it as gmsh would."""
    exited = run_script(gmsh, script)
    model = gmsh.model
    dim = model.getDimension()
    # The script may have told gmsh to carry on after an error, which leaves half a mesh.
    gmsh.option.setNumber("General.AbortOnError", 2)
    if model.getNumberOfPartitions():
        model.mesh.unpartition()
    added_to = complete_mesh(gmsh, fineness)
    notices = []
    saves_all = gmsh.option.getNumber("Mesh.SaveAll") or not model.getPhysicalGroups()
    if dim > 1 and not saves_all and not model.getPhysicalGroups(dim):
        if dim == 3 and _physical_surfaces_are_plane(model):
            raise Refusal(
                "it draws a solid, but its only physical surfaces lie in one plane. To solve the "
                "solid, add Physical Volume(1) = Volume{:}; to solve the plane, Delete {Volume{:};}"
            )
        kind = "Surface" if dim == 2 else "Volume"
        notices.append(
            f"the script has no Physical {kind}, so gmsh would save no body; "
            f"every {kind.lower()} is taken as material"
        )
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    save(gmsh, output)
    return {"exited": exited and not added_to, "notices": notices}


def convert(gmsh: Any, file: str, output: Path, numbered: bool = False) -> None:
    """Save all the elements of a mesh in another format. `numbered` makes each entity a group."""
    gmsh.option.setNumber("Mesh.ReadGroupsOfElements", 0)
    gmsh.merge(file)
    for dim, number in gmsh.model.getEntities():
        if numbered and number > 0:
            gmsh.model.addPhysicalGroup(dim, [number], number)
    gmsh.option.setNumber("Mesh.SaveAll", 1)
    save(gmsh, output)


def complete_mesh(gmsh: Any, fineness: int = 0) -> bool:
    """Mesh the model, or what the script's own `Mesh` left out. Says whether it was the latter."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    partly_meshed = bool(len(model.mesh.getElementTypes(dim)))
    if dim < 1 or (partly_meshed and not _has_bare_part(gmsh, dim)):
        return False
    set_options(gmsh, MeshOnlyVisible=0, MeshOnlyEmpty=partly_meshed)
    if partly_meshed and dim == 3:
        # gmsh fills volumes that touch in one go, so they keep only the mesh of their faces.
        model.mesh.clear([entity for entity in model.getEntities(3) if _is_drawn(model, entity)])
    if partly_meshed:
        model.mesh.generate(dim)
    else:
        _generate(gmsh, dim, fineness)
    return partly_meshed


def _generate(gmsh: Any, dim: int, fineness: int) -> None:
    """Large cells cut through a thin rod or wall, and gmsh fails. Finer ones are then tried."""
    model, failure = gmsh.model, ""
    kinds = {model.getType(*entity) for entity in model.getEntities(1) + model.getEntities(2)}
    if kinds <= {"Line", "Plane"} or not all(_is_drawn(model, e) for e in model.getEntities()):
        model.mesh.generate(dim)
        return
    # After an exception, gmsh would refuse to mesh again.
    gmsh.option.setNumber("General.AbortOnError", 1)
    for level in range(fineness, FINENESSES.stop):
        if level:
            model.mesh.clear()
            follow_curves(gmsh, level)
        model.mesh.generate(dim)
        error = gmsh.logger.getLastError()
        if not (error or _has_bare_part(gmsh, dim)):
            failure = ""
            break
        failure = failure or error
    gmsh.option.setNumber("General.AbortOnError", 2)
    if failure:
        raise RuntimeError(failure)


def _has_bare_part(gmsh: Any, dim: int) -> bool:
    """Whether a surface, or in 3D a volume, would be saved but has no cells."""
    model = gmsh.model
    saves_all = gmsh.option.getNumber("Mesh.SaveAll") or not model.getPhysicalGroups(dim)
    return any(
        _is_drawn(model, entity) and (saves_all or len(model.getPhysicalGroupsForEntity(*entity)))
        for entity in model.getEntities(dim)
        if not len(model.mesh.getElementTypes(*entity))
    )


def _is_drawn(model: Any, entity: tuple[int, int]) -> bool:
    """Whether it has a geometry, and is not just a part of a mesh that was merged."""
    return not model.getType(*entity).startswith("Discrete")


def save(gmsh: Any, output: Path) -> None:
    set_options(gmsh, Binary=1, MshFileVersion=4.1, PartitionSplitMeshFiles=0)
    gmsh.write(str(output))


def _physical_surfaces_are_plane(model: Any) -> bool:
    """Whether they make a 2D mesh, at one z."""
    nodes = [model.mesh.getNodesForPhysicalGroup(*group)[1] for group in model.getPhysicalGroups(2)]
    heights = np.concatenate([[], *nodes])[2::3]
    size = np.ptp(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0).max()
    return bool(len(heights) and np.ptp(heights) <= _FLATNESS * size)


def edges_on_geometry(gmsh: Any) -> np.ndarray:
    """The ends and a middle point of each mesh edge on the model's curves, and in 3D on its
    surfaces. This uses up the model's mesh."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    set_options(gmsh, SecondOrderLinear=0, HighOrderOptimize=0)
    model.mesh.clear(model.getEntities(dim))
    model.mesh.setOrder(1)
    model.mesh.setOrder(2)
    numbers, coordinates, _ = model.mesh.getNodes()
    kinds = [kind for lower in range(1, dim) for kind in model.mesh.getElementTypes(lower)]
    nodes = np.concatenate([model.mesh.getElementEdgeNodes(kind) for kind in kinds]).reshape(-1, 3)
    nodes = nodes[np.unique(nodes[:, 2], return_index=True)[1]]
    order = np.argsort(numbers)
    return np.asarray(coordinates.reshape(-1, 3)[order[np.searchsorted(numbers[order], nodes)]])


def save_edges(gmsh: Any, output: Path) -> None:
    """Save those edges, and whether the model has discrete parts, whose geometry is unknown."""
    model = gmsh.model
    entities = [entity for entity in model.getEntities() if 0 < entity[0] < model.getDimension()]
    discrete = [not _is_drawn(model, entity) for entity in entities]
    if not all(discrete):
        edges = edges_on_geometry(gmsh) * gmsh.option.getNumber("Mesh.ScalingFactor")
        unfinished = output.with_name("unfinished.npz")
        np.savez(unfinished, edges=edges, partly_discrete=any(discrete))
        unfinished.rename(output)

"""Meshing a CAD part, with a numbered group for each face and each solid."""

from collections import Counter
from pathlib import Path
from typing import Any

from .meshing import Refusal, complete_mesh, save, set_options

_CELLS_ROUND_A_CIRCLE = 20
"""The edges that stand for a circle. They hold 98% of its area, and adaptivity finds the rest."""
_SMALLEST_SHARE = 0.01
"""The least cell size, as a share of the diagonal. A tiny fillet would take too many cells."""
_FLATNESS = 1e-6
"""The largest depth of a plane part, as a share of its size."""
_SEWING = 1e-6
"""The widest gap across which loose faces are joined, as a share of the part's size."""
_USE_STEP = "Loose faces, as in IGES, can give only one solid: export the solids as STEP"


def mesh_part(gmsh: Any, file: str, scale: float, output: Path, fineness: int = 0) -> None:
    """`scale` turns OpenCASCADE's millimetres back into the file's unit."""
    model, occ = gmsh.model, gmsh.model.occ
    occ.importShapes(file, highestDimOnly=False)
    if not occ.getEntities(2):
        raise Refusal("it holds no face or solid; export the part itself, and not its sketch")
    occ.synchronize()
    # Sketches and datum points are no part of the body.
    for dim in (1, 0):
        loose = [e for e in model.getEntities(dim) if not len(model.getAdjacencies(*e)[0])]
        occ.remove(loose, recursive=True)
        occ.synchronize()
    box = model.getBoundingBox(-1, -1)
    spans = [high - low for low, high in zip(box[:3], box[3:], strict=True)]
    size = sum(span**2 for span in spans) ** 0.5
    if sewn := not occ.getEntities(3) and not _is_plane(model, size):
        _sew(occ, _SEWING * size)
    dim = 3 if occ.getEntities(3) else 2
    # The bodies of an assembly each have their own copy of a face that they share.
    if len(occ.getEntities(dim)) > 1:
        occ.fragment(occ.getEntities(dim), [])
    occ.synchronize()
    if dim == 3 and any(not len(model.getAdjacencies(*face)[0]) for face in model.getEntities(2)):
        raise Refusal("beside its solids it has faces that bound none; export the solids alone")
    bodies = model.getEntities(dim)
    for entity in sorted({*bodies, *model.getBoundary(bodies, combined=False, oriented=False)}):
        model.addPhysicalGroup(entity[0], [entity[1]], entity[1])
    set_options(gmsh, MeshSizeFromCurvature=_CELLS_ROUND_A_CIRCLE, ScalingFactor=scale)
    set_options(gmsh, MeshSizeMin=_SMALLEST_SHARE * size)
    try:
        complete_mesh(gmsh, fineness)
    except Exception as error:  # gmsh raises nothing more specific
        if sewn:
            raise Refusal(
                f"its faces enclose no solid that gmsh can mesh ({error}). {_USE_STEP}"
            ) from None
        raise
    save(gmsh, output)


def _is_plane(model: Any, size: float) -> bool:
    """Whether all faces are flat and lie at one x, y or z."""
    faces = model.getEntities(2)
    boxes = [model.getBoundingBox(*face) for face in faces]
    depth = min(max(b[axis + 3] for b in boxes) - min(b[axis] for b in boxes) for axis in range(3))
    # OpenCASCADE widens every box by its tolerance, 1e-7, on each side.
    return bool(depth <= _FLATNESS * size + 2e-7)


def _sew(occ: Any, tolerance: float) -> None:
    """Make solids of loose faces, which is how IGES usually holds them."""
    occ.healShapes([], tolerance, False, False, False, sewFaces=True, makeSolids=True)
    solids = occ.getEntities(3)
    if not solids:
        raise Refusal(
            f"its faces enclose no solid, and lie in no plane of constant x, y or z. {_USE_STEP}"
        )
    if len(solids) > 1:
        # A shell within a shell is the wall of a cavity.
        shells = Counter(piece for pieces in occ.fragment(solids, [])[1] for piece in pieces)
        occ.remove([piece for piece, count in shells.items() if count % 2 == 0])

"""The root mesh whose curves are those of the body that the user means."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..runtime.choices import chose
from .curved import CurvedGeometry
from .data import SIMPLEX, MeshData
from .edges import turns
from .formats.gmsh_child.meshing import FINENESSES
from .inferred_curves import inferred_curves
from .mesh import Mesh, distribute
from .refinement import simplex_measures
from .root import root_mesh
from .unfolding import unfolded

_LARGEST_TURN = np.radians(65)
"""The largest turn of an edge. The blended surface's error goes with its fourth power, and is then
0.3% of a sphere's volume."""
_MOST_MISSED = 1e-3
"""The share of the volume that may be at stake in folded cells, which `unfolded` mends."""


def true_root(data: MeshData) -> MeshData:
    """The root mesh, with curves that fold no cell. A stored root stays as it is."""
    if data.annotations.is_root:
        return root_mesh(data)
    root = root_mesh(data)
    annotations = replace(root.annotations, is_root=True)
    if annotations.curved_edges is None and len(arcs := inferred_curves(root)):
        annotations = replace(annotations, curved_edges=arcs, inferred=True)
        chose(
            f"the mesh has no geometry, so {len(arcs)} edges where its surface turns gently and "
            "evenly were taken as arcs, and other corners stay sharp"
        )
    root = replace(root, annotations=annotations)
    return root if annotations.curved_edges is None else unfolded(root)


def showing_curves(mesh: Mesh) -> Mesh:
    """The mesh, or the finer one of the same drawing if its curves need that."""
    if (finer := mesh.annotations.finer) is None:
        return mesh
    given = mesh.domain.topology.index_map(0).size_global
    chose(f"gmsh made {len(finer.points)} nodes in place of {given}, too few for the curves")
    return distribute(mesh.comm, lambda: replace(finer, notices=()))


def with_finer_mesh(data: MeshData, meshed: Callable[[int], MeshData]) -> MeshData:
    """A drawing's mesh, with the coarsest one that shows its curves if this one does not.

    `meshed` meshes the drawing again, at a fineness.
    """
    best, least = data, _coarseness(data)
    for fineness in FINENESSES:
        if least <= 1:
            break
        # The mesh that the user asked for is there, so a finer one that fails is no error.
        with suppress(InputError):
            finer = meshed(fineness)
            if finer.annotations.curved_edges is not None and (own := _coarseness(finer)) < least:
                best, least = finer, own
    return (
        data if best is data else replace(data, annotations=replace(data.annotations, finer=best))
    )


def _coarseness(data: MeshData) -> float:
    """A measure that is above 1 if the cells are too large for their curves."""
    if (edges := data.annotations.curved_edges) is None or not len(edges):
        return 0.0
    turn = float(turns(edges).max() / _LARGEST_TURN)
    if data.cell_type in SIMPLEX:
        return turn
    volume = simplex_measures(data.points[data.cells]).sum()
    return max(turn, float(CurvedGeometry(data).missed_volume / (_MOST_MISSED * volume)))

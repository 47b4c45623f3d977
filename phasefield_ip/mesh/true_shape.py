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
    root = root_mesh(data.annotations.finer or data)
    if data.annotations.finer:
        chose(
            f"the cells were too large for the curves, so gmsh made {len(root.points)} nodes in "
            f"place of {len(data.points)}"
        )
    edges = root.annotations.curved_edges
    if edges is None and len(inferred := inferred_curves(root)):
        edges = inferred
        chose(
            f"the mesh has no geometry, so {len(edges)} edges where its surface turns gently and "
            "evenly were taken as arcs; other corners stay sharp"
        )
    root = replace(root, annotations=replace(root.annotations, curved_edges=edges, is_root=True))
    return root if edges is None else unfolded(root)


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

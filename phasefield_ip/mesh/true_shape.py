"""The root mesh whose curves are those of the body that the user means."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..runtime.choices import chose
from .curved_facets import curved_facets, gaps_of, heights_of, sagittas_of
from .data import SIMPLEX, MeshData
from .edges import arc_offsets, find_curves, turns
from .formats.gmsh_child.meshing import FINENESSES
from .inferred_curves import inferred_curves
from .mesh import Mesh, distribute
from .nested_cells import NestedCells
from .refinement import simplex_measures
from .root import root_mesh
from .surfaces import parts_of
from .unfolding import unfolded

_LARGEST_TURN = np.radians(65)
"""The largest turn of an edge whose curve is taken for a circular arc, whatever its place."""
_BLENDING = 0.025
"""The share of a facet's gap that its blended surface misses, over the square of its edges' turn.
It is 0.022 on a sphere, and less on a cylinder."""
_MOST_BLENDED = 0.01
"""The share of a section that the worst blended facet may miss. The mean is a quarter of that."""
_MANY_NODES = 5000
"""The nodes from which a mesh is not made finer again. The next could have eight times as many."""
_MOST_MISSED = 1e-3
"""The share of the volume that flattened edges may miss."""
_MENDABLE = 5e-3
"""The same share up to which `unfolded` is tried. Beyond it, most cells of a wall would be bent."""
_MOST_NOTCHED = 0.05
"""The like limit on the share of the slivers between hollow surfaces and their facets."""
_ROUND_OFF = 1e-6
"""The share of a gap by which a facet that follows its curves in full may seem to miss them."""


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
    best, least, nodes = data, _coarseness(data), 0
    for fineness in FINENESSES:
        if least <= 1 or nodes > max(_MANY_NODES, 2 * len(data.points)):
            break
        # The mesh that the user asked for is there, so a finer one that fails is no error.
        with suppress(InputError):
            nodes = len((finer := meshed(fineness)).points)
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
    whole = NestedCells.of_root(data)
    if turn <= 1 and not len(whole.geometry.folded_cells):
        return turn
    blended, missed, notched = _errors(whole)
    # Following a small rounded edge of a large solid would take many nodes, and change nothing.
    turn = min(turn, blended / _MOST_BLENDED) if data.dim == 3 else turn
    worst = max(turn, missed / _MOST_MISSED, notched / _MOST_NOTCHED)
    if max(turn, missed / _MENDABLE, notched / _MOST_NOTCHED) > 1 or (worst <= 1 and not notched):
        return worst
    _, missed, notched = _errors(NestedCells.of_root(unfolded(data)))
    # A flattened edge is a notch in a hole or a fillet, however small that is, so none may stay.
    return max(turn, missed / _MOST_MISSED, notched and 1 + notched)


def _errors(whole: NestedCells) -> tuple[float, float, float]:
    """The share of a section that the worst blended facet misses; and what flattened edges miss,
    as a share of the volume, and of the slivers between hollow surfaces and their facets."""
    data, edges = whole.straight, whole.straight.annotations.curved_edges
    assert edges is not None
    facets = curved_facets(whole, parts_of(data), np.zeros(len(data.points), bool), _MOST_BLENDED)
    pairs, followed = sagittas_of(whole, facets.nodes, facets.roots)
    curved, arcs = find_curves(edges, data.points, pairs)
    full, angles = np.zeros(followed.shape), np.zeros(curved.shape)
    full[curved], angles[curved] = arc_offsets(arcs, np.zeros(len(arcs))) / 4, turns(arcs)
    gaps, missed = (
        gaps_of(np.abs(heights_of(whole, facets.nodes, each))) for each in (full, full - followed)
    )
    missed[missed < _ROUND_OFF * gaps] = 0
    areas = simplex_measures(data.points[facets.nodes])
    hollow = areas * facets.concave
    return (
        float((_BLENDING * angles.max(axis=1) ** 2 * gaps / facets.depths).max(initial=0)),
        float(missed @ areas / simplex_measures(data.points[data.cells]).sum()),
        float(missed @ hollow and missed @ hollow / (gaps @ hollow)),
    )

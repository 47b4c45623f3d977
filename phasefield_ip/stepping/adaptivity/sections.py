"""The refinement that gives curved surfaces their true section before the first step.

`mesh/curved_facets.py` defines the gap g and the depth D of a facet.
"""

from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...fem.nodes import Nodes
from ...fem.places import nodes_at
from ...mesh.curved_facets import curved_facets, gaps_of, heights_of, sagittas_of
from ...mesh.edge_splits import apart, edge_keys, edge_numbers, halves, with_edges_halved
from ...mesh.nested import NestedMesh
from ...mesh.nested_cells import NestedCells
from ...mesh.refinement import TooManyCells, simplex_measures
from ...mesh.topology import simplex_sides
from ...physics.regions import cell_materials
from ...problem.problem import Problem
from ...runtime.choices import chose
from ...runtime.parallel import Indices, Mask, gather_rows, together
from .request import most_cells

_SHARE_OF_TARGET = {2: 1 / 3, 3: 1 / 2}
"""The share of the target that a facet may take, by dimension. A section through a solid crosses
facets of all sizes, whose mean gap is about two thirds of the largest."""
_LEAST_VOLUME = 0.05
"""The share of its straight volume that a new cell must keep: half the map's least det J."""
_LARGER = 2.0
"""The ratio of sagittas from which another edge is cut first. Halving divides one by 4."""


def with_true_sections(nodes: Nodes, problem: Problem) -> tuple[NestedMesh, float]:
    """The mesh with those edges halved whose sagitta matters, and the mean g / D that is left."""
    mesh, comm, finer, error, added = nodes.mesh, nodes.comm, None, 0.0, 0
    assert isinstance(mesh, NestedMesh)
    if (edges := mesh.annotations.curved_edges) is None or not len(edges):
        return mesh, 0.0
    cells, own = slice(nodes.owned_cells), slice(nodes.owned)
    materials = gather_rows(comm, nodes.cell_numbers[cells], cell_materials(nodes, problem)[cells])
    loaded = gather_rows(comm, nodes.input_numbers[own], _under_conditions(nodes, problem)[own])
    whole = mesh.gathered()
    with together(comm):
        if comm.rank == 0:
            tolerance = _SHARE_OF_TARGET[mesh.dim] * problem.accuracy.target
            finer, error = true_sections(whole, materials, loaded, tolerance)
            added = len(finer.points) - len(whole.points)
        if added:
            chose(f"{added} nodes were added to give the curved surfaces their true sections")
    return NestedMesh.distributed(comm, finer) if comm.bcast(added) else mesh, comm.bcast(error)


def _under_conditions(nodes: Nodes, problem: Problem) -> Mask:
    marked = np.zeros(nodes.size, dtype=bool)
    for place in (entry.on for entry in problem.boundaries if entry.on is not None):
        # The condition itself explains a place that has no node.
        with suppress(InputError):
            marked |= nodes_at(nodes, place)
    return marked


def true_sections(
    whole: NestedCells, materials: Indices, loaded: Mask, tolerance: float
) -> tuple[NestedCells, float]:
    """The mesh in which no facet has g / D above the tolerance, and the mean of that by area."""
    facets = curved_facets(whole, materials, loaded, tolerance)
    unchecked, area, weighted = np.empty(0, dtype=np.int64), 0.0, 0.0
    while True:
        pairs, offsets = sagittas_of(whole, facets.nodes, facets.roots)
        heights = np.abs(heights_of(whole, facets.nodes, offsets))
        errors = gaps_of(heights) / facets.depths
        coarse = errors > tolerance
        areas = simplex_measures(whole.points[facets.nodes[~coarse]])
        area, weighted = area + areas.sum(), weighted + float(areas @ errors[~coarse])
        crushed, inner = _flattened(whole, unchecked)
        edges = np.vstack([pairs[coarse, heights[coarse].argmax(axis=1)], inner])
        if not len(edges):
            return whole, float(area and weighted / area)
        edges = _to_cut_first(whole, edges)
        pieces, parents = halves(facets.nodes[coarse], edges, len(whole.points))
        facets = facets.pieces(pieces, np.flatnonzero(coarse)[parents])
        whole = _halved(whole, edges)
        has_new_node = (whole.straight.cells >= len(whole.points) - len(edges)).any(axis=1)
        unchecked = np.union1d(crushed, np.flatnonzero(has_new_node))
        if len(whole.roots) > most_cells():
            raise TooManyCells


def _halved(whole: NestedCells, edges: Indices) -> NestedCells:
    fine, parents = with_edges_halved(whole.straight, edges)
    return whole.divided(fine, parents, np.arange(len(fine.points)), np.arange(len(fine.cells)))


def _flattened(whole: NestedCells, cells: Indices) -> tuple[Indices, Indices]:
    """Those of the cells that placing their nodes has crushed, and the most curved edge of each."""
    corners = whole.straight.cells[cells]
    before, after = (
        np.linalg.det(points[corners[:, 1:]] - points[corners[:, :1]])
        for points in (whole.straight.points, whole.points)
    )
    cells = cells[after / before < _LEAST_VOLUME]
    pairs, offsets = sagittas_of(whole, whole.straight.cells[cells], whole.roots[cells])
    return cells, pairs[np.arange(len(cells)), np.linalg.norm(offsets, axis=2).argmax(axis=1)]


def _to_cut_first(whole: NestedCells, edges: Indices) -> Indices:
    """Some of the edges, or larger ones of their cells, which keeps the shapes (Rivara, 1984).

    In a plane, where nodes are cheap, the longer edge is the larger. In a solid it is the one with
    the larger sagitta, so that a cylinder is not cut along its axis.
    """
    cells, found, sizes = whole.straight.cells, np.empty((0, 2), dtype=np.int64), np.empty(0)
    while len(edges):
        rows, numbers = edge_numbers(cells, edges)
        rows, marked = rows[(numbers >= 0).any(axis=1)], numbers[(numbers >= 0).any(axis=1)] >= 0
        if whole.straight.dim == 2:
            pairs = simplex_sides(cells[rows], 2)
            spans, margin = np.diff(whole.straight.points[pairs], axis=2)[:, :, 0], 1.0
        else:
            (pairs, spans), margin = sagittas_of(whole, cells[rows], whole.roots[rows]), _LARGER
        own = np.linalg.norm(spans, axis=2)
        found, sizes = np.vstack([found, pairs[marked]]), np.concatenate([sizes, own[marked]])
        edges = pairs[np.arange(len(rows)), own.argmax(axis=1)]
        edges = edges[own.max(axis=1) > margin * own.min(axis=1, where=marked, initial=np.inf)]
        edges = edges[~np.isin(edge_keys(edges), edge_keys(found))]
    return apart(cells, found, sizes)

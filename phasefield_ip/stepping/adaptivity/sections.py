"""The refinement that gives curved surfaces their true section before the first step.

A straight facet misses a sliver of the body, whose mean depth is the facet's gap g. That changes a
section or its second moment by the share g / D. The depth D follows from the thickness T of the
material behind the facet, and the radius R of the surface:

- A second moment goes with T⁴, so D = T / 4, or T / 8 if the far side errs in the same way.
- In a curved wall one side gains what the other loses. Then D = T, or 2 T in a solid, where
  the gaps of many facets even out; but at most R / 4.
- A pressure in a hole works on an area that goes with R², so under any condition D ≤ R / 2.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...fem.nodes import Nodes
from ...fem.places import nodes_at
from ...mesh.edge_splits import apart, edge_keys, edge_numbers, halves, with_edges_halved
from ...mesh.nested import NestedMesh, WholeMesh
from ...mesh.refinement import TooManyCells, cell_sizes, simplex_measures
from ...mesh.surfaces import (
    barycentric_gradients,
    neighbours,
    normals_of,
    opposite_facets,
    parts_of,
    unit,
)
from ...mesh.topology import simplex_sides
from ...physics.regions import cell_materials
from ...problem.problem import Problem
from ...runtime.choices import chose
from ...runtime.parallel import Floats, Indices, Mask, gather_rows, together
from .request import most_cells

_SHARE_OF_TARGET = {2: 1 / 3, 3: 1 / 2}
"""The share of the target that a facet may take, by dimension. A section through a solid crosses
facets of all sizes, whose mean gap is about two thirds of the largest."""
_THINNEST = 0.005
"""The least depth, as a share of the radius. Without it a cusp would be refined for ever."""
_LEAST_VOLUME = 0.05
"""The share of its straight volume that a new cell must keep: half the map's least det J."""
_LARGER = 2.0
"""The ratio of sagittas from which another edge is cut first. Halving divides one by 4."""
_OFF_CENTRE = np.sqrt([5.0, 6.0, 7.0])
"""The weights of a facet's corners where its ray starts. A grid's edges then miss the ray."""
_LONGEST_WALK = 1000
"""The most cells that a ray crosses. Round-off could send one round an edge for ever."""


def with_true_sections(nodes: Nodes, problem: Problem) -> tuple[NestedMesh, float]:
    """The mesh with those edges halved whose sagitta matters, and the mean g / D that is left."""
    mesh, comm, finer, error, added = nodes.mesh, nodes.comm, None, 0.0, 0
    assert isinstance(mesh, NestedMesh)
    if (edges := mesh.annotations.curved_edges) is None or not len(edges):
        return mesh, 0.0
    cells, own = slice(nodes.owned_cells), slice(nodes.owned)
    materials = gather_rows(comm, nodes.cell_numbers[cells], cell_materials(nodes, problem)[cells])
    loaded = gather_rows(comm, nodes.input_numbers[own], _under_conditions(nodes, problem)[own])
    with together(comm):
        if mesh.whole:
            tolerance = _SHARE_OF_TARGET[mesh.dim] * problem.accuracy.target
            finer, error = true_sections(mesh.whole, materials, loaded, tolerance)
            added = len(finer.points) - len(mesh.whole.points)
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


@dataclass(frozen=True)
class _Facets:
    """Facets on curved surfaces. An interface is there once for each of its sides."""

    nodes: Indices
    roots: Indices
    depths: Floats


def true_sections(
    whole: WholeMesh, materials: Indices, loaded: Mask, tolerance: float
) -> tuple[WholeMesh, float]:
    """The mesh in which no facet has g / D above the tolerance, and the mean of that by area."""
    facets = _curved_facets(whole, materials, loaded, tolerance)
    unchecked, area, weighted = np.empty(0, dtype=np.int64), 0.0, 0.0
    while True:
        pairs, offsets = _sagittas(whole, facets.nodes, facets.roots)
        heights = np.abs(_heights(whole, facets.nodes, offsets))
        errors = _gaps(heights) / facets.depths
        coarse = errors > tolerance
        areas = simplex_measures(whole.points[facets.nodes[~coarse]])
        area, weighted = area + areas.sum(), weighted + areas @ errors[~coarse]
        crushed, inner = _flattened(whole, unchecked)
        edges = np.vstack([pairs[coarse, heights[coarse].argmax(axis=1)], inner])
        if not len(edges):
            return whole, float(area and weighted / area)
        edges = _to_cut_first(whole, edges)
        pieces, parents = halves(facets.nodes[coarse], edges, len(whole.points))
        facets = _Facets(pieces, facets.roots[coarse][parents], facets.depths[coarse][parents])
        whole = _halved(whole, edges)
        has_new_node = (whole.straight.cells >= len(whole.points) - len(edges)).any(axis=1)
        unchecked = np.union1d(crushed, np.flatnonzero(has_new_node))
        if len(whole.roots) > most_cells():
            raise TooManyCells


def _halved(whole: WholeMesh, edges: Indices) -> WholeMesh:
    fine, parents = with_edges_halved(whole.straight, edges)
    roots, sizes, known = whole.roots[parents], whole.sizes[parents], len(whole.points)
    changed = np.flatnonzero((fine.cells >= known).any(axis=1))
    sizes[changed] = cell_sizes(fine.points[fine.cells[changed]])
    node_roots = np.zeros(len(fine.points), dtype=roots.dtype)
    node_roots[fine.cells[changed]] = roots[changed, None]
    added = whole.geometry.placed(fine.points[known:], node_roots[known:])
    points = np.vstack([whole.points, added])
    orders = whole.orders[parents]
    return replace(whole, straight=fine, points=points, roots=roots, sizes=sizes, orders=orders)


def _sagittas(whole: WholeMesh, simplices: Indices, roots: Indices) -> tuple[Indices, Floats]:
    """The edges of simplices, and the vector from the middle of each to its true place."""
    pairs = simplex_sides(simplices, 2)
    middles = whole.straight.points[pairs].mean(axis=2)
    placed = whole.geometry.placed(
        middles.reshape(-1, middles.shape[2]), roots.repeat(pairs.shape[1])
    )
    return pairs, placed.reshape(middles.shape) - whole.points[pairs].mean(axis=2)


def _heights(whole: WholeMesh, facets: Indices, sagittas: Floats) -> Floats:
    return np.asarray(np.einsum("fei,fi->fe", sagittas, normals_of(whole.points[facets])))


def _gaps(heights: Floats) -> Floats:
    """The mean of the quadratic that has these heights at the middles of a facet's edges."""
    return np.asarray(heights.mean(axis=1) * (2 / 3 if heights.shape[1] == 1 else 1))


def _flattened(whole: WholeMesh, cells: Indices) -> tuple[Indices, Indices]:
    """Those of the cells that placing their nodes has crushed, and the most curved edge of each."""
    corners = whole.straight.cells[cells]
    before, after = (
        np.linalg.det(points[corners[:, 1:]] - points[corners[:, :1]])
        for points in (whole.straight.points, whole.points)
    )
    cells = cells[after / before < _LEAST_VOLUME]
    pairs, offsets = _sagittas(whole, whole.straight.cells[cells], whole.roots[cells])
    return cells, pairs[np.arange(len(cells)), np.linalg.norm(offsets, axis=2).argmax(axis=1)]


def _to_cut_first(whole: WholeMesh, edges: Indices) -> Indices:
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
            (pairs, spans), margin = _sagittas(whole, cells[rows], whole.roots[rows]), _LARGER
        own = np.linalg.norm(spans, axis=2)
        found, sizes = np.vstack([found, pairs[marked]]), np.concatenate([sizes, own[marked]])
        edges = pairs[np.arange(len(rows)), own.argmax(axis=1)]
        edges = edges[own.max(axis=1) > margin * own.min(axis=1, where=marked, initial=np.inf)]
        edges = edges[~np.isin(edge_keys(edges), edge_keys(found))]
    return apart(cells, found, sizes)


def _curved_facets(whole: WholeMesh, materials: Indices, loaded: Mask, tolerance: float) -> _Facets:
    mesh = whole.straight
    beyond, parts = neighbours(mesh.cells), parts_of(mesh)
    # The border of a region that is no group is not a surface of the geometry.
    beyond[(parts[beyond] != parts[:, None]) & (materials[beyond] != materials[:, None])] = -1
    cells, corners = np.nonzero(beyond < 0)
    facets = opposite_facets(mesh.cells[cells])[np.arange(len(cells)), corners]
    inward = unit(
        barycentric_gradients(mesh.points[mesh.cells[cells]])[np.arange(len(cells)), corners]
    )
    pairs, offsets = _sagittas(whole, facets, whole.roots[cells])
    heights = _heights(whole, facets, offsets)
    heights *= -np.sign((normals_of(whole.points[facets]) * inward).sum(axis=1, keepdims=True))
    squares = (np.diff(whole.points[pairs], axis=2) ** 2).sum(axis=(2, 3))
    with np.errstate(divide="ignore"):
        radii = (squares / (8 * np.abs(heights))).min(axis=1)
    gaps = _gaps(np.abs(heights))
    open_ = gaps > tolerance * _THINNEST * radii
    # The sense is +1 where the true body is larger than the mesh, and −1 where it is smaller.
    senses = np.zeros(beyond.shape)
    senses[cells[open_], corners[open_]] = np.sign(heights[open_].sum(axis=1))
    cells, corners, facets, inward, radii, gaps = (
        each[open_] for each in (cells, corners, facets, inward, radii, gaps)
    )
    weights = _OFF_CENTRE[: mesh.dim] / _OFF_CENTRE[: mesh.dim].sum()
    starts = np.einsum("n,fni->fi", weights, mesh.points[facets])
    thickness, far = _across(whole, beyond, cells, starts, inward, 8 * gaps / tolerance)
    alike = senses[cells, corners] * senses[far]
    depths = thickness / np.where(alike > 0, 8, 4)
    walls = np.minimum((mesh.dim - 1) * thickness, radii / 4)
    depths = np.where(alike < 0, np.maximum(walls, thickness / 8), depths)
    depths = np.where(loaded[facets].all(axis=1), np.minimum(depths, radii / 2), depths)
    return _Facets(facets, whole.roots[cells], np.maximum(depths, _THINNEST * radii))


def _across(
    whole: WholeMesh, beyond: Indices, cells: Indices, starts: Floats, ways: Floats, reach: Floats
) -> tuple[Floats, tuple[Indices, Indices]]:
    """The thickness along rays, infinite beyond their `reach`; and the facets that they meet.

    A surface that a ray only grazes is no far side, so the distance is divided by the cosine.
    """
    mesh, last = whole.straight, cells.copy()
    corners, distances, cosines = np.zeros_like(cells), np.zeros(len(cells)), np.ones(len(cells))
    rays = np.arange(len(cells))
    for _ in range(_LONGEST_WALK):
        points = mesh.points[mesh.cells[last[rays]]]
        gradients = barycentric_gradients(points)
        weights = 1 + np.einsum("rni,rni->rn", gradients, starts[rays, None] - points)
        rates = -np.einsum("rni,ri->rn", gradients, ways[rays])
        exits = np.divide(weights, rates, out=np.full(rates.shape, np.inf), where=rates > 0)
        corners[rays], distances[rays] = exits.argmin(axis=1), exits.min(axis=1)
        normals = unit(gradients[np.arange(len(rays)), corners[rays]])
        cosines[rays] = np.abs((normals * ways[rays]).sum(axis=1))
        rays = rays[(beyond[last[rays], corners[rays]] >= 0) & (distances[rays] < reach[rays])]
        if not len(rays):
            break
        last[rays] = beyond[last[rays], corners[rays]]
    ends = whole.geometry.placed(starts + distances[:, None] * ways, whole.roots[last])
    lengths = np.abs(
        ((ends - whole.geometry.placed(starts, whole.roots[cells])) * ways).sum(axis=1)
    )
    return np.where(beyond[last, corners] < 0, lengths / cosines, np.inf), (last, corners)

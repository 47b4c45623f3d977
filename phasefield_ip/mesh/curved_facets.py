"""How much of a body the straight facets on its curved surfaces miss.

A straight facet misses a sliver of the body, whose mean depth is the facet's gap g. That changes a
section or its second moment by the share g / D. The depth D follows from the thickness T of the
material behind the facet, and the radius R of the surface:

- A second moment goes with T⁴, so D = T / 4, or T / 8 if the far side errs in the same way.
- In a curved wall one side gains what the other loses. Then D = T, or 2 T in a solid, where
  the gaps of many facets even out; but at most R / 4.
- A pressure in a hole works on an area that goes with R², so under any condition D ≤ R / 2.
"""

from dataclasses import dataclass

import numpy as np

from ..runtime.parallel import Floats, Indices, Mask
from .nested_cells import NestedCells
from .surfaces import barycentric_gradients, neighbours, normals_of, opposite_facets, parts_of, unit
from .topology import simplex_sides

_THINNEST = 0.005
"""The least depth, as a share of the radius. Without it a cusp would be refined for ever."""
_OFF_CENTRE = np.sqrt([5.0, 6.0, 7.0])
"""The weights of a facet's corners where its ray starts. A grid's edges then miss the ray."""
_LONGEST_WALK = 1000
"""The most cells that a ray crosses. Round-off could send one round an edge for ever."""


@dataclass(frozen=True)
class Facets:
    """Facets on curved surfaces. An interface is there once for each of its sides."""

    nodes: Indices
    roots: Indices
    depths: Floats
    concave: Mask

    def pieces(self, nodes: Indices, parents: Indices) -> "Facets":
        return Facets(nodes, self.roots[parents], self.depths[parents], self.concave[parents])


def sagittas_of(whole: NestedCells, simplices: Indices, roots: Indices) -> tuple[Indices, Floats]:
    """The edges of simplices, and the vector from the middle of each to its true place."""
    pairs = simplex_sides(simplices, 2)
    middles = whole.straight.points[pairs].mean(axis=2)
    placed = whole.geometry.placed(
        middles.reshape(-1, middles.shape[2]), roots.repeat(pairs.shape[1])
    )
    return pairs, placed.reshape(middles.shape) - whole.points[pairs].mean(axis=2)


def heights_of(whole: NestedCells, facets: Indices, sagittas: Floats) -> Floats:
    return np.asarray(np.einsum("fei,fi->fe", sagittas, normals_of(whole.points[facets])))


def gaps_of(heights: Floats) -> Floats:
    """The mean of the quadratic that has these heights at the middles of a facet's edges."""
    return np.asarray(heights.mean(axis=1) * (2 / 3 if heights.shape[1] == 1 else 1))


def _least_radii(corners: Floats, heights: Floats) -> Floats:
    """1 / the largest principal curvature of K, where each edge e has the height eᵀ K e / 8."""
    sides, forms = corners[:, 1:] - corners[:, :1], 8 * heights[:, :, None]
    if heights.shape[1] > 1:
        first, second, third = 8 * heights.T
        mixed = (first + second - third) / 2
        forms = np.column_stack([first, mixed, mixed, second]).reshape(-1, 2, 2)
    curvatures = np.linalg.eigvals(np.linalg.solve(sides @ sides.swapaxes(1, 2), forms))
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.abs(curvatures).max(axis=1))


def curved_facets(whole: NestedCells, materials: Indices, loaded: Mask, tolerance: float) -> Facets:
    """Those whose g / D may be above the tolerance. `loaded` marks the nodes under conditions."""
    mesh = whole.straight
    beyond, parts = neighbours(mesh.cells), parts_of(mesh)
    # The border of a region that is no group is not a surface of the geometry.
    beyond[(parts[beyond] != parts[:, None]) & (materials[beyond] != materials[:, None])] = -1
    cells, corners = np.nonzero(beyond < 0)
    facets = opposite_facets(mesh.cells[cells])[np.arange(len(cells)), corners]
    inward = unit(
        barycentric_gradients(mesh.points[mesh.cells[cells]])[np.arange(len(cells)), corners]
    )
    offsets = sagittas_of(whole, facets, whole.roots[cells])[1]
    heights = heights_of(whole, facets, offsets)
    heights *= -np.sign((normals_of(whole.points[facets]) * inward).sum(axis=1, keepdims=True))
    radii = _least_radii(whole.points[facets], heights)
    gaps = gaps_of(np.abs(heights))
    open_ = gaps > tolerance * _THINNEST * radii
    # The sense is +1 where the true body is larger than the mesh, and −1 where it is smaller.
    senses = np.zeros(beyond.shape)
    senses[cells[open_], corners[open_]] = np.sign(heights[open_].sum(axis=1))
    cells, corners, facets = cells[open_], corners[open_], facets[open_]
    inward, radii, gaps = inward[open_], radii[open_], gaps[open_]
    weights = _OFF_CENTRE[: mesh.dim] / _OFF_CENTRE[: mesh.dim].sum()
    starts = np.einsum("n,fni->fi", weights, mesh.points[facets])
    thickness, far = _across(whole, beyond, cells, starts, inward, 8 * gaps / tolerance)
    alike = senses[cells, corners] * senses[far]
    depths = thickness / np.where(alike > 0, 8, 4)
    walls = np.minimum((mesh.dim - 1) * thickness, radii / 4)
    depths = np.where(alike < 0, np.maximum(walls, thickness / 8), depths)
    depths = np.where(loaded[facets].all(axis=1), np.minimum(depths, radii / 2), depths)
    return Facets(
        facets,
        whole.roots[cells],
        np.maximum(depths, _THINNEST * radii),
        senses[cells, corners] < 0,
    )


def _across(
    whole: NestedCells, beyond: Indices, cells: Indices, starts: Floats, ways: Floats, reach: Floats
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

"""Making room for the curves in cells that are too thin for them.

In a curved wall that is thinner than the sagitta of its edges, the inner edges must bend with the
surfaces. A cell with two facets on one smooth surface is flat where they meet, and must be cut.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
import scipy
from scipy.sparse import coo_array

from ..runtime.parallel import Floats, Indices, Mask
from .curved import CurvedGeometry, sample_points
from .data import MeshData
from .edge_splits import apart, edge_keys, with_edges_halved
from .edges import arc_offsets, find_curves, only_curved
from .surfaces import Surfaces, barycentric_gradients, normals_of, unit
from .topology import simplex_sides

_WANTED_JACOBIAN = 0.3
"""The det J that bending aims at. It is above the least one, since the aim is only nearly met."""
_PARALLEL = 1e-6
"""The squared sine of the angle below which two facets lie in one plane."""
_SMOOTH = 0.5
"""The cosine of the largest turn between two facets of one smooth surface."""
_STALLED = 1e-5
"""The gain of a step that ends the minimisation. One folded sample point counts 0.04."""
_ITERATIONS = 300
"""The most steps of the minimisation. A cell that has not unfolded by then is stuck."""


def unfolded(mesh: MeshData) -> MeshData:
    """The same body, with cells cut and inner edges bent where its curves would fold cells."""
    geometry = CurvedGeometry(mesh)
    if not len(geometry.folded_cells):
        return mesh
    mended = _mended(mesh, geometry.folded_cells)
    # Among slivers, bending can fold more than it unfolds.
    curves = mesh.annotations.curved_edges
    assert curves is not None
    return mended if CurvedGeometry(mended).missed(curves) < geometry.missed(curves) else mesh


def _mended(mesh: MeshData, folded: Indices) -> MeshData:
    surfaces = Surfaces.of(mesh)
    ears = _edges_under_ears(mesh, surfaces, folded)
    while len(ears):
        edges = apart(mesh.cells, ears, np.zeros(len(ears)))
        mesh = with_edges_halved(mesh, edges)[0]
        ears = ears[~np.isin(edge_keys(ears), edge_keys(edges))]
    zone = CurvedGeometry(mesh, flatten=False).folded_cells
    if not len(zone):
        return mesh
    zone = np.flatnonzero(np.isin(mesh.cells, mesh.cells[zone]).any(axis=1))
    return _bent(mesh, surfaces.facets, zone)


def _named(mesh: MeshData, dim: int) -> Indices:
    """The entities of one dimension that are in groups. They keep their shape."""
    members = (group.members for group in mesh.groups if group.dim == dim and len(group.members))
    return np.vstack([np.empty((0, dim + 1), dtype=np.int64), *members])


def _edges_under_ears(mesh: MeshData, surfaces: Surfaces, cells: Indices) -> Indices:
    """The straight inner edges that face two facets of their cell on one smooth surface."""
    corners = mesh.cells[cells]
    normals = unit(barycentric_gradients(mesh.points[corners]))
    on_surface = edge_keys(simplex_sides(surfaces.facets, 2))
    pairs = simplex_sides(corners, 2)
    inner = ~np.isin(edge_keys(pairs), on_surface)
    cosines = normals[:, list(combinations(range(mesh.dim + 1), 2))].prod(axis=2).sum(axis=2)
    ears = pairs[inner & (inner.sum(axis=1, keepdims=True) == 1) & (cosines > _SMOOTH)]
    assert mesh.annotations.curved_edges is not None
    return np.asarray(ears[~find_curves(mesh.annotations.curved_edges, mesh.points, ears)[0]])


def _freedoms(mesh: MeshData, facets: Indices, edges: Indices, curved: Mask) -> Floats:
    """For each edge, the projection on the directions in which it may bend.

    An edge within a flat face may bend in that plane, and any other on a surface must stay.
    """
    dim, keys = mesh.dim, edge_keys(edges)
    chords = unit(np.diff(mesh.points[edges], axis=1)[:, 0])
    held = np.einsum("ei,ej->eij", chords, chords)
    held[curved | np.isin(keys, edge_keys(_named(mesh, 1)))] += np.eye(dim)
    for some in (facets, _named(mesh, dim - 1)):
        sides = edge_keys(simplex_sides(some, 2))
        rows = np.searchsorted(keys, sides) % len(keys)
        facet, side = np.nonzero(keys[rows] == sides)
        normals = normals_of(mesh.points[some[facet]])
        np.add.at(held, rows[facet, side], np.einsum("fi,fj->fij", normals, normals))
    # The border of a group of facets stays, even within a plane.
    for group in (g for g in mesh.groups if g.dim == 2 and dim == 3 and len(g.members)):
        sides, counts = np.unique(edge_keys(simplex_sides(group.members, 2)), return_counts=True)
        held[np.isin(keys, sides[counts == 1])] += np.eye(dim)
    values, vectors = np.linalg.eigh(held)
    return np.asarray(np.einsum("eik,ek,ejk->eij", vectors, values < _PARALLEL, vectors))


def _cofactors(matrices: Floats) -> Floats:
    """The derivatives of det J by J, both indexed by cell, row, column and sample."""
    if matrices.shape[1] == 2:
        return matrices[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]])[:, :, None]
    return np.cross(matrices[:, [1, 2, 0]], matrices[:, [2, 0, 1]], axis=2)


def _bent(mesh: MeshData, facets: Indices, zone: Indices) -> MeshData:
    """Bend the free edges within the zone, by minimising Σ max(0, J₀ − det J)² over sample points.

    The map is taken as quadratic: J = I + Σ sᵢⱼ ⊗ ∇(4 λᵢ λⱼ), where s is an edge's sagitta.
    """
    dim, known = mesh.dim, mesh.annotations.curved_edges
    assert known is not None
    pairs = simplex_sides(mesh.cells[zone], 2).reshape(-1, 2)
    keys, first, numbers = np.unique(edge_keys(pairs), return_index=True, return_inverse=True)
    edges, numbers = pairs[first], numbers.reshape(len(zone), -1)
    curved, arcs = find_curves(known, mesh.points, edges)
    given = np.zeros((len(edges), dim))
    given[curved] = arc_offsets(arcs, np.zeros(len(arcs))) / 4
    outside = np.isin(keys, edge_keys(simplex_sides(np.delete(mesh.cells, zone, axis=0), 2)))
    free = _freedoms(mesh, facets, edges, curved | outside)

    i, j = np.array(list(combinations(range(dim + 1), 2))).T
    gradients, at = barycentric_gradients(mesh.points[mesh.cells[zone]]), sample_points(dim)
    shapes = 4 * (at[:, i, None] * gradients[:, None, j] + at[:, j, None] * gradients[:, None, i])
    summed = coo_array((np.ones(numbers.size), (numbers.ravel(), np.arange(numbers.size)))).tocsr()
    # Each edge moves in units of the height of its cells, which makes the unknowns alike.
    free /= np.sqrt(summed @ (shapes**2).sum(axis=3).mean(axis=1).ravel())[:, None, None]
    shapes = shapes.transpose(0, 2, 3, 1).reshape(*numbers.shape, -1)

    def moves(unknowns: Floats) -> Floats:
        return np.asarray(np.einsum("eij,ej->ei", free, unknowns.reshape(-1, dim)))

    def shortfall(unknowns: Floats) -> tuple[float, Floats]:
        sagittas = (given + moves(unknowns))[numbers]
        jacobians = (sagittas.swapaxes(1, 2) @ shapes).reshape(len(zone), dim, dim, -1)
        jacobians += np.eye(dim)[:, :, None]
        cofactors = _cofactors(jacobians)
        lack = np.maximum(_WANTED_JACOBIAN - (jacobians[:, 0] * cofactors[:, 0]).sum(axis=1), 0)
        pulls = (-2 * lack[:, None, None] * cofactors).reshape(len(zone), dim, -1)
        forces = shapes @ pulls.swapaxes(1, 2)
        return float((lack**2).sum()), moves(summed @ forces.reshape(-1, dim)).ravel()

    options = {"maxiter": _ITERATIONS, "ftol": _STALLED}
    best = scipy.optimize.minimize(
        shortfall, np.zeros(dim * len(edges)), jac=True, method="L-BFGS-B", options=options
    )
    ends = mesh.points[edges[~curved]]
    middles = ends.mean(axis=1) + moves(best.x)[~curved]
    added = only_curved(np.concatenate([ends, middles[:, None]], axis=1))
    if added is None:
        return mesh
    annotations = replace(mesh.annotations, curved_edges=np.concatenate([known, added]))
    return replace(mesh, annotations=annotations)

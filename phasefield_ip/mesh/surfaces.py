"""The facets of a simplex mesh that bound the body, or that lie between its parts."""

from dataclasses import dataclass

import numpy as np

from ..runtime.parallel import Floats, Indices
from .data import MeshData
from .topology import row_keys


def opposite_facets(cells: Indices) -> Indices:
    """The corners of the facet that faces each corner of each cell."""
    corners = range(cells.shape[1])
    return cells[:, [[other for other in corners if other != own] for own in corners]]


def neighbours(cells: Indices) -> Indices:
    """The cell beyond the facet that faces each corner of each cell, or −1."""
    facets = np.sort(opposite_facets(cells).reshape(cells.size, -1), axis=1)
    order = np.lexsort(facets.T)
    same = (facets[order[1:]] == facets[order[:-1]]).all(axis=1)
    one, other = order[1:][same], order[:-1][same]
    beyond = np.full(cells.size, -1)
    beyond[one], beyond[other] = other // cells.shape[1], one // cells.shape[1]
    return beyond.reshape(cells.shape)


def parts_of(mesh: MeshData) -> Indices:
    """A number for each cell, which is the same for cells that are in the same groups."""
    parts, unused = np.zeros(len(mesh.cells), dtype=np.int64), 1
    for group in mesh.groups:
        if group.dim == mesh.dim and not group.implied:
            parts[group.members] = unused + np.unique(parts[group.members], return_inverse=True)[1]
            unused += len(group.members)
    return parts


def unit(vectors: Floats) -> Floats:
    """The same directions. A zero vector stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))


def normals_of(corners: Floats) -> Floats:
    """A unit normal of each facet, to either side."""
    sides = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 2:
        return unit(sides[:, 0, ::-1] * [1, -1])
    return unit(np.cross(sides[:, 0], sides[:, 1]))


def barycentric_gradients(corners: Floats) -> Floats:
    """∇λ, indexed by cell, corner and axis."""
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    return np.concatenate([-inverses.sum(axis=1, keepdims=True), inverses], axis=1)


@dataclass(frozen=True)
class Surfaces:
    """The boundary and the interfaces between the groups of cells, each facet once."""

    facets: Indices
    normals: Floats
    """They point out of the body, or into the part with the lower number."""
    labels: Indices
    """0 on the boundary. Facets between the same two parts have the same number."""

    @classmethod
    def of(cls, mesh: MeshData) -> "Surfaces":
        parts, beyond = parts_of(mesh), neighbours(mesh.cells)
        others = np.where(beyond < 0, -1, parts[beyond])
        cells, corners = np.nonzero(others < parts[:, None])
        facets = opposite_facets(mesh.cells[cells])[np.arange(len(cells)), corners]
        normals = normals_of(mesh.points[facets])
        outward = mesh.points[facets[:, 0]] - mesh.points[mesh.cells[cells, corners]]
        normals *= np.sign((normals * outward).sum(axis=1, keepdims=True))
        sides = np.column_stack([parts[cells], others[cells, corners]])
        labels = 1 + np.unique(row_keys(sides), return_inverse=True)[1]
        return cls(facets, normals, np.where(sides[:, 1] < 0, 0, labels))

"""The geometry of the outer facets: their cells, quadrature points and outward normals."""

from typing import NamedTuple

import basix
import numpy as np

from ..runtime.parallel import Floats, Indices
from .nodes import Nodes

_DEGREE = 3
"""The quadrature degree: exact for a linear load on a flat facet, also in axisymmetry."""


def adjacent_cells(nodes: Nodes, facets: Indices) -> Indices:
    """The cell of each outer facet. The connectivity from facets to cells must exist."""
    links = nodes.mesh.domain.topology.connectivity(nodes.mesh.dim - 1, nodes.mesh.dim)
    return np.asarray(links.array[links.offsets[facets]])


class Quadrature(NamedTuple):
    """Gauss points on some facets or cells."""

    points: Floats
    """The coordinates, indexed by entity, point and axis."""
    shapes: Floats
    """The shape functions Nᵢ, indexed by point and corner."""
    tangents: Floats
    """The tangents ∂x/∂ξ, indexed by reference coordinate ξ and then like `points`."""
    weights: Floats


def quadrature(nodes: Nodes, corners: Floats, dim: int) -> Quadrature:
    """The Gauss points on entities of a dimension, or on pieces of them, from their corners."""
    shape = basix.cell.sub_entity_type(nodes.mesh.domain.basix_cell(), dim, 0)
    points, weights = basix.make_quadrature(shape, _DEGREE)
    table = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(1, points)[..., 0]
    mapped = np.einsum("tqi,fid->tfqd", table, corners)
    return Quadrature(mapped[0], table[0], mapped[1:], np.asarray(weights))


def area_vectors(
    nodes: Nodes, facets: Indices, corners: Floats | None = None
) -> tuple[Quadrature, Floats]:
    """The quadrature on outer facets, and n dA at its points, with n the outward normal.

    With `corners`, it covers only the piece of each facet between those corners.
    """
    dim = nodes.mesh.dim
    if corners is None:
        corners = nodes.points[nodes.of_entities(dim - 1)[facets]]
    rule = quadrature(nodes, corners, dim - 1)
    normals = np.cross(*rule.tangents) if dim == 3 else rule.tangents[0] @ [[0, -1], [1, 0]]
    offsets = rule.points - nodes.cell_centres[adjacent_cells(nodes, facets), None]
    outward = np.sign(np.einsum("fqd,fqd->f", normals, offsets))
    return rule, normals * rule.weights[:, None] * outward[:, None, None]


def weighted_normals(nodes: Nodes, facets: Indices) -> Floats:
    """∫ Nᵢ n dA for each corner i of each outer facet."""
    rule, areas = area_vectors(nodes, facets)
    return np.asarray(np.einsum("qi,fqd->fid", rule.shapes, areas))

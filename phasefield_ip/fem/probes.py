"""The mean of a nodal field over a place, as a weighted sum of nodes."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..problem.places import Place
from ..runtime.parallel import Floats, Indices, Mask, anywhere, largest, smallest, total
from .facets import quadrature
from .nodes import Nodes
from .places import TOLERANCE, cells_at, facets_at, is_facet_group, nodes_at


@dataclass(frozen=True)
class Probe:
    """A weighted mean of nodal values. The weights of all ranks add up to 1."""

    nodes: Indices
    weights: Floats

    def share(self, values: Floats) -> Floats:
        """This rank's part of the reading."""
        return np.asarray(self.weights @ values[self.nodes])


def place_probe(nodes: Nodes, place: Place) -> Probe:
    """The probe for a place's mean by volume, area or length. Separate points count equally."""
    inside, comm = nodes_at(nodes, place), nodes.comm
    count = total(comm, inside[: nodes.owned])
    for dim in range(nodes.mesh.dim - is_facet_group(nodes, place), 0, -1):
        corners = nodes.of_entities(dim)[_owned_entities(nodes, place, inside, dim)]
        # A line that turns a corner may hold a whole triangle, and is still a line.
        if total(comm, nodes.marked(corners)[: nodes.owned]) > count / 2:
            weights = _nodal_measures(nodes, corners, dim).ravel()
            return Probe(corners.ravel(), weights / total(comm, weights))
    chosen = np.flatnonzero(inside[: nodes.owned])
    points = nodes.points[chosen]
    spread = max(largest(comm, x, -np.inf) - smallest(comm, x) for x in points.T)
    if count > 1 and spread <= TOLERANCE * nodes.extent:
        raise InputError(
            f"the point {nodes.position_of(points)} lies on a slit, whose faces move apart; "
            "move it to one side"
        )
    return Probe(chosen, np.full(len(chosen), 1 / count))


def _owned_entities(nodes: Nodes, place: Place, inside: Mask, dim: int) -> Indices:
    """The owned entities that a group lists, or else those with all their corners in the place."""
    entities: Indices = np.flatnonzero(inside[nodes.of_entities(dim)].all(axis=1))
    if dim == nodes.mesh.dim - 1:
        entities = facets_at(nodes, place)
    elif dim == nodes.mesh.dim and any(g.dim == dim and g.name == place for g in nodes.mesh.groups):
        entities = np.flatnonzero(cells_at(nodes, place))
    return entities[entities < nodes.mesh.domain.topology.index_map(dim).size_local]


def _nodal_measures(nodes: Nodes, corners: Indices, dim: int) -> Floats:
    """∫ Nᵢ over each entity, for each of its corners i. In axisymmetry it is over what the entity
    sweeps out, unless all lie on the axis."""
    rule = quadrature(nodes, nodes.points[corners], dim)
    metric = np.einsum("seqd,teqd->eqst", rule.tangents, rule.tangents)
    measures = np.sqrt(np.abs(np.linalg.det(metric))) * rule.weights
    if anywhere(nodes.comm, rule.points[..., 0] > TOLERANCE * nodes.extent):
        measures *= nodes.circumference(rule.points)
    return np.asarray(measures @ rule.shapes)

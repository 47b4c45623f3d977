"""The mean of a nodal field over a place, as a weighted sum of nodes and edge modes."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..problem.places import Place
from ..runtime.parallel import Floats, Indices, Mask, anywhere, largest, smallest, total
from .edge_modes import mode_shapes
from .facets import quadrature
from .nodes import Nodes
from .places import TOLERANCE, cells_at, facets_at, is_facet_group, nodes_at


@dataclass(frozen=True)
class Probe:
    """A weighted mean of nodal values. The weights of all ranks add up to 1."""

    nodes: Indices
    weights: Floats
    edges: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    mode_weights: Floats = field(default_factory=lambda: np.zeros(0))
    """What the mode of each of the local `edges` adds."""

    def share(self, values: Floats, modes: Floats | None = None) -> Floats:
        """This rank's part of the reading, for a field that may have edge `modes`."""
        linear = self.weights @ values[self.nodes]
        return np.asarray(
            linear if modes is None else linear + self.mode_weights @ modes[self.edges]
        )

    def with_modes(self, nodes: Nodes, simplices: Indices, weights: Floats) -> "Probe":
        """The probe with a weight for each edge of these simplices, if it has a mode."""
        rows = nodes.edges.of_simplices(simplices)
        has_mode = rows < nodes.edges.size
        return replace(self, edges=rows[has_mode], mode_weights=weights[has_mode])


def place_probe(nodes: Nodes, place: Place) -> Probe:
    """The probe for a place's mean by volume, area or length. Separate points count equally."""
    inside, comm = nodes_at(nodes, place), nodes.comm
    count = total(comm, inside[: nodes.owned])
    for dim in range(nodes.mesh.dim - is_facet_group(nodes, place), 0, -1):
        corners = nodes.of_entities(dim)[_owned_entities(nodes, place, inside, dim)]
        # A line that turns a corner may hold a whole triangle, and is still a line.
        if total(comm, nodes.marked(corners)[: nodes.owned]) > count / 2:
            measures, shapes = _measures(nodes, corners, dim)
            size = total(comm, weights := (measures @ shapes).ravel())
            probe = Probe(corners.ravel(), weights / size)
            if not nodes.edges.exist:
                return probe
            return probe.with_modes(nodes, corners, measures @ mode_shapes(shapes) / size)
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


def _measures(nodes: Nodes, corners: Indices, dim: int) -> tuple[Floats, Floats]:
    """The measure of each Gauss point of each entity, and the Nᵢ there. In axisymmetry it is that
    of what the entity sweeps out, unless all lie on the axis."""
    rule = quadrature(nodes, nodes.points[corners], dim)
    metric = np.einsum("seqd,teqd->eqst", rule.tangents, rule.tangents)
    measures = np.sqrt(np.abs(np.linalg.det(metric))) * rule.weights
    if anywhere(nodes.comm, rule.points[..., 0] > TOLERANCE * nodes.extent):
        measures *= nodes.circumference(rule.points)
    return measures, rule.shapes

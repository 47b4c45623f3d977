"""Loads as functions of the load parameter, and the nodal forces of the applied ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..fem.edge_modes import mode_shapes
from ..fem.facets import area_vectors, quadrature
from ..fem.nodes import Nodes
from ..fem.places import cells_at, name_of, outer_facets_at
from ..fem.sampling import sampled
from ..problem.boundaries import BodyForce, Boundary, Pressure, Rigid, Traction, applied_values
from ..problem.places import AXES
from ..runtime.parallel import Floats, Indices
from ..user_input.formulas import names_load
from .adaptive_quadrature import subdivided
from .grips import Grip

_RATE_STEP, _RATE_STEP_AT_ZERO = 1e-7, 1e-9
"""The finite-difference step for a formula's rate: relative to the load, or absolute at 0. The rate
is only reported, and does not enter the solution."""


class Load:
    """Prescribed displacements or applied forces, as a function of the load parameter."""

    def __init__(self, function: Callable[[float], Floats], *, is_proportional: bool) -> None:
        self._function, self.is_proportional = function, is_proportional
        self._unit = function(1.0) if is_proportional else None

    def values(self, load: float) -> Floats:
        return self._function(load) if self._unit is None else load * self._unit

    def rate(self, load: float) -> Floats:
        """The derivative of the values by the load parameter."""
        if self._unit is not None:
            return self._unit
        # The difference is towards 0, since a formula may end where the path does.
        other = load * (1 - _RATE_STEP) or _RATE_STEP_AT_ZERO
        return (self.values(load) - self.values(other)) / (load - other)


@dataclass(frozen=True)
class AppliedForces:
    """The forces of some entries, at the owned nodes and for each unit of thickness in 2D."""

    nodes: Nodes
    boundaries: Sequence[Boundary]
    grips: Sequence[Grip]

    @property
    def is_proportional(self) -> bool:
        return not any(names_load(v) for entry in self.boundaries for v in applied_values(entry))

    def as_load(self) -> Load:
        return Load(self.at, is_proportional=self.is_proportional)

    def at(self, load: float) -> Floats:
        nodes = self.nodes
        forces = np.zeros((nodes.size, nodes.mesh.dim))
        for entry in self.boundaries:
            if isinstance(entry, Traction | Pressure | BodyForce):
                np.add.at(forces, *element_forces(nodes, entry, load))
        for grip, entry in self.on_grips():
            forces[: nodes.owned] += grip.nodal_forces(entry, load)
        return nodes.summed(forces)[: nodes.owned]

    def on_edges(self, load: float) -> Floats:
        """The forces on the owned edge modes."""
        edges = self.nodes.edges
        forces = np.zeros((edges.size + 1, self.nodes.mesh.dim))
        for entry in self.boundaries if edges.exist else ():
            if isinstance(entry, Traction | Pressure | BodyForce):
                corners, shares = element_forces(self.nodes, entry, load, mode_shapes)
                np.add.at(forces, edges.of_simplices(corners), shares)
        return edges.summed(forces[:-1])[: edges.owned]

    def on_grips(self) -> list[tuple[Grip, Rigid]]:
        """The entries with a force or a moment, each with its grip."""
        loaded = [e for e in self.boundaries if isinstance(e, Rigid) and applied_values(e)]
        return [(grip, entry) for entry in loaded for grip in self.grips if entry in grip.entries]


def element_forces(
    nodes: Nodes,
    entry: Traction | Pressure | BodyForce,
    load: float,
    shapes_of: Callable[[Floats], Floats] = np.asarray,
) -> tuple[Indices, Floats]:
    """The corners i of each loaded facet or cell, and the consistent force ∫ Nᵢ f at each.

    `shapes_of` may turn the Nᵢ into other shape functions, whose forces are then given.
    """
    dim = nodes.mesh.dim
    if isinstance(entry, BodyForce):
        entities: Indices = np.arange(nodes.owned_cells)
        if entry.on is not None:
            entities = entities[cells_at(nodes, entry.on)[entities]]
    else:
        dim, entities = dim - 1, outer_facets_at(nodes, entry.on)
    corners = nodes.of_entities(dim)[entities]
    pieces = subdivided(nodes, nodes.points[corners], dim, applied_values(entry), load)
    if isinstance(entry, BodyForce):
        rule = quadrature(nodes, pieces.corners, dim)
        sizes = np.abs(np.linalg.det(np.moveaxis(rule.tangents, 0, -1))) * rule.weights
    else:
        rule, areas = area_vectors(nodes, entities[pieces.owners], pieces.corners)
        sizes = np.linalg.norm(areas, axis=2)
    if isinstance(entry, Pressure):
        what = f"the pressure on {name_of(nodes, entry)!r}"
        forces = -sampled(nodes, entry.pressure, rule.points, load, what)[..., None] * areas
    else:
        forces = _densities(nodes, entry, rule.points, load) * sizes[..., None]
    forces *= nodes.circumference(rule.points)[..., None]
    shapes = shapes_of(rule.shapes @ pieces.weights)
    shares = np.zeros((len(corners), shapes.shape[2], nodes.mesh.dim))
    np.add.at(shares, pieces.owners, shapes.swapaxes(1, 2) @ forces)
    return corners, shares


def _densities(nodes: Nodes, entry: Traction | BodyForce, points: Floats, load: float) -> Floats:
    if nodes.mesh.dim == 2 and entry.z is not None:
        raise InputError(f"a {entry.key} has a z component, but the mesh is 2D")
    where = f"{entry.key} on {name_of(nodes, entry)!r}"
    components = [
        sampled(nodes, entry.vector.get(axis, 0.0), points, load, f"the {axis} {where}")
        for axis in AXES[: nodes.mesh.dim]
    ]
    return np.stack(components, axis=-1)

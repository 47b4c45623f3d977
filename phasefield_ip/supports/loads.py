"""Loads as functions of the load parameter, and the nodal forces of the applied ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..errors import InputError
from ..fem.facets import Quadrature, area_vectors, quadrature
from ..fem.nodes import Nodes
from ..fem.places import cells_at, name_of, outer_facets_at
from ..fem.sampling import sampled
from ..mesh.subdivision import Pieces
from ..problem.boundaries import BodyForce, Boundary, Pressure, Rigid, Traction, applied_values
from ..problem.places import AXES
from ..runtime.parallel import Floats, Indices
from ..user_input.formulas import names_load
from .grips import Grip
from .load_pieces import load_pieces

_RATE_STEP, _RATE_STEP_AT_ZERO = 1e-7, 1e-9
"""The difference that gives a formula's rate: a share of the load, or a load. The rate is only
reported, and does not enter the solution."""


class Load(Protocol):
    """Prescribed displacements or applied forces, as a function of the load parameter."""

    def values(self, load: float) -> Floats: ...

    def rate(self, load: float) -> Floats:
        """The derivative of the values by the load parameter."""


@dataclass(frozen=True)
class ProportionalLoad:
    unit: Floats
    """The values at a load parameter of 1."""

    def values(self, load: float) -> Floats:
        return load * self.unit

    def rate(self, load: float) -> Floats:
        return self.unit


@dataclass(frozen=True)
class VaryingLoad:
    """One with a formula that names the load."""

    function: Callable[[float], Floats]

    def values(self, load: float) -> Floats:
        return self.function(load)

    def rate(self, load: float) -> Floats:
        # Towards 0, since a formula may end where the path does.
        other = load * (1 - _RATE_STEP) or _RATE_STEP_AT_ZERO
        return (self.function(load) - self.function(other)) / (load - other)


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
        return ProportionalLoad(self.at(1.0)) if self.is_proportional else VaryingLoad(self.at)

    def at(self, load: float) -> Floats:
        nodes, dim = self.nodes, self.nodes.mesh.dim
        forces = np.zeros((nodes.size, dim))
        for entry in self.boundaries:
            if isinstance(entry, Traction | Pressure):
                facets = outer_facets_at(nodes, entry.on)
                corners = nodes.of_entities(dim - 1)[facets]
                np.add.at(forces, corners, surface_forces(nodes, entry, facets, load))
            elif isinstance(entry, BodyForce):
                np.add.at(forces, *_volume_forces(nodes, entry, load))
        for grip, entry in self.on_grips():
            forces[grip.nodes] += grip.nodal_forces(entry, load)
        return nodes.summed(forces)[: nodes.owned]

    def on_grips(self) -> list[tuple[Grip, Rigid]]:
        """The entries with a force or a moment, each with its grip."""
        loaded = [entry for entry in self.boundaries if applied_values(entry)]
        return [
            (grip, entry)
            for entry in loaded
            for grip in self.grips
            if isinstance(entry, Rigid) and entry in grip.entries
        ]


def surface_forces(
    nodes: Nodes, entry: Traction | Pressure, facets: Indices, load: float
) -> Floats:
    """∫ Nᵢ t dA, for each corner i of each facet."""
    dim = nodes.mesh.dim - 1
    corners = nodes.points[nodes.of_entities(dim)[facets]]
    pieces = load_pieces(nodes, corners, dim, applied_values(entry), load)
    rule, areas = area_vectors(nodes, facets[pieces.owners], pieces.corners)
    areas = areas * nodes.circumference(rule.points)[..., None]
    if isinstance(entry, Pressure):
        what = f"the pressure on {name_of(nodes, entry)!r}"
        forces = -sampled(nodes, entry.pressure, rule.points, load, what)[..., None] * areas
    else:
        sizes = np.linalg.norm(areas, axis=2, keepdims=True)
        forces = _densities(nodes, entry, rule.points, load) * sizes
    return _at_corners(pieces, rule, forces)


def _volume_forces(nodes: Nodes, entry: BodyForce, load: float) -> tuple[Indices, Floats]:
    """The corners of the loaded cells, and ∫ Nᵢ b dV for each."""
    corners = nodes.of_cells[: nodes.owned_cells]
    if entry.on is not None:
        corners = corners[cells_at(nodes, entry.on)[: nodes.owned_cells]]
    pieces = load_pieces(nodes, nodes.points[corners], nodes.mesh.dim, applied_values(entry), load)
    rule = quadrature(nodes, pieces.corners, nodes.mesh.dim)
    jacobians = np.abs(np.linalg.det(np.moveaxis(rule.tangents, 0, -1)))
    volumes = jacobians * rule.weights * nodes.circumference(rule.points)
    forces = _densities(nodes, entry, rule.points, load) * volumes[..., None]
    return corners, _at_corners(pieces, rule, forces)


def _at_corners(pieces: Pieces, rule: Quadrature, forces: Floats) -> Floats:
    """The forces at the pieces' Gauss points, shared among the corners of the whole entities."""
    shares = np.zeros(pieces.whole.shape)
    np.add.at(shares, pieces.owners, (rule.shapes @ pieces.weights).swapaxes(1, 2) @ forces)
    return shares


def _densities(nodes: Nodes, entry: Traction | BodyForce, points: Floats, load: float) -> Floats:
    if nodes.mesh.dim == 2 and entry.z is not None:
        raise InputError(f"a {entry.key} has a z component, but the mesh is 2D")
    where = f"{entry.key} on {name_of(nodes, entry)!r}"
    components = [
        sampled(nodes, entry.vector.get(axis, 0.0), points, load, f"the {axis} {where}")
        for axis in AXES[: nodes.mesh.dim]
    ]
    return np.stack(components, axis=-1)

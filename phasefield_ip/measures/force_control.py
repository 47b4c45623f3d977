"""The load cell's reading of applied forces, with the displacement that they do work on.

The forces are grouped by where they act, and not by the entries that state them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..fem.edge_modes import mode_shapes
from ..fem.nodes import Nodes
from ..fem.places import name_of
from ..mesh.topology import components, incidence
from ..problem.boundaries import BodyForce, Pressure, Traction
from ..runtime.lookup import first_number
from ..runtime.parallel import Floats, Indices, Mask, total
from ..supports.loads import AppliedForces, element_forces
from ..supports.rigid_motion import rigid_modes
from .machine import ALIGNED, PROBING_LOADS, Control, direction_name, listed

_SMOOTH = 0.3
"""The cosine (73°) above which the loads on two neighbouring facets are one area. It joins the
facets of a coarse hole, and parts the sides of a box."""

_BALANCED = 1e-6
"""The share of the summed magnitudes below which a resultant force or moment is rounding error."""


class _LoadedArea(NamedTuple):
    """A grip, a connected part of the surface whose load turns smoothly, or a loaded volume."""

    names: list[str]
    resultant: Floats
    magnitude: float
    """The integral of the load's norm."""
    nodes: Indices
    """Owned nodes, which may repeat, with one row of `nodal_forces` each."""
    nodal_forces: Floats
    mode_forces: Floats | float
    """The forces on all owned edge modes."""
    measure: str = "pressure times area"
    """The `magnitude` in words, for a load with no resultant."""

    @property
    def is_self_equilibrated(self) -> bool:
        return bool(np.linalg.norm(self.resultant) <= _BALANCED * self.magnitude)


class _Resultant(NamedTuple):
    description: str
    force: float
    weights: Floats
    """The forces on nodes and modes for each unit of `force`. Their work is the travel."""
    resultant: Floats | None
    """The force as a vector, unless the loads balance each other."""
    nodes: Indices
    """The owned nodes that it acts at."""


def force_control(applied: AppliedForces, constrained: Mask, thickness: float) -> Control | None:
    """The reading for applied forces. Formulas of the load count as negative once reversed."""
    comm, is_proportional = applied.nodes.comm, applied.is_proportional
    first = _resultant(applied, constrained, 1.0) if is_proportional else None
    for probe in () if is_proportional else PROBING_LOADS:
        with suppress(InputError):
            first = first or _resultant(applied, constrained, probe)

    def read(load: float, gained: Floats, displacement: Floats) -> tuple[float, float]:
        present = first if is_proportional else _resultant(applied, constrained, load)
        if present is None:
            return 0.0, total(comm, first.weights * displacement) if first else 0.0
        sign = -1 if first and total(comm, present.weights * first.weights) < 0 else 1
        factor = thickness * (load if is_proportional else 1)
        force, more = present.force * factor, comm.allreduce(gained[present.nodes].sum(axis=0))
        if present.resultant is not None and more.any():
            # In axisymmetry, the radial forces cancel round the axis.
            more[0] *= not applied.nodes.axisymmetric
            force = np.sign(factor) * float(np.linalg.norm(present.resultant * factor + more))
        force *= 1 if is_proportional else sign
        return force, sign * total(comm, present.weights * displacement)

    if first:
        return f"force: {first.description}; displacement: the one that it does work on", read
    return None if is_proportional else ("force: the applied load", read)


def _resultant(applied: AppliedForces, constrained: Mask, load: float) -> _Resultant | None:
    """The resultant of the areas that act along the first one's force or moment."""
    nodes, areas = applied.nodes, _loaded_areas(applied, constrained, load)
    if not areas:
        return None
    balanced = areas[0].is_self_equilibrated
    areas = [area for area in areas if area.is_self_equilibrated == balanced]
    axes = [
        _moment_axis(nodes, area) if balanced else area.resultant / np.linalg.norm(area.resultant)
        for area in areas
    ]
    cosines = np.dot(axes, axes[0]) if axes[0].any() else np.ones(len(areas))
    driving = [areas[index] for index in np.flatnonzero(cosines > ALIGNED)]
    names = listed([name for area in driving for name in area.names])
    resultant = None
    if balanced:
        force = sum(area.magnitude for area in driving)
        description = f"{areas[0].measure} on {names}"
    else:
        resultant = np.sum([area.resultant for area in driving], axis=0)
        force = float(np.linalg.norm(resultant))
        description = f"the load on {names} along {direction_name(resultant / force)}"
    at = np.unique(np.concatenate([area.nodes for area in driving]))
    weights = np.zeros((nodes.owned + nodes.edges.owned, nodes.mesh.dim))
    for index in np.flatnonzero(np.abs(cosines) > ALIGNED):
        np.add.at(weights, areas[index].nodes, areas[index].nodal_forces / force)
        weights[nodes.owned :] += areas[index].mode_forces / force
    return _Resultant(description, float(force), weights, resultant, at)


def _moment_axis(nodes: Nodes, area: _LoadedArea) -> Floats:
    """The unit vector of the moment of a load with no resultant, or 0 if it has none."""
    modes = rigid_modes(nodes.points[area.nodes] - nodes.box.mean(axis=0))
    sums = nodes.comm.allreduce(np.einsum("mnd,nd->m", modes, area.nodal_forces))
    force, moment = np.split(sums, [nodes.mesh.dim])
    rounding = _BALANCED * total(nodes.comm, np.abs(area.nodal_forces))
    # A pressure that ends on planes of symmetry is balanced only by its mirror images.
    is_pure = np.linalg.norm(force) <= rounding and not nodes.axisymmetric
    size = np.linalg.norm(moment)
    return moment / size if is_pure and size > rounding * nodes.extent else 0 * moment


def _loaded_areas(applied: AppliedForces, constrained: Mask, load: float) -> list[_LoadedArea]:
    """All loaded areas, on every rank: grips, surfaces in the boundaries' order, volumes."""
    nodes, boundaries, areas = applied.nodes, applied.boundaries, []
    for grip, entry in applied.on_grips():
        force, moment = grip.force_and_moment(entry, load)
        magnitude = float(np.linalg.norm(force) or np.linalg.norm(moment))
        rows = np.flatnonzero((forces := grip.nodal_forces(entry, load)).any(axis=1))
        area = _LoadedArea([grip.name], force, magnitude, rows, forces[rows], 0.0, "the moment")
        areas.append(area)
    if surface := [entry for entry in boundaries if isinstance(entry, Traction | Pressure)]:
        areas += _surface_areas(nodes, surface, constrained, load)
    volume = [entry for entry in boundaries if isinstance(entry, BodyForce)]
    for region in dict.fromkeys(repr(entry.on) for entry in volume):
        entries = [entry for entry in volume if repr(entry.on) == region]
        own = replace(applied, boundaries=entries)
        forces, on_edges = own.at(load), own.on_edges(load)
        resultant = _on_whole_body(nodes, nodes.comm.allreduce(forces.sum(axis=0)))
        magnitude = total(nodes.comm, np.linalg.norm(forces, axis=1))
        names, owned = [name_of(nodes, entry) for entry in entries], np.arange(nodes.owned)
        areas.append(
            _LoadedArea(
                names, resultant, magnitude, owned, forces, on_edges, "the summed body force"
            )
        )
    return [area for area in areas if area.magnitude]


def _on_whole_body(nodes: Nodes, resultant: Floats) -> Floats:
    """The resultant on the whole body: in axisymmetry, radial forces cancel."""
    return resultant * [0, 1] if nodes.axisymmetric else resultant


def _surface_areas(
    nodes: Nodes, loads: list[Traction | Pressure], constrained: Mask, load: float
) -> list[_LoadedArea]:
    parts = [element_forces(nodes, entry, load) for entry in loads]
    local, facets = np.unique(np.vstack([each for each, _ in parts]), axis=0, return_inverse=True)
    shares = np.zeros((*local.shape, nodes.mesh.dim))
    np.add.at(shares, facets, np.vstack([each for _, each in parts]))
    stated_by = np.zeros((len(local), len(loads)), dtype=bool)
    stated_by[facets, np.repeat(range(len(loads)), [len(each) for each, _ in parts])] = True
    held = nodes.with_ghosts(constrained.astype(float))[local].any(axis=1)
    loaded = shares.sum(axis=1).any(axis=1)
    own = [each[loaded] for each in (nodes.numbers[local], shares, stated_by, held)]
    corners, shares, stated_by, held = map(
        np.concatenate, zip(*nodes.comm.allgather(own), strict=True)
    )

    forces = shares.sum(axis=1)
    labels, areas = _smooth_parts(nodes, corners, forces), []
    first, own_labels = first_number(nodes.comm, int(loaded.sum())), np.full(len(local), -1)
    own_labels[loaded] = labels[first : first + loaded.sum()]
    on_edges = _mode_forces(nodes, loads, load, own_labels[facets])
    for label in np.unique(labels):
        part = labels == label
        resultant, magnitude = forces[part].sum(axis=0), np.linalg.norm(forces[part], axis=1).sum()
        if np.linalg.norm(resultant) < (1 - _BALANCED) * magnitude:
            # A curved area that ends on a plane of symmetry has no resultant normal to that plane,
            # because its mirror image cancels it.
            resultant[held[part].any(axis=0)] = 0
        resultant = _on_whole_body(nodes, resultant)
        rows = corners[part] - nodes.index_map.local_range[0]
        owned = (rows >= 0) & (rows < nodes.owned)
        entries = np.flatnonzero(stated_by[part].any(axis=0))
        names = [name_of(nodes, loads[index]) for index in entries]
        area = _LoadedArea(
            names, resultant, magnitude, rows[owned], shares[part][owned], on_edges(label)
        )
        # Rounding keeps the order of equal areas the same on any number of ranks.
        order = (entries[0], -float(f"{magnitude:.8g}"), *np.round(-resultant / magnitude, 6))
        areas.append((order, area))
    return [area for _, area in sorted(areas, key=lambda pair: pair[0])]


def _mode_forces(
    nodes: Nodes, loads: list[Traction | Pressure], load: float, labels: Indices
) -> Callable[[int], Floats | float]:
    """The forces on the owned modes from the facets with a label. `labels` go load by load."""
    if not (edges := nodes.edges).exist:
        return lambda label: 0.0
    parts = (element_forces(nodes, entry, load, mode_shapes) for entry in loads)
    corners, shares = map(np.vstack, zip(*parts, strict=True))
    rows = edges.of_simplices(corners)

    def of_area(label: int) -> Floats:
        forces = np.zeros((edges.size + 1, nodes.mesh.dim))
        np.add.at(forces, rows[labels == label], shares[labels == label])
        return edges.summed(forces[:-1])[: edges.owned]

    return of_area


def _smooth_parts(nodes: Nodes, corners: Indices, forces: Floats) -> Indices:
    """A label for each facet, shared with the neighbours whose load points much the same way."""
    at_nodes = incidence(corners, nodes.index_map.size_global)
    neighbours = np.column_stack((at_nodes.T @ at_nodes).nonzero())
    units = forces / np.linalg.norm(forces, axis=1, keepdims=True)
    cosines = units[neighbours].prod(axis=1).sum(axis=1)
    return components(neighbours[cosines > _SMOOTH], len(corners))

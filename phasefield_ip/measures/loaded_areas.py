"""The applied forces, grouped by where they act and not by the entries that state them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..fem.nodes import Nodes
from ..fem.places import name_of, outer_facets_at
from ..problem.boundaries import BodyForce, Pressure, Traction
from ..runtime.parallel import Floats, Indices, Mask
from ..supports.loads import AppliedForces, surface_forces

_SMOOTH = 0.3
"""The cosine (73°) above which the loads on two neighbouring facets are one area. It joins the
facets of a coarse hole, and parts the sides of a box."""

_BALANCED = 1e-6
"""A resultant below this share of the summed magnitudes is rounding error."""


@dataclass(frozen=True)
class LoadedArea:
    """A connected part of the surface whose load turns smoothly, or a region with a body force."""

    names: list[str]
    resultant: Floats
    magnitude: float
    """The integral of the load's norm."""
    nodes: Indices
    """Owned nodes, which may repeat, with one row of `nodal_forces` each."""
    nodal_forces: Floats
    measure: str = "pressure times area"
    """What the `magnitude` is, for a load with no resultant."""

    @property
    def is_cavity(self) -> bool:
        """Whether the load is self-equilibrated, as the pressure in a tube is."""
        return bool(np.linalg.norm(self.resultant) <= _BALANCED * self.magnitude)

    @property
    def direction(self) -> Floats:
        return self.resultant / np.linalg.norm(self.resultant)


def loaded_areas(applied: AppliedForces, constrained: Mask, load: float = 1.0) -> list[LoadedArea]:
    """The areas at this load, on every rank: grips, then surfaces in the order of the
    boundaries, then body forces."""
    nodes, boundaries, areas = applied.nodes, applied.boundaries, []
    for grip, entry in applied.on_grips():
        force, moment = grip.force_and_moment(entry, load)
        magnitude = float(np.linalg.norm(force) or np.linalg.norm(moment))
        forces = grip.nodal_forces(entry, load)
        areas.append(LoadedArea([grip.name], force, magnitude, grip.nodes, forces, "the moment"))
    if surface := [entry for entry in boundaries if isinstance(entry, Traction | Pressure)]:
        areas += _surface_areas(nodes, surface, constrained, load)
    volume = [entry for entry in boundaries if isinstance(entry, BodyForce)]
    for region in dict.fromkeys(repr(entry.on) for entry in volume):
        entries = [entry for entry in volume if repr(entry.on) == region]
        forces = replace(applied, boundaries=entries).at(load)
        resultant = _on_whole_body(nodes, nodes.comm.allreduce(forces.sum(axis=0)))
        magnitude = nodes.comm.allreduce(np.linalg.norm(forces, axis=1).sum())
        names, owned = [name_of(nodes, entry) for entry in entries], np.arange(nodes.owned)
        areas.append(
            LoadedArea(names, resultant, magnitude, owned, forces, "the summed body force")
        )
    return [area for area in areas if area.magnitude]


def _on_whole_body(nodes: Nodes, resultant: Floats) -> Floats:
    """Radial forces cancel round the circle."""
    return resultant * [0, 1] if nodes.axisymmetric else resultant


def _surface_areas(
    nodes: Nodes, loads: list[Traction | Pressure], constrained: Mask, load: float
) -> list[LoadedArea]:
    comm, dim = nodes.comm, nodes.mesh.dim
    places = [outer_facets_at(nodes, entry.on) for entry in loads]
    facets = np.unique(np.concatenate(places))
    covered = np.column_stack([np.isin(facets, place) for place in places])
    shares = np.zeros((*nodes.of_entities(dim - 1)[facets].shape, dim))
    for entry, on in zip(loads, covered.T, strict=True):
        shares[on] += surface_forces(nodes, entry, facets[on], load)
    loaded = shares.sum(axis=1).any(axis=1)
    local = nodes.of_entities(dim - 1)[facets[loaded]].astype(np.int32)
    supported = nodes.with_ghosts(constrained.astype(float)) > 0
    own = (nodes.numbers[local], shares[loaded], covered[loaded], supported[local].any(axis=1))
    corners, shares, covered, constrained_axes = map(
        np.concatenate, zip(*comm.allgather(own), strict=True)
    )

    forces, names = shares.sum(axis=1), [name_of(nodes, entry) for entry in loads]
    labels, areas = _smooth_parts(corners, forces), []
    for label in np.unique(labels):
        part = labels == label
        resultant, magnitude = forces[part].sum(axis=0), np.linalg.norm(forces[part], axis=1).sum()
        if np.linalg.norm(resultant) < (1 - _BALANCED) * magnitude:
            # A curved area that ends on a plane of symmetry has no resultant normal to that plane,
            # because its mirror image cancels it.
            resultant[constrained_axes[part].any(axis=0)] = 0
        resultant = _on_whole_body(nodes, resultant)
        rows = corners[part].ravel() - nodes.index_map.local_range[0]
        owned = (rows >= 0) & (rows < nodes.owned)
        entries = np.flatnonzero(covered[part].any(axis=0))
        nodal_forces = shares[part].reshape(-1, dim)[owned]
        area = LoadedArea(
            [names[i] for i in entries], resultant, magnitude, rows[owned], nodal_forces
        )
        # Rounding keeps the order of equal areas the same on any number of ranks.
        order = (entries[0], -float(f"{magnitude:.8g}"), *np.round(-resultant / magnitude, 6))
        areas.append((order, area))
    return [area for _, area in sorted(areas, key=lambda pair: pair[0])]


def _smooth_parts(corners: Indices, forces: Floats) -> Indices:
    """A label for each facet, shared with the neighbours whose load points much the same way."""
    if not len(corners):
        return np.empty(0, dtype=int)
    facets = np.repeat(np.arange(len(corners)), corners.shape[1])
    incidence = coo_array((np.ones(corners.size), (facets, corners.ravel()))).tocsr()
    first, second = (incidence @ incidence.T).nonzero()
    units = forces / np.linalg.norm(forces, axis=1, keepdims=True)
    smooth = (units[first] * units[second]).sum(axis=1) > _SMOOTH
    graph = coo_array((smooth[smooth], (first[smooth], second[smooth])), (len(corners),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])

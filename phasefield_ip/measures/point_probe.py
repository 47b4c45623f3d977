"""The value of a nodal field at a point, as a weighted sum of nodes and edge modes."""

from dataclasses import dataclass
from itertools import permutations

import basix
import numpy as np
from dolfinx.geometry import compute_distance_gjk
from scipy.spatial.distance import pdist

from ..errors import InputError
from ..fem.edge_modes import mode_shapes
from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE
from ..fem.probes import Probe
from ..problem.gauges import Coordinates
from ..runtime.parallel import Floats, Indices, Mask, smallest

_CHORD_ERROR = 0.15
"""How far a point may lie outside, as a share of the nearest cell's diameter. An arc of 60°, which
is as coarse as a boundary is ever meshed, stands off its chord by 0.134 of the chord."""
_TYPING_ERROR = 1e-3
"""How far a point may lie outside, relative to the body's size: typed values are rounded."""
_EQUALLY_NEAR = 1e-4
"""The share of their shortest edge within which cells are equally near to a point."""
_SHARED_WEIGHT = 0.1
"""The weight at a point above which a node belongs to all cells that are joined there. Nearest
points on two edges of a coarse curve differ by less."""


@dataclass(frozen=True)
class _Projection:
    """The point of one cell that is nearest to a given point."""

    distance: float
    rank: int
    cell: int
    weights: dict[int, float]
    """The shape functions there, by the input numbers of the cell's corners."""
    shortest_edge: float
    diameter: float
    broken: bool


def point_probe(nodes: Nodes, point: Coordinates, cracked: Mask) -> Probe:
    """A probe at the body's nearest point. `cracked` marks the nodes of initial cracks."""
    target, label = np.array(point), f"the point ({', '.join(f'{c:g}' for c in point)})"
    own = [_projection(nodes, cell, target, cracked) for cell in _cells_near(nodes, target)]
    projections = [each for some in nodes.comm.allgather(own) for each in some]
    best = min(projections, key=lambda each: each.distance)
    if best.distance > max(_CHORD_ERROR * best.diameter, _TYPING_ERROR * nodes.extent):
        raise InputError(
            f"{label} lies outside the body, at a distance of {best.distance:.3g}; "
            f"the mesh spans {nodes.span}"
        )
    tied = [
        each
        for each in projections
        if each.distance <= best.distance + _EQUALLY_NEAR * best.shortest_edge
    ]
    if all(each.broken for each in tied) or any(
        weight > _SHARED_WEIGHT and node not in other.weights
        for one, other in permutations(tied, 2)
        for node, weight in one.weights.items()
    ):
        raise InputError(
            f"{label} lies on a slit or an initial crack, whose faces move apart; "
            "move it to one side"
        )
    weights = np.array(list(best.weights.values()))
    has_modes = nodes.edges.exist
    if best.rank != nodes.comm.rank:
        return Probe(np.zeros(0, dtype=int), weights[:0])
    probe = Probe(corners := nodes.of_cells[best.cell], weights)
    return (
        probe.with_modes(nodes, corners[None], mode_shapes(weights[None])) if has_modes else probe
    )


def _cells_near(nodes: Nodes, target: Floats) -> Indices:
    """The owned cells whose bounding box is no further away than the nearest node."""
    reach = smallest(nodes.comm, np.linalg.norm(nodes.points - target, axis=1))
    corners = nodes.points[nodes.of_cells[: nodes.owned_cells]]
    gaps = np.linalg.norm(target.clip(corners.min(axis=1), corners.max(axis=1)) - target, axis=1)
    return np.flatnonzero(gaps <= reach + TOLERANCE * nodes.extent)


def _projection(nodes: Nodes, cell: int, target: Floats, cracked: Mask) -> _Projection:
    numbers, domain = nodes.of_cells[cell], nodes.mesh.domain
    corners = nodes.points[numbers]
    edges = pdist(corners)
    # The tolerances of DOLFINx's searches are absolute, so they get a cell of unit size.
    scaled = (corners - target) / edges.max()
    hull = np.pad(scaled, [(0, 0), (0, 3 - len(target))])
    nearest = compute_distance_gjk(hull, np.zeros((1, 3)))[None, : len(target)]
    reference = domain.geometry.cmaps[0].pull_back(nearest, scaled).clip(0, 1)
    element = basix.create_element(basix.ElementFamily.P, domain.basix_cell(), 1)
    weights = np.asarray(element.tabulate(0, reference)).ravel()
    return _Projection(
        distance=float(np.linalg.norm(weights @ (corners - target))),
        rank=nodes.comm.rank,
        cell=cell,
        weights=dict(zip(nodes.input_numbers[numbers].tolist(), weights.tolist(), strict=True)),
        shortest_edge=edges.min(),
        diameter=edges.max(),
        broken=bool(cracked[numbers].all()),
    )

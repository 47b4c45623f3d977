"""Cells that touch or overlap, and are not joined."""

import basix
import numpy as np
from dolfinx import geometry

from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE
from ..mesh.data import TENSOR_ORDER
from ..mesh.topology import components
from ..runtime.parallel import Floats, Indices, Mask, anywhere, largest
from .hanging_nodes import mismatched_facets

_GAP = 10 * TOLERANCE
"""The gap within which surfaces touch, relative to the body's size: files often keep 6 digits."""


def unglued_cells(nodes: Nodes) -> str | None:
    """A warning of unjoined cells. A piece is joined through facets, so a slit is within one."""
    topology, dim = nodes.mesh.domain.topology, nodes.mesh.dim
    topology.create_connectivity(dim, dim - 1)
    links = topology.connectivity(dim, dim - 1)
    per_cell = len(basix.topology(nodes.mesh.domain.basix_cell())[dim - 1])
    facets = links.array.reshape(-1, per_cell)[: nodes.owned_cells]
    pieces, outer = _pieces(nodes, facets)
    numbers, corners, inside, owners = _surface(nodes, facets, outer, pieces)
    if (mismatched := mismatched_facets(numbers, corners, inside)).any():
        return (
            f"the cells do not match across the {'edge' if dim == 2 else 'face'} at "
            f"{nodes.position_of(corners[mismatched].mean(axis=1))}, as at a hanging node, so it "
            "would open like a slit. Mesh again, so that neighbouring cells share whole sides"
        )
    if not largest(nodes.comm, pieces):
        return None
    contact = _first_contact(nodes, *_surface_points(numbers, corners, owners), pieces)
    if not anywhere(nodes.comm, len(contact)):
        return None
    return (
        f"two pieces of the mesh touch or overlap at {nodes.position_of(contact)}, but share no "
        "node there, and contact is not modelled. To join them, use BooleanFragments or "
        "Coherence in gmsh, or merge their nodes; to keep them apart, leave a gap"
    )


def _pieces(nodes: Nodes, facets: Indices) -> tuple[Indices, Mask]:
    """The piece of each owned cell, numbered from 0, and which of its facets are outer ones."""
    comm, index_map = nodes.comm, nodes.mesh.domain.topology.index_map(nodes.mesh.dim - 1)
    cells = np.broadcast_to(np.arange(len(facets))[:, None], facets.shape)
    parts = _joined(cells.ravel(), facets.ravel(), len(facets))
    counts = comm.allgather(int(parts.max(initial=-1)) + 1)
    parts = parts + sum(counts[: comm.rank])
    # A facet with one cell here is an outer one, or has its other cell on another rank.
    single = np.bincount(facets.ravel())[facets] == 1
    numbers = index_map.local_to_global(facets[single])
    gathered = comm.allgather((parts[cells[single]], numbers))
    all_parts, all_numbers = map(np.concatenate, zip(*gathered, strict=True))
    distinct, compact, uses = np.unique(all_numbers, return_inverse=True, return_counts=True)
    outer = single.copy()
    outer[single] = uses[np.searchsorted(distinct, numbers)] == 1
    return _joined(all_parts, compact, sum(counts))[parts], outer


def _joined(members: Indices, facets: Indices, count: int) -> Indices:
    """A label for each of `count` members, the same for those that are paired with one facet."""
    pairs = np.column_stack([members, count + facets])
    return components(pairs, count + facets.max(initial=0) + 1)[:count]


def _surface(
    nodes: Nodes, facets: Indices, outer: Mask, pieces: Indices
) -> tuple[Indices, Floats, Floats, Indices]:
    """All ranks' outer facets: their corners' numbers and points, cells' centres and pieces."""
    corners, cells = nodes.of_entities(nodes.mesh.dim - 1)[facets[outer]], np.nonzero(outer)[0]
    if corners.shape[1] == 4:
        corners = corners[:, TENSOR_ORDER["quadrilateral"]]
    own = (nodes.numbers[corners], nodes.points[corners], nodes.cell_centres[cells], pieces[cells])
    numbers, points, centres, owners = map(
        np.concatenate, zip(*nodes.comm.allgather(own), strict=True)
    )
    return numbers, points, centres, owners


def _surface_points(numbers: Indices, points: Floats, owners: Indices) -> tuple[Floats, Indices]:
    """The centres and corners of the outer facets, with their pieces.

    Corners that two pieces share are left out: there they are joined.
    """
    pairs = np.column_stack([numbers.ravel(), np.repeat(owners, numbers.shape[1])])
    pairs, rows = np.unique(pairs, axis=0, return_index=True)
    _, first, uses = np.unique(pairs[:, 0], return_index=True, return_counts=True)
    alone = first[uses == 1]
    return (
        np.vstack([points.mean(axis=1), points.reshape(-1, points.shape[2])[rows[alone]]]),
        np.concatenate([owners, pairs[alone, 1]]),
    )


def _first_contact(nodes: Nodes, points: Floats, owners: Indices, pieces: Indices) -> Floats:
    """The first point that touches an owned cell of another piece, as one row, or no row."""
    dim, to_3d = nodes.mesh.dim, ((0, 0), (0, 3 - nodes.mesh.dim))
    tree = geometry.bb_tree(nodes.mesh.domain, dim, padding=_GAP * nodes.extent)
    near = geometry.compute_collisions_points(tree, np.pad(points, to_3d))
    rows, cells = np.repeat(np.arange(len(points)), np.diff(near.offsets)), near.array
    rows, cells = rows[cells < len(pieces)], cells[cells < len(pieces)]
    foreign = owners[rows] != pieces[cells]
    rows, cells = rows[foreign], cells[foreign]
    for pair in np.lexsort(points[rows].T[::-1]):
        # The distance routine has absolute tolerances, so it is given lengths without units.
        hull = (nodes.points[nodes.of_cells[cells[pair]]] - points[rows[pair]]) / nodes.extent
        distance = geometry.compute_distance_gjk(np.zeros((1, 3)), np.pad(hull, to_3d))
        if np.linalg.norm(distance) <= _GAP:
            return points[rows[pair : pair + 1]]
    return points[:0]

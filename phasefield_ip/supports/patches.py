"""Bearing a point on a patch: its supports and loads act on the patch's mean displacement.

The node s at the point stands for that mean, z_s = u_s + P Σ w_i (u_i − u_s), and z = u at all
other nodes. P leaves out the directions in which a face holds the node. The supports, grips and
rollers are all stated in z. A force on z_s is a pressure on the patch, w_i = ∫ Nᵢ p dA with
p ∝ (1 − r² / a²)², which fades smoothly at the radius a and so makes no singular stress.

Each node of a line has its own mean, over the strip beside its edges.
"""

import numpy as np
from scipy.linalg import orth
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from ..fem.constraints import Ties, Triplets
from ..fem.facets import quadrature
from ..fem.nodes import Nodes
from ..mesh.topology import components
from ..runtime.parallel import Floats, Indices, Mask
from .bearings import Bearings
from .points import PARALLEL, Faces, Seats, from_all_ranks
from .rollers import INDEPENDENT

_SAME_FACE = 0.55
"""The cosine (57°) between two normals beyond which a patch would have turned a corner."""

_FLAT = 0.03
"""The ratio of its least to its largest second moment below which a patch is flat. A corner of
145° has about that. The weights of a flatter one would have to swing wildly to move its centroid
out of its plane."""


class Means:
    """The map from u to z, for values at the owned nodes. With no patch, z = u."""

    def spread(self, forces: Floats) -> Floats:
        """The forces on u, given those on z."""
        return forces

    def gathered(self, forces: Floats) -> Floats:
        """The forces on z, given those on u."""
        return forces

    def tied(self, ties: Ties) -> Ties:
        """The ties of u, given those of z."""
        return ties


class PatchMeans(Means):
    """z = (I + W) u, and u = (I + A) z."""

    def __init__(self, nodes: Nodes, bearings: Bearings, faces: Faces) -> None:
        self._nodes, dim = nodes, nodes.mesh.dim
        seats = Seats(nodes, bearings.places, faces)
        radii = bearings.radii_at(seats.points)
        surface = _Pieces(nodes, faces.corners, dim - 1, seats, radii, faces)
        volume = _Pieces(nodes, nodes.of_cells[: nodes.owned_cells], dim, seats, radii)
        first, last = nodes.index_map.local_range
        none = (np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))
        forth: list[Triplets] = [none]
        back: list[Triplets] = [none]
        for seat in np.flatnonzero((seats.numbers >= first) & (seats.numbers < last)).tolist():
            own, free = seats.numbers[seat], seats.free[seat]
            if np.abs(free).max() < INDEPENDENT:
                continue
            others, weights = _weights(seats, seat, radii[seat], surface, volume)
            numbers, weights = np.append(others, own), np.append(weights, -weights.sum())
            forth.append(_rows(own, numbers, weights, free))
            back.append(_rows(own, numbers, -weights / (1 + weights[-1]), free))
        self._forth, self._back = (Ties(nodes, dim, _joined(each)) for each in (forth, back))

    def of(self, displacements: Floats) -> Floats:
        """z, given u."""
        return displacements + self._forth.from_masters(displacements)

    def spread(self, forces: Floats) -> Floats:
        return forces + self._forth.to_masters(forces)

    def gathered(self, forces: Floats) -> Floats:
        return forces + self._back.to_masters(forces)

    def tied(self, ties: Ties) -> Ties:
        return _TiesOfMeans(self._nodes, self, ties)

    def after(self, ties: Ties) -> Triplets:
        """(I + A) (I + C) − I, for the `ties` z = (I + C) y."""
        nodes, (rows, columns, values) = self._nodes, self._back.triplets
        needed = np.isin(ties.triplets[0], from_all_ranks(nodes, np.unique(columns))[0])
        *at, factors = from_all_ranks(nodes, *(part[needed] for part in ties.triplets))
        shape = (nodes.mesh.dim * nodes.index_map.size_global,) * 2
        product = (
            coo_array((values, (rows, columns)), shape) @ coo_array((factors, at), shape)
        ).tocoo()
        return _joined(
            [self._back.triplets, ties.triplets, (product.row, product.col, product.data)]
        )


class _TiesOfMeans(Ties):
    """The displacement's ties u = (I + A) (I + C) y, where C ties the means."""

    def __init__(self, nodes: Nodes, means: PatchMeans, ties: Ties) -> None:
        super().__init__(nodes, nodes.mesh.dim, means.after(ties))
        self._means, self._ties = means, ties
        self.tied_nodes |= ties.tied_nodes

    def unknowns(self, values: Floats) -> Floats:
        return self._ties.unknowns(self._means.of(values))

    def nodal_forces(self, forces: Floats) -> Floats:
        return self._means.spread(self._ties.nodal_forces(forces))


def _joined(parts: list[Triplets]) -> Triplets:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns, values


def _rows(own: int, numbers: Indices, weights: Floats, free: Floats) -> Triplets:
    """The rows of one node, in which each of the nodes `numbers` has its weight times `free`."""
    dim, (row, column) = len(free), np.nonzero(np.abs(free) > INDEPENDENT**2)
    return (
        np.tile(dim * own + row, len(numbers)),
        (dim * numbers[:, None] + column).ravel(),
        np.outer(weights, free[row, column]).ravel(),
    )


class _Pieces:
    """The facets or the cells that may lie in a patch, from all ranks, with their Gauss points."""

    def __init__(
        self,
        nodes: Nodes,
        corners: Indices,
        dim: int,
        seats: Seats,
        radii: Floats,
        faces: Faces | None = None,
    ) -> None:
        centres = nodes.points[corners].mean(axis=1)
        sizes = np.linalg.norm(nodes.points[corners] - centres[:, None], axis=2).max(axis=1)
        distances, nearest = KDTree(seats.points).query(centres)
        # A line's nodes are closer together than its radius.
        near = distances < 2 * radii[nearest] + sizes
        self.corners, places = from_all_ranks(
            nodes, nodes.numbers[corners[near]], nodes.points[corners[near]]
        )
        if faces:
            self.normals, self.mirrors = from_all_ranks(
                nodes, faces.normals[near], faces.mirrors[near]
            )
        rule = quadrature(nodes, places, dim)
        metric = np.einsum("seqd,teqd->eqst", rule.tangents, rule.tangents)
        self.points, self.shapes = rule.points, rule.shapes
        self.measures = np.sqrt(np.abs(np.linalg.det(metric))) * rule.weights
        self.measures *= nodes.circumference(rule.points)

    def at(self, number: int) -> Mask:
        """Those that have this node."""
        return np.asarray((self.corners == number).any(axis=1))

    def joined_to(self, number: int, chosen: Mask) -> Mask:
        """The chosen ones that others of them join to this node, and so none beyond a slit."""
        numbers, corners = np.unique(self.corners[chosen], return_inverse=True)
        labels = components(corners := corners.reshape(chosen.sum(), -1), len(numbers))
        joined = chosen.copy()
        joined[chosen] = np.isin(labels[corners[:, 0]], labels[numbers == number])
        return joined


def _weights(
    seats: Seats, seat: int, radius: float, surface: _Pieces, volume: _Pieces
) -> tuple[Indices, Floats]:
    """The other nodes of a seat's patch, and their weights. The rest of 1 is the seat's own.

    The patch is the free surface round the seat, or without any the volume. It leaves out the face
    on which a line ends, and those round a corner.
    """
    number, point = seats.numbers[seat], seats.points[seat]
    ends = seats.edges[(seats.edges == seat).any(axis=1)]
    spans = seats.points[ends[ends != seat]] - point
    tangents = spans / np.linalg.norm(spans, axis=1, keepdims=True)
    usable = ~surface.mirrors & (np.abs(surface.normals @ tangents.T) < PARALLEL).all(axis=1)
    own = surface.normals[usable & surface.at(number)]
    usable &= (surface.normals @ own.T > _SAME_FACE).any(axis=1)
    pieces = surface if len(own) else volume
    usable = usable if pieces is surface else np.ones(len(volume.corners), dtype=bool)
    offsets, shares = _pressure(pieces.points - point, spans, radius)
    chosen = pieces.joined_to(number, usable & (shares.any(axis=(0, 2)) | pieces.at(number)))
    shares, offsets = shares[:, chosen] * pieces.measures[chosen], offsets[:, chosen]
    # A mirror image of the patch balances it across a plane of symmetry.
    mirrored = orth(surface.normals[surface.mirrors & surface.at(number)].T, 1 - PARALLEL)
    shares = _centred(shares / shares.sum(), offsets - offsets @ mirrored @ mirrored.T)
    numbers, corners = np.unique(pieces.corners[chosen], return_inverse=True)
    weights = np.bincount(corners.ravel(), (shares.sum(axis=0) @ pieces.shapes).ravel())
    # The weight of another seat goes to this one, so that no mean depends on another.
    others = ~np.isin(numbers, seats.numbers)
    return numbers[others], weights[others]


def _pressure(offsets: Floats, spans: Floats, radius: float) -> tuple[Floats, Floats]:
    """The offsets from a point, or from each of its edges `spans`, and the pressure there."""
    along = np.ones((1, *offsets.shape[:-1]))
    if len(spans):
        shares = np.einsum("eqd,sd->seq", offsets, spans / (spans**2).sum(axis=1, keepdims=True))
        offsets = offsets - shares[..., None] * spans[:, None, None]
        along = np.where(shares > -INDEPENDENT, 1 - shares, 0).clip(0)
    offsets = offsets.reshape(*along.shape, -1)
    return offsets, along * (1 - (offsets**2).sum(axis=-1) / radius**2).clip(0) ** 2


def _centred(shares: Floats, offsets: Floats) -> Floats:
    """The shares, times the linear function that brings their centroid to the offset 0.

    The mean of a linear field is then its value at the point, also at a corner. So the patch turns
    and stretches as the point would, and its pressure has no moment about the point.
    """
    centroid = np.einsum("seq,seqd->d", shares, offsets)
    moments = np.einsum("seq,seqd,seqf->df", shares, offsets - centroid, offsets - centroid)
    slope = np.linalg.pinv(moments, _FLAT, hermitian=True) @ centroid
    return np.asarray(shares * (1 - (offsets - centroid) @ slope))

"""A pin in a hole, which pushes on the wall without friction, and leaves it free to ovalise.

The pin's motion q is the rigid one that best fits the wall's radial displacement: it minimises
∫ (n · (u − Φ q))² dA, so q = B u. A force on the pin is then the pressure Bᵀ F, which varies as the
cosine of the angle from the force. Only the half of the wall that the pin pushes on counts.
In 3D the displacement along the axis is fitted too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fem.facets import weighted_normals
from ..fem.nodes import Nodes
from ..fem.places import facets_at, nodes_at
from ..problem.boundaries import Rigid
from ..problem.places import AXES, Place
from ..runtime.parallel import Floats, Indices, total
from .points import from_all_ranks

_ROUND = 0.08
"""The share of its radius by which a hole may be out of round. An octagon just passes."""

_FACING = 0.92
"""The least cosine (23°) between a facet's normal and its corners' radii: again an octagon's."""

_LEAST_WRAP = 0.04
"""The least ratio of the second moments of a wall's normals, across the arc and along it. An arc of
40° has that. A shallower one is the face of a grip."""

_ALONG_AXIS = 0.01
"""The mean square of a wall's normals along its axis, or a rotation's squared cosine with that
axis, which still counts as 0."""

_LEAST_BEARING = 1 / 3
"""The share of a wall that must face the pin's force. An arc with less is the user's own choice
of where the pin bears, and all of it counts."""

_FADING = 0.2
"""The cosine within which the wall's share fades out at the sides of the pin, so as not to jump."""


class Hole(NamedTuple):
    centre: Floats
    axis: Floats
    """A unit vector in 3D, and 0 in 2D."""
    radius: float
    pushes: Floats | None = None
    """The pin's force on the elastic body for each load case, across the axis."""
    side: Floats | None = None
    """The direction in which it pushes now; None if no load case makes it push."""

    def side_at(self, factors: Floats) -> Floats | None:
        """Of the directions of the `pushes` and their opposites, the nearest to the force at these
        factors of the load cases. Without a force, the side stays."""
        if self.pushes is None or not (force := factors @ self.pushes).any():
            return self.side
        sides = self.pushes[self.pushes.any(axis=1)]
        sides = np.vstack([sides, -sides])
        sides /= np.linalg.norm(sides, axis=1, keepdims=True)
        return np.asarray(sides[np.argmax(sides @ force)])

    def radial(self, points: Floats) -> Floats:
        offsets = points - self.centre
        return np.asarray(offsets - np.outer(offsets @ self.axis, self.axis))

    def metrics(self, nodes: Nodes, place: Place, chosen: Indices) -> Floats:
        """The weight of each of these owned nodes in the fit: its area times n nᵀ + a aᵀ."""
        corners, areas = _wall(nodes, place)
        shares = np.bincount(corners.ravel(), np.linalg.norm(areas, axis=2).ravel(), nodes.size)
        shares, radial = nodes.summed(shares)[chosen], self.radial(nodes.points[chosen])
        radial /= np.linalg.norm(radial, axis=1, keepdims=True)
        bears = np.ones(len(chosen))
        if self.side is not None:
            facing = (radial @ self.side / _FADING).clip(0, 1)
            if total(nodes.comm, shares * facing) > _LEAST_BEARING * total(nodes.comm, shares):
                bears = facing
        normal = np.einsum("n,ni,nj->nij", bears, radial, radial)
        return np.asarray(shares[:, None, None] * (normal + np.outer(self.axis, self.axis)))


def _wall(nodes: Nodes, place: Place) -> tuple[Indices, Floats]:
    """The corners of a place's outer facets, and ∫ Nᵢ n dA for each."""
    facets = np.intersect1d(facets_at(nodes, place), nodes.outer_facets)
    return nodes.of_entities(nodes.mesh.dim - 1)[facets], weighted_normals(nodes, facets)


def pinned_hole(nodes: Nodes, entries: Sequence[Rigid]) -> Hole | None:
    """The hole of a rigid place that is driven or held at its centre, and is free to turn."""
    if nodes.axisymmetric or not any(each.displacement or each.force for each in entries):
        return None
    if (hole := _round_hole(nodes, entries[0].on)) is None:
        return None
    spin = hole.axis if nodes.mesh.dim == 3 else np.eye(3)[2]
    for entry in entries:
        turned = [*(entry.rotation or {}), *(a for a, v in (entry.moment or {}).items() if v)]  # type: ignore[misc, union-attr]
        if any(spin[AXES.index(axis)] ** 2 > _ALONG_AXIS for axis in turned):
            return None
        if entry.center:
            if np.linalg.norm(hole.radial(np.array([entry.center]))) > _ROUND * hole.radius:
                return None
            hole = hole._replace(centre=np.array(entry.center))
    return hole


def _round_hole(nodes: Nodes, place: Place) -> Hole | None:
    """The circle or cylinder that a place lies on, if it is concave."""
    corners, areas = _wall(nodes, place)
    dim, beside = nodes.mesh.dim, nodes_at(nodes, place) & ~nodes.marked(corners)
    points, areas = from_all_ranks(nodes, nodes.points[corners], areas.sum(axis=1))
    if total(nodes.comm, beside) or not len(points):
        return None
    sizes = np.linalg.norm(areas, axis=1)
    normals, middle = areas / sizes[:, None], sizes @ points.mean(axis=1) / sizes.sum()
    moments, axes = np.linalg.eigh(normals.T @ areas / sizes.sum())
    if moments[-2] < _LEAST_WRAP * moments[-1] or (dim == 3 and moments[0] > _ALONG_AXIS):
        return None
    # Kåsa's fit: |x|² = 2 c · x + k is linear in the centre c.
    flat = (points.reshape(-1, dim) - middle) @ axes[:, -2:]
    scale = np.abs(flat).max()
    terms = np.column_stack([2 * flat / scale, np.ones(len(flat))])
    centre = scale * np.linalg.lstsq(terms, ((flat / scale) ** 2).sum(axis=1))[0][:2]
    radial = ((flat - centre) @ axes[:, -2:].T).reshape(points.shape)
    radii = np.linalg.norm(radial, axis=2)
    facing = -np.einsum("fkd,fd->fk", radial, normals)
    if np.ptp(radii) > _ROUND * radii.max() or (facing < _FACING * radii).any():
        return None
    return Hole(middle + axes[:, -2:] @ centre, axes[:, 0] * (dim == 3), float(radii.mean()))

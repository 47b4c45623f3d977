"""The size of the patch that bears a point or a line, from the depth of the part beneath it.

The force that breaks a part of depth D is about σ D, or σ D² at a point in 3D. Its own stress falls
as 1 / r, or as 1 / r². So it exceeds the strength σ within a share of D, whatever the material.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import KDTree

from ..errors import InputError
from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE
from ..mesh.topology import components, equal_pairs, simplex_sides
from ..runtime.parallel import Floats, Indices, Mask
from .bearings import Patch
from .points import PARALLEL, Faces, Seats, from_all_ranks

_OF_A_LINE, _OF_A_POINT = np.array([0.1, 0.15]), np.array([0.2, 0.4])
"""The radius and the guard as shares of the depth, for a line (a point in 2D) and a point in 3D.
When a beam of span 4D breaks, the stress of its nose equals the strength at 0.11 D and 0.28 D."""

_DUCTILE_LINE, _DUCTILE_POINT = np.full(2, 0.25), np.full(2, 0.4)
"""The same in a metal, where the pressure must not dent that beam before its hinge forms. The patch
may yield: an elastic one would lie in the hinge, and make a notched beam a fifth too strong."""

_CLEARANCE = 1 / 3
"""The most that a guard takes of the way to a notch, a hole, an initial crack or another point."""

_SLENDER = 5
"""The most that the depth counts, in widths. The patch on the end of a bar then spans that end."""

_FAN = np.radians(20)
"""The angle of the rays that sound the depth, besides the normal. They pass a notch or a hole."""

_CONCAVE = 1e-3
"""The sine of the angle by which two facets must fold inwards, as files give few digits."""

_SAMPLES = 8
"""The points that stand for a line, in each radius. Distances from them are then right to 0.2%."""


def patches_at(
    nodes: Nodes, seats: Seats, faces: Faces, cracked: Mask, ductile: Mask
) -> list[Patch]:
    """A patch for each separate point and each connected line, on a mesh of simplices."""
    surface, patches = _Surface(nodes, faces), []
    own = np.flatnonzero(cracked[: nodes.owned])
    broken, crack = from_all_ranks(nodes, nodes.numbers[own], nodes.points[own])
    (metal,) = from_all_ranks(nodes, np.intersect1d(nodes.numbers[ductile], seats.numbers))
    labels = components(seats.edges, len(seats.numbers))
    for site in (labels == label for label in np.unique(labels)):
        points, edges = seats.points[site], seats.edges[site[seats.edges[:, 0]]]
        if (is_broken := np.isin(seats.numbers[site], broken)).all():
            position = ", ".join(f"{x:.4g}" for x in min(points.tolist()))
            raise InputError(
                f"the point ({position}) carries a force, but lies on an initial crack, which has "
                "no stiffness; move it to one side"
            )
        rows = edges if len(edges) else np.flatnonzero(site)[:, None]
        depth = min(surface.depth(seats.numbers[row], seats.points[row]) for row in rows)
        near_axis = nodes.axisymmetric and points[0, 0] < _OF_A_POINT[0] * depth
        is_point = near_axis or (nodes.mesh.dim == 3 and not len(edges))
        sizes = depth * (_OF_A_POINT if is_point else _OF_A_LINE)
        if np.isin(seats.numbers[site], metal).any():
            sizes = depth * (_DUCTILE_POINT if is_point else _DUCTILE_LINE)
        others = surface.in_sight(points, seats.points[~site], sizes[1] / _CLEARANCE)
        others = np.vstack([others, crack[: 0 if is_broken.any() else None]])
        gaps = KDTree(points).query(others)[0]
        gap = min(
            gaps[gaps > surface.margin].min(initial=np.inf),
            surface.clearance(_along(seats.points[rows], sizes[0])),
        )
        radius, guard = sizes * min(_CLEARANCE * gap / sizes[1], 1)
        patches.append(Patch(_along(seats.points[rows], radius), radius, guard))
    return patches


def _along(pieces: Floats, radius: float) -> Floats:
    """Points that stand for some points or edges, which are indexed by piece, end and axis."""
    counts = np.linalg.norm(pieces[:, -1] - pieces[:, 0], axis=1) * _SAMPLES / radius
    pairs = zip(pieces, np.ceil(counts).astype(int), strict=True)
    return np.vstack([np.linspace(ends[0], ends[-1], count + 1) for ends, count in pairs])


class _Surface:
    """The body's whole surface, on every rank."""

    def __init__(self, nodes: Nodes, faces: Faces) -> None:
        self.margin, self._dim = TOLERANCE * nodes.extent, nodes.mesh.dim
        own = nodes.numbers[faces.corners], nodes.points[faces.corners]
        self._numbers, self._corners, self._normals, self._mirrors = from_all_ranks(
            nodes, *own, faces.normals, faces.mirrors
        )
        self._inverses = np.linalg.pinv(self._corners[:, 1:] - self._corners[:, :1])
        self._find_folds()

    def depth(self, numbers: Indices, points: Floats) -> float:
        """The depth beneath a node or an edge: the least of those along its faces' normals. Inside
        the body, it is the least width along an axis. A plane of symmetry doubles it."""
        start, tangents = points.mean(axis=0), points[1:] - points[:1]
        own = (np.isin(self._numbers, numbers).sum(axis=1) == len(numbers)) & ~self._mirrors
        if not own.any():
            return min(self._widths(start, tangents))
        depths = []
        for normal in self._normals[own]:
            length, mirrored = self._reach(start, -normal, tangents)
            widths = self._widths(start - length / 2 * normal, np.vstack([tangents, normal]))
            depths.append(min(length * (1 + mirrored), _SLENDER * max(widths, default=np.inf)))
        return min(depth for depth in depths if depth)

    def _widths(self, start: Floats, tangents: Floats) -> list[float]:
        """The body's widths at a point, along axes across the tangents; none outside the body."""
        widths = []
        for axis in _across(tangents, self._dim):
            reaches = [self._reach(start, sign * axis, tangents) for sign in (1, -1)]
            lengths, mirrored = np.transpose(reaches)
            widths.append(float(lengths.sum() * (1 + (mirrored.any() or not lengths.all()))))
        return [width for width in widths if width]

    def in_sight(self, points: Floats, others: Floats, reach: float) -> Floats:
        """The others within reach of the points that no slit or gap parts from them."""
        gaps, nearest = KDTree(points).query(others)
        near = (gaps > self.margin) & (gaps < reach)
        pairs = zip(points[nearest[near]], others[near], strict=True)
        exits = np.array([self._exit(start, end - start)[0] for start, end in pairs])
        return np.asarray(others[near][exits > 1 - _CONCAVE])

    def _reach(self, start: Floats, direction: Floats, tangents: Floats) -> tuple[float, bool]:
        """How far a fan of rays gets along a direction, and whether it ends on a mirror."""
        sides = _across(np.vstack([tangents, direction]), self._dim)
        rays = direction + np.tan(_FAN) * np.vstack([0 * direction, sides, -sides])
        return max(self._exit(start, ray) for ray in rays)

    def _exit(self, start: Floats, ray: Floats) -> tuple[float, bool]:
        """The multiple of a ray at which it leaves the body; 0 if it does not start into it."""
        size = float(np.linalg.norm(ray))
        ray = ray / size
        slopes, offsets = self._normals @ ray, self._corners[:, 0] - start
        heights = np.einsum("fd,fd->f", offsets, self._normals)
        lengths = heights / np.where(np.abs(slopes) > TOLERANCE, slopes, np.inf)
        within = np.einsum("fd,fdk->fk", lengths[:, None] * ray - offsets, self._inverses)
        hit = (within.min(axis=1) > -TOLERANCE) & (within.sum(axis=1) < 1 + TOLERANCE)
        hit &= lengths > self.margin
        first = hit & (lengths < lengths[hit].min(initial=np.inf) + self.margin) & (slopes > 0)
        return float(lengths[first].max(initial=0)) / size, bool(self._mirrors[first].any())

    def _find_folds(self) -> None:
        """Find the nodes, or in 3D the edges, at which the surface is concave or a slit ends."""
        dim, local = self._dim, np.arange(self._numbers.size).reshape(self._numbers.shape)
        ridges = simplex_sides(local, dim - 1).reshape(-1, dim - 1)
        pairs = equal_pairs(self._numbers.ravel()[ridges])
        normals, centres = self._normals[pairs // dim], self._corners.mean(axis=1)[pairs // dim]
        steps, cosines = centres[:, 1] - centres[:, 0], normals.prod(axis=1).sum(axis=1)
        rises = np.einsum("pd,pd->p", normals[:, 0], steps) / np.linalg.norm(steps, axis=1).clip(
            self.margin
        )
        folded = (rises > _CONCAVE) | (cosines < _CONCAVE - 1)
        ends = ridges[pairs[folded, 0]]
        self._folds, self._fold_normals = self._corners.reshape(-1, dim)[ends], normals[folded]
        self._is_sharp = cosines[folded] < PARALLEL
        numbers, rows = np.unique(self._numbers.ravel()[ends], return_inverse=True)
        rows = rows.reshape(ends.shape)
        self._fold_labels = components(rows[self._is_sharp], len(numbers))[rows[:, 0]]

    def clearance(self, points: Floats) -> float:
        """The distance to the nearest notch or hole, but for one that the points lie on."""
        starts, spans = self._folds[:, 0], self._folds[:, -1] - self._folds[:, 0]
        squares, gaps = (spans**2).sum(axis=1).clip(self.margin**2), np.full(len(starts), np.inf)
        for point in points:
            offsets = point - starts
            shares = ((offsets * spans).sum(axis=1) / squares).clip(0, 1)
            lengths = np.linalg.norm(offsets - shares[:, None] * spans, axis=1)
            # The rim of the point's own hole faces it.
            heights = np.einsum("pd,pkd->pk", offsets, self._fold_normals).max(axis=1)
            counts = self._is_sharp | (heights < -(1 - PARALLEL) * lengths - self.margin)
            gaps = np.minimum(gaps, np.where(counts, lengths, np.inf))
        touched = np.isin(self._fold_labels, self._fold_labels[gaps <= self.margin])
        return float(gaps[~touched].min(initial=np.inf))


def _across(directions: Floats, dim: int) -> Floats:
    """An orthonormal basis of what is normal to these directions."""
    return np.asarray(null_space(directions).T if len(directions) else np.eye(dim))

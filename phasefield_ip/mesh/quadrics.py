"""Quadrics that are fitted to small sets of nodes on a surface.

With w along the normal, one is w = c + a u + b v + A u² + B u v + C v² + D w² + E u w + F v w.
D is half the larger principal curvature, which holds for a sphere and a cylinder. E and F, which a
cone needs, are kept small, since they could also round off a corner.
"""

import numpy as np
from scipy.sparse import csr_array

from ..runtime.parallel import Floats, Indices
from .surfaces import unit

_PASSES = 6
"""The fits, each with the normal and the curvature of the one before. Each gains about a digit."""
_RIDGES = np.array([0, 0, 0, 1e-3, 1e-3, 1e-3, 0.03, 0.03])
"""The weights that keep each coefficient small. Two rings of nodes lie on a sphere as well as on a
cylinder, and the small weight of A, B and C chooses the cylinder."""
_FEWEST_NODES = 7
"""The fewest nodes of a fit. Six lie on a quadric whatever their surface, and a wall of one
layer of cells gives seven."""
_NEWTON_STEPS = 4
"""The steps from the middle of an edge to the quadric, which is near."""


class Quadrics:
    """One for each row of the `stencils`. Its `misfit` is a share of its nodes' heights."""

    def __init__(
        self, points: Floats, stencils: csr_array, centres: Floats, normals: Floats
    ) -> None:
        rows, nodes = stencils.nonzero()
        counts = np.bincount(rows)
        summed = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        offsets = points[nodes] - centres[rows]
        self._centres, self._sizes = centres, np.sqrt(summed @ (offsets**2).sum(axis=1) / counts)
        offsets /= self._sizes[rows, None]
        self._squares = np.zeros(len(counts))
        for remaining in reversed(range(_PASSES)):
            first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
            self._frames = np.stack([first, np.cross(normals, first), normals], axis=1)
            terms, heights = self._terms(rows, offsets)
            products = np.stack([summed @ (terms * column[:, None]) for column in terms.T], axis=1)
            moments = (summed @ (terms * heights[:, None]))[..., None]
            inverses = np.linalg.pinv(products + np.diag(_RIDGES**2), hermitian=True)
            self._coefficients = fitted = (inverses @ moments)[..., 0]
            if remaining:
                normals = unit(
                    normals - np.einsum("qk,qki->qi", fitted[:, 1:3], self._frames[:, :2])
                )
                uu, uv, vv = fitted[:, 3:6].T
                self._squares = (uu + vv + np.copysign(np.hypot(uu - vv, uv), uu + vv)) / 2
        errors = summed @ (heights - (terms * fitted[rows]).sum(axis=1)) ** 2
        errors += ((_RIDGES * fitted) ** 2).sum(axis=1)
        spread = summed @ (heights - (summed @ heights / counts)[rows]) ** 2
        self.misfits: Floats = np.full(len(counts), np.inf)
        enough = (counts >= _FEWEST_NODES) & (spread > 0)
        self.misfits[enough] = np.sqrt(errors[enough] / spread[enough])

    def _terms(self, rows: Indices, offsets: Floats) -> tuple[Floats, Floats]:
        """The factors of the unknown coefficients, and w − D w²."""
        u, v, w = np.einsum("pki,pi->kp", self._frames[rows], offsets)
        terms = np.column_stack([np.ones(len(u)), u, v, u * u, u * v, v * v, u * w, v * w])
        return terms, w - self._squares[rows] * w * w

    def sagittas(self, rows: Indices, ends: Floats) -> Floats:
        """The vector from the middle of each edge to the quadric, moved onto its ends."""

        def level(offsets: Floats) -> Floats:
            terms, heights = self._terms(rows, offsets)
            return np.asarray(heights - (terms * self._coefficients[rows]).sum(axis=1))

        def slope(at: Floats, way: Floats) -> Floats:
            """A central difference is exact for a quadric."""
            return (level(at + way) - level(at - way)) / 2

        start, end = (ends.swapaxes(0, 1) - self._centres[rows]) / self._sizes[rows, None]
        middles, wanted = (start + end) / 2, (level(start) + level(end)) / 2
        ways = unit(np.column_stack([slope(middles, axis) for axis in np.eye(3)]))
        shifts = np.zeros(middles.shape)
        for _ in range(_NEWTON_STEPS):
            at = middles + shifts
            shifts -= ((level(at) - wanted) / slope(at, ways))[:, None] * ways
        return np.asarray(shifts * self._sizes[rows, None])

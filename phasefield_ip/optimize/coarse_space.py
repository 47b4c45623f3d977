"""The coarse space of the nonlinear elimination; it is not part of the paper.

The latest global steps span the coarse space. Their amplitudes are a few extra unknowns, which let
the variables outside the subdomain follow those inside it.
"""

from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Indices, Mask
from .interior import Iterate
from .linear.system import hessian_times
from .problem import BoundedProblem, Objective

_RANK_TOLERANCE = 1e-8
"""The share of the largest curvature below which a direction nearly repeats the others. At about
the square root of machine precision, scaling the rest up does not amplify round-off."""


class Subdomain(Objective, Protocol):
    """The terms of an objective that involve a subset of its unknowns, as a function of `rows`.

    The `rim` marks the interface: the rows that also appear in other terms. The Hessian has blocks
    of size `spare`, and the last rank has one extra, empty block row for the coarse unknowns.
    """

    rows: Indices
    rim: Mask
    spare: int
    beside_rim: Mask
    """For each block of rows, whether it is in the interior and coupled to the interface."""

    def close(self) -> None: ...


class CoarseSpace:
    """The objective f(x₀ + w + D c), of w inside the subdomain and the coarse amplitudes c.

    The columns of D are the `directions`, restricted to the unbounded variables outside the
    subdomain. The subdomain's own terms are exact, and the rest are taken as quadratic in c. With a
    fixed interface instead, the subdomain would be too stiff and would arrest a front that moves
    through it. `hessian` is a pair: a point, and the whole objective's Hessian at that point.
    """

    def __init__(
        self,
        point: Iterate,
        subdomain: Subdomain,
        directions: list[Floats],
        hessian: tuple[Floats, Hessian],
    ) -> None:
        self._point, self._subdomain, self.comm = point, subdomain, subdomain.comm
        whole, rows = point.interior.problem, subdomain.rows
        self._size = len(rows)
        self._owned_amplitudes = subdomain.spare if self.comm.rank == self.comm.size - 1 else 0
        outside = np.isinf(whole.lower) & np.isinf(whole.upper)
        outside[rows[~subdomain.rim]] = False
        modes = np.array(directions[-subdomain.spare :]) * outside

        local = np.pad(modes[:, rows], ((0, 0), (0, self._owned_amplitudes)))
        hessian_point, whole_hessian = hessian
        matrices = (
            (whole_hessian, modes),
            (subdomain.hessian(hessian_point[rows]), local),
        )
        whole_curvature, subdomain_curvature = (self._project(*pair)[1] for pair in matrices)
        # Directions that nearly repeat each other are dropped; the rest get unit curvature.
        values, vectors = np.linalg.eigh(whole_curvature)
        kept = values > _RANK_TOLERANCE * abs(values[-1])
        basis = self.comm.bcast(vectors[:, kept] / np.sqrt(values[kept]))
        self._independent_modes = basis.shape[1]
        basis = np.pad(basis, ((0, 0), (0, subdomain.spare - self._independent_modes)))
        self._modes, self._local_modes = basis.T @ modes, basis.T @ local
        self._curvature = basis.T @ (whole_curvature - subdomain_curvature) @ basis
        subdomain_slope = self._local_modes[:, : self._size] @ subdomain.gradient(point.x[rows])
        self._slope = self.comm.allreduce(self._modes @ point.gradient - subdomain_slope)
        self.moving: Mask = np.append(~subdomain.rim, np.ones(self._owned_amplitudes, dtype=bool))
        """The local problem's rows that are not on the interface."""
        self._border = np.flatnonzero(subdomain.beside_rim)

    def _project(self, hessian: Hessian, modes: Floats) -> tuple[Floats, Floats]:
        """The products H d of the modes d, and the Galerkin projection Dᵀ H D."""
        images = np.array([hessian_times(hessian, mode) for mode in modes])
        return images, self.comm.allreduce(modes @ images.T)

    def problem(self) -> BoundedProblem:
        """The local problem. Interface variables move only through the coarse amplitudes."""
        whole, rows, rim = self._point.interior.problem, self._subdomain.rows, self._subdomain.rim
        x = self._point.x[rows]
        amplitude_bound = np.where(
            np.arange(self._owned_amplitudes) < self._independent_modes, np.inf, 0
        )
        # The modes have unit curvature, so both scales of an amplitude are the root of an energy.
        root_energy = (
            self.comm.allreduce(whole.variable_scale[rows] @ whole.gradient_scale[rows]) ** 0.5
        )
        return BoundedProblem(
            self,
            np.append(np.where(rim, x, whole.lower[rows]), -amplitude_bound),
            np.append(np.where(rim, x, whole.upper[rows]), amplitude_bound),
            self.extend(whole.variable_scale, root_energy),
            self.extend(whole.gradient_scale, root_energy),
            None if whole.block is None else self.extend(whole.block, 0) > 0,
        )

    def extend(self, vector: np.ndarray, fill: float) -> Floats:
        """Restrict a vector of the whole problem to the subdomain, with `fill` for each
        amplitude."""
        return np.append(vector[self._subdomain.rows], np.full(self._owned_amplitudes, fill))

    def whole_point(self, y: Floats) -> Floats:
        """The point of the whole problem that corresponds to the local point `y`."""
        x, inner = self._point.x + self._split(y)[1] @ self._modes, ~self._subdomain.rim
        x[self._subdomain.rows[inner]] = y[: self._size][inner]
        return np.asarray(x)

    def _split(self, y: Floats) -> tuple[Floats, Floats]:
        """The subdomain's variables, moved by the coarse modes, and the amplitudes."""
        amplitudes = self.comm.bcast(y[self._size :], root=self.comm.size - 1)
        return y[: self._size] + amplitudes @ self._local_modes[:, : self._size], amplitudes

    def value(self, y: Floats) -> float:
        x, c = self._split(y)
        return self._subdomain.value(x) + float(c @ (self._slope + self._curvature @ c / 2))

    def gradient(self, y: Floats) -> Floats:
        x, c = self._split(y)
        gradient = self._subdomain.gradient(x)
        coarse_gradient = self.comm.allreduce(self._local_modes[:, : self._size] @ gradient)
        return np.append(
            gradient,
            (coarse_gradient + self._slope + self._curvature @ c)[: self._owned_amplitudes],
        )

    def hessian(self, y: Floats) -> Hessian:
        hessian = self._subdomain.hessian(self._split(y)[0])
        matrix, width = hessian.sparse, self._subdomain.spare
        images, corner = self._project(hessian, self._local_modes)
        first, last = matrix.getOwnershipRange()[0] // width, matrix.getSize()[0] // width - 1
        blocks = images.T[: self._size].reshape(-1, width, width)
        rows = (first + self._border).astype(PETSc.IntType)
        add = PETSc.InsertMode.ADD
        matrix.setValuesBlocked(rows, [last], blocks[self._border], add)
        if self._owned_amplitudes:
            matrix.setValuesBlocked([last], [last], corner + self._curvature, add)
        matrix.assemble()
        return hessian

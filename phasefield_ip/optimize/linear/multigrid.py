"""A multigrid cycle whose finest level follows the matrix, while the coarse levels are reused.

The finest level is smoothed on the present, coupled matrix, by Chebyshev's iteration with the
ℓ₁-Jacobi diagonal (Baker, Falgout, Kolev and Yang, 2011). Below it, each field has the
smoothed-aggregation levels that PETSc's GAMG made from an earlier matrix.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ...runtime.parallel import Floats, Mask
from .coarse_levels import PREFIX, CoarseLevels, Field
from .shared_matrix import SharedPattern
from .system import TRUSTED_CHANGE, NewtonMatrix, diagonal_of

_LEAST_SMOOTHED = 0.1
"""The lowest eigenvalue that the smoother damps, as a share of the largest. Coarse levels with
aggregates of about three cells across take those below it."""

_SWEEPS = 2 / (1 + _LEAST_SMOOTHED + (1 - _LEAST_SMOOTHED) * np.array([1, -1]) / np.sqrt(2))
"""The weights of two Jacobi sweeps: the inverse roots of Chebyshev's polynomial on that range."""


class Multigrid:
    """The coarse levels are made for this `system`. The smoother reads the `matrix`, which holds
    the present one."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        system: NewtonMatrix,
        fields: Sequence[Field],
        pattern: SharedPattern,
        *,
        plain: bool,
    ) -> None:
        self.is_plain = plain
        self._matrix, self._old_diagonal = matrix, abs(diagonal_of(matrix))
        self._step, self._image = matrix.createVecs()
        whole = pattern.both_triangles(system.hessian.sparse)  # as GAMG needs
        self._row_sums = _scaled_row_sums(whole)
        # The Newton matrix follows from this copy sooner than from a second conversion.
        self._step.array[:] = system.free
        whole.diagonalScale(self._step, self._step)
        matrix.getDiagonal(self._step)
        whole.setDiagonal(self._step)
        self._coarse = [
            CoarseLevels(whole, field, alone=len(fields) == 1, plain=plain) for field in fields
        ]
        whole.destroy()

    def follow(self, system: NewtonMatrix, diagonal: Floats, *, subdomain: Mask) -> None:
        """Prepare for the matrix's new values. The `subdomain` is solved, and not smoothed."""
        curvature = abs(diagonal_of(system.hessian.sparse))
        self._inverse = (system.free & ~subdomain) / (diagonal + (self._row_sums - 1) * curvature)
        # The coarse levels would move an unknown too far if it has stiffened at a bound or a kink.
        self._corrected = system.free & (diagonal < TRUSTED_CHANGE * self._old_diagonal)

    def cycle(self, right_side: Floats) -> Floats:
        """One symmetric V-cycle from zero."""
        self._step.array[:] = _SWEEPS[0] * self._inverse * right_side
        self._smooth(right_side, _SWEEPS[1:])
        residual = self._residual(right_side) * self._corrected
        correction = np.zeros_like(residual)
        for levels in self._coarse:
            correction[levels.rows] = levels.correction(residual[levels.rows])
        self._step.array += correction * self._corrected
        self._smooth(right_side, _SWEEPS)
        return np.array(self._step.array_r)

    def _smooth(self, right_side: Floats, weights: Floats) -> None:
        for weight in weights:
            self._step.array += weight * self._inverse * self._residual(right_side)

    def _residual(self, right_side: Floats) -> Floats:
        self._matrix.mult(self._step, self._image)
        return np.asarray(right_side - self._image.array_r)

    def close(self) -> None:
        for levels in self._coarse:
            levels.close()
        for vector in (self._step, self._image):
            vector.destroy()


def _scaled_row_sums(hessian: PETSc.Mat) -> Floats:
    """sᵢ = Σⱼ |Hᵢⱼ| / √|Hᵢᵢ Hⱼⱼ|, and at least 1. No eigenvalue of H / diag(sᵢ |Hᵢᵢ|) exceeds 1.

    The sums have no unit. They depend mostly on the shape of the cells, so they are reused.
    """
    diagonal, (vector, inverse) = abs(diagonal_of(hessian)), hessian.createVecs()
    # A copy would be the largest matrix of a run, so this one is scaled, and scaled back.
    vector.array[:] = scales = (
        np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1) ** -0.5
    )
    hessian.diagonalScale(vector, vector)
    # petsc4py reaches the sums of magnitudes only through this preconditioner.
    jacobi = PETSc.PC().create(hessian.comm)
    jacobi.setOptionsPrefix(f"{PREFIX}row_sums_")
    PETSc.Options(jacobi.getOptionsPrefix())["pc_jacobi_type"] = "rowl1"
    jacobi.setOperators(hessian)
    jacobi.setType("jacobi")
    jacobi.setFromOptions()
    vector.set(1)
    jacobi.apply(vector, inverse)
    # PETSc gives each sum the sign of its diagonal entry.
    sums: Floats = np.maximum(1 / abs(inverse.array_r), 1)
    vector.array[:] = 1 / scales
    hessian.diagonalScale(vector, vector)
    for owned in (jacobi, vector, inverse):
        owned.destroy()
    return sums

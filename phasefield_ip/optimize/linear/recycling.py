"""The latest Newton steps, as one more coarse space of a preconditioner.

They hold the present matrix's soft modes, which older coarse levels miss. With them as the rows of
W, and Q = Wᵀ (W A Wᵀ)⁻¹ W, a preconditioner B becomes Q + (I − Q A) B (I − A Q). This is
balancing (Mandel, 1993).
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ...runtime.parallel import Floats, Mask
from .system import multiply

_KEPT_STEPS = 4
"""The number of steps that are kept. Each costs a product with every new matrix."""

_RANK_TOLERANCE = 1e-6
"""The share of the steps' curvature below which a combination of them is left out. It nearly
repeats the others, or has negative curvature, which conjugate gradients must detect."""


class RecycledSteps:
    def __init__(self) -> None:
        self._steps: list[Floats] = []

    def add(self, step: Floats) -> None:
        self._steps = [*self._steps, step][-_KEPT_STEPS:]

    def follow(self, matrix: PETSc.Mat, moving: Mask) -> None:
        """Make the steps of the `moving` unknowns orthonormal in this matrix."""
        self._comm = matrix.comm.tompi4py()
        shape = (len(self._steps), len(moving))
        steps = np.reshape(self._steps, shape) * moving
        images = np.reshape([multiply(matrix, step) for step in steps], shape)
        curvatures = self._comm.allreduce(steps @ images.T)
        scales = np.where(curvatures.diagonal() > 0, curvatures.diagonal(), np.inf) ** -0.5
        values, vectors = np.linalg.eigh(curvatures * np.outer(scales, scales))
        kept = values > _RANK_TOLERANCE
        basis = self._comm.bcast((vectors[:, kept] / np.sqrt(values[kept])).T * scales)
        self._modes, self._images = basis @ steps, basis @ images

    def balanced(self, precondition: Callable[[Floats], Floats], residual: Floats) -> Floats:
        amplitudes = self._comm.allreduce(self._modes @ residual)
        step = precondition(residual - amplitudes @ self._images)
        amplitudes -= self._comm.allreduce(self._images @ step)
        return np.asarray(step + amplitudes @ self._modes)

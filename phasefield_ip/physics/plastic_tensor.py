"""The plastic strain εp as it is stored, and its sums at finite strain.

There F = Fe Fp (Lee, 1969). An isotropic metal needs only the stretch of Fp, which is exp(εp). A
step's flow Δεp acts after it, as exp(Δεp) exp(εp) (Weber and Anand, 1990).
"""

from collections.abc import Callable

import numpy as np
import ufl

from ..problem.constants import Expr
from ..runtime.parallel import Floats

PLASTIC_TENSOR = "plastic_tensor"
"""The independent components of εp: xx, yy and xy, and in 3D yz and xz."""
_COMPONENTS = ((0, 0), (1, 1), (0, 1), (1, 2), (0, 2))


def as_tensor(components: Expr) -> Expr:
    xx, yy, xy, yz, xz = [*components, 0, 0][:5]
    return ufl.as_matrix([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]])


def components_of(tensor: Expr, count: int) -> Expr:
    return ufl.as_vector([tensor[pair] for pair in _COMPONENTS[:count]])


def _matrices(components: Floats) -> Floats:
    matrices = np.zeros((*components.shape[:-1], 3, 3))
    for (i, j), values in zip(_COMPONENTS, np.moveaxis(components, -1, 0), strict=False):
        matrices[..., i, j] = matrices[..., j, i] = values
    matrices[..., 2, 2] = -components[..., 0] - components[..., 1]
    return matrices


def _applied(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2))


def stretch_of(components: Floats) -> Floats:
    """The exponential, as 3 × 3 matrices."""
    return _applied(np.exp, _matrices(components))


def strain_of(gradients: Floats, count: int) -> Floats:
    """The components of dev ½ ln FᵀF."""

    def deviator(squares: Floats) -> Floats:
        return np.asarray(np.log(squares) - np.log(squares).mean(axis=-1, keepdims=True)) / 2

    strains = _applied(deviator, gradients.swapaxes(-1, -2) @ gradients)
    return np.stack([strains[..., i, j] for i, j in _COMPONENTS[:count]], axis=-1)

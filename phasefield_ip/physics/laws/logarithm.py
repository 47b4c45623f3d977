"""The logarithmic strain E = ½ ln FᵀF, with smooth derivatives where principal stretches meet.

Its trace is ln J exactly. That is NaN where a cell is inverted, so the line search turns back.
"""

import numpy as np
import ufl

from ...problem.constants import Expr

_SERIES_RANGE = 1e-3
"""The r² below which the series of artanh(r) / r is exact to round-off."""

_GAUSS_POINTS = 8
"""The points of the integrals in 3D. A bar's strain is then within 1e-6 of exact up to 1, and
within 0.3% up to 2. Only a crack is strained further, and ln J still measures its opening."""

_SQUARINGS, _SERIES_ORDER = 4, 7
"""They give a stretch to nine digits, up to a strain of 3."""


def logarithmic_strain(gradient: Expr) -> Expr:
    """E of a deformation gradient F, which is 2 × 2 or 3 × 3."""
    dim = gradient.ufl_shape[0]
    return logarithmic_deviator(gradient) + ufl.ln(ufl.det(gradient)) / dim * ufl.Identity(dim)


def logarithmic_deviator(gradient: Expr) -> Expr:
    of = _deviator_in_2d if gradient.ufl_shape[0] == 2 else _deviator_in_3d
    return of(gradient, ufl.ln(ufl.det(gradient)))


def exponential(strain: Expr) -> Expr:
    """The stretch of a symmetric strain with no trace, by scaling and squaring."""
    identity, part = ufl.Identity(strain.ufl_shape[0]), strain / 2**_SQUARINGS
    stretch = identity
    for order in range(_SERIES_ORDER, 0, -1):
        stretch = identity + _product(part, stretch) / order
    for _ in range(_SQUARINGS):
        stretch = _product(stretch, stretch)
    return stretch


def _product(first: Expr, second: Expr) -> Expr:
    """firstᵀ second, if that is symmetric. Equal entries are one expression, worked out once."""
    axes = range(first.ufl_shape[0])
    return ufl.as_matrix(
        [
            [sum(first[k, min(i, j)] * second[k, max(i, j)] for k in axes) for j in axes]
            for i in axes
        ]
    )


def right_cauchy_green(gradient: Expr) -> Expr:
    return _product(gradient, gradient)


def _deviator_in_2d(gradient: Expr, dilatation: Expr) -> Expr:
    """With C's eigenvalues m (1 ± r), dev E = artanh(r) / r · dev C / 2m."""
    squares = right_cauchy_green(gradient)
    mean = (squares[0, 0] + squares[1, 1]) / 2
    normal, shear = (squares[0, 0] - squares[1, 1]) / 2 / mean, squares[0, 1] / mean
    squared = normal**2 + shear**2
    is_slight = ufl.lt(squared, _SERIES_RANGE)
    radius = ufl.sqrt(ufl.conditional(is_slight, 1, squared))
    series = 1 + squared * (1 / 3 + squared * (1 / 5 + squared * (1 / 7 + squared / 9)))
    # 1 − r would cancel in an open crack, so it is taken from J² = m² (1 − r²).
    ratio = ufl.conditional(is_slight, series, (ufl.ln(mean * (1 + radius)) - dilatation) / radius)
    return ratio / 2 * ufl.as_matrix([[normal, shear], [shear, -normal]])


def _deviator_in_3d(gradient: Expr, dilatation: Expr) -> Expr:
    """For det C = 1, the integral form of the logarithm and Cayley and Hamilton's theorem give

        dev ln C = dev ∫₀¹ (t C − (1 − t) C⁻¹) / det((1 − t) C + t I) dt.

    It needs no eigenvalues. Gauss's rule makes it a Padé approximant.
    """
    squares, scale = right_cauchy_green(gradient), ufl.exp(-2 / 3 * dilatation)
    cofactors = _symmetric_cofactors(squares)
    first, second = scale * ufl.tr(squares), scale**2 * ufl.tr(cofactors)
    points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    direct = inverse = 0
    for t, weight in zip(((1 + points) / 2).tolist(), (weights / 2).tolist(), strict=True):
        s = 1 - t
        share = weight / (t**3 + s**3 + t * t * s * first + t * s * s * second)
        direct, inverse = direct + t * share, inverse + s * share
    return ufl.dev(direct * scale / 2 * squares - inverse * scale**2 / 2 * cofactors)


def _symmetric_cofactors(matrix: Expr) -> Expr:
    def cofactor(i: int, j: int) -> Expr:
        a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
        return matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]

    return ufl.as_matrix([[cofactor(*sorted((i, j))) for j in range(3)] for i in range(3)])

"""The sums Σ⟨εᵢ⟩±² of the spectral split (Miehe et al., 2010), with finite derivatives.

Eigenvalues are not differentiable where they coincide. These sums are, as long as the coinciding
eigenvalues have the same sign. So eigenvalues are computed only where their signs may differ.
"""

import math

import ufl

from ...problem.constants import Expr
from .elasticity import Split, signed_squares

NEGLIGIBLE_SQUARE = 1e-60
"""The squared strain below which a strain counts as zero. It is far below any physical one, and
large enough that its negative powers in the derivatives do not overflow."""

MIXED_SIGNS = 0.7
"""The J₂ / mean² above which principal strains may differ in sign. None lies farther than 2 √(J₂/3)
from the mean, which gives 0.75; this leaves a margin for round-off."""

CANCELLATION = 1e-15
"""The round-off in the squared radius of Mohr's circle in 3D, as a fraction of ε : ε."""

_SERIES_RANGE = 1e-3
"""The distance from 1 within which the series of cos(⅓ arccos x) is exact to round-off."""


def principal_squares(strain: Expr, dim: int) -> Split:
    """Σ⟨εᵢ⟩₊² and Σ⟨εᵢ⟩₋² of a 3 × 3 strain; in 2D, z is a principal direction."""
    if dim == 3:
        return _squares_in_3d(strain)
    return _with_third(_pair_squares(*mohr_circle(strain), NEGLIGIBLE_SQUARE), strain[2, 2])


def mohr_circle(strain: Expr) -> tuple[Expr, Expr]:
    """The centre and the squared radius of Mohr's circle in the xy plane."""
    mean = (strain[0, 0] + strain[1, 1]) / 2
    return mean, ((strain[0, 0] - strain[1, 1]) / 2) ** 2 + strain[0, 1] ** 2


def _with_third(pair: Split, value: Expr) -> Split:
    third = signed_squares(value)
    return Split(pair.degraded + third.degraded, pair.intact + third.intact)


def _same_sign_squares(mean: Expr, squares: Expr) -> Split:
    """Assign the whole sum of squares to tension or compression, by the sign of the mean."""
    positive = ufl.gt(mean, 0)
    return Split(ufl.conditional(positive, squares, 0), ufl.conditional(positive, 0, squares))


def _conditional_split(condition: Expr, first: Split, second: Split) -> Split:
    return Split(*(ufl.conditional(condition, a, b) for a, b in zip(first, second, strict=True)))


def _pair_squares(mean: Expr, radius_squared: Expr, noise: Expr) -> Split:
    """The sums for the two eigenvalues mean ± √`radius_squared` of Mohr's circle."""
    opposite = ufl.gt(radius_squared, mean**2 + noise)
    radius = ufl.sqrt(ufl.conditional(opposite, radius_squared, 1))
    apart = Split((mean + radius) ** 2, (mean - radius) ** 2)
    return _conditional_split(
        opposite, apart, _same_sign_squares(mean, 2 * (mean**2 + radius_squared))
    )


def _squares_in_3d(strain: Expr) -> Split:
    """Separate the eigenvalue farthest from the mean, which is simple; the others form a pair."""
    mean, deviator, squares = ufl.tr(strain) / 3, ufl.dev(strain), ufl.inner(strain, strain)
    j2 = ufl.inner(deviator, deviator) / 2
    may_differ = ufl.gt(j2, MIXED_SIGNS * mean**2 + NEGLIGIBLE_SQUARE)
    offset = farthest_eigenvalue(deviator, ufl.conditional(may_differ, j2, 1))
    others = _pair_squares(mean - offset / 2, j2 - 0.75 * offset**2, CANCELLATION * squares)
    return _conditional_split(
        may_differ, _with_third(others, mean + offset), _same_sign_squares(mean, squares)
    )


def farthest_eigenvalue(deviator: Expr, j2: Expr) -> Expr:
    """The deviator's eigenvalue of largest magnitude, by the trigonometric solution of the cubic.

    It is sign(x) 2 √(J₂/3) cos(⅓ arccos |x|), with the Lode parameter x = ½ J₃ (3/J₂)^(3/2).
    """
    radius = ufl.sqrt(j2 / 3)
    lode = ufl.det(deviator) / (2 * radius**3)
    side = ufl.conditional(ufl.ge(lode, 0), 1, -1)
    return 2 * side * radius * _cosine_of_a_third(side * lode)


def _cosine_of_a_third(x: Expr) -> Expr:
    """cos(⅓ arccos x), by its series near x = 1, where only the arccosine is singular."""
    near, t = ufl.gt(x, 1 - _SERIES_RANGE), 1 - x
    series = 1 - t * (1 / 9 + t * (4 / 243 + t * (28 / 6561 + t * 80 / 59049)))
    # The unused branch gets a harmless argument, so that its derivative is finite too.
    angle = ufl.acos(ufl.conditional(near, math.sqrt(0.5), x))
    return ufl.conditional(near, series, ufl.cos(angle / 3))

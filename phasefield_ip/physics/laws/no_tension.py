"""The no-tension split of Freddi and Royer-Carfagni (2010), with finite derivatives.

The degraded strain η is the positive semidefinite tensor nearest to ε in the energy norm, and
ψ₊ = ψ(η), ψ₋ = ψ(ε − η). With ε₁ ≤ ε₂ ≤ ε₃, completing the squares of ψ gives ψ± = ½ Σ Mᵢ ⟨aᵢ⟩±²:

    a₁ = ε₁                          M₁ = E
    a₂ = ε₂ + ν ε₁                   M₂ = E / (1 − ν²)
    a₃ = ε₃ + ν (ε₁ + ε₂) / (1 − ν)  M₃ = λ + 2G

aᵢ is positive where the i-th principal direction opens.
"""

from collections.abc import Iterable

import ufl

from ...problem.constants import Constants, Expr
from .elasticity import Split, signed_squares
from .rounding import rounded_squares, separated_eigenvalues
from .spectral import CANCELLATION, MIXED_SIGNS, NEGLIGIBLE_SQUARE, farthest_eigenvalue, mohr_circle

type Triple = tuple[Expr, Expr, Expr]


def moduli(constants: Constants) -> Triple:
    """The moduli M₁, M₂ and M₃: uniaxial, plane-strain and constrained."""
    young, shear = constants.young_modulus, constants.shear_modulus
    return young, young / (1 - constants.poisson_ratio**2), constants.lame_lambda + 2 * shear


def split(strain: Expr, dim: int, constants: Constants) -> Split:
    """ψ₊ and ψ₋ of a 3 × 3 strain; in 2D, z is a principal direction.

    Two eigenvalues mean ± r have no derivative at r = 0. But if both directions open, or neither,
    they add just 2G r² to the energy that they would have at r = 0. So r enters only otherwise.
    """
    poisson = constants.poisson_ratio
    mean, radius_squared, third, noise = _pair_and_third(strain, dim, poisson)
    distinct = ufl.gt(radius_squared, noise)
    radius = ufl.sqrt(ufl.conditional(distinct, radius_squared, 1))
    first, second, last = _openings(mean - radius, mean + radius, third, poisson)
    of_lower = ufl.conditional(ufl.lt(third, mean - radius), second, first)
    of_upper = ufl.conditional(ufl.gt(third, mean + radius), second, last)
    apart = ufl.And(distinct, ufl.And(ufl.le(of_lower, 0), ufl.gt(of_upper, 0)))
    radius = ufl.conditional(apart, radius, 0)
    openings = _openings(mean - radius, mean + radius, third, poisson)
    parts = _weighted(map(signed_squares, openings), constants)
    shear = ufl.conditional(apart, 0, 2 * constants.shear_modulus * radius_squared)
    pair_opens = ufl.gt(openings[1], 0)
    return Split(
        parts.degraded + ufl.conditional(pair_opens, shear, 0),
        parts.intact + ufl.conditional(pair_opens, 0, shear),
    )


def rounded_split(strain: Expr, dim: int, constants: Constants, width: Expr) -> Split:
    """ψ₊ and ψ₋ with smoothed brackets.

    The widths have the ratios of the aᵢ at equal eigenvalues. Any others would leave a kink where
    two eigenvalues change places.
    """
    poisson = constants.poisson_ratio
    openings = _openings(*separated_eigenvalues(strain, dim, width), poisson)
    widths = width, (1 + poisson) * width, (1 + poisson) / (1 - poisson) * width
    return _weighted(map(rounded_squares, openings, widths), constants)


def thickness_strain(strain: Expr, degradation: Expr, constants: Constants) -> Expr:
    """The ε_zz that minimises g ψ₊ + ψ₋, for ν ≥ 0. The thickness then never opens.

    With p₁ ≤ p₂ the principal strains in the plane, m their mean, q = p₂ + ν p₁, ν′ = ν / (1 − ν):

        both directions open:  −2 g ν m / ((1 + ν)(1 − 2ν) + 2 g ν²)
        one opens (q > 0):     −ν p₁ − g M₃ ν′ q / (M₂ + g M₃ ν′²)
        none opens:            −2 ν′ m
    """
    poisson, (mean, radius_squared) = constants.poisson_ratio, mohr_circle(strain)
    lateral, (_, plate, confined) = poisson / (1 - poisson), moduli(constants)
    distinct = ufl.gt(radius_squared, NEGLIGIBLE_SQUARE)
    radius = ufl.conditional(distinct, ufl.sqrt(ufl.conditional(distinct, radius_squared, 1)), 0)
    lower = mean - radius
    opening = mean + radius + poisson * lower
    coupling = 2 * degradation * poisson
    both = -coupling * mean / ((1 + poisson) * (1 - 2 * poisson) + coupling * poisson)
    pull = degradation * confined * lateral
    one = -poisson * lower - pull * opening / (plate + pull * lateral)
    fewer = ufl.conditional(ufl.gt(opening, 0), one, -2 * lateral * mean)
    return ufl.conditional(ufl.gt(lower + poisson * both, 0), both, fewer)


def _pair_and_third(strain: Expr, dim: int, poisson: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    """Two eigenvalues' mean and squared radius, the third one, and the round-off of that square.

    Near a hydrostatic strain in 3D, all directions open or none does. The whole deviator is then
    given to the pair, which has the same energy and needs no eigenvalue.
    """
    if dim == 2:
        return *mohr_circle(strain), strain[2, 2], NEGLIGIBLE_SQUARE
    mean, deviator = ufl.tr(strain) / 3, ufl.dev(strain)
    j2 = ufl.inner(deviator, deviator) / 2
    # For any ν, no aᵢ changes sign while the deviator's eigenvalues are below (1 + ν) |mean| / 3.
    may_differ = ufl.gt(j2, MIXED_SIGNS * ((1 + poisson) * mean / 3) ** 2 + NEGLIGIBLE_SQUARE)
    farthest = farthest_eigenvalue(deviator, ufl.conditional(may_differ, j2, 1))
    offset = ufl.conditional(may_differ, farthest, 0)
    noise = CANCELLATION * ufl.inner(strain, strain) + NEGLIGIBLE_SQUARE
    return mean - offset / 2, j2 - 0.75 * offset**2, mean + offset, noise


def _openings(lower: Expr, upper: Expr, third: Expr, poisson: Expr) -> Triple:
    """a₁, a₂ and a₃ of the eigenvalues `lower` ≤ `upper` and `third`."""
    below, above = ufl.lt(third, lower), ufl.gt(third, upper)
    least, most = ufl.conditional(below, third, lower), ufl.conditional(above, third, upper)
    middle = ufl.conditional(below, lower, ufl.conditional(above, upper, third))
    return least, middle + poisson * least, most + poisson / (1 - poisson) * (least + middle)


def _weighted(squares: Iterable[Split], constants: Constants) -> Split:
    terms = list(zip(moduli(constants), squares, strict=True))
    return Split(
        sum(modulus / 2 * square.degraded for modulus, square in terms),
        sum(modulus / 2 * square.intact for modulus, square in terms),
    )

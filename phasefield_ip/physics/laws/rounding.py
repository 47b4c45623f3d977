"""The tension-compression splits with smoothed Macaulay brackets; they are not in the paper.

Where a crack closes, its stiffness jumps by the inverse of the residual stiffness, and the Hessian
on the open side gives no sign of that kink. The rounded energy acts as a logarithmic barrier ahead
of it, and tends to the true energy as its width δ tends to 0. The derivative of the rounded ⟨x⟩₊²
is x + √(x² + δ²), the smoothing function of Chen, Harker, Kanzow and Smale.
"""

import ufl

from ...problem.constants import Constants, Expr
from .elasticity import Split, signed_squares
from .spectral import farthest_eigenvalue, mohr_circle

_SEPARATION = 1e-10
"""The squared relative gap that is kept between eigenvalues, so that they have derivatives where
they meet. A smaller one would lose those derivatives to cancellation."""


def cracking_strain(constants: Constants) -> Expr:
    """The strain √(2 w₀ / (a₁ E)): f_t / E for AT1, and of that order for the other models."""
    return ufl.sqrt(2 * constants.w0 / (constants.a1 * constants.young_modulus))


def rounded_squares(value: Expr, width: Expr) -> Split:
    """⟨x⟩₊² + c and ⟨x⟩₋² − c, with c = ½ δ² (x / (|x| + √(x² + δ²)) + arsinh(x / δ))."""
    sign = ufl.conditional(ufl.gt(value, 0), 1, -1)
    arsinh_numerator = sign * value + ufl.sqrt(value**2 + width**2)
    correction = width**2 / 2 * (value / arsinh_numerator + sign * ufl.ln(arsinh_numerator / width))
    exact = signed_squares(value)
    return Split(exact.degraded + correction, exact.intact - correction)


def rounded_principal_squares(strain: Expr, dim: int, width: Expr) -> Split:
    """Σ⟨εᵢ⟩₊² and Σ⟨εᵢ⟩₋², rounded. In 2D, ε_zz closes no crack, so its term stays exact."""
    lower, upper, third = separated_eigenvalues(strain, dim, width)
    last = signed_squares(third) if dim == 2 else rounded_squares(third, width)
    parts = (rounded_squares(upper, width), rounded_squares(lower, width), last)
    return Split(sum(part.degraded for part in parts), sum(part.intact for part in parts))


def separated_eigenvalues(strain: Expr, dim: int, width: Expr) -> tuple[Expr, Expr, Expr]:
    """The lower and the upper eigenvalue of a pair, and the third, which in 2D is ε_zz."""
    separation = _SEPARATION * (ufl.inner(strain, strain) + width**2)
    if dim == 2:
        (mean, radius_squared), third = mohr_circle(strain), strain[2, 2]
    else:
        deviator = ufl.dev(strain)
        j2 = ufl.inner(deviator, deviator) / 2 + separation
        offset = farthest_eigenvalue(deviator, j2)
        mean, radius_squared = ufl.tr(strain) / 3 - offset / 2, j2 - 0.75 * offset**2
        third = ufl.tr(strain) / 3 + offset
    radius = ufl.sqrt(radius_squared + separation)
    return mean - radius, mean + radius, third

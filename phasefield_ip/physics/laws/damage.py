"""The degradation function and the fracture energy density.

AT1 and AT2 are those of Eqs. (1) and (4) of the paper. PF-CZM is the cohesive model of Wu (2017).
"""

from collections.abc import Callable, Sequence

import ufl

from ...problem.cohesion import SOFTENING
from ...problem.constants import Constants, Expr, normalization
from ...problem.model import Model

_DISSIPATIONS: dict[str, Callable[[Expr], Expr]] = {
    "AT1": lambda alpha: alpha,
    "AT2": lambda alpha: alpha**2,
    "PF-CZM": lambda alpha: 2 * alpha - alpha**2,
}
"""The local dissipation w(α) / w₀ of each damage model."""

_TOUGHNESS_ERROR = 0.01
"""The error in Gc that the penalty allows, the TOL of Gerasimov and De Lorenzis (2019). The penalty
grows as 1 / TOL², so a smaller one would make the damage problem ill-conditioned."""


def degradation(model: Model, damage: Expr, constants: Constants, residual_stiffness: Expr) -> Expr:
    """g(α) = (1 − k) ĝ(α) + k, with k the residual stiffness.

    ĝ = (1 − α)², or for PF-CZM (1 − α)² / ((1 − α)² + a₁ α (1 + a₂ α + a₂ a₃ α²)).
    """
    shape = model.degradation(damage) if model.degradation else (1 - damage) ** 2
    if model.damage == "PF-CZM" and not model.degradation:
        a2, a3 = SOFTENING[model.softening]
        shape /= shape + constants.a1 * damage * (1 + a2 * damage + a2 * a3 * damage**2)
    return (1 - residual_stiffness) * shape + residual_stiffness


def fracture_density(
    model: Model, damage: Expr, constants: Constants, samples: Sequence[Expr] = ()
) -> Expr:
    """w(α) + ½ η_d² |∇α|². With `samples` of α, w is its mean over them."""
    values = list(map(model.dissipation or _DISSIPATIONS[model.damage], samples or [damage]))
    local = sum(values) / len(values)
    gradient = ufl.grad(damage)
    return constants.w0 * local + constants.eta_d_squared / 2 * ufl.dot(gradient, gradient)


def default_penalty(model: Model, w0: float) -> float:
    """The penalty γ of Gerasimov and De Lorenzis (2019) for an error of TOL = 1% in Gc.

    γ = (Gc / ℓ) 27 / (64 TOL²) for AT1, and (Gc / ℓ)(1 / TOL² − 1) for AT2 and the rest.
    """
    factor = (
        27 / (64 * _TOUGHNESS_ERROR**2) if model.damage == "AT1" else 1 / _TOUGHNESS_ERROR**2 - 1
    )
    return normalization(model) * w0 * factor

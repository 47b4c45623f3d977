"""How damage weakens the material, and what it costs."""

import ufl

from .material import Constants, Expr
from .options import Model


def degradation(model: Model, damage: Expr, residual_stiffness: Expr) -> Expr:
    """g(α) = (1 − k)(1 − α)² + k, with k the residual stiffness."""
    return (1 - residual_stiffness) * (1 - damage) ** 2 + residual_stiffness


def dissipation(model: Model, damage: Expr) -> Expr:
    """w(α) / w0: α for AT1, α² for AT2."""
    return damage if model.damage == "AT1" else damage**2


def normalization(model: Model) -> float:
    """c_w = 4 ∫₀¹ √(w(α) / w0) dα, which makes a crack cost Gc for each unit of area."""
    return 8 / 3 if model.damage == "AT1" else 2.0


def fracture_density(model: Model, damage: Expr, constants: Constants) -> Expr:
    """w(α) + ½ η_d² |∇α|²."""
    slope = ufl.grad(damage)
    return constants.w0 * dissipation(model, damage) + constants.eta_d_squared / 2 * ufl.dot(
        slope, slope
    )


def default_penalty(model: Model, w0: float) -> float:
    """The bound of Gerasimov and De Lorenzis (2019) for an error of TOL = 1% in Gc.

    γ = (Gc / ℓ) 27 / (64 TOL²) for AT1, and (Gc / ℓ)(1 / TOL² − 1) for AT2 and the rest.
    """
    allowed_error = 0.01
    factor = 27 / (64 * allowed_error**2) if model.damage == "AT1" else 1 / allowed_error**2 - 1
    return normalization(model) * w0 * factor

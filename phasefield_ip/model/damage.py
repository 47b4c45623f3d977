"""How damage weakens the material, and what it costs."""

import math
from collections.abc import Callable

import numpy as np
import ufl

from ..errors import InputError
from .material import Constants, Expr
from .options import Model

_DISSIPATIONS: dict[str, tuple[Callable[[Expr], Expr], float]] = {
    "AT1": (lambda alpha: alpha, 8 / 3),
    "AT2": (lambda alpha: alpha**2, 2.0),
    "PF-CZM": (lambda alpha: 2 * alpha - alpha**2, math.pi),
}
"""w(α) / w0, and its c_w."""

_SOFTENING = {"linear": (-0.5, 0.0), "cornelissen": (1.3868, 0.6567)}
"""a₂ and a₃ of Wu (2017)."""


def degradation(model: Model, damage: Expr, constants: Constants, residual: Expr) -> Expr:
    """g(α) = (1 − k) ĝ(α) + k, with k the residual stiffness.

    ĝ = (1 − α)², or for PF-CZM (1 − α)² / ((1 − α)² + a₁ α (1 + a₂ α + a₂ a₃ α²)).
    """
    shape = model.degradation(damage) if model.degradation else (1 - damage) ** 2
    if model.damage == "PF-CZM" and not model.degradation:
        a2, a3 = _SOFTENING[model.softening]
        shape /= shape + constants.a1 * damage * (1 + a2 * damage + a2 * a3 * damage**2)
    return (1 - residual) * shape + residual


def fracture_density(model: Model, damage: Expr, constants: Constants) -> Expr:
    """w(α) + ½ η_d² |∇α|²."""
    local = (model.dissipation or _DISSIPATIONS[model.damage][0])(damage)
    slope = ufl.grad(damage)
    return constants.w0 * local + constants.eta_d_squared / 2 * ufl.dot(slope, slope)


def normalization(model: Model) -> float:
    """c_w = 4 ∫₀¹ √(w(α) / w0) dα, which makes a crack cost Gc for each unit of area."""
    if model.dissipation is None:
        return _DISSIPATIONS[model.damage][1]
    # With α = s² the root is smooth at 0.
    nodes, weights = np.polynomial.legendre.leggauss(40)
    roots = (nodes + 1) / 2
    values = np.array([_evaluate("dissipation", model.dissipation, s * s) for s in roots.tolist()])
    if values.min() <= 0:
        raise InputError("dissipation must be positive for damage above 0")
    return float(4 * np.sum(weights * roots * np.sqrt(values)))


def check_own_terms(model: Model) -> None:
    for name, damage, wanted in (
        ("degradation", 0, 1),
        ("degradation", 1, 0),
        ("dissipation", 0, 0),
    ):
        if function := getattr(model, name):
            found = _evaluate(name, function, damage)
            if not abs(found - wanted) < 1e-3:
                raise InputError(f"{name}({damage}) must be {wanted}, not {found:g}")


def _evaluate(name: str, function: Callable[[Expr], Expr], damage: float) -> float:
    try:
        return float(ufl.as_ufl(function(ufl.variable(ufl.as_ufl(float(damage)))))(()))
    except Exception as error:
        raise InputError(f"{name} must turn one UFL scalar into another: {error!r}") from error


def default_penalty(model: Model, w0: float) -> float:
    """The bound of Gerasimov and De Lorenzis (2019) for an error of TOL = 1% in Gc.

    γ = (Gc / ℓ) 27 / (64 TOL²) for AT1, and (Gc / ℓ)(1 / TOL² − 1) for AT2 and the rest.
    """
    allowed_error = 0.01
    factor = 27 / (64 * allowed_error**2) if model.damage == "AT1" else 1 / allowed_error**2 - 1
    return normalization(model) * w0 * factor

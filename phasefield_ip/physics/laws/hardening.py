"""The plastic work of nonlinear hardening, ∫₀^κ (σ(k) − σ_p) dk, which adds to that of Eq. (1).

The flow stress never falls, so this is convex in κ.
"""

from collections.abc import Sequence

import numpy as np
import ufl

from ...problem.constants import Expr
from ...problem.hardening import LAWS, Hardening, thinned


def hardening_parameters(hardening: Hardening) -> list[float]:
    """A law's two constants; or for each point κ_i of a table: κ_i, and the a, b and c of the work
    a + b κ + c κ² from there to the next point."""
    if isinstance(hardening, dict):
        return [hardening[name] for name in LAWS[hardening["law"]]]
    strains, stresses = thinned(hardening).T
    changes = np.diff(np.concatenate([[0], np.diff(stresses) / np.diff(strains), [0]]))
    terms = np.cumsum([changes * strains**2 / 2, -changes * strains, changes / 2], axis=1)
    return [float(value) for value in np.column_stack([strains, *terms]).flat]


def _of_interval(kappa: Expr, strains: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """The entry of `values` for the interval between `strains` that holds κ. Bisection keeps the
    expression shallow, and its derivative is 0, so a long table adds nothing to differentiate."""
    if not strains:
        return values[0]
    middle = len(strains) // 2
    return ufl.conditional(
        ufl.gt(kappa, strains[middle]),
        _of_interval(kappa, strains[middle + 1 :], values[middle + 1 :]),
        _of_interval(kappa, strains[:middle], values[: middle + 1]),
    )


def hardening_work(
    hardening: Hardening, parameters: Sequence[Expr], yield_stress: Expr, kappa: Expr
) -> Expr:
    """The hardening work. Voce: σ = σ_∞ − (σ_∞ − σ_p) exp(−b κ). Swift: σ = σ_p (1 + κ / κ₀)ⁿ.

    A table is linear between its points κ_i, which gives ½ Σ ΔH_i ⟨κ − κ_i⟩₊²: a parabola in each
    interval.
    """
    if not isinstance(hardening, dict):
        a, b, c = (_of_interval(kappa, parameters[::4], [0, *parameters[i::4]]) for i in (1, 2, 3))
        return a + kappa * (b + kappa * c)
    if hardening["law"] == "voce":
        saturation, rate = parameters
        return (saturation - yield_stress) * (kappa + (ufl.exp(-rate * kappa) - 1) / rate)
    reference, exponent = parameters
    # As an exponential, so that UFL needs no derivative by the exponent.
    power = ufl.exp((exponent + 1) * ufl.ln(1 + kappa / reference))
    return yield_stress * (reference * (power - 1) / (exponent + 1) - kappa)

"""The cohesive model's softening laws, and the a₁ that makes a bar fail at its typed strength."""

from typing import Any

import numpy as np

from .model import Model

SOFTENING = {"linear": (-0.5, 0.0), "cornelissen": (1.3868, 0.6567)}
"""The coefficients a₂ and a₃ that Wu (2017) gives for each softening law."""

_DAMAGES = np.append(0, np.geomspace(1e-5, 0.3, 100))
"""The damages among which a bar's peak is sought. They find it to 0.01%."""

_ITERATIONS = 6
"""Each gains about a digit, since the peak depends only weakly on a₁."""


def calibrated_a1(model: Model, nominal: Any, poisson: Any) -> Any:
    """The `nominal` a₁ holds if all of a bar's energy drives damage. A split may take a share off.

    That share is E / (λ + 2G) for the no-tension split with ν > 0. The spectral one's falls as
    damage grows, so the bar hardens at first, and its peak is what counts.
    """
    if model.split == "no-tension":
        return nominal / (1 - 2 * np.maximum(poisson, 0) ** 2 / (1 - poisson))
    if model.split != "spectral":
        return nominal
    if model.degradation or model.dissipation:
        return nominal / _spectral_share(poisson, 1.0)
    a2, a3 = SOFTENING[model.softening]
    shape = np.polynomial.Polynomial([0, 1, a2, a2 * a3])
    damage = _DAMAGES.reshape(-1, *[1] * np.ndim(nominal * poisson))
    # The squared stress of a uniform bar with no split, over that at its onset.
    softened = (1 - damage) ** 4 / (shape.deriv()(damage) * (1 - damage) + 2 * shape(damage))
    a1 = nominal
    for _ in range(_ITERATIONS):
        degradation = 1 / (1 + a1 * shape(damage) / (1 - damage) ** 2)
        a1 = nominal * (softened / _spectral_share(poisson, degradation)).max(axis=0)
    return a1


def _spectral_share(poisson: Any, degradation: Any) -> Any:
    """2 E g² ψ₊ / σ² of a bar: (1 + ν)(1 + ρ / d²) / (1 + ρ / d)², with ρ = λ / 2G, d = 1 + 2gρ."""
    ratio = poisson / (1 - 2 * poisson)
    relief = 1 + 2 * degradation * ratio
    return (1 + poisson) * (1 + ratio / relief**2) / (1 + ratio / relief) ** 2

"""The cohesive model's softening laws, and the a₁ or ℓ that gives a bar its typed strength."""

from typing import Any

import numpy as np

from .model import Model

SOFTENING = {"linear": (-0.5, 0.0), "cornelissen": (1.3868, 0.6567)}
"""The coefficients a₂ and a₃ that Wu (2017) gives for each softening law."""

_DAMAGES = np.append(0, np.geomspace(1e-5, 0.3, 100))
"""The damages among which a bar's peak is sought."""

_ITERATIONS = 6
"""A few are enough, since the peak depends only weakly on a₁."""


def calibrated_a1(model: Model, nominal: Any, poisson: Any) -> Any:
    """The `nominal` a₁ holds if all of a bar's energy drives damage. A split may take a share off.

    The spectral one's falls as damage grows, so the bar hardens at first, and its peak counts.
    """
    if model.split != "spectral" or model.degradation or model.dissipation:
        return nominal / _driving_share(model, poisson, 1.0)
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


def length_for_strength(model: Model, irwin_length: Any, poisson: Any) -> Any:
    """The ℓ of AT1 or AT2 that gives the strength f_t, from E Gc / f_t²."""
    if model.damage == "AT1":
        return 3 / 8 * irwin_length / _driving_share(model, poisson, 1.0)
    # A bar of AT2 peaks at α = ¼, or with the spectral split a little later.
    damage = np.linspace(0.25, 0.5, 51).reshape(-1, *[1] * np.ndim(poisson))
    shares = _driving_share(model, poisson, (1 - damage) ** 2)
    return irwin_length * (damage * (1 - damage) ** 3 / shares).max(axis=0)


def _driving_share(model: Model, poisson: Any, degradation: Any) -> Any:
    """2 E g² ψ₊ / σ² of a bar. For the no-tension split with ν > 0, it is E / (λ + 2G)."""
    if model.split == "no-tension":
        return 1 - 2 * np.maximum(poisson, 0) ** 2 / (1 - poisson)
    return _spectral_share(poisson, degradation) if model.split == "spectral" else 1.0


def _spectral_share(poisson: Any, degradation: Any) -> Any:
    """(1 + ν)(1 + ρ / d²) / (1 + ρ / d)², with ρ = λ / 2G, d = 1 + 2gρ."""
    ratio = poisson / (1 - 2 * poisson)
    relief = 1 + 2 * degradation * ratio
    return (1 + poisson) * (1 + ratio / relief**2) / (1 + ratio / relief) ** 2

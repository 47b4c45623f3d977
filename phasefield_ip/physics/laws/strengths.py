"""The strengths that a built-in model implies for a brittle material under uniform stress.

Under s times a unit stress, the driving energy is s² P(g), and damage grows where
−g′(α) s² P(g) = w′(α). The residual stiffness is neglected.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from ...problem.constants import Constants
from ...problem.model import Model
from .no_tension import moduli

type Stress = tuple[float, float, float]
"""Principal stresses, in rising order."""

_UNIT_STRESSES: dict[str, Stress] = {
    "tensile": (0, 0, 1),
    "shear": (-1, 0, 1),
    "compressive": (-1, 0, 0),
}

_MOST_DAMAGE = 0.99
"""The largest damage at which a peak stress is sought. AT2's peaks lie near 0.25."""

_ROUND_OFF = 1e-12
"""The fraction of the elastic energy below which a driving energy is only round-off."""


def strengths(model: Model, constants: Constants) -> dict[str, float]:
    """The strengths in uniaxial tension, pure shear and uniaxial compression; infinite if none.

    They are the stresses at which damage starts. AT2 has no elastic limit, so its are the peaks.
    """
    found = {}
    for name, stress in _UNIT_STRESSES.items():
        driving = partial(_driving_energy, model, constants, stress)
        if driving(1) * constants.young_modulus < _ROUND_OFF:
            found[name] = math.inf
        elif model.damage == "AT2":
            found[name] = _peak_of_at2(driving, constants.w0)
        else:
            critical = (
                constants.w0 / 2 if model.damage == "AT1" else 2 * constants.w0 / constants.a1
            )
            found[name] = math.sqrt(critical / driving(1))
    return found


def _peak_of_at2(driving: Callable[[float], float], w0: float) -> float:
    """The maximum over α of s, with s² = w₀ α / ((1 − α) P)."""

    def stress(alpha: float) -> float:
        return math.sqrt(w0 * alpha / ((1 - alpha) * driving((1 - alpha) ** 2)))

    peak = -scipy.optimize.minimize_scalar(
        lambda alpha: -stress(alpha), bounds=(0, _MOST_DAMAGE)
    ).fun
    return float(peak) if peak > stress(_MOST_DAMAGE) else math.inf


def _driving_energy(model: Model, constants: Constants, stress: Stress, g: float) -> float:
    """P(g): ψ₊ at the strain that carries `stress`."""
    if model.split == "spectral":
        return _spectral(constants, stress, g)
    if model.split == "no-tension":
        return _no_tension(constants, stress, g)
    if model.has_strength_surface and not (model.split == "auto" and constants.ductile):
        least, _, most = stress
        coulomb = constants.strength_ratio * (constants.friction_ratio * most - least)
        return float(max(0, most, coulomb) ** 2 / (2 * constants.young_modulus * g**2))
    gamma = -1 if model.split == "none" else constants.star_convex_gamma
    mean = sum(stress) / 3
    deviatoric = sum((value - mean) ** 2 for value in stress) / (4 * constants.shear_modulus)
    share = 1 / g**2 if mean > 0 else -gamma / (1 + gamma * (1 - g)) ** 2
    return float(deviatoric / g**2 + share * mean**2 / (2 * constants.bulk_modulus))


def _spectral(constants: Constants, stress: Stress, g: float) -> float:
    """P(g) of the spectral split, from σᵢ = λ* tr ε + 2G* εᵢ; * is degraded in tension."""
    shear = constants.shear_modulus
    ratio = constants.lame_lambda / (2 * shear)

    def strains(trace: float) -> np.ndarray:
        """The principal strains. Like the trace they are times 2G, so the root has no unit."""
        rest = np.array(stress) - ratio * trace * (g if trace > 0 else 1)
        return np.where(rest > 0, rest / g, rest)

    trace = scipy.optimize.brentq(lambda trace: strains(trace).sum() - trace, -3 / g, 3 / g)
    squares = ratio * max(trace, 0) ** 2 + (strains(trace).clip(0) ** 2).sum()
    return float(squares / (4 * shear))


def _no_tension(constants: Constants, stress: Stress, g: float) -> float:
    """Σ ⟨bᵢ⟩₊² / (2 Mᵢ g²), with bᵢ the stress that is conjugate to the aᵢ of `no_tension.py`."""
    poisson, (least, middle, most) = constants.poisson_ratio, stress
    lateral = poisson / (1 - poisson) * most
    conjugates = least - poisson * (middle + most), middle - lateral, most
    terms = zip(conjugates, moduli(constants), strict=True)
    return float(sum(max(value, 0) ** 2 / (2 * modulus * g**2) for value, modulus in terms))

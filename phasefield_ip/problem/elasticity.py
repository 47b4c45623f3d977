"""The stored energy that a material has at finite strain, and the constants that follow from it."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from ..errors import InputError

NEO_HOOKE, HENCKY = "neo-Hooke", "Hencky"

type StoredEnergy = Callable[[Any], Any]
"""The energy for each unit of undeformed volume, in UFL, of a 3 × 3 deformation gradient F."""

_PROBE = 1e-3
"""The strain at which the moduli are measured. They are then right to about its square."""

_AGREES = 1e-3
"""The share of the probe's energy by which two energies that should be equal may differ."""

_BISECTIONS, _MOST_STRAIN = 60, 6.0
"""They find a strain to round-off, up to a stretch of 400."""


def stored_energy(function: StoredEnergy, gradient: Any) -> float:
    try:
        value = ufl.as_ufl(function(ufl.variable(ufl.as_matrix(np.asarray(gradient).tolist()))))
        if value.ufl_shape or extract_coefficients(value):
            raise TypeError("it is a tensor, or holds a function on the mesh")
        return float(apply_derivatives(apply_algebra_lowering(value))(()))
    except Exception as error:
        raise InputError(
            f"elasticity must turn a 3 × 3 F into one UFL scalar: {error!r}"
        ) from error


@cache
def energy_at_rest(function: StoredEnergy) -> float:
    return stored_energy(function, np.eye(3))


def moduli_of(function: StoredEnergy) -> tuple[float, float]:
    """K and G at small strains. Raises `InputError` if the function is no stored energy."""

    def both_ways(strains: list[float]) -> tuple[float, float]:
        ends = (np.diag(np.exp(sign * _PROBE * np.array(strains))) for sign in (1, -1))
        ahead, behind = (stored_energy(function, end) - energy_at_rest(function) for end in ends)
        return (ahead + behind) / 2, (ahead - behind) / 2

    swelling, pressure = both_ways([1 / 3] * 3)
    shears, stresses = np.transpose([both_ways(np.roll([1, -1, 0], i).tolist()) for i in range(3)])
    if not min(swelling, *shears) > 0:
        raise InputError(
            "elasticity must resist both shear and a change of volume, as K (J − 1)² does"
        )
    if (
        abs(pressure) > 10 * _AGREES * swelling
        or np.abs(stresses).max() > 10 * _AGREES * shears.min()
    ):
        raise InputError("elasticity must be free of stress at F = I")
    stretched, turned = np.diag([1.1, 1, 1 / 1.1]), np.roll(np.eye(3), 1, axis=0)
    energies = [stored_energy(function, each @ stretched) for each in (np.eye(3), turned)]
    if not abs(energies[0] - energies[1]) <= _AGREES * abs(energies[0] - energy_at_rest(function)):
        raise InputError("elasticity must not change as the body turns; write it in C = FᵀF")
    return float(f"{2 * swelling / _PROBE**2:.6g}"), float(f"{shears.mean() / 2 / _PROBE**2:.6g}")


def energy_at_strength(elasticity: str | StoredEnergy, shear: Any, strength: Any) -> Any:
    """W of a rubber bar that keeps its volume, where its nominal stress is the `strength`."""

    def energy(strain: Any) -> Any:
        if not callable(elasticity):
            return shear / 2 * (np.exp(2 * strain) + 2 * np.exp(-strain) - 3)
        of_one = np.vectorize(
            lambda e: stored_energy(elasticity, np.diag(np.exp([e, -e / 2, -e / 2])))
        )
        return of_one(strain) - energy_at_rest(elasticity)

    def stress(strain: Any) -> Any:
        rise = energy(strain * (1 + _PROBE)) - energy(strain * (1 - _PROBE))
        return rise / (2 * _PROBE * strain) * np.exp(-strain)

    low, length = 0 * strength / shear, _MOST_STRAIN
    for _ in range(_BISECTIONS):
        length /= 2
        try:
            low = np.where(stress(low + length) < strength, low + length, low)
        except InputError:
            continue  # The chains of some rubbers cannot stretch that far.
    return energy(low)

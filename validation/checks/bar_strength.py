"""The tensile strength of a uniform bar under each damage model."""

import math

import phasefield_ip as pf

from ..cases import grid
from ..row import Row

YOUNG, TOUGHNESS, LENGTH_SCALE, COHESIVE_STRENGTH = 30e3, 0.1, 10.0, 3.0
LENGTH, WIDTH = 100.0, 2.5

STRENGTHS = {
    "AT1": (math.sqrt(3 * YOUNG * TOUGHNESS / (8 * LENGTH_SCALE)), "√(3 E Gc / 8ℓ)"),
    "AT2": (math.sqrt(27 * YOUNG * TOUGHNESS / (256 * LENGTH_SCALE)), "√(27 E Gc / 256ℓ)"),
    "PF-CZM": (COHESIVE_STRENGTH, "The given f_t"),
}

TOLERANCE = 0.005
"""The state is uniform up to the peak, so the only error is that of the solver's steps."""


def check() -> list[Row]:
    return [
        Row(
            quantity=f"Strength of a bar, {damage} [MPa]",
            reference=strength,
            source=source,
            computed=_peak_stress(damage, strength),
            tolerance=TOLERANCE,
        )
        for damage, (strength, source) in STRENGTHS.items()
    ]


def _peak_stress(damage: str, expected: float) -> float:
    material = pf.Material(
        young_modulus=YOUNG,
        poisson_ratio=0,
        toughness=TOUGHNESS,
        length_scale=LENGTH_SCALE,
        tensile_strength=COHESIVE_STRENGTH if damage == "PF-CZM" else None,
    )
    problem = pf.Problem(
        mesh=grid([0, WIDTH], [0, LENGTH]),
        materials=[material],
        boundaries=[pf.Fix({"y": 0}), pf.Displacement({"y": LENGTH}, y=expected / YOUNG * LENGTH)],
        model=pf.Model(damage=damage),
    )
    # The load is the strain over f_t / E. AT2 has softened by its peak, which it reaches at 16/9.
    loading = pf.Loading([0, 2], stop_below=0.9)
    return pf.solve(problem, loading, quiet=True).peak_force / WIDTH

"""Griffith's load of a long plate with a central crack, in plane strain with AT1.

With x = a / b, K = σ √(πa) (1 − 0.025 x² + 0.06 x⁴) √sec(πx / 2) (Tada, Paris and Irwin, The Stress
Analysis of Cracks Handbook). The crack runs when K² (1 − ν²) / E reaches the discrete toughness
Gc (1 + 3h / 8ℓ), which counts the one row of cells that is broken right through.
"""

import math

import phasefield_ip as pf

from ..cases import grid
from ..row import Row

YOUNG, POISSON, TOUGHNESS, LENGTH_SCALE = 210e3, 0.3, 2.7, 0.0025
"""Griffith's load is the limit of small ℓ / a. The damage ahead of the tip lengthens the crack by
a few ℓ, and lowers the load in proportion."""
HALF_CRACK, HALF_WIDTH, HALF_HEIGHT = 0.5, 1.0, 3.0
CELL_SIZE = LENGTH_SCALE / 3
"""The default along a crack."""

TOLERANCE = 0.03
"""For that longer crack, a peak that is found to 0.5%, and an estimated discrete toughness."""


def check() -> list[Row]:
    reference = _griffith_stress()
    return [
        Row(
            quantity="Failure stress of a centre-cracked plate [MPa]",
            reference=reference,
            source="Griffith, with Tada's K and Gc (1 + 3h / 8ℓ)",
            computed=_peak_stress(reference),
            tolerance=TOLERANCE,
        )
    ]


def _griffith_stress() -> float:
    x = HALF_CRACK / HALF_WIDTH
    shape = (1 - 0.025 * x**2 + 0.06 * x**4) / math.sqrt(math.cos(math.pi * x / 2))
    toughness = TOUGHNESS * (1 + 3 * CELL_SIZE / (8 * LENGTH_SCALE))
    return math.sqrt(YOUNG / (1 - POISSON**2) * toughness / (math.pi * HALF_CRACK)) / shape


def _peak_stress(expected: float) -> float:
    """Of the plate's right half."""
    material = pf.Material(
        young_modulus=YOUNG, poisson_ratio=POISSON, toughness=TOUGHNESS, length_scale=LENGTH_SCALE
    )
    # At a load of 1, a plate with no crack would carry the expected stress.
    stretch = expected * (1 - POISSON**2) / YOUNG * 2 * HALF_HEIGHT
    problem = pf.Problem(
        mesh=grid([0, HALF_WIDTH], [-HALF_HEIGHT, -1, 1, HALF_HEIGHT]),
        materials=[material],
        boundaries=[
            pf.Fix({"x": 0}, ["x"]),
            pf.Fix({"y": -HALF_HEIGHT}, ["y"]),
            pf.Displacement({"y": HALF_HEIGHT}, y=stretch),
        ],
        cracks=[pf.Crack([(0, 0), (HALF_CRACK, 0)])],
        model=pf.Model(damage="AT1", split="none"),
    )
    loading = pf.Loading([0, 1.5], stop_below=0.9)
    return pf.solve(problem, loading, quiet=True).peak_force / HALF_WIDTH

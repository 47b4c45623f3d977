"""The gauges, on long plates with a central crack of half-length a and half-width b.

With x = a / b, Tada, Paris and Irwin (The Stress Analysis of Cracks Handbook) give
K = σ √(πa) (1 − 0.025 x² + 0.06 x⁴) √sec(πx / 2), and the opening at the centre as
(4σa / E′) (−0.071 − 0.535 x + 0.169 x² − 0.090 x³ + 0.020 x⁴ − 1.071 ln(1 − x) / x).
"""

import math
from typing import Any

import numpy as np

import phasefield_ip as pf

from ..cases import grid, last_row
from ..row import Row

YOUNG, POISSON, TOUGHNESS, STRESS = 210e3, 0.3, 2.7, 10.0
HALF_CRACK, HALF_WIDTH, HALF_HEIGHT = 0.5, 1.0, 3.0
ELASTIC: dict[str, Any] = {"young_modulus": YOUNG, "poisson_ratio": POISSON}

TOLERANCE = 0.02
"""The handbook's opening is good to 0.6%, and a tip that is uncertain by ℓ moves G by 0.7%."""
LENGTH_SCALE = 0.01
LENGTH_TOLERANCE = 0.03
"""The first ℓ and up to a cell of new crack are left out, which is up to 2.7% of the ligament."""


def check() -> list[Row]:
    x, modulus = HALF_CRACK / HALF_WIDTH, YOUNG / (1 - POISSON**2)
    shape = (1 - 0.025 * x**2 + 0.06 * x**4) / math.sqrt(math.cos(math.pi * x / 2))
    opening = float(np.polyval([0.020, -0.090, 0.169, -0.535, -0.071], x))
    opening -= 1.071 * math.log(1 - x) / x
    row = _elastic_plate()
    return [
        Row(
            quantity="G of a centre-cracked plate, by G-θ [J/m²]",
            reference=1e3 * (STRESS * shape) ** 2 * math.pi * HALF_CRACK / modulus,
            source="Tada's K",
            computed=1e3 * row["gauge_tip_G"],
            tolerance=TOLERANCE,
        ),
        Row(
            quantity="Its opening at the centre, by a clip gauge [µm]",
            reference=1e3 * 4 * STRESS * HALF_CRACK / modulus * opening,
            source="Tada",
            computed=1e3 * row["gauge_centre_y"],
            tolerance=TOLERANCE,
        ),
        *(
            Row(
                quantity=f"New crack once it has broken, {damage} [mm]",
                reference=HALF_WIDTH - HALF_CRACK,
                source="The ligament's length",
                computed=_broken_plate(damage),
                tolerance=LENGTH_TOLERANCE,
            )
            for damage in ("AT1", "AT2")
        ),
    ]


def _elastic_plate() -> dict[str, float]:
    """The right half, far below the load at which its crack would grow."""
    scale = HALF_CRACK / 250
    face = 3 * scale
    problem = pf.Problem(
        mesh=grid([0, HALF_WIDTH], [-HALF_HEIGHT, -1, 1, HALF_HEIGHT]),
        materials=[pf.Material(**ELASTIC, toughness=TOUGHNESS, length_scale=scale)],
        boundaries=[
            pf.Fix({"x": 0}, ["x"]),
            pf.Fix({"y": -HALF_HEIGHT}, ["y"]),
            pf.Traction({"y": HALF_HEIGHT}, y=STRESS),
        ],
        cracks=[pf.Crack([(0, 0), (HALF_CRACK, 0)])],
        gauges=[
            pf.Gauge("tip", {"x": [0.25, 0.75], "y": [-0.25, 0.25]}, advance=[1, 0]),
            pf.Gauge("centre", [0, face], minus=[0, -face]),
        ],
        model=pf.Model(damage="AT1", split="none", residual_stiffness=1e-12),
    )
    return last_row(problem)


def _broken_plate(damage: str) -> float:
    material = pf.Material(**ELASTIC, toughness=TOUGHNESS, length_scale=LENGTH_SCALE)
    problem = pf.Problem(
        mesh=grid([0, HALF_WIDTH], [-0.5, 0.5]),
        materials=[material],
        boundaries=[
            pf.Fix({"x": 0}, ["x"]),
            pf.Fix({"y": -0.5}, ["y"]),
            pf.Displacement({"y": 0.5}, y=1.0),
        ],
        cracks=[pf.Crack([(0, 0), (HALF_CRACK, 0)])],
        model=pf.Model(damage=damage, split="none"),
    )
    result = pf.solve(problem, pf.Loading([0, 0.008]), quiet=True)
    return float(result.history["crack_size"][-1])

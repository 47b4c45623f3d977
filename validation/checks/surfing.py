"""A surfing test (Hossain et al., 2014): a crack-tip field travels along the boundary of a strip.

The crack follows it, and G levels off at the toughness of the discrete crack, Gc (1 + 3h / 8ℓ) for
AT1. The crack then meets a layer that is twice as tough.
"""

import math
from dataclasses import replace

import numpy as np

import phasefield_ip as pf

from ..cases import grid
from ..row import Row

YOUNG, POISSON, TOUGHNESS, LENGTH_SCALE = 1e3, 0.3, 1.0, 0.1
CELL = LENGTH_SCALE / 3
"""The default along a crack."""
LENGTH, HALF_HEIGHT, FIRST_TIP, LAYER = 5.0, 1.5, 1.0, 3.0
DISCRETE = TOUGHNESS * (1 + 3 * CELL / (8 * LENGTH_SCALE))

TOLERANCE = 0.03
"""The tip advances cell by cell, which makes G swing, and the strip is only 30 ℓ high."""


def check() -> list[Row]:
    rows = _history()
    tips, rates = FIRST_TIP + rows["crack_size"], rows["gauge_tip_G"]
    return [
        Row(
            quantity=f"G of a surfing crack {where} [N/mm]",
            reference=factor * DISCRETE,
            source="Gc (1 + 3h / 8ℓ)",
            computed=float(rates[(tips > start) & (tips < end)].mean()),
            tolerance=TOLERANCE,
        )
        for where, factor, start, end in (
            ("in steady growth", 1, FIRST_TIP + 0.5, LAYER - 0.5),
            ("in a tough layer", 2, LAYER + 0.2, LAYER + 0.8),
        )
    ]


def _history() -> dict[str, np.ndarray]:
    """The boundary moves as Williams' mode-I field, in plane stress, round the point x = load."""
    shear, kolosov = YOUNG / (2 + 2 * POISSON), (3 - POISSON) / (1 + POISSON)
    size = math.sqrt(1.5 * YOUNG * TOUGHNESS / (2 * math.pi)) / (2 * shear)
    angle = "atan2(y, x - load)"
    field = f"{size} * ((x - load)^2 + y^2)^0.25 * ({kolosov} - cos({angle}))"
    material = pf.Material(
        young_modulus=YOUNG, poisson_ratio=POISSON, toughness=TOUGHNESS, length_scale=LENGTH_SCALE
    )
    layer = replace(material, toughness=2 * TOUGHNESS, region={"x": [LAYER, LENGTH]})
    problem = pf.Problem(
        mesh=grid([0, LENGTH], [-HALF_HEIGHT, HALF_HEIGHT]),
        materials=[material, layer],
        boundaries=[
            pf.Displacement(
                [{"y": -HALF_HEIGHT}, {"y": HALF_HEIGHT}, {"x": LENGTH}],
                x=f"{field} * cos({angle} / 2)",
                y=f"{field} * sin({angle} / 2)",
                name="field",
            )
        ],
        cracks=[pf.Crack([(0, 0), (FIRST_TIP, 0)])],
        gauges=[pf.Gauge("tip", {"x": [0.3, LENGTH - 0.3], "y": [-1, 1]}, advance=[1, 0])],
        model=pf.Model(damage="AT1", split="none", plane="stress"),
    )
    return pf.solve(problem, pf.Loading([0, LENGTH - 0.4], 0.1), quiet=True).history

"""The built-in Brazilian disc, from a coarse mesh, splits along its loaded diameter.

Under a pressure p on two arcs of half-angle a, the tension at the centre is (2p / π)(sin 2a − a)
(Hondros, 1959). The no-tension split starts to damage once it reaches √(3 (λ + 2G) Gc / 8ℓ).
"""

import math

import numpy as np

import phasefield_ip as pf
from phasefield_ip.cli.case import read_case

from ..cases import EXAMPLES
from ..row import Row

RADIUS, HALF_ARC = 25.0, math.radians(10)
YOUNG, POISSON, TOUGHNESS, LENGTH_SCALE = 30e3, 0.2, 0.008, 1.0
BROKEN = 0.9


def check() -> list[Row]:
    case = read_case(EXAMPLES / "disc.toml")
    pressures = [(last := step).load for step in pf.steps(case.problem, case.loading)]
    points = last.damage.function_space.tabulate_dof_coordinates()
    x, y, _ = points[last.damage.x.array > BROKEN].T
    modulus = YOUNG * (1 - POISSON) / ((1 + POISSON) * (1 - 2 * POISSON))
    strength = math.sqrt(3 * modulus * TOUGHNESS / (8 * LENGTH_SCALE))
    return [
        Row(
            quantity="Peak pressure on a Brazilian disc [MPa]",
            reference=strength * math.pi / 2 / (math.sin(2 * HALF_ARC) - HALF_ARC),
            source="Hondros (1959), at the tensile strength",
            computed=max(pressures),
            tolerance=0.02,
        ),
        Row(
            quantity="Its farthest broken node from the loaded diameter [mm]",
            reference=0,
            source="Symmetry, to within a crack's width of 2ℓ",
            computed=float(np.abs(x).max()),
            tolerance=2 * LENGTH_SCALE,
            absolute=True,
        ),
        Row(
            quantity="Broken share of that diameter, at a fifth of the peak",
            reference=1,
            source="More than half; its ends are in compression",
            computed=float(np.ptp(y)) / (2 * RADIUS),
            tolerance=0.5,
            absolute=True,
        ),
    ]

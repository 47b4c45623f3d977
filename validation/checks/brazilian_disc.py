"""The built-in Brazilian disc, from a coarse mesh, splits along its loaded diameter.

Under a pressure p on two arcs of half-angle a, the tension across that diameter at r = ρR is
    (2p / π) ((1 − ρ²) sin 2a / (1 − 2ρ² cos 2a + ρ⁴) − atan((1 + ρ²) tan a / (1 − ρ²)))
(Hondros, 1959). The no-tension split starts to damage once that at the centre reaches
√(3 (λ + 2G) Gc / 8ℓ). From then on, the pressure is that which keeps K² = E Gc at the crack's tips.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.integrate import quad

import phasefield_ip as pf
from phasefield_ip.cli.case import read_case

from ..cases import EXAMPLES
from ..row import Row, worst

RADIUS, HALF_ARC = 25.0, math.radians(10)
YOUNG, POISSON, TOUGHNESS, LENGTH_SCALE = 30e3, 0.2, 0.008, 1.0
BROKEN = 0.9

SHORTEST = 10 * LENGTH_SCALE
"""The least half-length at which Griffith's theory is compared."""
GRIFFITH_TOLERANCE = 0.1
"""A tip is uncertain by ℓ, a tenth of that length, and K grows about in proportion to it."""


def tension(share: float) -> float:
    """For a unit pressure, at this share of the radius."""
    less, more = 1 - share**2, 1 + share**2
    spread = 1 - 2 * share**2 * math.cos(2 * HALF_ARC) + share**4
    angle = math.atan(more / less * math.tan(HALF_ARC))
    return 2 / math.pi * (less * math.sin(2 * HALF_ARC) / spread - angle)


def intensity(half_length: float) -> float:
    """K / p, from that tension and Fett's weight function for a disc with a central crack."""
    share = half_length / RADIUS
    first, second = (
        polyval(share, [8, -4, *terms]) / math.sqrt(1 - share) - 8
        for terms in ([3.8612, -15.9344, 24.6076, -13.234], [0.6488, -14.1232, 24.2696, -12.596])
    )

    def weighted(angle: float) -> float:
        squared = math.cos(angle) ** 2
        return tension(share * math.sin(angle)) * (1 + first * squared - second * squared**2)

    return float(2 * math.sqrt(half_length / math.pi) * quad(weighted, 0, math.pi / 2)[0])


def check() -> list[Row]:
    case, pressures, half_lengths = read_case(EXAMPLES / "disc.toml"), [], []
    for step in pf.steps(case.problem, case.loading):
        points = step.damage.function_space.tabulate_dof_coordinates()
        x, y, _ = points[step.damage.x.array > BROKEN].T
        pressures.append(step.load)
        half_lengths.append(np.ptp(y) / 2 if len(y) else 0.0)
    modulus = YOUNG * (1 - POISSON) / ((1 + POISSON) * (1 - 2 * POISSON))
    strength = math.sqrt(3 * modulus * TOUGHNESS / (8 * LENGTH_SCALE))
    long = np.array(half_lengths) > SHORTEST
    return [
        Row(
            quantity="Peak pressure on a Brazilian disc [MPa]",
            reference=strength / tension(0),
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
        worst(
            "Its pressure, at its worst once the crack is 20ℓ long [MPa]",
            [math.sqrt(YOUNG * TOUGHNESS) / intensity(c) for c in np.array(half_lengths)[long]],
            "Griffith, with Fett's weight function and the given Gc",
            np.array(pressures)[long],
            GRIFFITH_TOLERANCE,
        ),
    ]

"""The limit pressure of a thick tube of perfectly plastic von Mises material, in plane strain.

It is (2 / √3) σ_y ln(b / a) (Hill, The Mathematical Theory of Plasticity, 1950).
"""

import math

import phasefield_ip as pf

from ..cases import meshed
from ..row import Row

INNER, OUTER, YIELD_STRESS = 1.0, 2.0, 300.0

QUARTER = f"""
SetFactory("OpenCASCADE");
Disk(1) = {{0, 0, 0, {OUTER}}}; Disk(2) = {{0, 0, 0, {INNER}}}; Rectangle(3) = {{0, 0, 0, 3, 3}};
BooleanDifference(4) = {{ Surface{{1}}; Delete; }}{{ Surface{{2}}; Delete; }};
BooleanIntersection(5) = {{ Surface{{4}}; Delete; }}{{ Surface{{3}}; Delete; }};
Physical Surface("steel") = {{5}};
"""

TOLERANCE = 0.01
"""The solver's steps find the limit to 0.5%, and the rest is left for the mesh."""


def check() -> list[Row]:
    reference = 2 / math.sqrt(3) * YIELD_STRESS * math.log(OUTER / INNER)
    return [
        Row(
            quantity="Limit pressure of a thick tube [MPa]",
            reference=reference,
            source="Hill (1950): (2 / √3) σ_y ln(b / a)",
            computed=_highest_pressure(reference),
            tolerance=TOLERANCE,
        )
    ]


def _highest_pressure(expected: float) -> float:
    """The last pressure at which the tube is in equilibrium."""
    steel = pf.Material(
        young_modulus=210e3, poisson_ratio=0.3, yield_stress=YIELD_STRESS, breakable=False
    )
    problem = pf.Problem(
        mesh=meshed(QUARTER),
        materials=[steel],
        boundaries=[
            pf.Fix({"x": 0}, ["x"]),
            pf.Fix({"y": 0}, ["y"]),
            pf.Pressure(f"x^2 + y^2 == {INNER}^2", expected),
        ],
        model=pf.Model(damage="AT1"),
    )
    carried = 0.0
    try:
        for step in pf.steps(problem, pf.Loading([0, 1.5])):
            carried = step.load
    except pf.ConvergenceError as error:
        if "is more than the part can carry" not in str(error):
            raise
    return carried * expected

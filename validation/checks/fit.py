"""Constants are recovered from noisy curves that they made, starting a factor of two away.

Each curve has 2,000 points with a noise of 1% of its peak, as a test machine would record it.
"""

from dataclasses import replace

import numpy as np

import phasefield_ip as pf
from phasefield_ip.problem.varied import values_of, with_values

from ..cases import grid
from ..row import Row, worst

TOLERANCE, MOST_RUNS = 0.01, 15


def check() -> list[Row]:
    return [row for case in (_brittle, _cohesive, _ductile) for row in case()]


def _recovered(
    name: str, problem: pf.Problem, test: pf.Loading, loading: pf.Loading, **factors: float
) -> list[Row]:
    """The `test` makes the curve, and the fit follows the `loading`."""
    history = pf.solve(problem, test, quiet=True).history
    steps, times = np.arange(len(history["step"]) + 1), np.linspace(0, len(history["step"]), 2000)
    x, y = (np.interp(times, steps, np.append(0, history[n])) for n in ("displacement", "force"))
    noisy = y + 0.01 * y.max() * np.random.default_rng(0).normal(size=len(y))
    true = values_of(problem, [f"material.all.{constant}" for constant in factors])
    start = {key: true[key] * factor for key, factor in zip(true, factors.values(), strict=True)}
    found = pf.fit(with_values(problem, start), loading, (x, noisy), list(true))
    shares = [found.values[key] / value for key, value in true.items()]
    quantity = f"{name}: the worst of {', '.join(factors)}, over its true value"
    return [
        worst(quantity, 1.0, "The constants that made the curve", shares, TOLERANCE),
        Row(
            quantity="Its runs",
            reference=0,
            source="",
            computed=found.summary["runs"],
            tolerance=MOST_RUNS,
            absolute=True,
        ),
    ]


def _brittle() -> list[Row]:
    steel = pf.Material(young_modulus=210e3, poisson_ratio=0.3, toughness=2.7, length_scale=0.05)
    problem = pf.Problem(
        mesh=pf.specimen("notched-tension", cell_size=0.1),
        materials=[steel],
        boundaries=[pf.Fix("bottom"), pf.Displacement("top", y=1.0)],
        model=pf.Model(damage="AT1"),
    )
    test, loading = pf.Loading([0, 0.008], 2e-5), pf.Loading([0, 0.008], 4e-4)
    return _recovered(
        "Brittle, with a sudden drop", problem, test, loading, young_modulus=0.5, toughness=2
    )


def _cohesive() -> list[Row]:
    """A notched concrete beam in three-point bending."""
    elastic = pf.Material(young_modulus=30e3, poisson_ratio=0.2, breakable=False)
    concrete = replace(
        elastic,
        region={"x": [-15, 15], "y": [0, 90]},
        breakable=True,
        toughness=0.1,
        length_scale=5,
        tensile_strength=3,
    )
    half = [0, 1.25, 3.75, 6.25, 8.75, 11.5, 15, 22, 35, 55, 85, 120, 160, 200]
    problem = pf.Problem(
        mesh=grid(np.union1d(half, np.negative(half)), np.linspace(0, 100, 41)),
        materials=[elastic, concrete],
        boundaries=[
            pf.Fix({"x": -200, "y": 0}),
            pf.Fix({"x": 200, "y": 0}, ["y"]),
            pf.Displacement({"x": 0, "y": 100}, y=-1.0),
        ],
        cracks=[pf.Crack([(0.5, 0), (0.5, 30)])],
        model=pf.Model(damage="PF-CZM", split="none", plane="stress"),
    )
    loading = pf.Loading([0, 0.15, 0.4], [0.0075, 0.025])
    factors = {"young_modulus": 2, "toughness": 0.5, "tensile_strength": 0.5}
    return _recovered("Cohesive", problem, loading, loading, **factors)


def _ductile() -> list[Row]:
    metal = pf.Material(
        young_modulus=70e3,
        poisson_ratio=0.33,
        toughness=300,
        length_scale=1.5,
        yield_stress=300,
        hardening_modulus=3000,
        plastic_length_scale=0.5,
    )
    problem = pf.Problem(
        mesh=pf.specimen("asymmetric-notches", cell_size=2),
        materials=[metal],
        boundaries=[pf.Fix("bottom"), pf.Displacement("top", y=1.0)],
        model=pf.Model(damage="AT1"),
    )
    loading = pf.Loading([0, 0.4, 2.6], [0.05, 0.1])
    factors = {"yield_stress": 0.5, "hardening_modulus": 2, "toughness": 2}
    return _recovered("Ductile", problem, loading, loading, **factors)

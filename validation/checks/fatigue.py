"""Fatigue: the life of a uniform bar, skipping cycles, and Paris's law on a double cantilever."""

import numpy as np

import phasefield_ip as pf
from phasefield_ip.results.crack_growth import growth_rates
from phasefield_ip.results.history import columns

from ..cases import ROOT, grid, run_case
from ..row import Row, worst

YOUNG, TOUGHNESS, LENGTH_SCALE = 210e3, 2.7, 0.5

PARIS_TOLERANCE = 0.25
"""A tip advances cell by cell, so each rate is uncertain by a cell in its few cells of growth.
Measured rates of one material scatter by a factor of two."""


def check() -> list[Row]:
    return [_bar(50, jump=False), _bar(500_000, jump=True), _skipping(), *_paris()]


def _bar(cycles: int, *, jump: bool) -> Row:
    """Cycled from 0 to the energy ψ, it fails after (α_T / ψ)(2 √(3 Gc / 16ℓψ) − 1) cycles."""
    energy = 3 * TOUGHNESS / (16 * LENGTH_SCALE) / 9
    steel = pf.Material(
        young_modulus=YOUNG,
        poisson_ratio=0,
        toughness=TOUGHNESS,
        length_scale=LENGTH_SCALE,
        fatigue_threshold=cycles / 5 * energy,
    )
    problem = pf.Problem(
        mesh=grid([0, 1], [0, 1, 2]),
        materials=[steel],
        boundaries=[pf.Fix({"y": 0}), pf.Traction({"y": 2}, y=(2 * YOUNG * energy) ** 0.5)],
        model=pf.Model(damage="AT1"),
    )
    loading = pf.Loading([0, 1], 1, cycles=2 * cycles, cycle_jump=jump)
    return Row(
        quantity=f"Cycles that a uniform bar survives, {'skipping' if jump else 'solving all'}",
        reference=cycles,
        source="The damage criterion with Carrara's f",
        computed=pf.solve(problem, loading, quiet=True).summary["life"] - 1,
        tolerance=max(1 / cycles, 0.002),
    )


def _skipping() -> Row:
    lives = [
        run_case(ROOT / "benchmarks" / "fatigue.toml", f"loading.cycle_jump={jump}").summary["life"]
        for jump in ("false", "true")
    ]
    return Row(
        quantity="Life of a notched square, skipping cycles",
        reference=lives[0],
        source="Solving every cycle",
        computed=lives[1],
        tolerance=0.03,
    )


def _cantilever_rates(force: float) -> np.ndarray:
    """ΔG and da/dN of a double cantilever beam, whose arms cannot break. The model is one half.

    Fatigue gathers wherever there is stress, so a rate depends on how long the material ahead has
    been loaded. A cantilever's stress reaches about two depths ahead. Once the crack has grown that
    far, the rate depends on ΔG alone.
    """
    depth = 1.5
    ys = [*np.linspace(0, 0.5, 6), 0.75, 1.1, depth]
    problem = pf.Problem(
        mesh=grid(np.linspace(0, 16, 161), ys),
        materials=[
            pf.Material(young_modulus=YOUNG, poisson_ratio=0.3, breakable=False),
            pf.Material(
                young_modulus=YOUNG,
                poisson_ratio=0.3,
                region={"y": [0, 0.5]},
                toughness=10,
                length_scale=0.25,
                fatigue_threshold=1000,
            ),
        ],
        boundaries=[
            pf.Fix({"x": 16}),
            pf.Traction({"x": 0, "y": [0.5, depth]}, y=1),
            pf.Fix({"y": 0}, ["y"]),
        ],
        cracks=[pf.Crack([(0, 0), (4, 0)])],
        gauges=[pf.Gauge("tip", {"x": [1, 15]}, advance=[1, 0])],
        model=pf.Model(damage="AT1", split="none"),
    )
    rows = []
    for step in pf.steps(problem, pf.Loading([0, force], force, cycles=10**8, cycle_jump=True)):
        row = step.row | {name: 2 * step.row[name] for name in ("crack_size", "gauge_tip_G")}
        if row["crack_size"] > 5 * depth:
            break
        if row["crack_size"] > 2 * depth:
            rows.append(row)
    return growth_rates(columns(rows), 0)


def _paris() -> list[Row]:
    """Each amplitude against the one line that fits all three."""
    forces = (22, 30, 40)
    curves = [np.log(_cantilever_rates(force)) for force in forces]
    all_ranges, all_rates = np.concatenate(curves, axis=1)
    line = np.polynomial.Polynomial.fit(all_ranges, all_rates, 1).convert()
    return [
        worst(
            f"da/dN of a double cantilever under a force of {force}, at its worst [nm]",
            1e6 * np.exp(line(ranges)),
            f"One line through all, with the exponent {line.coef[1]:.2f} of ΔG",
            1e6 * np.exp(rates),
            PARIS_TOLERANCE,
        )
        for force, (ranges, rates) in zip(forces, curves, strict=True)
    ]

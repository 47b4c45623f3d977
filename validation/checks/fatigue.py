"""Fatigue: the life of a uniform bar, skipping cycles, and Paris's law on the built-in strip."""

import numpy as np

import phasefield_ip as pf
from phasefield_ip.results.crack_growth import growth_rates

from ..cases import EXAMPLES, grid, run_case
from ..row import Row, worst

YOUNG, TOUGHNESS, LENGTH_SCALE = 210e3, 2.7, 0.5
STRIP = EXAMPLES / "fatigue.toml"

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
    short = ("material.0.fatigue_threshold=50", "loading.cycles=100000")
    lives = [
        run_case(STRIP, *short, f"loading.cycle_jump={jump}").summary["life"]
        for jump in ("false", "true")
    ]
    return Row(
        quantity="Life of a notched strip, skipping cycles",
        reference=lives[0],
        source="Solving every cycle",
        computed=lives[1],
        tolerance=0.03,
    )


def _paris() -> list[Row]:
    """Each amplitude against the one line that fits all three."""
    forces, curves = (700, 1000, 1400), []
    for force in forces:
        result = run_case(STRIP, f"loading.path=[{force / 10}, {force}, {force / 10}]")
        curves.append(np.log(growth_rates(result.history, result.summary["load_ratio"])))
    line = np.polynomial.Polynomial.fit(*np.concatenate(curves, axis=1), 1).convert()
    return [
        worst(
            f"da/dN under a force of {force}, at its worst [nm]",
            1e6 * np.exp(line(ranges)),
            f"One line through all, with the exponent {line.coef[1]:.2f} of ΔG",
            1e6 * np.exp(rates),
            PARIS_TOLERANCE,
        )
        for force, (ranges, rates) in zip(forces, curves, strict=True)
    ]

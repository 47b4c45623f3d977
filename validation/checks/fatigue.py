"""Fatigue: the life of a uniform bar, skipping cycles, and Paris's law.

Far above its threshold, Carrara's toughness falls as 1 / ᾱ², and ᾱ grows as N P². A given state of
damage needs a toughness in proportion to P², so N P³ is constant: da/dN grows as G^(3/2).
Paris's law also says that da/dN depends on ΔG alone, and not on the force or on the crack's past.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

import phasefield_ip as pf
from phasefield_ip.results.crack_growth import growth_rates

from ..cases import EXAMPLES, ROOT, grid, run_case
from ..row import Row, worst

YOUNG, TOUGHNESS, LENGTH_SCALE = 210e3, 2.7, 0.5

PARIS_TOLERANCE = 0.25
"""A tip advances cell by cell, so each rate is uncertain by a cell in its few cells of growth."""
CYCLES_TOLERANCE, STEADY_TOLERANCE = 0.1, 0.15
"""A ratio of two counts of cycles. Each is good to 3% from the skipping, and to one cell in its
growth: 45 cells in the first ratio, and half as many in the second."""

DEPTH = 1.5
"""Of the cantilever's arms. Their stress reaches about two depths ahead of the tip."""


def check() -> list[Row]:
    return [_bar(50, jump=False), _bar(500_000, jump=True), _skipping(), *_cantilever(), _strip()]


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


def _cantilever_growth(force: float) -> tuple[np.ndarray, np.ndarray]:
    """N and ∫ G^(3/2) dN of a double cantilever beam, at a growth of 2, 3.5 and 5 depths.

    The model is one half, and its arms cannot break. The first two depths are left out, as the
    material there was stressed before the crack started.
    """
    ys = [*np.linspace(0, 0.5, 6), 0.75, 1.1, DEPTH]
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
            pf.Traction({"x": 0, "y": [0.5, DEPTH]}, y=1),
            pf.Fix({"y": 0}, ["y"]),
        ],
        cracks=[pf.Crack([(0, 0), (4, 0)])],
        gauges=[pf.Gauge("tip", {"x": [1, 15]}, advance=[1, 0])],
        model=pf.Model(damage="AT1", split="none"),
    )
    rows, marks = [], DEPTH * np.array([2, 3.5, 5])
    for step in pf.steps(problem, pf.Loading([0, force], force, cycles=10**12, cycle_jump=True)):
        rows.append([step.row["cycle"], 2 * step.row["crack_size"], 2 * step.row["gauge_tip_G"]])
        if rows[-1][1] > marks[-1]:
            break
    cycles, sizes, release_rates = np.transpose(rows)
    driven = cumulative_trapezoid(release_rates**1.5, cycles, initial=0)
    return np.interp(marks, sizes, cycles), np.interp(marks, sizes, driven)


def _cantilever() -> list[Row]:
    """The forces keep G below Gc / 250, so that ᾱ at the tip is over 30 times its threshold."""
    (slow, driven), (fast, _) = _cantilever_growth(2), _cantilever_growth(4)
    earlier, later = np.diff(driven)
    return [
        Row(
            quantity="Cycles of a double cantilever's growth, over those at twice the force",
            reference=8,
            source="N P³ is constant, with Carrara's f",
            computed=np.ptp(slow) / np.ptp(fast),
            tolerance=CYCLES_TOLERANCE,
        ),
        Row(
            quantity="Its da/dN over G^(3/2), in the second half of that growth over the first",
            reference=1,
            source="Paris's law, with that exponent",
            computed=earlier / later,
            tolerance=STEADY_TOLERANCE,
        ),
    ]


def _strip() -> Row:
    """The built-in example under two forces, over the values of ΔG that both reach."""
    (ranges, rates), (other_ranges, other_rates) = map(_strip_rates, (700, 1400))
    shared = (ranges >= other_ranges[0]) & (ranges <= other_ranges[-1])
    return worst(
        "da/dN of a strip under a force of 700, at its worst [nm]",
        1e6 * np.exp(np.interp(ranges[shared], other_ranges, other_rates)),
        "Paris's law: that at the same ΔG under 1400",
        1e6 * np.exp(rates[shared]),
        PARIS_TOLERANCE,
    )


def _strip_rates(force: float) -> np.ndarray:
    """The logarithms of ΔG and da/dN."""
    path = [force / 10, force, force / 10]
    result = run_case(EXAMPLES / "fatigue.toml", f"loading.path={path}")
    rates = growth_rates(result.history, result.summary["load_ratio"])
    return np.log(rates[:, np.isfinite(rates[0])])

"""The built-in quenched slab (after Bourdin, Marigo, Maurini and Sicsic, 2014).

With AT1 in plane stress, nothing is damaged below ΔT = f_t / Eβ.
"""

import numpy as np
from scipy.special import erfc

import phasefield_ip as pf
from phasefield_ip.cli.case import read_case

from ..cases import EXAMPLES
from ..row import Row

YOUNG, EXPANSION, LENGTH_SCALE, DIFFUSIVITY = 340e3, 8e-6, 0.046, 31 / 3.5
CRITICAL = (3 * YOUNG * 0.0425 / (8 * LENGTH_SCALE)) ** 0.5 / (YOUNG * EXPANSION)
BROKEN = 0.9

ALTERNATION_TOLERANCE = 0.15
"""An even number of cracks between two like sides has one flaw in its pattern, which spoils two
cracks of some twenty. Random depths would give a share of 2/3, and equal ones 0."""


def check() -> list[Row]:
    # The surface alone reaches the strength, so a mild quench takes until the slab is cold.
    below, above = (
        _last_step("loading.path=[0, 2]", f"boundary.0.temperature={-share * CRITICAL}")
        for share in (0.98, 1.05)
    )
    return [
        _conduction(),
        Row(
            quantity="Largest damage of a slab quenched by 0.98 of the critical ΔT",
            reference=0,
            source="ΔT = f_t / Eβ",
            computed=below.row["max_damage"],
            tolerance=0,
            absolute=True,
        ),
        Row(
            quantity="The same at 1.05",
            reference=1,
            source="A crack",
            computed=above.row["max_damage"],
            tolerance=1 - BROKEN,
            absolute=True,
        ),
        *_array_of_cracks(_last_step()),
    ]


def _last_step(*changes: str) -> pf.Step:
    """Or the first with a crack, if the case is changed."""
    case = read_case(EXAMPLES / "quench.toml", changes)
    for step in pf.steps(case.problem, case.loading):
        if changes and step.row["max_damage"] > BROKEN:
            break
    return step


def _conduction() -> Row:
    step = _last_step("boundary.0.temperature=-1")
    assert step.temperature
    depth = step.temperature.function_space.tabulate_dof_coordinates()[:, 1]
    errors = step.temperature.x.array + erfc(depth / (2 * (DIFFUSIVITY * step.load) ** 0.5))
    return Row(
        quantity="Largest error of the temperature, as a share of the quench",
        reference=0,
        source="erfc",
        computed=float(np.abs(errors).max()),
        tolerance=0.01,
        absolute=True,
    )


def _array_of_cracks(step: pf.Step) -> list[Row]:
    x, y, _ = step.damage.function_space.tabulate_dof_coordinates()[step.damage.x.array > BROKEN].T
    order = np.argsort(x)
    groups = np.split(order, np.flatnonzero(np.diff(x[order]) > LENGTH_SCALE) + 1)
    places, depths = np.array([(x[group].mean(), y[group].max()) for group in groups]).T
    spacings = np.diff(places)
    return [
        Row(
            quantity=f"Severe quench: scatter of the spacing of its {len(places)} cracks",
            reference=0,
            source="A periodic array; the standard deviation over the mean",
            computed=float(spacings.std() / spacings.mean()),
            tolerance=0.2,
            absolute=True,
        ),
        Row(
            quantity="Share of its cracks that are longer, or shorter, than both neighbours",
            reference=1,
            source="Period doubling, by more than ℓ",
            computed=alternating_share(depths),
            tolerance=ALTERNATION_TOLERANCE,
            absolute=True,
        ),
    ]


def alternating_share(depths: np.ndarray) -> float:
    """Every other crack stops, so the depths zigzag however often that has happened."""
    rises = np.diff(depths)
    signs = np.sign(rises) * (np.abs(rises) > LENGTH_SCALE)
    return float(np.mean(signs[1:] * signs[:-1] < 0))

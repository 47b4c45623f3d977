"""Sensitivities against finite differences of whole runs, and against the scaling law."""

from dataclasses import replace

import numpy as np
import pytest
from support import DUCTILE, SCHEMES, STEEL, bar, block, long, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.problem.varied import values_of, with_values

VOCE = DUCTILE | {"hardening": {"law": "voce", "saturation_stress": 600.0, "rate": 50.0}}
HISTORY_FIELD = {"scheme": "staggered", "irreversibility": "history-field"}
GAUGE = [pf.Gauge("side", [1.0, 1.0])]


def plate(material=STEEL, dim=2, **model):
    mesh = block((4, 8, 1)[:dim], (1.0, 2.0, 0.5)[:dim], jitter=0.2 * (dim == 2))
    return replace(pulled(mesh, material, **model), gauges=GAUGE * (dim == 2))


FATIGUED = STEEL | {"fatigue_threshold": 0.3}
CONDUCTING = {"thermal_expansion": 1e-5, "conductivity": 1.0, "heat_capacity": 1.0}
RELOADED = pf.Loading([0, 0.003, 0.001, 0.0045], 0.0011)
AT1 = {"damage": "AT1"}


def cooled(material):
    problem = plate(material | CONDUCTING)
    return replace(problem, boundaries=[*problem.boundaries, pf.SurfaceTemperature("left", -3e4)])


CASES = {
    "unloaded and reloaded": (
        plate,
        RELOADED,
        ["young_modulus", "poisson_ratio", "toughness", "length_scale"],
    ),
    "plastic, in reverse": (
        lambda: plate(DUCTILE | {"hardening_modulus": 1e4}),
        pf.Loading([0, 0.008, -0.002], 0.002),
        ["yield_stress", "hardening_modulus", "toughness"],
    ),
    "cycles": (lambda: plate(FATIGUED), pf.Loading([0, 0.002], 1, cycles=4), ["fatigue_threshold"]),
    "skipped cycles": (
        lambda: plate(FATIGUED | {"fatigue_threshold": 1.0}),
        pf.Loading([0, 0.002], 1, cycles=20, cycle_jump=True),
        ["fatigue_threshold"],
    ),
    "a constant that depends on a field": (
        lambda: plate(STEEL | {"toughness": "2.7 + 5 * damage"}),
        pf.Loading([0, 0.004], 0.002),
        ["young_modulus"],
    ),
    "skipped cycles, with conduction": (
        lambda: cooled(FATIGUED | {"fatigue_threshold": 1.0}),
        pf.Loading([0, 0.0015, 0], 1, time=[0, 0.1, 0.2], cycles=16, cycle_jump=True),
        ["conductivity"],
    ),
    "skipped plastic cycles": (
        lambda: plate(DUCTILE | {"hardening_modulus": 100.0, "toughness": 200.0}),
        pf.Loading([0, 0.004, -0.004, 0], 0.004, cycles=10, cycle_jump=True),
        ["yield_stress"],
    ),
    "Voce": (lambda: plate(VOCE), pf.Loading([0, 0.01], 0.0025), ["hardening.rate"]),
    "3D": (lambda: plate(dim=3), pf.Loading([0, 0.004], 0.002), ["toughness"]),
}


@pytest.mark.parametrize("name", [*list(CASES)[:5], *long(*list(CASES)[5:])])
def test_against_finite_differences(name):
    build, loading, constants = CASES[name]
    problem, solver = build(), pf.Solver(tolerance=1e-9)
    keys = [f"material.0.{constant}" for constant in constants]
    history, derivatives = pf.sensitivities(problem, loading, keys, solver)
    plain = pf.solve(problem, loading, solver, quiet=True).history
    assert list(history["force"]) == list(plain["force"])
    assert not loading.cycle_jump or np.diff(history["cycle"]).max() > 2
    for key, value in values_of(problem, keys).items():
        above, below = (
            pf.solve(with_values(problem, {key: value * factor}), loading, solver, quiet=True)
            for factor in (1 + 1e-4, 1 - 1e-4)
        )
        for column in {"force", "gauge_side_x", "fracture_energy"} & set(history):
            expected = (above.history[column] - below.history[column]) / (2e-4 * value)
            margin = 2e-3 * np.abs(expected).max()
            assert margin and derivatives[key][column] == pytest.approx(expected, abs=margin)


@pytest.mark.parametrize("settings", [s for s in SCHEMES[1:] if s != HISTORY_FIELD], ids=str)
def test_they_do_not_depend_on_the_scheme_that_found_the_minimum(settings):
    key = "material.0.toughness"
    wanted, found = (
        pf.sensitivities(plate(), RELOADED, [key], pf.Solver(**{"tolerance": 1e-8} | each))[1][key]
        for each in ({}, settings)
    )
    assert found["force"] == pytest.approx(wanted["force"], abs=2e-3 * wanted["force"].max())


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_on_a_snap_back_they_are_at_a_fixed_amount_of_crack(linear):
    """At the same damage, forces go with √(E Gc) and displacements with √(Gc / E)."""
    problem = bar(block((1, 40), (0.2, 2.0)), STEEL | {"length_scale": 0.1}, **AT1, split="none")
    problem = replace(problem, boundaries=[*problem.boundaries, pf.Unbreakable(["bottom", "top"])])
    loading = pf.Loading([0, 0.02], 0.004, crack_step=0.04, stop_below=0.3)
    values = values_of(problem, ["material.0.toughness", "material.0.young_modulus"])
    history, derivatives = pf.sensitivities(
        problem, loading, list(values), pf.Solver(linear=linear)
    )
    follows = np.diff(history["path_step"], prepend=0) == 0
    assert (np.diff(history["load"]) < 0).sum() > 5
    for (key, value), power in zip(values.items(), (0.5, -0.5), strict=True):
        force, load = (value * derivatives[key][n] / history[n] for n in ("force", "load"))
        assert force[follows] == pytest.approx(0.5, abs=2e-3)
        assert load == pytest.approx(power * follows, abs=2e-3)


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_the_scaling_law_holds_on_an_adaptive_mesh_through_the_break(linear):
    """Forces go with √(E Gc) and displacements with √(Gc / E), so E F_E + Gc F_Gc = F."""
    problem = replace(
        pulled(
            block((2, 4), (1.0, 2.0), simplex=True), STEEL | {"length_scale": 0.2}, damage="AT1"
        ),
        cracks=[pf.Crack([(0, 1.1), (0.3, 1.1)])],
        adaptivity=pf.Adaptivity(),
    )
    keys = ["material.0.young_modulus", "material.all.toughness"]
    loading = pf.Loading([0, 0.009], 0.0015)
    history, derivatives = pf.sensitivities(problem, loading, keys, pf.Solver(linear=linear))
    force = history["force"]
    found = sum(
        value * derivatives[key]["force"] for key, value in values_of(problem, keys).items()
    )
    assert history["refinements"].any() and force[-1] < 0.5 * force.max()
    assert found == pytest.approx(force, abs=1e-3 * force.max())


def on_several_ranks():
    test_the_scaling_law_holds_on_an_adaptive_mesh_through_the_break("direct")
    test_on_a_snap_back_they_are_at_a_fixed_amount_of_crack("direct")


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, on_several_ranks)


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        ("material.1.toughness", {}, "position from 0 to 0"),
        ("material.0.toughnes", {}, "did you mean 'toughness'"),
        ("material.0.yield_stress", {}, "must give it as one number"),
        ("material.0.toughness", HISTORY_FIELD, "the history field minimises none"),
    ],
)
def test_refusals(key, options, message):
    with pytest.raises(pf.InputError, match=message):
        pf.sensitivities(plate(), pf.Loading([0, 1e-3], 1e-3), [key], pf.Solver(**options))

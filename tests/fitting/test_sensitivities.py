"""Sensitivities against finite differences of whole runs, and against the scaling law."""

from dataclasses import replace

import numpy as np
import pytest
from support import DUCTILE, STEEL, block, long, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.problem.varied import values_of, with_values

VOCE = DUCTILE | {"hardening": {"law": "voce", "saturation_stress": 600.0, "rate": 50.0}}
GAUGE = [pf.Gauge("side", [1.0, 1.0])]


def plate(material=STEEL, dim=2, **model):
    mesh = block((4, 8, 1)[:dim], (1.0, 2.0, 0.5)[:dim], jitter=0.2 * (dim == 2))
    return replace(pulled(mesh, material, **model), gauges=GAUGE * (dim == 2))


CASES = {
    "unloaded and reloaded": (
        plate,
        ([0, 0.003, 0.001, 0.0045], 0.0011),
        ["young_modulus", "poisson_ratio", "toughness", "length_scale"],
    ),
    "plastic, in reverse": (
        lambda: plate(DUCTILE | {"hardening_modulus": 1e4}),
        ([0, 0.008, -0.002], 0.002),
        ["yield_stress", "hardening_modulus", "toughness"],
    ),
    "Voce": (lambda: plate(VOCE, damage="AT1"), ([0, 0.01], 0.0025), ["hardening.rate"]),
    "3D": (lambda: plate(dim=3), ([0, 0.004], 0.002), ["toughness"]),
}


@pytest.mark.parametrize("name", [*list(CASES)[:2], *long(*list(CASES)[2:])])
def test_against_finite_differences(name):
    build, path, constants = CASES[name]
    problem, loading, solver = build(), pf.Loading(*path), pf.Solver(tolerance=1e-9)
    keys = [f"material.0.{constant}" for constant in constants]
    history, derivatives = pf.sensitivities(problem, loading, keys, solver)
    plain = pf.solve(problem, loading, solver, quiet=True).history
    assert list(history["force"]) == list(plain["force"])
    for key, value in values_of(problem, keys).items():
        above, below = (
            pf.solve(with_values(problem, {key: value * factor}), loading, solver, quiet=True)
            for factor in (1 + 1e-4, 1 - 1e-4)
        )
        for column in {"force", "gauge_side_x", "fracture_energy"} & set(history):
            expected = (above.history[column] - below.history[column]) / (2e-4 * value)
            margin = 2e-3 * np.abs(expected).max()
            assert derivatives[key][column] == pytest.approx(expected, abs=margin)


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


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_the_scaling_law_holds_on_an_adaptive_mesh_through_the_break, "direct")


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        ("material.1.toughness", {}, "position from 0 to 0"),
        ("material.0.toughnes", {}, "did you mean 'toughness'"),
        ("material.0.yield_stress", {}, "must give it as one number"),
        ("material.0.toughness", {"crack_step": 0.1}, "crack_step is not available"),
    ],
)
def test_refusals(key, options, message):
    with pytest.raises(pf.InputError, match=message):
        pf.sensitivities(plate(), pf.Loading([0, 1e-3], 1e-3, **options), [key])

"""Forces and material constants that are formulas or functions."""

import re
from dataclasses import replace

import numpy as np
import pytest
from dolfinx import fem
from support import STEEL, bar, block, history, on_ranks

import phasefield_ip as pf

PLAIN = STEEL | {"poisson_ratio": 0.0}
YOUNG = STEEL["young_modulus"]


def loaded(*loads):
    problem = bar(block((4, 4), (1.0, 1.0)), PLAIN, damage="AT1")
    return replace(problem, boundaries=[pf.Fix("bottom"), *loads])


@pytest.mark.parametrize(
    "load",
    [
        pf.Traction("top", y="3 * x^2"),
        pf.Pressure("top", lambda x: -2 * x[0]),
        pf.BodyForce(y="4 * x * y"),
        pf.Traction("top", y=lambda x, load: load),
    ],
    ids=lambda load: load.key,
)
def test_the_support_carries_the_integral_of_a_force(load):
    rows = history(loaded(load), [0, 2], 1)
    assert rows["force"] == pytest.approx([1, 2])
    assert rows["reaction_bottom_y"] == pytest.approx([-1, -2], rel=1e-6)


def test_a_force_that_names_the_load_reverses_with_it():
    rows = history(loaded(pf.Traction("top", y="10 * sin(pi * load)")), [0, 1.5], 0.25)
    stress = 10 * np.sin(np.pi * rows["load"])
    assert rows["force"] == pytest.approx(stress)
    assert rows["displacement"] == pytest.approx(stress / YOUNG, abs=1e-10)
    assert rows["external_work"] == pytest.approx(stress**2 / (2 * YOUNG), abs=1e-9)


def test_a_force_that_names_the_load_still_overloads():
    with pytest.raises(pf.ConvergenceError, match="more than the part can carry"):
        history(loaded(pf.Traction("top", y="load^2")), [0, 40], 10)


def graded(kind, mesh):
    if kind == "dolfinx":
        function = fem.Function(fem.functionspace(mesh.domain, ("Lagrange", 1)))
        function.interpolate(lambda x: 1000 * (1 + x[1]))
        return function
    return "1000 * (1 + y)" if kind == "formula" else lambda x: 1000 * (1 + x[1])


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("kind", ["formula", "function", "dolfinx"])
def test_a_graded_bar_has_the_integral_of_its_compliance(kind, adaptive):
    mesh = block((2, 8), (0.25, 1.0))
    problem = bar(mesh, PLAIN | {"young_modulus": graded(kind, mesh)}, damage="AT1")
    problem = replace(problem, adaptivity=pf.Adaptivity(cell_size=0.05) if adaptive else None)
    force = history(problem, [0, 1e-3], 1e-3)["force"]
    assert force == pytest.approx(0.25 / np.log(2), rel=2e-3)


def test_an_adaptive_bar_breaks_where_its_toughness_dips():
    dip = {"toughness": "2.7 * (1 - 0.75 * exp(-((y - 0.7) / 0.2)^2))", "length_scale": 0.06}
    problem = bar(block((1, 4), (0.5, 2.0)), PLAIN | dip, damage="AT1")
    *_, step = pf.steps(replace(problem, adaptivity=pf.Adaptivity()), pf.Loading([0, 0.012], 0.003))
    heights = step.damage.function_space.tabulate_dof_coordinates()[step.damage.x.array > 0.95, 1]
    assert step.force < 1
    assert np.all(np.abs(heights - 0.7) < 0.06)


FAULTS = [
    ({"toughness": "1 - 2 * y"}, "at (0.25, 0.75): toughness must be positive"),
    ({"poisson_ratio": "x"}, "at (0.75, 0.25): poisson_ratio must lie"),
    (
        {"young_modulus": "sqrt(0.5 - x)"},
        "young_modulus of material 0 is not a finite number at (0.75",
    ),
    ({"toughness": "load"}, "cannot depend on the load"),
]


@pytest.mark.parametrize(("change", "message"), FAULTS)
def test_an_impossible_constant_is_refused_with_its_place(change, message):
    with pytest.raises(pf.InputError, match=re.escape(message)):
        history(bar(block((2, 2), (1.0, 1.0)), PLAIN | change), [0, 1e-3], 1e-3)


def test_resuming_compares_functions_by_their_values(tmp_path):
    def run(slope, end, **options):
        material = PLAIN | {"toughness": lambda x: 2 + slope * x[0]}
        problem = bar(block((2, 2), (1.0, 1.0)), material)
        loading = pf.Loading([0, end], 1e-3)
        return pf.solve(problem, loading, output=tmp_path, pictures=False, quiet=True, **options)

    run(1.0, 1e-3)
    with pytest.raises(pf.InputError, match=r"material\.0\.toughness gives other values"):
        run(1.1, 2e-3, resume=True)
    assert run(1.0, 2e-3, resume=True).summary["steps"] == 2


def everything_parallel():
    test_a_force_that_names_the_load_reverses_with_it()
    test_a_graded_bar_has_the_integral_of_its_compliance("dolfinx", True)
    test_an_impossible_constant_is_refused_with_its_place(*FAULTS[2])


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, everything_parallel)

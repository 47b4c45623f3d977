"""Displacements given by formulas."""

import math
import re

import numpy as np
import pytest
from support import AS_GIVEN, CASE, STEEL, block, history, on_ranks, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.user_input.formulas import parsed

YOUNG = STEEL["young_modulus"]
SIDES = ["left", "right", "top", "bottom"]


def square(*boundaries, **changes):
    return pf.Problem(
        mesh=block((4, 4), (1.0, 1.0)),
        materials=[pf.Material(**STEEL | {"poisson_ratio": 0.0})],
        boundaries=boundaries,
        model=pf.Model(damage="AT1"),
        accuracy=AS_GIVEN,
        **changes,
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2 + 2*y**2 / load", -4 + 18 / 0.5),
        (" 2^3^2\n − z", 512),
        ("where(1 < x <= 2, min(x, y), log(-1))", 2),
        ("(x > y) - (x < y) + max(abs(-x), 1)", 1),
        ("atan2(y, x) + erf(1) + erfc(1) + cos(pi)", math.atan2(3, 2)),
        ("where(sqrt(-x) > 0, 1, 2)", math.nan),
    ],
)
def test_values(text, value):
    assert parsed(text).at(np.array([[2.0, 3.0]]), 0.5) == pytest.approx([value], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x^2 + sinn(y)", "character 7, 'sinn' is not known; did you mean 'sin'?"),
        ("x.real", "character 1, this is not part of a formula"),
        ("open('file')", "'open' is not known"),
        ("2 * * x", "character 5, it cannot be read"),
        ("x # y", "character 3, it cannot be read"),
        ("0,5", "write a decimal point"),
        ("min(x)", "min takes 2"),
        ("", "it cannot be read"),
        ("1/0", "must be a finite number"),
        ("-" * 1900 + "x", "nested more than 100 deep"),
        ("x" + " " * 2000, "longer than 2000"),
    ],
)
def test_a_bad_formula_is_refused(text, message):
    with pytest.raises(pf.InputError, match=re.escape(message)):
        pf.Displacement("top", y=text)


def test_a_constant_formula_is_its_number():
    assert pf.Displacement("top", y="2") == pf.Displacement("top", y=2)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize(("text", "power"), [("y", 1), ("y * 1e3 * load^2", 2)])
def test_a_field_gives_the_force_that_does_work_on_its_size(text, power, adaptive):
    adaptivity = pf.Adaptivity() if adaptive else None
    problem = square(pf.Displacement(SIDES, x=0, y=text), adaptivity=adaptivity)
    rows = history(problem, [0, 1e-3], 2.5e-4)
    strain = 1e-3 * (rows["load"] / 1e-3) ** power
    assert rows["displacement"] == pytest.approx(strain)
    assert rows["force"] == pytest.approx(YOUNG * strain, rel=1e-5)
    assert rows["external_work"] == pytest.approx(YOUNG * strain**2 / 2, rel=1e-5)


def test_a_grip_follows_a_formula_of_the_load_and_a_field_an_amplitude():
    top = pf.Displacement("top", y="1e-3 * sin(pi * load)")
    held = pf.Displacement(["left", "right"], x="1e-4 * x", amplitude=1)
    rows = history(square(pf.Fix("bottom", ["y"]), top, held), [0, 1.5], 0.25)
    travel = 1e-3 * np.sin(np.pi * rows["load"])
    assert rows["displacement"] == pytest.approx(travel)
    assert rows["force"] == pytest.approx(YOUNG * travel, abs=1e-3)
    assert rows["elastic_energy"] == pytest.approx(YOUNG * (travel**2 + 1e-8) / 2, rel=1e-5)


def test_supports_that_meet_agree_within_rounding():
    problem = square(pf.Fix(["left", "right", "bottom"]), pf.Displacement("top", y="sin(pi * x)"))
    assert history(problem, [0, 1e-4], 1e-4)["force"] > 0


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ([pf.Displacement("top", y="sqrt(0.8 - x)")], "not a finite number at (1, 1)"),
        ([pf.Displacement("top", y="sqrt(1e-6 * (5e-4 - load))")], "(0, 1), at load 0.001"),
        ([pf.Displacement("left", y="y + 1")], "different y displacements at (0, 0)"),
        (
            [pf.Pressure("right", "log(0.5 - y)")],
            "pressure on 'right' is not a finite number at (1,",
        ),
        ([pf.Traction("top", y=lambda x: x[5])], "must return one number for each of the points"),
    ],
)
def test_faults_name_the_place(loads, message):
    with pytest.raises(pf.InputError, match=re.escape(message)):
        history(square(pf.Fix("bottom"), *loads), [0, 1e-3], 1e-3)


def test_load_and_an_amplitude_exclude_each_other():
    with pytest.raises(pf.InputError, match="cannot have an amplitude"):
        pf.Displacement("top", y="load", amplitude=1)


def test_a_case_resumes_with_its_formula_only(case):
    case.write_text(CASE)

    def run(name, end, formula, *options):
        changes = [f"--set=loading.path=[0, {end}]", f'--set=boundary.1.displacement.y="{formula}"']
        return main(["run", str(case), "-o", str(case.parent / name), *changes, *options])

    tilted = "load * (1 - 0.1 * x)"
    assert run("whole", 0.008, tilted) == run("out", 0.004, tilted) == 0
    assert run("out", 0.008, "load * x", "--resume") == 2
    assert run("out", 0.008, tilted, "--resume") == 0
    found, wanted = (stored_history(case.parent / name) for name in ("out", "whole"))
    for name in ("force", "external_work"):
        assert found[name] == pytest.approx(wanted[name], rel=1e-4, abs=1e-2)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(
        2, test_a_field_gives_the_force_that_does_work_on_its_size, "y * 1e3 * load^2", 2, True
    )

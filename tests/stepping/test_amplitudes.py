"""Loads with a history of their own."""

from dataclasses import replace

import numpy as np
import pytest
from support import AS_GIVEN, CASE, STEEL, block, history, on_ranks, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.optimize.problem import NotConverged
from phasefield_ip.schemes.monolithic import Monolithic

YOUNG, POISSON = STEEL["young_modulus"], STEEL["poisson_ratio"]
ROLLERS = [pf.Fix("bottom", ["y"]), pf.Fix("left", ["x"])]


def square(*loads, dim=2, poisson=POISSON, **changes):
    """In plane stress, or with a free face in 3D."""
    return pf.Problem(
        mesh=block((2,) * dim, (1.0,) * dim, simplex=dim == 3),
        materials=[pf.Material(**STEEL | {"poisson_ratio": poisson})],
        boundaries=[*ROLLERS, *[pf.Fix("back", ["z"])] * (dim - 2), *loads],
        model=pf.Model(damage="AT1", plane="stress" if dim == 2 else "strain"),
        accuracy=AS_GIVEN,
        **changes,
    )


@pytest.mark.parametrize(
    ("dim", "changes", "solver"),
    [
        (2, {}, {}),
        (3, {}, {}),
        (2, {"adaptivity": pf.Adaptivity()}, {}),
        (2, {}, {"scheme": "staggered"}),
    ],
)
def test_a_pressure_is_applied_and_then_held_while_the_top_is_pulled(dim, changes, solver):
    loads = pf.Pressure("right", 50.0, amplitude=[0, 1, 1]), pf.Displacement("top", y=1.0)
    rows = history(square(*loads, dim=dim, **changes), [0, 0, 1e-3], 2e-4, **solver)
    assert rows["load"][0] == 0
    assert rows["force"] == pytest.approx(YOUNG * rows["load"] - POISSON * 50, abs=1e-3)
    assert rows["reaction_left_x"] == pytest.approx(50, rel=1e-5)
    assert rows["external_work"] == pytest.approx(rows["elastic_energy"], rel=1e-5)
    if not solver:
        assert not rows["displacement_iterations"][2:].any()


def test_on_one_leg_an_amplitude_ramps_or_is_held():
    for amplitude, factors in (([0, 2], [0.5, 1, 1.5, 2]), (2, [2] * 4)):
        loads = pf.Displacement("right", x=1e-4, amplitude=amplitude), pf.Traction("top", y=1.0)
        rows = history(square(*loads, poisson=0.0), [0, 40], 10)
        assert rows["reaction_right_x"] == pytest.approx(YOUNG * 1e-4 * np.array(factors), 1e-5)
        assert rows["force"] == pytest.approx(rows["load"])
        assert rows["external_work"] == pytest.approx(rows["elastic_energy"], rel=1e-5)


def test_with_amplitudes_alone_the_last_to_change_drives_and_unloading_does_not_stop_the_run():
    side = pf.Pressure("right", 5.0, amplitude=[0, 1, 1, 1])
    top = pf.Displacement("top", y=1e-3, amplitude=[0, 0, 1, 0])
    loading = pf.Loading([0, 1, 2, 3], 0.5, stop_below=0.9)
    rows = pf.solve(square(side, top, poisson=0.0), loading, quiet=True).history
    assert rows["displacement"] == pytest.approx(1e-3 * np.array([0, 0, 0.5, 1, 0.5, 0]))
    assert rows["force"] == pytest.approx(YOUNG * rows["displacement"], abs=1e-3)


def test_halving_halves_the_amplitude(monkeypatch):
    solve, seen = Monolithic.solve_from, []

    def failing_on_long_steps(self, step, guess):
        if step.level.factors[0] - step.start.factors[0] > 0.3:
            raise NotConverged("the step is too long")
        seen.append(step.level.factors[0])
        return solve(self, step, guess)

    monkeypatch.setattr(Monolithic, "solve_from", failing_on_long_steps)
    rows = history(square(pf.Pressure("right", 50.0, amplitude=1)), [0, 0], 1)
    assert seen == [0.25, 0.5, 0.75, 1]
    assert rows["force"] == pytest.approx([50])


def test_an_overload_by_an_amplitude_is_reported():
    problem = square(pf.Traction("top", y=900.0, amplitude=[0, 1]), poisson=0.0)
    with pytest.raises(pf.ConvergenceError, match=r"can carry.*amplitude 0\.7[12]"):
        history(problem, [0, 0], 1)


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ([pf.Pressure("right", amplitude=[0, 1, 1])], "lists 3 values, but path has 2 points"),
        ([pf.Displacement("top", y=1), pf.Displacement("top", y=1, amplitude=1)], "contradict"),
    ],
)
def test_faults_are_named(loads, message):
    with pytest.raises(pf.InputError, match=message):
        history(square(*loads), [0, 1e-3], 1e-3)


def test_a_case_resumes_on_a_longer_path_but_not_on_another_history(case, capsys):
    case.write_text(CASE + '[[boundary]]\non = "right"\npressure = 20.0\namplitude = [0, 1]\n')

    def run(name, path, amplitude, *options):
        changes = [f"--set=loading.path={path}", f"--set=boundary.2.amplitude={amplitude}"]
        changes.append("--set=loading.step=0.001")
        return main(["run", str(case), "-o", str(case.parent / name), *changes, *options])

    longer = [0, 0.002, 0.004], [0, 1, 3]
    assert run("whole", *longer) == run("out", [0, 0.002], [0, 1]) == 0
    assert run("out", [0, 0.004], [0, 1], "--resume") == 2
    assert "amplitude 1) and is 0.002 (amplitude 0.5)" in capsys.readouterr().err
    assert run("out", longer[0], [0, 2, 3], "--resume") == 2
    assert run("out", *longer, "--resume") == 0
    found, wanted = (stored_history(case.parent / name) for name in ("out", "whole"))
    for name in ("force", "external_work", "reaction_bottom_x"):
        assert found[name] == pytest.approx(wanted[name], rel=1e-4)


def test_a_held_pressure_lowers_the_tensile_yield_force():
    """In plane strain, perfect plasticity flows at σ_yy − σ_xx = 2 σ_p / √3."""
    problem = replace(
        square(pf.Pressure("right", 100.0, amplitude=1), pf.Displacement("top", y=1.0)),
        materials=[pf.Material(**STEEL | {"toughness": 1e4, "yield_stress": 300.0})],
        model=pf.Model(damage="AT1"),
    )
    assert history(problem, [0, 0.02], 1e-3)["force"][-1] == pytest.approx(246.41, rel=1e-3)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_a_pressure_is_applied_and_then_held_while_the_top_is_pulled, 2, {}, {})

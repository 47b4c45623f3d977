"""Fitting constants to a curve."""

import json
from functools import cache

import numpy as np
import pytest
from support import STEEL, bar, block, on_ranks, pulled, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.problem.varied import with_values
from phasefield_ip.simulation.fitting import fit as fitting

YOUNG, TOUGHNESS = "material.0.young_modulus", "material.0.toughness"
LOADING = pf.Loading([0, 0.004], 0.001)


def plate(**changes):
    return pulled(block((2, 4), (1.0, 2.0)), STEEL | changes)


@cache
def measured():
    rows = pf.solve(plate(), pf.Loading([0, 0.004], 0.0005), quiet=True).history
    return np.array([rows["displacement"], rows["force"]])[:, 1::2].repeat(2, axis=1)


def test_a_bar_that_breaks_with_no_warning_gives_its_toughness():
    """With AT1 it is elastic up to u = L √(3 Gc / 8ℓE), so only the drop knows Gc."""
    travel = np.linspace(0, 0.04, 1000)
    force = np.where(travel < 10 * (3 * 2.7 / (8 * 0.5 * 210e3)) ** 0.5, 21e3 * travel, 0)
    noisy = force + 3 * np.random.default_rng(0).normal(size=1000)
    start = STEEL | {"young_modulus": 105e3, "toughness": 5.4, "poisson_ratio": 0.0}
    problem = bar(block((1, 40), (1.0, 10.0)), start, damage="AT1")
    found = pf.fit(problem, pf.Loading([0, 0.04], 0.01), (-travel, -noisy), [YOUNG, TOUGHNESS])
    assert found.values == pytest.approx({YOUNG: 210e3, TOUGHNESS: 2.7}, rel=0.01)
    assert found.summary["runs"] <= 8


def test_a_rig_is_told_from_the_specimen():
    x, y = measured()
    vary = [TOUGHNESS, "rig.slack", "rig.compliance"]
    found = pf.fit(plate(toughness=5.0), LOADING, (x + 5e-4 + 2e-6 * y, y), vary, quiet=True)
    assert list(found.values.values()) == pytest.approx([2.7, 5e-4, 2e-6], rel=0.01)


def test_constants_that_the_curve_cannot_tell_apart_are_named():
    """A uniform bar knows only Gc / ℓ."""
    problem = bar(block((1, 1), (1.0, 2.0)), STEEL)
    rows = pf.solve(problem, loading := pf.Loading([0, 0.003], 0.0005), quiet=True).history
    start, vary = with_values(problem, {TOUGHNESS: 4}), [TOUGHNESS, "material.0.length_scale"]
    with pytest.warns(pf.Notice, match="cannot tell material.0.toughness from material.0.length"):
        found = pf.fit(start, loading, (rows["displacement"], rows["force"]), vary, quiet=True)
    assert np.divide(*found.values.values()) == pytest.approx(2.7 / 0.5, rel=0.01)


def test_a_bound_holds_and_is_named():
    with pytest.warns(pf.Notice, match="ended on a bound"):
        found = pf.fit(plate(toughness=5.0), LOADING, measured(), {TOUGHNESS: (3, None)})
    assert found.values[TOUGHNESS] == pytest.approx(3)


def test_a_failed_run_shortens_the_step(monkeypatch):
    def failing_once(problem, values):
        calls.append(values)
        if len(calls) == 2:
            raise pf.ConvergenceError("no luck")
        return with_values(problem, values)

    calls = []
    monkeypatch.setattr(fitting, "with_values", failing_once)
    with pytest.warns(pf.Notice, match="1 run.* failed.*no luck"):
        found = pf.fit(plate(toughness=5.0), LOADING, measured(), [TOUGHNESS], quiet=True)
    assert found.values[TOUGHNESS] == pytest.approx(2.7, rel=0.002)


def test_the_command_resumes_and_its_case_reruns(case, capsys, monkeypatch):
    monkeypatch.chdir(case.parent)
    short = "--set=loading.path=[0, 0.005]", "--set=loading.step=0.001"
    assert main(["run", "case.toml", "-o", "true", *short, "--set=output.pictures=false"]) == 0
    rows = stored_history(case.parent / "true")
    pairs = zip(rows["force"] / -1e3, rows["displacement"], strict=True)
    lines = ["Load [kN];Travel [mm]", *(f"{f:.8f};{u:.8f}".replace(".", ",") for f, u in pairs)]
    case.with_name("test.csv").write_text("\n".join(lines), encoding="utf-16")
    fit = ["fit", "case.toml", *short, f"--set={TOUGHNESS}=1.5", "--measured=test.csv"]
    fit += ["--vary", TOUGHNESS, "-o", "fit"]
    assert main(fit) == 2 and "--scale" in capsys.readouterr().err
    fit += ["--scale", "1", "1000"]
    assert main([*fit, "--overwrite", "--max-runs=2"]) == 3
    assert main(fit) == 2 and "already holds a fit" in capsys.readouterr().err
    assert main([*fit, "--resume", f"--set={YOUNG}=1e5"]) == 2

    solved, original = [], fitting.TrialRun
    monkeypatch.setattr(fitting, "TrialRun", lambda *a: solved.append(1) or original(*a))
    assert main([*fit, "--resume"]) == 0
    summary = json.loads(case.with_name("fit").joinpath("fit.json").read_text())
    assert len(solved) == summary["runs"] - 2
    assert summary["parameters"][TOUGHNESS]["value"] == pytest.approx(2.7, rel=0.002)
    assert main(["run", "fit/case.toml", "-o", "again"]) == 0
    assert stored_history(case.parent / "again")["force"] == pytest.approx(rows["force"], rel=0.002)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_a_bar_that_breaks_with_no_warning_gives_its_toughness)


@pytest.mark.parametrize(
    ("vary", "path", "message"),
    [
        (["rig.slack"], [0, 1], "name each constant once"),
        ({TOUGHNESS: (3, 4)}, [0, 1], "must lie between its bounds"),
        ([TOUGHNESS], [0, 1, 0], "a path that only grows"),
    ],
)
def test_refusals(vary, path, message):
    with pytest.raises(pf.InputError, match=message):
        pf.fit(plate(), pf.Loading(path, 1), measured(), vary)

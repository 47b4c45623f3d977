"""Fitting constants to a curve."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import STEEL, bar, block, on_ranks, pulled, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.fitting import fit as fitting
from phasefield_ip.plots import curves
from phasefield_ip.problem.varied import with_values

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


@pytest.mark.parametrize("jump", [False, True])
def test_the_loss_of_force_over_the_cycles_gives_the_fatigue_threshold(jump):
    key, loading = (
        "material.0.fatigue_threshold",
        pf.Loading([0, 0.002], 1, cycles=16, cycle_jump=jump),
    )
    rows = pf.solve(plate(fatigue_threshold=0.8), loading, quiet=True).history
    curve = [rows[name][:: 1 if jump else 2] for name in ("cycle", "force")]
    found = pf.fit(plate(fatigue_threshold=1.2), loading, curve, [key], quiet=True)
    assert found.values[key] == pytest.approx(0.8, rel=0.002)
    assert found.summary["curve"] == {"x": "cycle", "y": "force"}


def test_an_unloading_is_solved_though_it_is_not_compared():
    """The reloading adds to the fatigue, which the envelope shows."""
    key, loading = "material.0.fatigue_threshold", pf.Loading([0, 0.003, 0, 0.0045], 0.0005)
    rows = pf.solve(plate(fatigue_threshold=0.3), loading, quiet=True).history
    kept = np.diff(np.maximum.accumulate(rows["displacement"]), prepend=0) > 0
    curve = rows["displacement"][kept], rows["force"][kept]
    found = pf.fit(plate(fatigue_threshold=0.2), loading, curve, [key], quiet=True)
    assert found.values[key] == pytest.approx(0.3, rel=0.002)


def test_under_a_force_crack_control_fits_the_falling_branch():
    def solved(toughness):
        problem = plate(toughness=toughness)
        return replace(problem, boundaries=[pf.Fix("bottom"), pf.Traction("top", y=1.0)])

    loading = pf.Loading([0, 900], 50, crack_step=0.05, stop_below=0.8)
    rows = pf.solve(solved(2.7), loading, quiet=True).history
    rising = rows["displacement"].argmax() + 1
    curve = rows["displacement"][:rising], rows["force"][:rising]
    assert curve[1][-1] < 0.97 * curve[1].max()
    found = pf.fit(solved(4.0), loading, curve, [TOUGHNESS], quiet=True)
    assert found.values[TOUGHNESS] == pytest.approx(2.7, rel=0.01)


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
    found = pf.fit(plate(toughness=5.0), LOADING, measured(), [TOUGHNESS], quiet=True)
    assert found.values[TOUGHNESS] == pytest.approx(2.7, rel=0.002)


def test_a_fit_that_failing_runs_hold_back_gives_no_constants(monkeypatch):
    def failing(problem, values):
        if values[TOUGHNESS] < 4.999:
            raise pf.ConvergenceError("no luck")
        return with_values(problem, values)

    monkeypatch.setattr(fitting, "with_values", failing)
    with pytest.raises(pf.ConvergenceError, match="held back by runs that fail: no luck"):
        pf.fit(plate(toughness=5.0), LOADING, measured(), [TOUGHNESS], quiet=True)


def test_a_fit_that_misses_the_test_gives_no_constants():
    x, y = measured()
    with pytest.raises(pf.ConvergenceError, match="misses the measured one"):
        pf.fit(plate(), LOADING, (x, 3 * y), [TOUGHNESS], max_runs=99, quiet=True)
    with pytest.raises(pf.ConvergenceError, match="short of the test's end"):
        pf.fit(plate(), pf.Loading([0, 4e-4], 4e-4), (x, y), [YOUNG], quiet=True)


@pytest.mark.parametrize("ending", ["unloading", "return stroke"])
def test_how_a_tensile_test_ends_does_not_change_its_hardening(ending):
    """Its elastic part is a 600th of it, which is no sign of other units."""
    steel = STEEL | {"toughness": 1e9, "yield_stress": 21.0, "hardening_modulus": 1e3}
    problem, key = (
        bar(block((1, 1), (1.0, 1.0)), steel, damage="AT1"),
        "material.0.hardening_modulus",
    )
    loading = pf.Loading([0, 1e-4, 0.06], [5e-5, 0.005])
    rows = pf.solve(problem, loading, quiet=True).history
    x, y, back = (
        np.append(0, rows["displacement"]),
        np.append(0, rows["force"]),
        np.linspace(0, 1, 9),
    )
    unloads = ending == "unloading"
    x = np.append(x, x[-1] - back * (y[-1] / 210e3 if unloads else 0.2))
    y = np.append(y, y[-1] * (1 - back) * unloads)
    found = pf.fit(with_values(problem, {key: 1500}), loading, (x, y), [key], quiet=True)
    assert found.values[key] == pytest.approx(1e3, rel=0.01)


def test_a_step_that_skips_the_yield_point_is_halved():
    steel = STEEL | {"toughness": 1e9, "yield_stress": 210.0, "hardening_modulus": 1e3}
    problem, key = bar(block((1, 1), (1.0, 1.0)), steel, damage="AT1"), "material.0.yield_stress"
    rows = pf.solve(problem, pf.Loading([0, 0.02], 1e-3), quiet=True).history
    start, curve = with_values(problem, {key: 180}), (rows["displacement"], rows["force"])
    curve = [np.append(0, values) for values in curve]
    found = pf.fit(start, pf.Loading([0, 0.02], 0.01), curve, [key], quiet=True)
    assert found.values[key] == pytest.approx(210, rel=0.01)


@pytest.mark.parametrize("scale", [(1e3, 1), (1e-3, 1), (1, 1e3), (1, 1e-3)])
def test_other_units_are_refused_and_leave_no_folder(tmp_path, scale):
    x, y = measured()
    dense = np.linspace(0, x[-1], 50)
    points = scale[0] * dense, scale[1] * np.interp(dense, [0, *x], [0, *y])
    with pytest.raises(pf.InputError, match="check the thickness, and the units"):
        pf.fit(plate(), LOADING, points, [TOUGHNESS], output=tmp_path / "fit", quiet=True)
    assert not (tmp_path / "fit").exists()


def test_a_fit_replaces_only_what_it_wrote(tmp_path):
    def fit(scale=1, **options):
        x, y = measured()
        return pf.fit(plate(), LOADING, (x, scale * y), [TOUGHNESS], output=tmp_path, **options)

    def files():
        return {path.name: path.read_bytes() for path in tmp_path.glob("[!.]*")}

    (tmp_path / "trials.json").write_text("[1, 2]")
    with pytest.raises(pf.InputError, match="no fit's folder"):
        fit(overwrite=True)
    (tmp_path / "trials.json").unlink()
    fit()
    before = files()
    with pytest.raises(pf.InputError, match="the units"):
        fit(1e3, overwrite=True)
    assert files() == before
    (tmp_path / "case.toml").write_text("# mine")
    for option in ("overwrite", "resume"):
        with pytest.raises(pf.InputError, match=r"case\.toml is not as a fit wrote it"):
            fit(**{option: True})
    assert files() == before | {"case.toml": b"# mine"}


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
    assert main([*fit, "--max-runs=2"]) == 3
    assert "column 1 'Load [kN]' times 1000 against column 2" in capsys.readouterr().out
    assert main(fit) == 2 and "already holds a fit" in capsys.readouterr().err
    assert main([*fit, "--resume", f"--set={YOUNG}=1e5"]) == 2

    solved, original = [], fitting.TrialRun
    monkeypatch.setattr(fitting, "TrialRun", lambda *a: solved.append(1) or original(*a))
    assert main([*fit, "--resume"]) == 0
    summary = json.loads(case.with_name("fit").joinpath("fit.json").read_text())
    assert len(solved) == summary["runs"] - 2
    assert summary["parameters"][TOUGHNESS]["value"] == pytest.approx(2.7, rel=0.002)
    assert "lines 2 to 6 of test.csv" in summary["measured"]["source"]
    assert main(["run", "fit/case.toml", "-o", "again"]) == 0
    capsys.readouterr()
    drawn, draw = [], curves.force_figure
    monkeypatch.setattr(curves, "force_figure", lambda *a: drawn.append(a[-1]) or draw(*a))
    assert main(["report", "again", "--measured=test.csv", "--scale", "1", "1000"]) == 0
    assert "against column 2 'Travel [mm]', lines 2 to 6" in capsys.readouterr().out
    assert drawn[0][1] == pytest.approx(rows["force"])
    assert stored_history(case.parent / "again")["force"] == pytest.approx(rows["force"], rel=0.002)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_a_bar_that_breaks_with_no_warning_gives_its_toughness)


@pytest.mark.parametrize(
    ("vary", "cycles", "message"),
    [
        (["rig.slack"], None, "name each constant once"),
        ({TOUGHNESS: (3, 4)}, None, "must lie between its bounds"),
        ([TOUGHNESS], 2, "the travel of cycles goes to and fro"),
    ],
)
def test_refusals(vary, cycles, message):
    loading = pf.Loading([0, 1], 1, cycles=cycles)
    with pytest.raises(pf.InputError, match=message):
        pf.fit(plate(), loading, measured(), vary, curve=["displacement", "force"])


def test_a_curve_with_no_noise_is_fitted_on_the_solvers_own_steps():
    """Other constants bring other steps, and the fit must not chase what that changes."""
    material = STEEL | {"poisson_ratio": 0.0, "toughness": 4.0, "young_modulus": 170e3}
    problem = replace(
        bar(block((1, 1), (0.2, 0.2), simplex=True), material), accuracy=pf.Accuracy()
    )
    strain = np.linspace(0, 0.0035, 300)
    stress = 210e3 * strain / (1 + 210e3 * strain**2 * 0.5 / 2.7) ** 2
    curve = 0.2 * strain, 0.2 * stress
    found = pf.fit(problem, pf.Loading([0, 0.0007]), curve, [YOUNG, TOUGHNESS], quiet=True)
    for key, exact in {YOUNG: 210e3, TOUGHNESS: 2.7}.items():
        entry = found.summary["parameters"][key]
        assert abs(entry["value"] - exact) < 2 * entry["standard_error"] < 0.03 * exact
    assert found.summary["runs"] <= 5


def test_a_drop_is_fitted_with_no_step():
    travel = np.linspace(0, 0.04, 1000)
    force = np.where(travel < 10 * (3 * 2.7 / (8 * 0.5 * 210e3)) ** 0.5, 21e3 * travel, 0)
    start = STEEL | {"young_modulus": 105e3, "toughness": 5.4, "poisson_ratio": 0.0}
    problem = bar(block((1, 4), (1.0, 10.0), simplex=True), start, damage="AT1")
    problem = replace(problem, accuracy=pf.Accuracy())
    found = pf.fit(problem, pf.Loading([0, 0.04]), (travel, force), [YOUNG, TOUGHNESS], quiet=True)
    assert found.values == pytest.approx({YOUNG: 210e3, TOUGHNESS: 2.7}, rel=0.01)
    assert found.summary["runs"] <= 8

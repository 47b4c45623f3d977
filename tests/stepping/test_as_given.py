"""The other schemes imply `as_given`, and a stored job goes on under the accuracy it began with."""

import shutil
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
from support import (
    ACTIVE_SET,
    AS_GIVEN,
    CASE,
    ROOT,
    SCHEMES,
    block,
    on_ranks,
    pulled,
    stored_history,
)

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.cli.case import read_case
from phasefield_ip.mesh.specimens import SPECIMENS
from phasefield_ip.mesh.writer import collect

SWITCH = "[accuracy]\nas_given = true\n"
IMPLIES, GOES_ON = "implies accuracy.as_given = true", "go on with accuracy.as_given = true"
LOADING, TOUGHNESS = pf.Loading([0, 0.004], 0.002), "material.0.toughness"
STAGGERED = pf.Solver(scheme="staggered")


def plate(accuracy=None):
    """Its cells are twice as long as ℓ, so the default refines them."""
    return replace(pulled(block((1, 2), (1.0, 2.0))), accuracy=accuracy or pf.Accuracy())


def measured():
    rows = pf.solve(plate(AS_GIVEN), pf.Loading([0, 0.004], 0.0005), quiet=True).history
    return rows["displacement"], rows["force"]


def recorded(folder):
    return tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))["accuracy"]


def solve(problem, folder, end, **solver):
    loading, options = pf.Loading([0, end], 0.002), {"pictures": False, "quiet": True}
    return pf.solve(problem, loading, pf.Solver(**solver), output=folder, resume=True, **options)


def said(phrase, result):
    return sum(phrase in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("solver", SCHEMES[1:], ids=lambda keys: " ".join(map(str, keys.values())))
def test_another_scheme_solves_as_given_and_says_so(tmp_path, solver):
    with pytest.warns(pf.Notice, match=IMPLIES):
        implied = solve(plate(pf.Accuracy(target=0.01)), tmp_path / "implied", 0.004, **solver)
    stated = solve(plate(AS_GIVEN), tmp_path / "stated", 0.004, **solver)
    assert implied.history["force"].tolist() == stated.history["force"].tolist()
    assert (said(IMPLIES, implied), said(IMPLIES, stated)) == (1, 0)
    assert recorded(tmp_path / "implied") == {"target": 0.01, "as_given": True}


WAYS = {
    "steps": lambda problem: [step.force for step in pf.steps(problem, LOADING, STAGGERED)],
    "sensitivities": lambda problem: list(
        pf.sensitivities(problem, LOADING, [TOUGHNESS], STAGGERED)[1][TOUGHNESS]["force"]
    ),
    "fit": lambda problem: pf.fit(problem, LOADING, measured(), [TOUGHNESS], STAGGERED).values,
}


@pytest.mark.parametrize("way", WAYS)
def test_so_does_every_other_way_to_solve(way):
    with pytest.warns(pf.Notice, match=IMPLIES):
        assert WAYS[way](plate()) == WAYS[way](plate(AS_GIVEN))


def test_so_does_check(case, capsys):
    assert main(["check", str(case), "--set=solver.variant=paper"]) == 0
    stated = capsys.readouterr()
    case.write_text(CASE.replace(SWITCH, ""))
    assert main(["check", str(case), "--set=solver.variant=paper"]) == 0
    implied = capsys.readouterr()
    assert IMPLIES in implied.err and IMPLIES not in stated.err
    assert "32 quadrilateral cells" in implied.out


@pytest.mark.parametrize(
    ("name", "paths"),
    [
        ("format-1", ["[0, 0.006]", "[0, 0.006, 0.002]"]),
        ("format-1-two-grips", [None, "[0, 0.002]"]),
        ("format-1-adaptive", ["[0, 0.006]", "[0, 0.008]"]),
        ("format-1-materials", ["[0, 0.006]", "[0, 0.006, 0.004]"]),
    ],
)
def test_a_released_folder_resumes_again_and_again_from_the_untouched_case(
    tmp_path, capsys, name, paths
):
    mine, folder = (shutil.copytree(ROOT / "tests/data" / name, tmp_path / n) for n in "ab")
    assert not read_case(mine / "case.toml").problem.accuracy.as_given
    for path in paths:
        longer = [f"--set=loading.path={path}"] if path else []
        # The folder's own case file, which gains the key, may take its turn in between.
        for case in (mine, folder, mine):
            assert (
                main(["run", str(case / "case.toml"), "-o", str(folder), "--resume", *longer]) == 0
            )
            assert (GOES_ON in capsys.readouterr().err) == (case == mine)
    assert recorded(folder)["as_given"]
    assert said(GOES_ON, pf.read_result(folder)) == 1


def test_a_run_that_another_scheme_began_stays_as_given(tmp_path):
    folder = Path(tmp_path, "out")
    solve(plate(), folder, 0.002, scheme="staggered")
    solve(plate(), folder, 0.004)
    resumed = solve(plate(), folder, 0.006)
    whole = solve(plate(AS_GIVEN), folder.with_name("whole"), 0.006)
    assert resumed.history["force"] == pytest.approx(whole.history["force"], rel=1e-4)
    assert said(GOES_ON, resumed) == 1


@pytest.mark.mpi
def test_also_on_two_ranks(tmp_path):
    on_ranks(2, test_a_run_that_another_scheme_began_stays_as_given, str(tmp_path))


def test_the_staggered_scheme_continues_a_run_under_its_target(tmp_path):
    solve(plate(), tmp_path / "out", 0.002)
    resumed = solve(plate(), tmp_path / "out", 0.004, scheme="staggered")
    whole = solve(plate(), tmp_path / "whole", 0.004)
    assert resumed.history["sweeps"][-1] > 0
    assert resumed.history["force"][-1] == pytest.approx(whole.history["force"][-1], rel=1e-3)
    assert not recorded(tmp_path / "out")["as_given"] and not said("as_given", resumed)


@pytest.mark.parametrize(
    ("first", "second", "solver", "cause"),
    [
        (None, AS_GIVEN, {}, "changed: accuracy.as_given was False and is True$"),
        (AS_GIVEN, None, {}, "changed: accuracy.as_given was True and is False$"),
        (None, None, ACTIVE_SET, f'"active-set" {IMPLIES}, and the stored'),
        (None, None, {"variant": "paper"}, f'variant "paper" {IMPLIES}, and the stored'),
    ],
)
def test_the_switch_cannot_be_thrown_on_resuming(tmp_path, first, second, solver, cause):
    solve(plate(first), tmp_path, 0.002)
    before = {path: path.read_bytes() for path in tmp_path.glob("[!.]*.*")}
    with pytest.raises(pf.InputError, match=cause):
        solve(plate(second), tmp_path, 0.004, **solver)
    assert {path: path.read_bytes() for path in before} == before


def test_the_target_may_change_and_adaptivity_may_come_and_go(tmp_path):
    first = solve(plate(), tmp_path, 0.002).history["seconds"].tolist()
    solve(replace(plate(), adaptivity=pf.Adaptivity()), tmp_path, 0.004)
    solve(plate(pf.Accuracy(target=0.1)), tmp_path, 0.006)
    rows = stored_history(tmp_path)
    assert rows["seconds"][: len(first)].tolist() == first and rows["load"][-1] == 0.006
    assert recorded(tmp_path) == {"target": 0.1, "as_given": False}


def test_a_fit_that_records_no_switch_resumes_as_given(tmp_path):
    def fit(solver, **options):
        return pf.fit(plate(), LOADING, curve, [TOUGHNESS], solver, output=tmp_path, **options)

    curve = measured()
    first = fit(STAGGERED)
    trials = (tmp_path / "trials.json").read_text()
    assert "as_given" not in trials
    with pytest.warns(pf.Notice, match=GOES_ON):
        assert fit(pf.Solver(), resume=True).values == first.values
    assert (tmp_path / "trials.json").read_text() == trials
    assert recorded(tmp_path)["as_given"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert "nodes" not in pf.solve(first.problem, LOADING, quiet=True).history
    assert not any("as_given" in str(each.message) for each in caught)


def test_a_fit_never_mixes_the_runs_of_two_targets(tmp_path):
    options = {"output": tmp_path, "resume": True, "max_runs": 1, "quiet": True}
    with pytest.raises(pf.ConvergenceError):
        pf.fit(plate(), LOADING, measured(), [TOUGHNESS], **options)
    with pytest.raises(pf.InputError, match="has changed in target"):
        pf.fit(plate(pf.Accuracy(target=0.1)), LOADING, measured(), [TOUGHNESS], **options)


@pytest.mark.parametrize("switch", ["", SWITCH], ids=["default", "as given"])
def test_a_specimen_is_the_same_in_a_case_file_and_in_python(case, monkeypatch, switch):
    small = replace(SPECIMENS["notched-tension"], cell_size=0.02)
    monkeypatch.setitem(SPECIMENS, "notched-tension", small)
    text = CASE.replace('file = "block.msh"', 'specimen = "notched-tension"')
    case.write_text(text.replace(SWITCH, switch))
    meshes = read_case(case).problem.mesh, pf.specimen("notched-tension")
    assert collect(meshes[0]).points.tolist() == collect(meshes[1]).points.tolist()

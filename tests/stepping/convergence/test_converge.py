"""`converge`, from the command line and from Python."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import block, command, pulled

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.stepping.convergence import plan, series
from phasefield_ip.stepping.discretization import OutOfMemory

CONTROLLED = ("--set=accuracy.as_given=false", "--set=material.0.length_scale=1")
SHORT = "--set=loading={ path = [0, 0.001], step = 0.001 }"


def converge(case, *options):
    return main(["converge", str(case), "-o", str(case.parent / "out"), SHORT, *options])


def stored(case):
    return json.loads((case.parent / "out" / "converge.json").read_text(encoding="utf-8"))


def peaks(case):
    return [run["peak_force"] for run in stored(case)["runs"]]


def test_the_bar_covers_a_much_finer_run_of_a_cracked_plate():
    problem = pulled(block((2, 4), (2.0, 4.0), simplex=True), damage="AT1")
    problem = replace(
        problem, cracks=[pf.Crack([(0, 2), (0.8, 2)])], accuracy=pf.Accuracy(target=0.12)
    )
    loading = pf.Loading([0, 0.03], 0.001, stop_below=0.8)
    found = pf.converge(problem, loading, quiet=True)
    fine = pf.solve(plan.scaled(problem, 1 / 4, 1 / 4), loading, quiet=True)
    value, error = found.peak_force
    assert abs(fine.peak_force - value) < error < abs(found.runs[0].peak_force - value)
    sizes = sorted(run["band_size"] for run in found.summary["runs"])
    assert sizes[-1] > 2 * sizes[0] and found.life is None
    assert "±" in found._repr_html_()


def test_a_job_as_given_is_compared_with_the_series(case, capsys):
    assert converge(case) == 0
    found = stored(case)
    assert [run["kind"] for run in found["runs"][:2]] == ["as given", "own settings"]
    assert found["runs"][0]["peak_force_error"] is None
    value, error = found["peak_force"].values()
    assert abs(found["runs"][0]["peak_force"] - value) < error < 0.02 * value
    assert "Peak force on ever finer cells" in capsys.readouterr().out
    assert (case.parent / "out" / "converge.png").stat().st_size


def test_the_finished_runs_outlast_the_end_of_memory(case, monkeypatch, capsys):
    def solve(problem, *arguments, **options):
        if problem.accuracy.target < 0.02:
            raise OutOfMemory("memory has ended")
        return pf.solve(problem, *arguments, **options)

    assert converge(case, *CONTROLLED, "--quiet") == 0
    whole = stored(case)
    with monkeypatch.context() as patch:
        patch.setattr(series, "solve", solve)
        assert converge(case, *CONTROLLED, "--overwrite", "--quiet") == 3
    printed = capsys.readouterr()
    assert "run 3 of the series" in printed.err and not printed.out
    assert (stored(case)["status"], stored(case)["peak_force"]["error"]) == ("not-converged", None)
    assert peaks(case) == [run["peak_force"] for run in whole["runs"][:2]]

    history = case.parent / "out" / "run-1" / "history.csv"
    first = history.read_bytes()
    assert converge(case, *CONTROLLED, "--resume") == 0
    assert history.read_bytes() == first
    assert stored(case)["peak_force"] == pytest.approx(whole["peak_force"])


def test_a_refusal_changes_nothing(case, capsys):
    assert converge(case, *CONTROLLED) == 0
    out, before = case.parent / "out", stored(case)
    for options, cause in [
        ([], "already holds a series"),
        (["--resume", "--set=accuracy.target=0.05"], "changed in target"),
        (["--resume", "--set=material.0.toughness=3"], "toughness was 2.7"),
        (["--overwrite", "--set=boundary.0.on='nowhere'"], "nowhere"),
    ]:
        assert converge(case, *CONTROLLED, *options) == 2
        assert cause in capsys.readouterr().err and stored(case) == before
    (out / "converge.png").write_text("mine")
    assert converge(case, *CONTROLLED, "--overwrite") == 2
    assert (out / "converge.png").read_text() == "mine"

    (other := case.parent / "other").mkdir()
    shutil.copytree(out / "run-1", other / "run-2")
    for folder in (other, other / "run-2"):
        assert main(["converge", str(case), "-o", str(folder), "--overwrite"]) == 2
    assert [path.name for path in other.iterdir()] == ["run-2"]


@pytest.mark.parametrize(
    ("dim", "planned", "found", "sizes"),
    [
        (2, 1 / 3, 0.27, [1.41, 0.71, 0.5]),
        (2, 1 / 3, 0.0, [1.41, 0.71, 0.5]),
        (2, np.inf, 0.0, [1.41, 0.71, 0.5]),
        (3, 1 / 3, 0.29, [1.41, 0.71]),
        (3, 1 / 2, 0.46, [0.79, 0.63]),
        (2, 1 / 3, 0.1, [0.25, 0.18]),
    ],
)
def test_the_series_starts_from_the_cells_that_the_crack_had(dim, planned, found, sizes):
    chosen = [size for size, _ in plan.factors(dim, planned, found)]
    assert chosen == pytest.approx(sizes, abs=0.005)


@pytest.mark.parametrize(
    ("forces", "stops"),
    [
        ([1, 2, 3, 1, 0.5], True),
        ([-1, -2, -3, -1], True),
        ([1, 2, 1, 3, 1], False),
        ([1, 3, 1, 2.9, 1], False),
    ],
)
def test_further_runs_stop_early_only_after_a_clear_peak(forces, stops):
    peak = int(np.abs(forces).argmax())
    travel = np.sign(forces[0]) * np.arange(1.0, len(forces) + 1)
    history = {"force": np.array(forces), "displacement": travel, "load": travel}
    first = pf.Result(history, {"peak_force": forces[peak], "peak_step": peak + 1})
    assert bool(plan.shortened(pf.Loading([0, 1], 0.1), first).stop_below) == stops


@pytest.mark.mpi
def test_two_ranks_find_the_same(case):
    assert converge(case, *CONTROLLED) == 0
    alone, out = peaks(case), case.parent / "out"
    done = command("converge", case, "-o", out, SHORT, *CONTROLLED, "--overwrite", ranks=2)
    assert peaks(case) == pytest.approx(alone, rel=1e-4)
    assert done.stdout.count("Peak force on ever finer") == 1

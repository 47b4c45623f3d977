"""Resuming a damaged folder loses nothing, and every ending stores the last fields."""

import json
import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path
from zlib import crc32

import pytest
import ufl
from mpi4py import MPI
from support import ROOT, block, on_ranks, pulled, stored_history

import phasefield_ip as pf
from phasefield_ip.body.load_step import LoadStep
from phasefield_ip.cli import main
from phasefield_ip.results.frames import read_frame, read_series
from phasefield_ip.results.history import as_text, read_rows
from phasefield_ip.stepping.stepper import Stepper

FOUR_STEPS = "--set=loading.path=[0, 0.008]"


def run(case, *options):
    folder, quick = str(case.parent / "out"), "--set=output.pictures=false"
    return main(["run", str(case), "-o", folder, "--quiet", quick, *options])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def as_a_spreadsheet(data):
    text = data.decode(errors="replace").replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    return text.encode("utf-16")


HARM = {
    "missing": None,
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "garbled": lambda data: data.replace(b"2", b"7").replace(b"e", b"\x81"),
    "spreadsheet": as_a_spreadsheet,
}


def damage(path, harm):
    if HARM[harm]:
        path.write_bytes(HARM[harm](path.read_bytes()))
    else:
        path.unlink()


def as_the_release_wrote_it(folder):
    """It kept no journal, and no values of Python functions."""
    (folder / "checkpoints" / "history.journal").unlink()
    for path in folder.glob("checkpoints/*.json"):
        sealed = json.loads(path.read_text())
        del (
            sealed["content"]["journal"],
            sealed["content"]["terms"],
            sealed["content"]["curve_rule"],
        )
        sealed["crc32"] = crc32(json.dumps(sealed["content"]).encode())
        path.write_text(json.dumps(sealed))


@pytest.mark.parametrize("harm", HARM)
def test_files_that_can_be_mended_are(case, harm):
    folder, log = case.parent / "out", "--set=output.iteration_log=true"
    run(case, FOUR_STEPS, log)
    history, fields = (folder / "history.csv").read_bytes(), contents(folder / "fields")
    for name in ("history.csv", "summary.json", "fields.pvd", "iterations.csv", "mesh.msh"):
        damage(folder / name, harm)
    assert run(case, "--resume", log) == 0
    assert (folder / "history.csv").read_bytes().startswith(history)
    assert fields.items() < contents(folder / "fields").items()
    assert (folder / "fields.pvd").read_text().count("<DataSet") == 6
    assert pf.read_result(folder).summary["steps"] == 6
    if harm == "spreadsheet":
        assert (folder / "superseded-1" / "history.csv").read_bytes() == as_a_spreadsheet(history)


def test_a_damaged_journal_and_a_cut_history_mend_each_other(case):
    folder = case.parent / "out"
    run(case)
    history, journal = (folder / "history.csv").read_bytes(), folder / "checkpoints/history.journal"
    journal.write_bytes(journal.read_bytes().replace(b'"load": 0.002', b'"load": 0.003'))
    (folder / "history.csv").write_bytes(b"".join(history.splitlines(keepends=True)[:2]))
    assert run(case, "--resume") == 0
    assert (folder / "history.csv").read_bytes() == history


@pytest.mark.parametrize(
    ("column", "steps", "status"),
    [("crack_size", [1], 0), ("crack_size", [2], 2), ("force", [1], 2)],
)
def test_without_the_journal_only_a_column_that_began_later_may_be_empty(
    case, column, steps, status
):
    folder = case.parent / "out"
    run(case, FOUR_STEPS)
    (folder / "checkpoints" / "history.journal").unlink()
    rows = read_rows(folder / "history.csv")
    rows = [row | {column: float("nan")} if row["step"] in steps else row for row in rows]
    (folder / "history.csv").write_text(as_text(rows))
    assert run(case, FOUR_STEPS, "--resume") == status


@pytest.mark.parametrize("harm", HARM)
def test_a_released_folder_is_mended_or_left_alone(case, capsys, harm):
    folder = case.parent / "out"
    run(case)
    as_the_release_wrote_it(folder)
    history = (folder / "history.csv").read_bytes()
    damage(folder / "history.csv", harm)
    before = contents(folder)
    if harm == "spreadsheet":
        assert run(case, "--resume") == 0
        assert (folder / "history.csv").read_bytes() == history
    else:
        assert run(case, "--resume") == 2
        assert "has lost the row of step" in capsys.readouterr().err
        assert contents(folder) == before


def test_the_stored_folder_of_format_1_is_mended_from_its_checkpoints(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "format-1", tmp_path / "out")
    history = (folder / "history.csv").read_bytes()
    (folder / "history.csv").write_bytes(b"")
    assert main(["run", str(folder / "case.toml"), "-o", str(folder), "--resume"]) == 0
    assert (folder / "history.csv").read_bytes() == history
    assert not any("earlier release" in text for text in pf.read_result(folder).summary["warnings"])


@pytest.mark.parametrize("also_lost", [[], ["history.csv"], ["history.csv", "summary.json"]])
def test_with_no_checkpoint_nothing_is_touched(case, capsys, also_lost):
    folder = case.parent / "out"
    run(case)
    shutil.rmtree(folder / "checkpoints")
    for name in also_lost:
        (folder / name).unlink()
    before = contents(folder)
    assert run(case, "--resume") == run(case) == 2
    assert "no sound checkpoint" in capsys.readouterr().err
    assert contents(folder) == before


def test_results_beyond_the_checkpoint_are_kept(case):
    folder = case.parent / "out"
    run(case)
    history, last = (folder / "history.csv").read_bytes(), read_frame(folder, 6)
    damage(folder / "checkpoints" / "step-000006-0.npz", "cut")
    before = contents(folder)
    assert run(case, "--resume", "--set=loading.path=[0, 0.01]") == 2
    assert contents(folder) == before
    assert run(case, "--resume") == 0
    assert (folder / "superseded-1" / "history.csv").read_bytes() == history
    assert (read_frame(folder / "superseded-1", 6).arrays["damage"] == last.arrays["damage"]).all()


def test_damaged_fields_are_left_out_and_the_last_are_stored_again(case, capsys):
    folder = case.parent / "out"
    run(case)
    last = (folder / "fields" / "step-000006-0.vtu").read_bytes()
    for step in (2, 6):
        damage(folder / "fields" / f"step-{step:06d}-0.vtu", "cut")
    assert run(case, "--resume") == 0
    assert "the fields of step 2 are damaged" in capsys.readouterr().err
    assert list(read_series(folder)) == [1, 3, 4, 5, 6]
    assert (folder / "fields" / "step-000006-0.vtu").read_bytes() == last


def test_all_that_a_finished_run_leaves_is_forced_to_disk(case, monkeypatch):
    flushed, folder = set(), case.parent / "out"

    def note(descriptor):
        path = Path(f"/proc/self/fd/{descriptor}").readlink()
        flushed.add(path.with_name(path.name.removeprefix(".draft-")))

    monkeypatch.setattr(os, "fsync", note)
    run(case)
    spare = set(folder.glob("checkpoints/step-000005*"))
    assert {case.parent, folder, *folder.rglob("*")} - spare <= flushed


def assert_last_fields_are_stored(folder, steps):
    rows = stored_history(Path(folder))
    assert rows["step"][-1] == steps and list(read_series(Path(folder))) == [steps]
    arrays = read_frame(Path(folder), steps).arrays
    assert arrays["damage"].max() == rows["max_damage"][-1]
    assert arrays["displacement"][:, 1].max() == pytest.approx(rows["displacement"][-1], rel=0.05)


def end_after_an_unrecorded_step(folder, ending):
    """The stepper's state is then ahead of the last row."""
    take = Stepper.take

    def faulty(stepper, number, solve):
        row = take(stepper, number, solve)
        if stepper.state.load > 0.005:
            raise {"error": ZeroDivisionError, "failure": pf.ConvergenceError}[ending]
        return row

    with (
        pytest.MonkeyPatch.context() as patch,
        pytest.raises((ZeroDivisionError, pf.ConvergenceError)),
    ):
        patch.setattr(Stepper, "take", faulty)
        problem, loading = pulled(block((4, 8), (1.0, 2.0))), pf.Loading([0, 0.012], 0.002)
        pf.solve(problem, loading, output=folder, fields_every=10, pictures=False, quiet=True)
    MPI.COMM_WORLD.barrier()
    assert_last_fields_are_stored(folder, 2)


@pytest.mark.parametrize("ending", ["error", "failure"])
def test_an_error_stores_the_last_converged_fields(tmp_path, ending):
    end_after_an_unrecorded_step(tmp_path, ending)


@pytest.mark.mpi
def test_an_error_stores_the_last_converged_fields_on_two_ranks(tmp_path):
    on_ranks(2, end_after_an_unrecorded_step, str(tmp_path), "error")


def test_a_signal_within_a_step_stores_the_last_converged_fields(case, monkeypatch):
    limits = LoadStep.limits

    def signalling(step, objective):
        if step.load > 0.005:
            monkeypatch.undo()
            signal.raise_signal(signal.SIGTERM)
        return limits(step, objective)

    monkeypatch.setattr(LoadStep, "limits", signalling)
    assert run(case, "--set=output.fields_every=10") == 130
    assert_last_fields_are_stored(case.parent / "out", 2)


def test_an_overload_stores_the_last_converged_fields(case):
    case.write_text(
        case.read_text().replace("displacement = { y = 1.0 }", "traction = { y = 1.0 }")
    )
    loading = ["--set=loading.path=[0, 100, 200, 2000]", "--set=loading.step=2000"]
    assert run(case, *loading, "--set=output.fields_every=10") == 3
    assert_last_fields_are_stored(case.parent / "out", 2)


def test_resuming_with_nothing_left_to_do_stores_the_last_fields(case):
    run(case, "--set=output.fields_every=0")
    (case.parent / "out" / "damage.png").write_bytes(b"the last step")
    assert run(case, "--resume", "--set=output.fields_every=10") == 0
    assert_last_fields_are_stored(case.parent / "out", 6)
    assert (case.parent / "out" / "damage.png").exists()


def power(exponent):
    return lambda alpha: (1 - alpha) ** exponent


def shared(share):
    def split(strain, material):
        energy = material.shear_modulus * ufl.inner(strain, strain)
        return share * energy, (1 - share) * energy

    return split


def solve_own(folder, end, mesh=None, **model):
    problem = pulled(mesh or block((4, 8), (1.0, 2.0)), **model)
    loading = pf.Loading([0, end], 0.002)
    return pf.solve(problem, loading, output=folder, resume=True, pictures=False, quiet=True)


@pytest.mark.parametrize("released", [False, True])
def test_a_changed_python_energy_is_refused(tmp_path, released):
    solve_own(tmp_path, 0.004, degradation=power(3))
    if released:
        as_the_release_wrote_it(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(pf.InputError, match="the job has changed"):
        solve_own(tmp_path, 0.006, degradation=power(4))
    assert contents(tmp_path) == before
    assert solve_own(tmp_path, 0.006, degradation=power(3)).summary["steps"] == 3


def constant(mesh, value):
    from dolfinx import fem  # It must come after MPI.

    return fem.Constant(mesh.domain, value)


def resume_own_split(folder):
    mesh = block((4, 8), (1.0, 2.0))
    share = constant(mesh, 0.9)
    renamed = lambda strain, material: shared(share)(strain, material)  # noqa: E731
    solve_own(folder, 0.002 * MPI.COMM_WORLD.size, mesh, split=shared(share))
    solve_own(folder, 0.002 * MPI.COMM_WORLD.size, mesh, split=renamed)
    share.value = 0.9001
    with pytest.raises(pf.InputError, match=r"model\.split gives other values"):
        solve_own(folder, 0.006, mesh, split=renamed)


@pytest.mark.mpi
def test_a_python_split_is_known_by_its_values_on_any_ranks(tmp_path):
    resume_own_split(tmp_path)
    on_ranks(2, resume_own_split, str(tmp_path))


def test_a_long_amplitude_is_compared_but_not_stored_at_every_step(tmp_path, monkeypatch):
    monkeypatch.setattr("phasefield_ip.results.amplitude_digests._LONGEST", 2)

    def solve(*amplitude):
        problem = pulled(block((4, 8), (1.0, 2.0)))
        side = pf.Traction("right", x=1.0, amplitude=amplitude)
        problem = replace(problem, boundaries=[*problem.boundaries, side])
        loading = pf.Loading([1e-4 * i for i in range(len(amplitude))], 1.0)
        return pf.solve(problem, loading, output=tmp_path, resume=True, pictures=False, quiet=True)

    solve(0, 1.2345, 2)
    assert (
        "1.2345" not in (tmp_path / "checkpoints" / "step-000002.json").read_text().split("job")[1]
    )
    with pytest.raises(pf.InputError, match=r"boundary\.2\.amplitude was '3 values"):
        solve(0, 1, 2, 3)
    assert solve(0, 1.2345, 2, 3).summary["steps"] == 3

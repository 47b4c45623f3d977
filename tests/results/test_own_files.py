"""No command replaces a file that it did not write, and none leaves a stale one of its own."""

import shutil

import pytest

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.results.ledger import LEDGER
from phasefield_ip.results.own_files import NAMES, PICTURES

MINE = b"a file of mine\n"
ONE_STEP, TWO_STEPS = "--set=loading.path=[0, 0.002]", "--set=loading.path=[0, 0.004]"
NO_PICTURES, LOG = "--set=output.pictures=false", "--set=output.iteration_log=true"


def run(case, *options, output="out"):
    return main(["run", str(case), "-o", str(case.parent / output), "--quiet", *options])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def names(folder):
    return {path.name for path in folder.glob("[!.]*")}


@pytest.mark.parametrize("name", [*NAMES, ".running"])
def test_another_folder_with_one_of_our_names_is_refused(case, name):
    (folder := case.parent / "out").mkdir()
    (folder / name).write_text('{"format_version": 1}')
    assert run(case) == run(case, "--overwrite") == run(case, "--resume") == 2
    assert contents(folder) == {folder / name: b'{"format_version": 1}'}


@pytest.mark.parametrize("option", ["--overwrite", "--resume"])
@pytest.mark.parametrize("has_ledger", [True, False])
def test_a_users_files_in_a_results_folder_are_kept(case, capsys, option, has_ledger):
    folder = case.parent / "out"
    assert run(case, ONE_STEP, NO_PICTURES) == 0
    if not has_ledger:
        (folder / LEDGER).unlink()
    (folder / "report-plots").mkdir()
    staying = [*PICTURES, "report.html", "report-plots/force.png", "fields/step-1-0.vtu"]
    for name in (*NAMES, *staying):
        (folder / name).write_bytes(MINE)
    assert run(case, TWO_STEPS, LOG, option) == 0
    printed = capsys.readouterr().err
    assert "force.png was not drawn" in printed and "kept in" in printed
    moved = [f"superseded-1/{name}" for name in NAMES if name not in PICTURES]
    assert {(folder / name).read_bytes() for name in staying + moved} == {MINE}
    assert pf.read_result(folder).history["step"].tolist() == [1, 2]


def test_a_log_and_an_annotated_case_stay_where_they_are(case):
    folder = case.parent / "out"
    run(case, ONE_STEP, NO_PICTURES)
    text = "# specimen 7\n" + (folder / "case.toml").read_text()
    (folder / "case.toml").write_text(text)
    (folder / "iterations.csv").write_bytes(MINE)
    for option in ("--resume", "--overwrite"):
        assert run(folder / "case.toml", option, output=".") == 0
        assert (folder / "case.toml").read_text() == text
        assert (folder / "iterations.csv").read_bytes() == MINE
    assert run(folder / "case.toml", "--resume", TWO_STEPS, output=".") == 0
    assert names(folder / "superseded-1") == {"case.toml"}
    assert (folder / "superseded-1" / "case.toml").read_text() == text


@pytest.mark.parametrize(("option", "has_ledger"), [("--resume", True), ("--overwrite", False)])
def test_a_new_run_leaves_nothing_of_its_own_that_is_stale(case, option, has_ledger):
    folder = case.parent / "out"
    run(case, ONE_STEP, LOG)
    assert main(["report", str(folder)]) == 0
    for path in () if has_ledger else list(folder.rglob(LEDGER)):
        path.unlink()
    (folder / "report-plots" / "sketch.png").write_bytes(MINE)
    assert run(case, TWO_STEPS, NO_PICTURES, LOG, option) == 0
    assert names(folder) == {*NAMES, "fields", "checkpoints", "report-plots"} - {*PICTURES}
    assert list(contents(folder / "report-plots").values()) == [MINE]


def test_a_report_replaces_only_its_own_files(case, capsys):
    folder, page, plots = (case.parent / name for name in ("out", "paper.html", "paper-plots"))
    run(case, ONE_STEP, NO_PICTURES)
    other = shutil.copytree(folder, case.parent / "other")
    assert main(["report", str(folder), str(other), "-o", str(page)]) == 0
    report = ["report", str(folder), "-o", str(page)]
    # A name that the last report did not use, a plot of its own, and its page.
    for path in (plots / "energies.png", plots / "force.png", page):
        with path.open("ab") as file:
            file.write(MINE)
        before = contents(case.parent)
        assert main(report) == 2
        assert f"{path} exists" in capsys.readouterr().err
        assert contents(case.parent) == before
        path.unlink()
    assert main(report) == 0
    assert "energies.png" in names(plots) and not list(plots.glob("[12]-*"))


def test_an_animation_replaces_only_an_animation(case):
    run(case, ONE_STEP, NO_PICTURES)
    result, before = pf.read_result(case.parent / "out"), case.read_bytes()
    first = result.animate(case.parent / "film.gif").read_bytes()
    assert result.animate(case.parent / "film.gif", "stress").read_bytes() != first
    with pytest.raises(pf.InputError, match="is not an animation"):
        result.animate(case)
    assert case.read_bytes() == before

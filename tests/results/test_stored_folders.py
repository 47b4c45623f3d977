"""Folders that earlier code wrote are reported and resumed.

| In `tests/data` | Written by |
| --- | --- |
| `format-1` | commit 52fab87, on two ranks |
| `format-1-two-grips` | release 82169e0 |
| `format-1-adaptive` | commit 646d565 |
| `format-1-materials` | release ce07e14 |
"""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import DUCTILE, ROOT, block, on_ranks, pulled, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.measures.load_cell import LoadCell
from phasefield_ip.results.frames import read_series


def run(folder, output, *options):
    return main(["run", str(folder / "case.toml"), "-o", str(output), "--quiet", *options])


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("format-1", "[0, 0.006, 0.002]"),
        ("format-1-two-grips", "[0, 0.002]"),
        ("format-1-materials", "[0, 0.006, 0.004]"),
    ],
)
def test_a_stored_folder_is_reported_and_resumed(tmp_path, name, path):
    folder = shutil.copytree(ROOT / "tests" / "data" / name, tmp_path / "old")
    stored, longer = stored_history(folder), f"--set=loading.path={path}"
    assert main(["report", str(folder)]) == 0
    assert "not drawn" not in (folder / "report.html").read_text(encoding="utf-8")
    assert run(folder, tmp_path / "fresh", longer, "--set=accuracy.as_given=true") == 0
    assert run(folder, folder, longer, "--resume") == 0
    resumed, fresh = stored_history(folder), stored_history(tmp_path / "fresh")
    for column in ("force", "seconds"):
        assert resumed[column][: len(stored["step"])].tolist() == stored[column].tolist()
    assert resumed["displacement"] == pytest.approx(fresh["displacement"])
    # An adaptive run need not take the meshes that its release took for the stored steps.
    last = len(stored["step"]) - 1
    for rows in (resumed, fresh):
        rows["external_work"] -= rows["external_work"][last]
    for column in ("force", "external_work", "max_damage", "max_plastic_strain"):
        wanted = pytest.approx(fresh[column][last:], abs=1e-5 * abs(fresh[column]).max())
        assert resumed[column][last:] == wanted
    assert not (folder / "report.html").exists() and not (folder / "report-plots").exists()
    assert list(read_series(folder)) == fresh["step"].tolist()


def solve(problem, folder, path, step):
    loading = pf.Loading(path, step)
    return pf.solve(problem, loading, output=folder, resume=True, pictures=False, quiet=True)


OTHER_RULES = {
    "one of two noses": (
        [pf.Displacement({"y": 2, "x": x}, name=str(x), y=1e-3) for x in (0, 0.75)],
        lambda force, travel: (force * (0.5 + travel), travel),
        "converted",
    ),
    "both ends counted": (
        [pf.Traction("top", y=10.0)],
        lambda force, travel: (2 * force, travel / 2),
        "converted",
    ),
    "another travel": (
        [pf.Traction("top", y=10.0)],
        lambda force, travel: (force, 2 * travel),
        "solved again",
    ),
}


@pytest.mark.parametrize("name", OTHER_RULES)
def test_a_history_never_mixes_two_rules_for_the_curve(tmp_path, name):
    (loads, rule, outcome), read = OTHER_RULES[name], LoadCell.read
    problem = replace(pulled(block((4, 8), (1.0, 2.0))), boundaries=[pf.Fix("bottom"), *loads])
    folder = Path(tmp_path, "old")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("phasefield_ip.results.folder.CURVE_RULE", 0)
        patch.setattr(LoadCell, "read", lambda *arguments: rule(*read(*arguments)))
        old = solve(problem, folder, [0, 2, 1], 1).history
    assert outcome in solve(problem, folder, [0, 2, 1], 1).summary["warnings"][-2]
    resumed = solve(problem, folder, [0, 2, 1, 3], 1).history
    fresh = solve(problem, Path(tmp_path, "fresh"), [0, 2, 1, 3], 1).history
    for column in ("force", "displacement"):
        assert resumed[column] == pytest.approx(fresh[column], rel=1e-5)
        assert stored_history(folder / "superseded-1")[column].tolist() == old[column].tolist()
    assert not (folder / "superseded-2").exists()


@pytest.mark.mpi
def test_a_curve_is_converted_on_two_ranks(tmp_path):
    test = test_a_history_never_mixes_two_rules_for_the_curve
    on_ranks(2, test, str(tmp_path), "one of two noses")


def test_a_checkpoint_with_one_plastic_strain_and_dilatation_for_two_materials_resumes(tmp_path):
    local = DUCTILE | {"plastic_length_scale": 0.0}
    materials = [
        pf.Material(**local),
        pf.Material(**local | {"young_modulus": 7e4}, region="lower"),
    ]
    problem = replace(pulled(block((2, 4), (1.0, 2.0)), plane="stress"), materials=materials)
    first = solve(problem, tmp_path, [0, 0.004], 0.002).history["seconds"]
    for path in tmp_path.glob("checkpoints/*.npz"):
        with np.load(path) as piece:
            kept = dict(piece)
        for name in (
            "dilatation",
            "plastic_strain",
            "dilatation_changes",
            "plastic_strain_changes",
        ):
            assert kept[f"node.{name}"].shape[-1] == 2
            kept[f"node.{name}"] = kept[f"node.{name}"].max(axis=-1, keepdims=True)
        np.savez(path, **kept)
    resumed = solve(problem, tmp_path, [0, 0.008], 0.002).history
    assert resumed["seconds"][:2].tolist() == first.tolist()
    fresh = solve(problem, tmp_path / "fresh", [0, 0.008], 0.002).history
    assert resumed["force"] == pytest.approx(fresh["force"], rel=1e-4)

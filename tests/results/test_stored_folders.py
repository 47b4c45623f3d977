"""Folders that earlier code wrote are reported and resumed.

| In `tests/data` | Written by |
| --- | --- |
| `format-1` | commit 52fab87, on two ranks |
| `format-1-two-grips` | release 82169e0 |
| `format-1-adaptive` | commit 646d565 |
| `format-1-materials` | release ce07e14 |
"""

import shutil

import pytest
from support import ROOT, stored_history

from phasefield_ip.cli import main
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
    assert run(folder, tmp_path / "fresh", longer) == 0
    assert run(folder, folder, longer, "--resume") == 0
    resumed, fresh = stored_history(folder), stored_history(tmp_path / "fresh")
    for column in ("force", "seconds"):
        assert resumed[column][: len(stored["step"])].tolist() == stored[column].tolist()
    for column in ("force", "displacement", "external_work", "max_damage", "max_plastic_strain"):
        assert resumed[column] == pytest.approx(fresh[column], abs=1e-5 * abs(fresh[column]).max())
    assert not (folder / "report.html").exists() and not (folder / "report-plots").exists()
    assert list(read_series(folder)) == fresh["step"].tolist()

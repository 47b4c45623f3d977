import json
import os
import pty
import subprocess

import numpy as np
import pytest
import pyvista
from support import ONE_AND_TWO_RANKS, command, environment, python, python_command, stored_history

from phasefield_ip.cli import main
from phasefield_ip.cli.case import EXAMPLES


def run(case, *options):
    return main(["run", str(case), "-o", str(case.parent / "out"), *options])


@pytest.mark.parametrize("ranks", ONE_AND_TWO_RANKS)
def test_results_folder_is_complete_and_reruns_alone(case, ranks):
    folder = case.parent / "out"
    printed = command("run", case, "-o", folder, ranks=ranks).stdout
    assert printed.count("step 6/6") == 1
    assert "\r" not in printed
    assert "damage.png" in printed.splitlines()[-1]
    rows = stored_history(folder)
    assert set(rows) >= {"step", "load", "force", "reaction_bottom_x", "elastic_energy", "seconds"}
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["status"], summary["ranks"]) == ("completed", ranks)
    assert summary["peak_force"] == rows["reaction_top_y"].max()
    assert all((folder / name).stat().st_size > 5000 for name in ("force.png", "damage.png"))

    reader = pyvista.get_reader(folder / summary["fields"])
    assert reader.time_values == [1, 2, 3, 4, 5, 6]
    reader.set_active_time_value(2)
    grid = reader.read()[0]
    assert set(grid.point_data) == {"displacement", "damage", "plastic_strain", "stress"}
    assert grid["damage"].max() == rows["max_damage"][1]
    assert grid["displacement"][:, 1].max() == 0.004
    # A shape function integrates to (the cell's area + that of its corner's triangle) / 6.
    cells = grid.cells.reshape(-1, 5)[:, 1:]
    edges = grid.points[np.roll(cells, -1, axis=1)] - grid.points[cells]
    triangles = abs(np.cross(edges, np.roll(edges, 1, axis=1))[..., 2]) / 2
    weights = (triangles.sum(axis=1, keepdims=True) / 2 + triangles) / 6
    assert weights.sum() == pytest.approx(2)
    mean_stress = np.average(grid["stress"][cells, 1], weights=weights)
    assert mean_stress == pytest.approx(rows["force"][1], rel=1e-5)

    (case.parent / "block.msh").unlink()
    assert main(["run", str(folder / "case.toml"), "-o", str(case.parent / "again")]) == 0
    assert stored_history(case.parent / "again")["force"] == pytest.approx(rows["force"], rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("material.0.toughnes=3", "unknown key 'toughnes'; did you mean 'toughness'?"),
        ("solvr.tolerance=1e-7", "did you mean 'solver'?"),
        ("model.tolerance=1e-7", "it belongs in [solver]"),
        ("mesh.file=gone.msh", "gone.msh: the file does not exist"),
        ("mesh.file=case.toml", "case.toml"),
        ("boundary.1.on=tpo", "bottom (number 3, curves), top (number 4, curves)"),
        ("material.0.poisson_ratio=0.5", "poisson_ratio must lie above -1 and below 0.5"),
        ("material.0.toughness=-1", "toughness must be positive"),
        ("material.0.young_modulus=nan", "young_modulus must be a finite number"),
        ("material.0.length_scale=true", "length_scale must be a number"),
        ("material.0.bulk_modulus=1e5", "found young_modulus, poisson_ratio, bulk_modulus"),
        ("material.0.eta_p=1", "needs a yield_stress"),
        ("material.3.toughness=1", "from 0 to 0"),
        ("model.damage=AT3", "damage must be one of"),
        ("boundary.1.displacement={z=1}", "the mesh is 2D"),
        ("loading.step=0", "step must be positive"),
        ("loading.step=1e-300", "the limit is 1,000,000"),
        ("loading.path=[]", "at least two loads"),
        ("tolerance", "key=value"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(case, capsys, change, message):
    assert run(case, "--set", change) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (case.parent / "out").exists()


@pytest.mark.mpi
def test_bad_input_is_reported_once_on_two_ranks(case):
    done = command("run", case, "--set", "mesh.file=gone.msh", ranks=2, status=2, cwd=case.parent)
    assert done.stderr.count("does not exist") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("ranks", ONE_AND_TWO_RANKS)
def test_a_step_that_fails_keeps_the_earlier_ones(case, ranks):
    folder = case.parent / "out"
    changes = ["--set", "solver.max_iterations=1", "--set", "model.damage=AT1"]
    done = command("run", case, "-o", folder, *changes, ranks=ranks, status=3)
    kept = len(stored_history(folder)["step"])
    assert 0 < kept < 6
    assert done.stderr.count(f"error: step {kept + 1} ") == 1
    assert "Traceback" not in done.stderr
    assert json.loads((folder / "summary.json").read_text())["status"] == "not-converged"


def test_results_are_replaced_only_when_asked(case, capsys):
    folder = case.parent / "out"
    assert run(case, "--quiet") == 0
    assert not capsys.readouterr().out
    (folder / "notes.txt").write_text("mine")
    before = (folder / "history.csv").read_bytes()
    assert run(case) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert run(case, "--overwrite", "--set", "boundary.0.on=nowhere") == 2
    assert (folder / "history.csv").read_bytes() == before
    assert run(case, "--overwrite", "--set", "loading.path=[0, 0.004]") == 0
    assert len(stored_history(folder)["step"]) == len(list(folder.glob("fields/*.pvtu"))) == 2
    assert (folder / "notes.txt").read_text() == "mine"


def test_the_users_own_case_file_is_never_replaced(case):
    before = case.read_bytes()
    assert main(["run", str(case), "-o", str(case.parent), "--overwrite"]) == 2
    assert case.read_bytes() == before


def test_progress_redraws_one_line_on_a_terminal(case):
    ours, theirs = pty.openpty()
    arguments = python_command("-m", "phasefield_ip_command", "run", case)
    subprocess.run(arguments, stdout=theirs, cwd=case.parent, env=environment(), check=True)
    first_line = os.read(ours, 10_000).decode().split("\n")[0]
    assert first_line.count("\rstep") == 6


def test_examples_are_listed_written_and_never_replace_edits(tmp_path, capsys):
    assert main(["example"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert names == sorted(path.stem for path in EXAMPLES.glob("*.toml"))
    for name in set(names) - {"ductile", "plate", "shear", "tension"}:
        assert main(["example", name, "-o", str(tmp_path)]) == 0
        assert main(["check", str(tmp_path / f"{name}.toml")]) == 0
    for name, size in {"ductile": 1.0, "plate": None, "shear": 0.05, "tension": 0.05}.items():
        assert main(["example", name, "-o", str(tmp_path)]) == 0
        small = ["--set=loading.path=[0, 1e-4]", "--overwrite"]
        small += [f"--set=mesh.cell_size={size}"] if size else []
        assert run(tmp_path / f"{name}.toml", *small) == 0
    (tmp_path / "shear.toml").write_text("# edited")
    assert main(["example", "shear", "-o", str(tmp_path)]) == 2
    assert (tmp_path / "shear.toml").read_text() == "# edited"
    (tmp_path / "plate.toml").unlink()
    (tmp_path / "plate.geo").write_text("// edited")
    assert main(["example", "plate", "-o", str(tmp_path)]) == 2
    assert (tmp_path / "plate.geo").read_text() == "// edited"
    assert not (tmp_path / "plate.toml").exists()


def test_doctor_finds_this_installation_sound(capsys):
    assert main(["doctor"]) == 0
    assert "MUMPS" in capsys.readouterr().out


def test_without_dolfinx_the_import_and_the_command_say_how_to_get_it():
    hide = "import sys; sys.modules['dolfinx'] = None; "
    assert "[binary]" in python("-c", hide + "import phasefield_ip", status=1).stderr
    done = python("-c", hide + "import phasefield_ip_command as c; sys.exit(c.main())", status=1)
    assert "conda-forge" in done.stderr
    assert "Traceback" not in done.stderr

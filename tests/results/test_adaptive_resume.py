"""Resuming a run whose mesh has been refined."""

import shutil
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from adaptive import notched
from support import (
    AS_GIVEN,
    CASE,
    DUCTILE,
    ROOT,
    block_data,
    command,
    environment,
    python_command,
    stored_history,
)

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.mesh.data import Group
from phasefield_ip.mesh.mesh import distribute
from phasefield_ip.mesh.writer import write_msh
from phasefield_ip.results.frames import read_frame
from phasefield_ip.schemes import sizing
from phasefield_ip.stepping.adaptivity import request

pytestmark = pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")

ADAPTIVITY = "[adaptivity]\ncell_size = 0.0625\n"
REST = "[[crack]]\npoints = [[0, 0.51], [0.3, 0.51]]\n[output]\npictures = false\n"
FIRST_HALF = "--set=loading.path=[0, 0.004]"


@pytest.fixture
def case(tmp_path):
    """Its mesh is of quadrilaterals, so the root mesh that the folder stores is another one."""
    write_msh(tmp_path / "block.msh", block_data((4, 4), (1.0, 1.0), jitter=0.2))
    text = CASE.replace("length_scale = 0.5", "length_scale = 0.125")
    (tmp_path / "case.toml").write_text(text + ADAPTIVITY + REST)
    return tmp_path / "case.toml"


def run(case, folder, *options):
    return main(["run", str(case), "-o", str(folder), "--quiet", *options])


def assert_same_run(folder, other):
    found, wanted = stored_history(folder), stored_history(other)
    assert found["nodes"] == pytest.approx(wanted["nodes"], rel=0.03)
    assert found["force"] == pytest.approx(wanted["force"], abs=2e-3 * wanted["force"].max())
    for step, nodes in zip(found["step"], found["nodes"], strict=True):
        assert len(read_frame(folder, step).arrays["damage"]) >= nodes


@pytest.mark.parametrize("own_case", [False, True])
def test_resuming_gives_the_uninterrupted_run(case, own_case):
    out, whole = case.parent / "out", case.parent / "whole"
    assert run(case, whole) == run(case, out, FIRST_HALF) == 0
    source = out / "case.toml" if own_case else case
    assert run(source, out, "--resume", "--set=loading.path=[0, 0.012]") == 0
    nodes = stored_history(out)["nodes"]
    assert nodes[-1] > nodes[1]
    assert_same_run(out, whole)


def test_a_python_run_resumes_from_its_folder_whatever_the_order_of_its_groups(tmp_path):
    data = block_data((4, 4), (1.0, 1.0), simplex=True)
    empty = Group("unused", 30, 1, data.groups[0].members[:0])
    data = replace(data, groups=(empty, *data.groups[::-1]))
    problem = notched(distribute(notched().mesh.domain.comm, lambda: data), cell_size=1 / 16)
    for name, end in (("out", 0.004), ("whole", 0.008)):
        pf.solve(problem, pf.Loading([0, end], 0.002), output=tmp_path / name, pictures=False)
    out = tmp_path / "out"
    assert run(out / "case.toml", out, "--resume", "--set=loading.path=[0, 0.008]") == 0
    assert_same_run(out, tmp_path / "whole")


@pytest.mark.parametrize("harm", ["lost", "cut", "flipped", "stale"])
def test_a_damaged_mesh_piece_falls_back_to_the_step_before(case, harm):
    out, whole = case.parent / "out", case.parent / "whole"
    assert run(case, whole) == run(case, out, "--set=loading.path=[0, 0.006]") == 0
    piece = out / "checkpoints" / "step-000003-1.npz"
    content = bytearray(piece.read_bytes())
    content[len(content) // 2] ^= 0xFF
    piece.write_bytes(content[: 100 if harm == "cut" else None])
    if harm == "lost":
        piece.unlink()
    elif harm == "stale":
        assert stored_history(out)["nodes"][1] < stored_history(out)["nodes"][2]
        shutil.copy(piece.with_name("step-000002-1.npz"), piece)
    assert run(case, out, "--resume") == 0
    assert any("step 3 is damaged" in text for text in pf.read_result(out).summary["warnings"])
    assert_same_run(out, whole)


@pytest.mark.parametrize("cell_size", [0.04, 0.1])
def test_the_cell_size_may_change(case, cell_size):
    out, whole = case.parent / "out", case.parent / "whole"
    assert run(case, whole) == run(case, out, FIRST_HALF) == 0
    assert run(case, out, "--resume", f"--set=adaptivity.cell_size={cell_size}") == 0
    found, other = stored_history(out), stored_history(whole)
    assert (found["nodes"][-1] > other["nodes"][-1]) == (cell_size < 0.0625)
    assert found["force"][-1] < 0.05 * found["force"].max()


@pytest.mark.parametrize("order", [1, -1])
def test_adaptivity_cannot_be_switched_on_or_off(case, capsys, order):
    plain, out = case.with_name("plain.toml"), case.parent / "out"
    plain.write_text(case.read_text().replace(ADAPTIVITY, ""))
    first, second = (case, plain)[::order]
    assert run(first, out, FIRST_HALF) == 0
    history = (out / "history.csv").read_bytes()
    assert run(second, out, "--resume") == 2
    assert "adaptivity was" in capsys.readouterr().err
    assert (out / "history.csv").read_bytes() == history


@pytest.mark.parametrize("limit", ["solver", "refinement"])
def test_running_out_of_memory_leaves_a_folder_that_resumes(case, capsys, monkeypatch, limit):
    out, whole = case.parent / "out", case.parent / "whole"
    assert run(case, whole) == 0
    nodes = stored_history(whole)["nodes"]
    between = (nodes[0] + nodes[-1]) / 2
    with monkeypatch.context() as patch:
        if limit == "solver":
            patch.setattr(
                sizing, "memory_of_ranks", lambda _: sizing._BYTES_PER_RANK + 5600 * between
            )
        else:
            room = 1.85 * between * request._BYTES_PER_CELL
            patch.setattr(request, "memory_of_ranks", lambda _: room)
        assert run(case, out) == 3
    message = capsys.readouterr().err
    assert all(words in message for words in ("memory", "--resume", "cell_size"))
    assert 0 < len(stored_history(out)["step"]) < len(nodes)
    assert run(case, out, "--resume") == 0
    assert_same_run(out, whole)


def test_the_stored_adaptive_folder_opens_and_resumes(tmp_path):
    out = shutil.copytree(ROOT / "tests" / "data" / "format-1-adaptive", tmp_path / "out")
    stored = pf.read_result(out).history
    assert stored["nodes"][0] < stored["nodes"][1] == len(read_frame(out, 2).arrays["damage"])
    assert run(out / "case.toml", out, "--resume", "--set=loading.path=[0, 0.012]") == 0
    result = pf.read_result(out)
    assert not any("damaged" in text for text in result.summary["warnings"])
    assert result.history["seconds"][:2].tolist() == stored["seconds"].tolist()
    assert result.history["nodes"][2] >= stored["nodes"][1]
    assert result.history["force"][-1] < 0.05 * result.peak_force


@pytest.mark.mpi
def test_killing_and_resuming_on_other_ranks(case):
    out, whole, small = case.parent / "out", case.parent / "whole", "--set=loading.step=4e-4"
    assert run(case, whole, small) == 0
    arguments = python_command("-m", "phasefield_ip_command", "run", case, "-o", out, small)
    with subprocess.Popen(arguments, env=environment(), stdout=subprocess.DEVNULL) as process:
        while not (out / "checkpoints" / "step-000003.json").exists():
            assert process.poll() is None
            time.sleep(0.002)
        process.kill()
    assert len(stored_history(out)["step"]) < 20
    command("run", case, "-o", out, small, "--resume", "--set=loading.path=[0, 0.008]", ranks=2)
    assert run(case, out, small, "--resume") == 0
    assert_same_run(out, whole)


def test_a_ductile_run_on_a_curved_geometry_resumes_from_its_folder(tmp_path):
    (tmp_path / "part.geo").write_text("""SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 2}; Disk(2) = {0, 1, 0, 0.4};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; }; MeshSize{:} = 0.3;""")
    problem = pf.Problem(
        mesh=pf.read_mesh(tmp_path / "part.geo"),
        materials=[pf.Material(**DUCTILE | {"length_scale": 0.1, "toughness": 5.0})],
        boundaries=[pf.Fix({"y": 0}), pf.Displacement({"y": 2}, y=1.0)],
        model=pf.Model(damage="AT1"),
        adaptivity=pf.Adaptivity(cell_size=0.05),
        accuracy=AS_GIVEN,
    )
    out, whole = tmp_path / "out", tmp_path / "whole"
    for folder, end in ((out, 0.004), (whole, 0.016)):
        pf.solve(problem, pf.Loading([0, end], 0.002), output=folder, pictures=False)
    assert run(out / "case.toml", out, "--resume", "--set=loading.path=[0, 0.016]") == 0
    assert_same_run(out, whole)
    rows, frame = stored_history(out), read_frame(out, 8)
    assert rows["nodes"][-1] > rows["nodes"][1] and rows["max_plastic_strain"][1] > 0
    assert rows["kkt_residual"].max() <= 1e-6
    assert np.hypot(frame.points[:, 0], frame.points[:, 1] - 1).min() == pytest.approx(0.4)

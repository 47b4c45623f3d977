"""A run that cannot meet its target within the memory."""

import numpy as np
import pytest
from support import block_data, stored_history

import phasefield_ip as pf
from phasefield_ip.cli.commands import main
from phasefield_ip.mesh.writer import write_msh
from phasefield_ip.results.frames import read_frame
from phasefield_ip.stepping.adaptivity import request

CASE = """\
[mesh]
file = "block.msh"

[[material]]
young_modulus = 1000.0
poisson_ratio = 0.3
breakable = false

[[boundary]]
on = "left"
fix = ["x"]

[[boundary]]
on = {{ x = 0.0, y = 0.0 }}
fix = ["y"]

[[boundary]]
on = "right"
displacement = {{ x = "0.001 * load + 0.01 * (load > {late}) * y**4" }}

[accuracy]
target = 1e-4

[loading]
path = [0.0, 3.0]
step = 1.0

[output]
pictures = false
"""


@pytest.mark.parametrize("late", [0, 2])
def test_it_stops_with_its_steps_and_goes_on_with_a_looser_target(
    tmp_path, monkeypatch, capsys, late
):
    write_msh(tmp_path / "block.msh", block_data((4, 4), (1.0, 1.0)))
    (case := tmp_path / "case.toml").write_text(CASE.format(late=late))
    monkeypatch.setattr(request, "memory_of_ranks", lambda _: 150 * request._BYTES_PER_CELL)
    out = tmp_path / "out"
    run = ["run", str(case), "-o", str(out)]
    assert main(run) == 3
    assert "a larger accuracy.target than 0.0001" in capsys.readouterr().err
    result = pf.read_result(out)
    assert result.summary["status"] == "not-converged"
    kept = list(result.history["load"]) if late else []
    assert {1.0, 2.0} <= set(kept) or not late
    if late:
        assert read_frame(out, len(kept)).cell_type == "quadrilateral"
    assert main([*run, "--resume", "--set=accuracy.target=0.1"]) == 0
    loads = stored_history(out)["load"].tolist()
    assert loads[: len(kept)] == kept
    assert loads[-1] == 3


def test_a_mesh_that_is_not_refined_is_stored_once(case):
    write_msh(case.parent / "block.msh", block_data((6, 12), (1.0, 2.0), simplex=True))
    out = case.parent / "out"
    options = ["accuracy.as_given=false", "loading.path=[0, 0.002]", "output.pictures=false"]
    run = ["run", str(case), "-o", str(out), *(f"--set={each}" for each in options)]
    assert main(run) == 0
    assert set(stored_history(out)["nodes"]) == {7 * 13}
    for path in out.glob("checkpoints/*.npz"):
        with np.load(path) as arrays:
            assert not {"points", "cells"} & set(arrays)
    assert main([*run, "--resume", "--set=loading.path=[0, 0.004]"]) == 0
    assert stored_history(out)["load"][-1] == 0.004

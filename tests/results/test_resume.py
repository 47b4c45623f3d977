"""Killing, interrupting and resuming runs."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support import (
    ONE_AND_TWO_RANKS,
    command,
    environment,
    long,
    python,
    python_command,
    stored_history,
)

from phasefield_ip.cli import main
from phasefield_ip.results.frames import read_frame, read_series

DUCTILE = ["--set=material.0.yield_stress=300", "--set=material.0.hardening_modulus=3e4"]
CYCLE = ["--set=loading.path=[0, 0.005, 0.002, 0.008]", "--set=loading.step=1e-3"]
LONG = ["--set=loading.step=5e-5", "--set=solver.tolerance=1e-9", "--set=output.pictures=false"]


def run(case, name, *options):
    return main(["run", str(case), "-o", str(case.parent / name), "--quiet", *options])


def assert_same_run(folder, other):
    found, wanted = stored_history(folder), stored_history(other)
    assert found["step"].tolist() == wanted["step"].tolist()
    for name in ("force", "external_work", "max_damage", "max_plastic_strain"):
        assert found[name] == pytest.approx(wanted[name], abs=1e-5 * abs(wanted[name]).max())
    assert list(read_series(folder)) == found["step"].tolist()
    for step in found["step"][::7]:
        assert read_frame(folder, step).arrays["damage"].max() == found["max_damage"][step - 1]


# A launcher has a status of its own, so each rank notes the one that the command gives it.
NOTING_STATUS = """
import os, pathlib, sys, phasefield_ip_command
status = phasefield_ip_command.main()
pathlib.Path(sys.argv[2]).with_name(f"status-{os.getpid()}").write_text(str(status))
from mpi4py import MPI
MPI.COMM_WORLD.barrier()  # The first rank to fail makes a launcher kill the others.
sys.exit(status)
"""


def start(case, *options, ranks=1, program=("-m", "phasefield_ip_command"), **extra):
    arguments = [*program, "run", case, "-o", case.parent / "out", *options]
    return subprocess.Popen(
        python_command(*arguments, ranks=ranks),
        env=environment(**extra),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def wait_for_rows(case, rows, process):
    path = case.parent / "out" / "history.csv"
    wait_for(lambda: path.exists() and path.read_bytes().count(b"\n") > rows, process)


def signal_ranks(case, number):
    """As a batch system does."""
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            words = os.fsdecode(path.read_bytes()).split("\0")
            if words[0] == sys.executable and str(case) in words:
                os.kill(int(path.parent.name), number)


@pytest.mark.mpi
@pytest.mark.long
def test_kill_9_at_any_moment(case):
    run(case, "whole", *LONG)
    rng = np.random.default_rng(0)
    for rows in (1, 40, 80, 120, 160):
        process = start(case, *LONG, "--resume")
        wait_for_rows(case, rows, process)
        time.sleep(0.02 * rng.random())
        process.kill()
        process.communicate()
    assert len(stored_history(case.parent / "out")["step"]) < 240
    command("run", case, "-o", case.parent / "out", *LONG, "--resume", ranks=2)
    assert_same_run(case.parent / "out", case.parent / "whole")


@pytest.mark.mpi
@pytest.mark.parametrize(
    "irreversibility", ["interior-point", *long("history-field", "augmented-lagrangian")]
)
def test_a_longer_path_on_other_ranks_keeps_what_the_scheme_remembers(case, irreversibility):
    options = [*DUCTILE, *CYCLE, "--set=output.iteration_log=true"]
    if irreversibility != "interior-point":
        options += [
            "--set=solver.scheme=staggered",
            f"--set=solver.irreversibility={irreversibility}",
        ]
    folder = case.parent / "out"
    command("run", case, "-o", folder, *options, "--set=loading.path=[0, 0.005, 0.004]", ranks=2)
    with np.load(folder / "checkpoints" / "step-000006-1.npz", allow_pickle=False) as piece:
        assert piece["cell.plastic_tensor"].any()
    # From the folder's own copy of the job.
    assert main(["run", str(folder / "case.toml"), "-o", str(folder), CYCLE[0], "--resume"]) == 0
    run(case, "whole", *options)
    assert_same_run(folder, case.parent / "whole")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("material.0.toughness=3", "material.0.toughness was 2.7 and is 3.0"),
        ("model.damage=AT1", "model.damage was 'AT2' and is 'AT1'"),
        ('mesh={specimen="notched-shear", cell_size=0.1}', "mesh.nodes was 45"),
        ("loading.step=0.001", "the load of step 1 was 0.002 and is 0.001"),
        ("loading.path=[0, 0.002]", "it has 6 steps already"),
    ],
)
def test_a_changed_job_is_refused_and_nothing_is_touched(case, capsys, change, message):
    run(case, "out")
    files = {path: path.read_bytes() for path in (case.parent / "out").rglob("*.*")}
    assert run(case, "out", "--resume", "--set", change) == 2
    assert message in capsys.readouterr().err
    assert files == {path: path.read_bytes() for path in (case.parent / "out").rglob("*.*")}


@pytest.mark.parametrize("victim", ["step-000004-0.npz", "step-000004.json"])
@pytest.mark.parametrize("harm", ["cut", "flip"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(case, capsys, victim, harm):
    run(case, "whole")
    run(case, "out", "--set=loading.path=[0, 0.008]")
    path = case.parent / "out" / "checkpoints" / victim
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data[: len(data) // 2] if harm == "cut" else data)
    assert run(case, "out", "--resume") == 0
    assert "step 4 is damaged; using step 3" in capsys.readouterr().err
    assert_same_run(case.parent / "out", case.parent / "whole")


def test_with_no_sound_checkpoint_the_results_are_kept(case, capsys):
    run(case, "out")
    shutil.rmtree(case.parent / "out" / "checkpoints")
    assert run(case, "out", "--resume") == 2
    assert "no sound checkpoint" in capsys.readouterr().err
    assert len(stored_history(case.parent / "out")["step"]) == 6


def test_a_failed_run_continues_with_another_scheme(case):
    assert run(case, "out", "--set=solver.max_iterations=1", "--set=model.damage=AT1") == 3
    assert (
        run(case, "out", "--resume", "--set=solver.scheme=staggered", "--set=model.damage=AT1") == 0
    )
    rows = stored_history(case.parent / "out")
    assert rows["step"].tolist() == [1, 2, 3, 4, 5, 6]
    assert rows["negative_modes"][0] == 0 and np.isnan(rows["negative_modes"][-1])
    assert rows["sweeps"][-1] > 0


@pytest.mark.parametrize("ranks", ONE_AND_TWO_RANKS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_stop_cleanly_and_a_second_run_is_kept_out(case, capsys, ranks, number):
    program = ("-c", NOTING_STATUS) if ranks > 1 else ("-m", "phasefield_ip_command")
    process = start(case, *LONG, "--set=loading.step=1e-6", ranks=ranks, program=program)
    wait_for_rows(case, 3, process)
    assert run(case, "out", "--overwrite") == 2
    assert "another run is writing" in capsys.readouterr().err
    if ranks > 1 and MPI.get_vendor()[0] == "Open MPI":
        signal_ranks(case, number)  # its launcher would kill them outright
    else:
        process.send_signal(number)
    printed = process.communicate(timeout=60)[1]
    summary = json.loads((case.parent / "out" / "summary.json").read_text())
    assert summary["status"] == "interrupted"
    assert summary["steps"] == len(stored_history(case.parent / "out")["step"])
    assert "Traceback" not in printed
    assert printed.count("--resume") == 1
    noted = [int(path.read_text()) for path in case.parent.glob("status-*")]
    assert (noted if ranks > 1 else [process.returncode]) == [130] * ranks


@pytest.mark.long
def test_a_full_disk_leaves_the_last_checkpoint_good(case):
    """A limit on file size, which the growing history reaches in the middle of a line."""
    run(case, "whole", *LONG)
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (20_000, 20_000))"
    code = f"import sys; from phasefield_ip.cli import main; {limit}; sys.exit(main())"
    done = python("-c", code, "run", case, "-o", case.parent / "out", *LONG, status=1)
    assert "cannot write to" in done.stderr
    assert "Traceback" not in done.stderr
    assert 10 < len(stored_history(case.parent / "out")["step"]) < 200
    assert run(case, "out", *LONG, "--resume") == 0
    assert_same_run(case.parent / "out", case.parent / "whole")


@pytest.mark.long
def test_a_killed_first_compile_and_two_cold_starts_block_nothing(case):
    cache = case.parent / "cache"
    process = start(case, XDG_CACHE_HOME=str(cache))
    wait_for(lambda: any(cache.rglob("*.c")), process)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert len(list(cache.rglob("*.c"))) > len(list(cache.rglob("*.cached")))
    twins = [start(case, "-o", case.parent / name, XDG_CACHE_HOME=str(cache)) for name in "ab"]
    for twin in twins:
        assert twin.communicate(timeout=300) and twin.returncode == 0
    assert len(list(cache.rglob("*.c"))) == len(list(cache.rglob("*.cached")))


@pytest.mark.mpi
def test_a_form_cache_that_cannot_be_written_blocks_nothing(case):
    assert "ready to run" in command("check", case, XDG_CACHE_HOME=str(case), ranks=2).stdout

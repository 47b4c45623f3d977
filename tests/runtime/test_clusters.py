"""Batch jobs: their memory limits, their locks and their log files."""

import errno
import fcntl
import json
import os
import re
import resource
import time

import pytest
from mpi4py import MPI
from support import on_ranks

from phasefield_ip.cli import main
from phasefield_ip.errors import InputError, OutputError
from phasefield_ip.results import lock
from phasefield_ip.runtime.machine import memory, memory_of_ranks
from phasefield_ip.stepping import progress

V2 = "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"


@pytest.mark.parametrize(
    ("groups", "mounts", "limits"),
    [
        (
            "0::/slurm/job_7/task_0\n",
            V2,
            {"slurm/job_7/memory.max": 5000, "slurm/job_7/task_0/memory.max": "max"},
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/\n",
            V1.format("/"),
            {
                "memory/slurm/job_7/memory.limit_in_bytes": 5000,
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/job_8/memory.limit_in_bytes": 10,
            },
        ),
        ("4:memory:/docker/a\n", V1.format("/docker/a"), {"memory/memory.limit_in_bytes": 5000}),
        ("", "", {"memory.max": 5000}),
    ],
)
def test_the_tightest_limit_above_the_process_counts(tmp_path, groups, mounts, limits):
    assert memory(tmp_path) > 10**8
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for name, text in (files | {f"sys/fs/cgroup/{n}": v for n, v in limits.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))
    assert memory(tmp_path) == 5000


@pytest.mark.parametrize(
    ("kind", "unused"), [(resource.RLIMIT_AS, 700), (resource.RLIMIT_DATA, 50)]
)
def test_a_ulimit_counts_less_what_libraries_have_reserved(tmp_path, monkeypatch, kind, unused):
    page = resource.getpagesize()
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/statm").write_text("1000 300 100 1 0 250 0\n")
    limits = {kind: (5000 * page, resource.RLIM_INFINITY)}
    monkeypatch.setattr(resource, "getrlimit", lambda k: limits.get(k, [resource.RLIM_INFINITY]))
    assert memory(tmp_path) == (5000 - unused) * page


def share_the_machine_but_not_a_ulimit():
    machine = memory()
    assert memory_of_ranks(MPI.COMM_WORLD) == machine
    resource.setrlimit(resource.RLIMIT_DATA, (machine // 3,) * 2)
    assert memory() <= machine // 3
    assert memory_of_ranks(MPI.COMM_WORLD) == MPI.COMM_WORLD.allreduce(memory())


@pytest.mark.mpi
def test_ranks_share_the_machine_but_not_a_ulimit():
    on_ranks(2, share_the_machine_but_not_a_ulimit)


def run(case, *options):
    quick = ["--set=output.pictures=false", "--set=loading.path=[0, 0.004]"]
    return main(["run", str(case), "-o", str(case.parent / "out"), *quick, *options])


def leave_holder(folder, host="node-17", age=0):
    path = folder / ".running"
    path.write_text(json.dumps({"host": host, "boot": "another", "pid": 2**22 + 1}))
    os.utime(path, (time.time() - age,) * 2)
    return path


def test_a_run_on_another_node_is_respected_until_it_falls_silent(case, capsys):
    run(case)
    holder = leave_holder(case.parent / "out")
    assert run(case, "--resume") == run(case, "--overwrite") == 2
    printed = capsys.readouterr().err
    assert "on node-17" in printed and f"remove {holder}" in printed
    leave_holder(case.parent / "out", age=601)
    assert run(case, "--resume") == 0
    assert not holder.exists()


@pytest.mark.parametrize("has_flock", [True, False])
def test_a_live_run_here_blocks_and_a_killed_one_does_not(tmp_path, monkeypatch, has_flock):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks")

    if not has_flock:
        monkeypatch.setattr(fcntl, "flock", unsupported)
    leave_holder(tmp_path, host=os.uname().nodename)
    first, second = lock.FolderLock(tmp_path), lock.FolderLock(tmp_path)
    first.acquire()
    first.hold()
    with pytest.raises(InputError, match="another run is writing"):
        second.acquire()
    first.close()
    second.close()


def test_a_run_beats_and_stops_if_another_takes_over(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_HEARTBEAT", 0.001)
    held = lock.FolderLock(tmp_path)
    held.acquire()
    held.hold()
    os.utime(tmp_path / ".running", (0, 0))
    deadline = time.monotonic() + 60
    while not (tmp_path / ".running").stat().st_mtime:
        assert time.monotonic() < deadline
    held.check_held()
    other = leave_holder(tmp_path)
    with pytest.raises(OutputError, match="has taken over"):
        held.check_held()
    held.close()
    assert other.exists()


@pytest.mark.parametrize(
    "solver",
    [
        "{}",
        '{scheme="staggered"}',
        '{scheme="staggered", irreversibility="active-set"}',
        '{variant="paper"}',
    ],
)
def test_a_long_step_shows_signs_of_life_in_a_log(case, capsys, monkeypatch, solver):
    monkeypatch.setattr(progress, "_LOG_INTERVAL", 0)
    assert run(case, f"--set=solver={solver}") == 0
    pattern = r"(?m)^solving step 2 of 2 .*iteration (\d+)  residual (\S+)"
    counts, residuals = zip(*re.findall(pattern, capsys.readouterr().out), strict=True)
    assert int(counts[0]) == 1 < int(counts[-1])
    assert float(residuals[-1]) < max(map(float, residuals))
    assert run(case, f"--set=solver={solver}", "--overwrite", "--quiet") == 0
    assert not capsys.readouterr().out

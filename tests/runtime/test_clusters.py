"""Batch jobs: their memory limits, their locks and their log files."""

import re
import resource

import pytest
from mpi4py import MPI
from support import on_ranks

from phasefield_ip.cli import main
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

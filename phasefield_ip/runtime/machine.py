"""How much memory there is."""

import functools
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI


def memory(root: Path = Path("/")) -> int:
    """The bytes that one process may use: this machine's, or fewer under `ulimit -v` or `-d`."""
    return min([_machine_memory(root), *_process_limits(root)])


def memory_of_ranks(comm: MPI.Comm) -> int:
    """The bytes of all ranks together. They share a machine, but each has its own `ulimit`."""
    ranks = comm.allgather((MPI.Get_processor_name(), _machine_memory(Path("/")), memory()))
    machines = {name: whole for name, whole, _ in ranks}
    return sum(
        min(whole, sum(own for name, _, own in ranks if name == machine))
        for machine, whole in machines.items()
    )


def _process_limits(root: Path) -> Iterator[int]:
    for kind, unused in _unused_pages(root).items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(limit - unused * resource.getpagesize(), 0)


@functools.cache
def _unused_pages(root: Path) -> dict[int, int]:
    """For each limit, the pages that count against it though libraries have only reserved them.

    They are read once, so that the limit stays the same throughout a run.
    """
    counts = "".join(_lines(root / "proc/self/statm")).split() or ["0"] * 6
    mapped, resident, of_files, _, _, data = map(int, counts[:6])
    return {resource.RLIMIT_AS: mapped - resident, resource.RLIMIT_DATA: data - resident + of_files}


def _machine_memory(root: Path) -> int:
    """The bytes of this machine, or of this container or batch job if it has fewer."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in _limit_files(root):
        with suppress(OSError, ValueError):  # A group with no limit has no file, or says "max".
            limits.append(int(file.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """The memory limit files of this cgroup and its parents, since Slurm limits the whole job."""
    yield root / "sys/fs/cgroup/memory.max"
    groups: dict[str, Path] = {}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), Path(group))
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system[0] == "cgroup2" and "" in groups:
            own, name = groups[""], "memory.max"
        elif system[0] == "cgroup" and "memory" in system[-1].split(",") and "memory" in groups:
            own, name = groups["memory"], "memory.limit_in_bytes"
        else:
            continue
        # A container mounts only its own part of the hierarchy.
        top, place = mount[3:5]
        below = own.relative_to(top) if own.is_relative_to(top) else Path()
        yield from (root / place.lstrip("/") / level / name for level in (below, *below.parents))


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.2g} GB" if size < 1e10 or size > 1e15 else f"{size / 1e9:,.0f} GB"

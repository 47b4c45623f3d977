"""Where compiled forms are kept: one folder for each processor type, safe against killed runs."""

import atexit
import fcntl
import functools
import hashlib
import os
import platform
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cffi import VerificationError
from mpi4py import MPI

from ..errors import OutputError
from .parallel import together

type Build[T] = Callable[[dict[str, Any]], T]
"""Compiles on this rank alone, with the given JIT options."""

_ARITHMETIC = (
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-signed-zeros",
    "-fassociative-math",
    "-freciprocal-math",
)
"""Flags that let the compiler regroup sums and products, which halves a gradient's time. NaN and
infinity keep their meaning."""


def cached[T](comm: MPI.Comm, signature: str, build: Build[T]) -> T:
    """Compile on rank 0 first, so that the others find its work if they share its cache.

    Each form has a folder and a lock of its own, named after its UFL `signature`, so that a run
    waits only for another that is compiling the same form.
    """
    name = hashlib.sha256(signature.encode()).hexdigest()[:16]
    built = []
    for turn in (comm.rank == 0, comm.rank > 0):
        with together(comm):
            if turn:
                built.append(_build_somewhere(name, build))
    return built[0]


def _build_somewhere[T](name: str, build: Build[T]) -> T:
    try:
        return _build_in(cache_folder() / name, build)
    except (OSError, ImportError, RuntimeError, VerificationError):
        pass  # read-only, full or damaged; a fault of any other kind recurs below
    try:
        return _build_in(_private_folder() / name, build)
    except (OSError, VerificationError) as error:
        raise OutputError(
            f"forms cannot be compiled ({error}); check the disk, or run phasefield-ip doctor"
        ) from None


def _build_in[T](folder: Path, build: Build[T]) -> T:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as lock:
        with suppress(OSError):  # a file system without locks still has FFCx's own
            fcntl.flock(lock, fcntl.LOCK_EX)
            # No one else is compiling here, so an unfinished source was left by a killed run.
            # FFCx would wait for it until it timed out.
            names = {entry.name for entry in os.scandir(folder)}
            for name in names:
                if name.endswith(".c") and f"{name}.cached" not in names:
                    (folder / name).unlink()
        native = ["-march=native"] if _processor() else []
        # The tests compile hundreds of kernels for tiny meshes, so they ask for a lower level.
        level = os.environ.get("PHASEFIELD_IP_COMPILER_LEVEL", "3")
        flags = [f"-O{level}", "-g0", "-w", *_ARITHMETIC, *native]
        return build({"cache_dir": folder, "cffi_extra_compile_args": flags, "timeout": 120})


def cache_folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    return home / "phasefield-ip" / f"{platform.machine()}-{_processor() or 'generic'}"


@functools.cache
def _private_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="phasefield-ip-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@functools.cache
def _processor() -> str | None:
    """A digest of this processor's instruction set, if the system tells it."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return None
    traits = [line for line in lines if line.startswith(("flags", "Features", "model name"))]
    return hashlib.sha256("\n".join(traits).encode()).hexdigest()[:16] if traits else None

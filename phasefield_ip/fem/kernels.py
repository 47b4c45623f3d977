"""Compiling forms, once for each processor type."""

import functools
import hashlib
import os
import platform
from pathlib import Path
from typing import Any

import ufl
from dolfinx import fem
from mpi4py import MPI

from ..parallel import Floats


@functools.cache
def _processor() -> str | None:
    """A digest of this processor's instruction set, if the system tells it."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return None
    traits = [line for line in lines if line.startswith(("flags", "Features", "model name"))]
    return hashlib.sha256("\n".join(traits).encode()).hexdigest()[:16] if traits else None


def _jit_options(comm: MPI.Comm) -> dict[str, Any]:
    # Rank 0 compiles for all, so native code is safe only if every rank has its processor.
    native = len(set(comm.allgather(_processor()))) == 1 and _processor() is not None
    home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    folder = f"{platform.machine()}-{_processor() if native else 'generic'}"
    flags = ["-O3", "-g0", "-fno-math-errno", *(["-march=native"] if native else [])]
    return {"cache_dir": home / "phasefield-ip" / folder, "cffi_extra_compile_args": flags}


def compile_form(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    return fem.form(form, jit_options=_jit_options(comm))


def compile_expression(expression: Any, points: Floats, comm: MPI.Comm) -> fem.Expression:
    return fem.Expression(expression, points, comm=comm, jit_options=_jit_options(comm))

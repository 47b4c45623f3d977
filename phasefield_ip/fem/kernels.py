"""Compiling forms, once for each processor type."""

import functools
import hashlib
import os
import platform
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from ..parallel import Floats, Indices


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
    flags = ["-O3", "-g0", "-w", "-fno-math-errno", *(["-march=native"] if native else [])]
    return {"cache_dir": home / "phasefield-ip" / folder, "cffi_extra_compile_args": flags}


class Kernel:
    """A compiled form of cell integrals, to be assembled over any set of cells.

    Each quadrature rule gets a kernel of its own. In a shared one, FFCx 0.11 takes the values at
    a one-point rule for constants of the cell, and silently reuses them in the other rule.
    """

    def __init__(self, form: ufl.Form, domain: dolfinx.mesh.Mesh) -> None:
        rules = [str(sorted(integral.metadata().items())) for integral in form.integrals()]
        self._ids = range(len(set(rules)))
        numbered = (
            integral.reconstruct(subdomain_id=sorted(set(rules)).index(rule))
            for integral, rule in zip(form.integrals(), rules, strict=True)
        )
        self._form, self._domain = ufl.Form(list(numbered)), domain
        self._compiled = fem.compile_form(
            domain.comm, self._form, jit_options=_jit_options(domain.comm)
        )

    def over(self, cells: Indices | None = None) -> fem.Form:
        """The form on these owned cells, or on all of them."""
        topology = self._domain.topology
        if cells is None:
            cells = np.arange(topology.index_map(topology.dim).size_local)
        return fem.create_form(
            self._compiled,
            [argument.ufl_function_space() for argument in self._form.arguments()],
            self._domain,
            {fem.IntegralType.cell: [(i, cells.astype(np.int32)) for i in self._ids]},
            {coefficient: coefficient for coefficient in self._form.coefficients()},
            {constant: constant for constant in self._form.constants()},
        )


def compile_marked(form: ufl.Form, comm: MPI.Comm) -> fem.Form:
    """A form with one quadrature rule, on the entities that its own measure marks."""
    return fem.form(form, jit_options=_jit_options(comm))


def compile_expression(expression: Any, points: Floats, comm: MPI.Comm) -> fem.Expression:
    return fem.Expression(expression, points, comm=comm, jit_options=_jit_options(comm))

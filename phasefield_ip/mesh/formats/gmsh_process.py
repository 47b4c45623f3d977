"""Running gmsh on a user's file, in a process that can harm nothing and leaves nothing behind."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ...errors import InputError
from ...runtime.machine import gigabytes, memory
from ..annotations import Annotations
from ..edges import only_curved
from ..gmsh_model import load_gmsh
from ..raw import RawMesh
from .gmsh_child.confinement import landlock_version
from .gmsh_files import read_msh

# With these, a gmsh that is built with MPI would take itself for one of our ranks.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_")
_BYTES_TO_READ_A_CELL, _BYTES_TO_SOLVE_A_CELL = 1000, 3000
"""The least that a cell takes: on rank 0 while it is read, and over all ranks in a solve."""


def can_confine() -> bool:
    return landlock_version() > 0


@dataclass(frozen=True)
class GmshProcess:
    """Serves one task. The scratch `folder` lasts as long as the process."""

    folder: Path
    _child: subprocess.Popen[str]

    @property
    def writable(self) -> Path:
        """The only folder that the task may write in."""
        return self.folder / "writable"

    def mesh(
        self, task: str, trial: dict[str, Any] | None = None, **arguments: Any
    ) -> tuple[RawMesh, dict[str, Any]]:
        """The mesh of one of the child's tasks, and what else the task returned."""
        output = self.writable / "mesh.msh"
        self.writable.mkdir(exist_ok=True)
        request = {
            "task": task,
            "arguments": arguments,
            "trial": trial,
            "output": str(output),
            "scratch": str(self.folder),
            "confined": can_confine(),
            "memory": memory(),
            "most_cells": _most_cells(),
        }
        assert self._child.stdin and self._child.stdout and self._child.stderr
        print(json.dumps(request), file=self._child.stdin, flush=True)
        if not (line := self._child.stdout.readline()):
            said = self._child.stderr.read().strip().rpartition("\n")[2]
            raise InputError(f"gmsh ended before it had saved a mesh ({said or 'killed'})")
        result = _result(json.loads(line))
        return replace(read_msh(output), annotations=_geometry(output.with_suffix(".npz"))), result


@contextmanager
def gmsh_process() -> Iterator[GmshProcess]:
    load_gmsh()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
    paths = [str(Path(path).absolute()) for path in (*sys.path, str(Path(__file__).parent))]
    with (
        tempfile.TemporaryDirectory() as name,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "gmsh_child"],
            env=environment | {"PYTHONPATH": os.pathsep.join(paths)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            # Ctrl-C and mpirun signal the whole process group, which would cut its cleaning short.
            start_new_session=True,
        ) as child,
    ):
        yield GmshProcess(Path(name), child)


def _most_cells() -> float:
    """Each rank may have a machine of its own."""
    return memory() / max(_BYTES_TO_READ_A_CELL, _BYTES_TO_SOLVE_A_CELL / MPI.COMM_WORLD.size)


def _result(answer: dict[str, Any]) -> dict[str, Any]:
    if "cells" in answer:
        raise InputError(
            f"it asks for some {answer['cells']:.0e} cells or more, and {gigabytes(memory())} of "
            f"memory hold about {_most_cells():.0e}. Check the units of its mesh sizes, and its "
            "counts of nodes, layers and refinements; with [adaptivity], coarse cells will do"
        )
    if "error" in answer:
        raise InputError(answer["error"])
    if (status := answer.get("status")) is not None:
        cause = f"status {status}; remove any Exit from the files it includes"
        cause = signal.strsignal(-status) or cause if status < 0 else cause
        raise InputError(f"gmsh ended before it had saved a mesh ({cause})")
    return dict(answer["result"])


def _geometry(path: Path) -> Annotations:
    if not path.exists():
        return Annotations()
    with np.load(path) as saved:
        edges = only_curved(saved["edges"])
        # A discrete part gives straight edges, whatever it stands for.
        unknown = edges is None or (saved["partly_discrete"] and not len(edges))
    return Annotations(curved_edges=None if unknown else edges)

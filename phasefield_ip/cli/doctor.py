"""Checks of the installation, each with its remedy."""

import importlib
import platform
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from ..mesh.gmsh_model import SYSTEM_PACKAGES
from ..version import __version__


def examine() -> Iterator[tuple[bool, str]]:
    """For each check, whether it is passed, and the line to print."""
    real_petsc = "use a real-valued PETSc built with MUMPS, as in the [binary] extra or conda-forge"
    checks: list[tuple[str, Callable[[], str], str]] = [
        ("phasefield-ip", lambda: __version__, ""),
        ("Python", platform.python_version, ""),
        *((name, partial(_version, name), "") for name in ("dolfinx", "ufl", "basix", "ffcx")),
        ("PETSc", _petsc, real_petsc),
        ("MUMPS", _mumps, real_petsc),
        ("MPI", _mpi, ""),
        ("mpirun", _mpirun, "install the launcher of the MPI named above"),
        ("C compiler", _compiler, "apt-get install gcc python3-dev"),
        ("gmsh", partial(_version, "gmsh"), f"pip install gmsh; apt-get install {SYSTEM_PACKAGES}"),
        *(
            (name, partial(_version, name), f"pip install {name}")
            for name in ("meshio", "matplotlib", "pyvista")
        ),
    ]
    for subject, check, remedy in checks:
        try:
            yield True, f"ok      {subject:<15}{check()}"
        except Exception as error:
            yield False, f"MISSING {subject:<15}{error}. To mend: {remedy or 'reinstall'}"


def _version(module: str) -> str:
    return str(importlib.import_module(module).__version__)


def _petsc() -> str:
    if PETSc.ScalarType.__name__ != "float64":
        raise RuntimeError(f"its scalars are {PETSc.ScalarType.__name__}")
    return ".".join(map(str, PETSc.Sys.getVersion()))


def _mumps() -> str:
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise RuntimeError("PETSc was built without it")
    return "in PETSc"


def _mpi() -> str:
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}, {MPI.COMM_WORLD.size} rank(s)"


def _mpirun() -> str:
    found = shutil.which("mpirun", path=str(Path(sys.executable).parent)) or shutil.which("mpirun")
    if found is None:
        raise RuntimeError("not on PATH")
    return found


def _compiler() -> str:
    compiler = (sysconfig.get_config_var("CC") or "cc").split()[0]
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise RuntimeError("Python.h is not installed")
    done = subprocess.run([compiler, "--version"], capture_output=True, text=True, check=True)
    return done.stdout.splitlines()[0]

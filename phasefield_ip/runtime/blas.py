"""Keeping MUMPS off the slow paths of OpenBLAS.

OpenBLAS's `dgemmt` works a column at a time (its issue 4921), and MUMPS spends most of a symmetric
factorisation in it. Its `dtrsm` and `dgemm` are slow on the small and thin blocks of a sparse
factor, where a solve mostly waits for memory. MUMPS has no option to avoid them, so `blas.c`
redirects those calls, for PETSc's and MUMPS's libraries alone. With any other BLAS, or with
PHASEFIELD_IP_PLAIN_BLAS set, nothing is redirected.
"""

import ctypes
import functools
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI
from petsc4py import PETSc

from ..errors import OutputError
from .form_cache import cached

_SOURCE = Path(__file__).with_suffix(".c")


class Blas(NamedTuple):
    replacements: ctypes.CDLL | None = None
    has_slow_gemmt: bool = False
    """Whether MUMPS still calls OpenBLAS's `dgemmt`. Some builds, such as conda's, never do."""


def _openblas() -> ctypes.CDLL | None:
    """The symbols that PETSc sees, if they are those of an OpenBLAS with 32-bit integers."""
    if sys.platform != "linux" or sys.maxsize < 2**32:
        return None
    library = ctypes.CDLL(PETSc.__file__)
    if not hasattr(library, "openblas_get_config"):
        return None
    library.openblas_get_config.restype = ctypes.c_char_p
    return None if b"USE64BITINT" in library.openblas_get_config() else library


def _build(options: dict[str, Any]) -> ctypes.CDLL:
    target = options["cache_dir"] / "blas.so"
    if not target.exists():
        draft = target.with_suffix(f".{os.getpid()}")
        flags = [*options["cffi_extra_compile_args"], "-O3", "-fopenmp-simd", "-shared", "-fPIC"]
        command = [*os.environ.get("CC", "gcc").split(), *flags, _SOURCE, "-o", draft]
        if subprocess.run(command, capture_output=True).returncode:
            raise OSError("blas.c does not compile")
        draft.replace(target)
    return ctypes.CDLL(str(target))


@functools.cache
def tuned_blas() -> Blas:
    """Redirect the calls that can be. Each rank does this for itself, once."""
    if (library := _openblas()) is None:
        return Blas()
    try:
        own = cached(MPI.COMM_SELF, _SOURCE.read_text(encoding="utf-8"), _build)
    except OutputError:
        return Blas()
    redirects = not os.environ.get("PHASEFIELD_IP_PLAIN_BLAS")
    return Blas(own, own.install(library.dgemm_, library.dtrsm_, redirects) > 0)

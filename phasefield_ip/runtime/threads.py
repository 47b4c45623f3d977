"""Importing this gives BLAS and OpenMP one thread, unless the user's environment asks for more.

The solver is parallel through MPI. Threads would compete with the ranks for cores, and would let
the order of a sum change from run to run.
"""

import os

from threadpoolctl import ThreadpoolController


def limit_threads() -> None:
    """A library's own variable, such as OPENBLAS_NUM_THREADS, comes before OMP_NUM_THREADS."""
    # Libraries that are loaded later read this, and so do child processes.
    shared = os.environ["OMP_NUM_THREADS"] = os.environ.get("OMP_NUM_THREADS") or "1"
    for pool in ThreadpoolController().lib_controllers:
        wanted = os.environ.get(f"{pool.internal_api.upper()}_NUM_THREADS") or shared
        if wanted.isdecimal() and 0 < int(wanted) < pool.num_threads:
            pool.set_num_threads(int(wanted))


limit_threads()

"""Collective helpers: reductions over owned entries, and errors shared by all ranks."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.integer[Any]]
type Mask = NDArray[np.bool_]


def predefined_comm(comm: MPI.Comm) -> MPI.Comm:
    """A predefined communicator of the same ranks, if there is one, in place of a mesh's copy.

    mpi4py deadlocks later on if a communicator that it has sent objects over is freed while an
    exception is being raised, and a mesh may be freed at any time.
    """
    predefined = (MPI.COMM_WORLD, MPI.COMM_SELF)
    return next((other for other in predefined if other.Compare(comm) == MPI.CONGRUENT), comm)


def _reduced[T](comm: MPI.Comm, value: T, operation: MPI.Op) -> T:
    """mpi4py would pickle the value on one rank too, and an iteration has dozens of these."""
    return value if comm.size == 1 else comm.allreduce(value, op=operation)


def total(comm: MPI.Comm, values: ArrayLike) -> float:
    return _reduced(comm, float(np.asarray(values).sum()), MPI.SUM)


def largest(comm: MPI.Comm, values: ArrayLike, empty: float = 0.0) -> float:
    """The maximum over all ranks, at least `empty`. A NaN counts as infinite."""
    local = float(np.asarray(values, dtype=float).max(initial=empty))
    return _reduced(comm, np.inf if math.isnan(local) else local, MPI.MAX)


def smallest(comm: MPI.Comm, values: ArrayLike, empty: float = np.inf) -> float:
    return -largest(comm, np.negative(values), -empty)


def anywhere(comm: MPI.Comm, flags: ArrayLike) -> bool:
    return _reduced(comm, bool(np.asarray(flags).any()), MPI.LOR)


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what any rank raised in the block, which must not communicate."""
    try:
        yield
    except Exception as error:
        comm.allgather(_portable(error))
        raise
    for other in comm.allgather(None):
        if other is not None:
            raise other


def on_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0 alone; every rank gets its result or its error."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    shared: T = comm.bcast(result)
    return shared


def _portable(error: Exception) -> Exception:
    """The error itself, or a stand-in if it would not survive the trip to another rank."""
    try:
        MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def gather_rows(comm: MPI.Comm, numbers: Indices, rows: np.ndarray) -> np.ndarray:
    """On rank 0, the rows of all ranks in the order of their `numbers`; elsewhere, no rows."""
    parts = comm.gather((numbers, rows))
    if parts is None:
        return rows[:0]
    table = np.empty((sum(len(own) for own, _ in parts), *rows.shape[1:]), dtype=rows.dtype)
    for own, values in parts:
        table[own] = values
    return table


def scatter_rows(comm: MPI.Comm, numbers: Indices, table: np.ndarray | None) -> np.ndarray:
    """For each rank, the rows of rank 0's `table` that it asks for."""
    asked = comm.gather(numbers)
    parts = None if asked is None or table is None else [table[own] for own in asked]
    return np.asarray(comm.scatter(parts))

"""Ending a run early without a hang: on a signal, or on an error that only some ranks have."""

import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from mpi4py import MPI

from .parallel import anywhere

_FORWARDING_SECONDS = 0.5
"""The pause before an abort, which drops any output that mpirun has not passed on yet."""
_WAIT_FOR_OTHER_RANKS = 10.0
"""Seconds that a failed rank waits to see whether the others failed too. Ranks reach a shared
error at slightly different times, and a longer wait only delays the abort."""

_TAG = 30_211
"""An arbitrary message tag, below the 32,767 that every MPI supports."""
_DUPLICATE_SIGNAL_SECONDS = 2.0
"""The time within which a second signal is taken for a launcher's copy of the first."""
_POLL_SECONDS = 0.01
"""The sleep of a waiting rank between tests, which leaves its core to the others."""


@contextmanager
def deferred_signals(comm: MPI.Comm) -> Iterator[Callable[[], None]]:
    """Turn Ctrl-C and SIGTERM into a `KeyboardInterrupt` on all ranks, from the yielded check."""
    received: list[float] = []

    def note(number: int, frame: FrameType | None) -> None:
        received.append(time.monotonic())
        # A second signal ends the process at once.
        if received[-1] - received[0] > _DUPLICATE_SIGNAL_SECONDS:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    def check() -> None:
        if anywhere(comm, received):
            raise Interrupted

    main = threading.current_thread() is threading.main_thread()
    earlier = {n: signal.signal(n, note) for n in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield check
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Interrupted(KeyboardInterrupt):
    """A signal, as raised on every rank."""


@contextmanager
def abort_on_local_error(comm: MPI.Comm) -> Iterator[None]:
    """Abort the job if this rank fails and the others carry on: they would wait for it for ever."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        # The note on the error saves an enclosing block from asking the same ranks again.
        if getattr(error, "failed_ranks", 1) < comm.size and not _all_failed(comm):
            traceback.print_exc()
            sys.stderr.flush()
            time.sleep(_FORWARDING_SECONDS)
            comm.Abort(1)
        vars(error)["failed_ranks"] = comm.size
        raise


def _all_failed(comm: MPI.Comm) -> bool:
    # Point-to-point messages cannot interfere with a collective call that other ranks are in.
    others = [rank for rank in range(comm.size) if rank != comm.rank]
    requests = [comm.Isend(b"!", rank, _TAG) for rank in others]
    requests += [comm.Irecv(bytearray(1), rank, _TAG) for rank in others]
    deadline = time.monotonic() + _WAIT_FOR_OTHER_RANKS
    while not MPI.Request.Testall(requests):
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True

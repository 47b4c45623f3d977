"""The warnings of a run, and what the solver chose in it."""

import warnings
from collections.abc import Iterable

from mpi4py import MPI

from ..errors import Notice


class Notices:
    """Issues warnings on rank 0. `kept` lists those that go into the summary, each once."""

    def __init__(self, comm: MPI.Comm, earlier: Iterable[str] = ()) -> None:
        self._comm = comm
        self.kept = list(earlier)
        self.choices: list[str] = []

    def chose(self, text: str | None) -> None:
        """Keep one short sentence on what the solver chose, once. It is no warning."""
        if text and text not in self.choices:
            self.choices.append(text)

    def announce(self, text: str | None) -> None:
        """Warn, and keep the warning."""
        if text and text not in self.kept:
            self.kept.append(text)
            self.warn(text)

    def warn(self, text: str) -> None:
        if self._comm.rank == 0:
            warnings.warn(text, Notice, stacklevel=3)

    def count(self, topic: str) -> int:
        """The number of kept notices on a topic, including those from before a resume."""
        return sum(topic in notice for notice in self.kept)

"""Finding rows by their keys, on whichever rank has them. No rank sees more than its share."""

import numpy as np
from mpi4py import MPI

from .parallel import Indices, Mask


def rows_of_keys(keys: Indices, wanted: Indices) -> Indices:
    """The first row of each wanted key, or the number of keys if it is none of them."""
    order = np.append(np.argsort(keys, kind="stable"), len(keys))
    rows = order[np.searchsorted(keys[order[:-1]], wanted)]
    return np.where(np.append(keys, -1)[rows] == wanted, rows, len(keys))


def first_number(comm: MPI.Comm, count: int) -> int:
    """Where this rank's `count` items begin, if those of all ranks are numbered in turn."""
    return int(sum(comm.allgather(count)[: comm.rank]))


class Lookup:
    """Fetches the rows with the `wanted` keys from tables whose rows have the `offered` ones.

    If several ranks offer a key, all get the row of the lowest. A key that none offers gets zeros.
    Each key has a rank that learns who offers it, and tells those who ask.
    """

    def __init__(self, comm: MPI.Comm, offered: Indices, wanted: Indices) -> None:
        self._comm = comm
        if comm.size == 1:
            ranks, rows = np.zeros(len(wanted), dtype=int), rows_of_keys(offered, wanted)
            ranks[rows == len(offered)] = 1
        else:
            ranks, rows = self._holders(offered, wanted)
        self.found: Mask = ranks < comm.size
        self._places = self._by_rank(ranks)
        self._asked = self._exchanged([rows[places] for places in self._places])

    def __call__(self, table: np.ndarray) -> np.ndarray:
        fetched = np.zeros((len(self.found), *table.shape[1:]), dtype=table.dtype)
        parts = self._exchanged([table[rows] for rows in self._asked])
        for places, part in zip(self._places, parts, strict=True):
            fetched[places] = part
        return fetched

    def _holders(self, offered: Indices, wanted: Indices) -> Indices:
        """The rank and the row of each wanted key."""
        size = self._comm.size
        offers, questions = (self._by_rank(keys % size) for keys in (offered, wanted))
        keys, rows = zip(*self._exchanged([(offered[o], o) for o in offers]), strict=True)
        ranks = np.repeat(np.arange(size + 1), [*map(len, keys), 1])
        known = np.column_stack([ranks, np.append(np.concatenate(rows), 0)])
        asked = self._exchanged([wanted[places] for places in questions])
        answers = known[rows_of_keys(np.concatenate(keys), np.concatenate(asked))]
        answered = self._exchanged(np.split(answers, np.cumsum([len(a) for a in asked[:-1]])))
        holders = np.empty((len(wanted), 2), dtype=np.int64)
        holders[np.concatenate(questions)] = np.concatenate(answered)
        return holders.T

    def _by_rank(self, ranks: Indices) -> list[Indices]:
        order = np.argsort(ranks, kind="stable")
        ends = np.searchsorted(ranks[order], 1 + np.arange(self._comm.size))
        return list(np.split(order, ends)[:-1])

    def _exchanged[T](self, parts: list[T]) -> list[T]:
        return parts if self._comm.size == 1 else self._comm.alltoall(parts)


def on_any_rank(comm: MPI.Comm, keys: Indices, marks: Mask) -> Mask:
    """Whether any rank marks each of these keys."""
    return marks if comm.size == 1 else Lookup(comm, keys[marks], keys).found


def numbered(comm: MPI.Comm, keys: Indices) -> Indices:
    """Numbers from 0 up for each rank's distinct keys. Ranks that share a key share its number."""
    lowest = Lookup(comm, keys, keys)
    own = lowest(np.full(len(keys), comm.rank)) == comm.rank
    return lowest(first_number(comm, own.sum()) + np.cumsum(own) - 1)

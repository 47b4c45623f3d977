"""Rows of values that the ranks share out: each holds those that it owns, and then ghosts."""

from functools import cached_property

import numpy as np
from dolfinx import common, la

from ..runtime.parallel import Floats, Indices, Mask


class Distributed:
    def __init__(self, index_map: common.IndexMap) -> None:
        self.index_map = index_map
        self.owned: int = index_map.size_local
        self.size: int = self.owned + index_map.num_ghosts
        self._is_whole = index_map.comm.size == 1

    def summed(self, shares: Floats) -> Floats:
        """Add up what each rank holds for a row, and give every rank the sum."""
        if self._is_whole:
            return np.array(shares, dtype=float, order="C")
        vector = la.vector(self.index_map, int(np.prod(shares.shape[1:])))
        vector.array[:] = shares.ravel()
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return np.array(vector.array).reshape(shares.shape)

    def with_ghosts(self, owned: Floats) -> Floats:
        ghosts = np.zeros((self.size - self.owned, *owned.shape[1:]))
        return self.summed(np.concatenate([owned, ghosts]))

    def marked(self, rows: Indices) -> Mask:
        """A mask of the rows that any rank lists."""
        marks = np.zeros(self.size)
        marks[rows] = 1
        return self.summed(marks) > 0

    @cached_property
    def numbers(self) -> Indices:
        """The global number of each local row."""
        return np.asarray(self.index_map.local_to_global(np.arange(self.size, dtype=np.int32)))

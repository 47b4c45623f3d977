"""Counting negative modes by a factorisation that is discarded as it is made.

A fixed unknown causes as much fill as a free one, and the work grows with the cube of the unknowns
of a node. Where most nodes have one of four fixed, leaving those out nearly halves it.
"""

import numpy as np

from ...runtime.parallel import total
from .direct import DirectSolver
from .shared_matrix import SharedPattern
from .system import LinearWork, NewtonMatrix, part_by_rows

_MOST_FREE = 0.93
"""The share of free unknowns above which a new analysis costs what the smaller factor saves."""


class ModeCounter:
    """For matrices of one `pattern`, with no low-rank part."""

    def __init__(self, work: LinearWork, pattern: SharedPattern) -> None:
        self._work, self._pattern = work, pattern
        self._whole = DirectSolver(work, count_only=True)

    def count(self, system: NewtonMatrix) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular."""
        if not 0 < total(system.comm, system.free) <= _MOST_FREE * system.size:
            return self._whole.factorize(system)
        whole = self._pattern.both_triangles(system.hessian.sparse)
        part = part_by_rows(whole, np.flatnonzero(system.free))
        whole.destroy()
        solver = DirectSolver(self._work, count_only=True)
        try:
            return solver.factorize(system.restricted(system.free, part))
        finally:
            solver.close()
            part.destroy()

    def close(self) -> None:
        self._whole.close()

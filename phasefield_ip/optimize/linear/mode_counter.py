"""Counting negative modes by a factorisation that nobody solves with.

A fixed unknown causes as much fill as a free one, and the work grows with the cube of the unknowns
of a node. Where most nodes have one of four fixed, leaving those out nearly halves it.
"""

import numpy as np

from ...runtime.hessian import Hessian
from ...runtime.parallel import total
from .direct import DirectSolver
from .shared_matrix import SharedPattern
from .system import LinearWork, NewtonMatrix, part_by_rows

_MOST_FREE = 0.93
"""With a larger share of free unknowns, a new analysis costs what the smaller factor saves."""


class ModeCounter:
    """For matrices of one `pattern`, with no outer product."""

    def __init__(self, work: LinearWork, pattern: SharedPattern) -> None:
        self._work, self._pattern = work, pattern
        self._whole = DirectSolver(work, count_only=True)

    def count(self, system: NewtonMatrix) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular."""
        hessian = system.hessian.sparse
        if not 0 < total(hessian.comm.tompi4py(), system.free) <= _MOST_FREE * hessian.getSize()[0]:
            return self._whole.factorize(system)
        reduced, solver = self._reduced(system), DirectSolver(self._work, count_only=True)
        try:
            return solver.factorize(reduced)
        finally:
            solver.close()
            reduced.hessian.sparse.destroy()

    def _reduced(self, system: NewtonMatrix) -> NewtonMatrix:
        free, whole = system.free, self._pattern.both_triangles(system.hessian.sparse)
        part = part_by_rows(whole, np.flatnonzero(free))
        whole.destroy()
        block = None if system.block is None else system.block[free]
        return NewtonMatrix(
            Hessian(part), free[free], system.diagonal[free], block, system.coupling
        )

    def close(self) -> None:
        self._whole.close()

"""A factorisation that leaves out the nodes whose unknowns are all fixed.

A fixed unknown keeps its place in the pattern, where it causes as much fill as any other.
"""

from dataclasses import replace

import numpy as np

from ...runtime.hessian import Hessian
from ...runtime.parallel import Floats, Mask, anywhere, total
from .direct import DirectSolver
from .subdomain import whole_nodes
from .system import LinearSolver, LinearWork, NewtonMatrix, part_of

_MOST_FREE = 0.85
"""With a larger share of free nodes, copying their matrix costs what their factor saves."""

_MOST_FREE_IF_LASTING = 0.3
"""The free nodes of a lasting solver change, and each new set must be analysed."""


class FreeNodeSolver(LinearSolver):
    """For a matrix with many fixed nodes, such as a subdomain's with its rim."""

    counts_inertia = True

    def __init__(self, work: LinearWork, *, short_lived: bool = False) -> None:
        super().__init__(work)
        self._short_lived, self._solver = short_lived, DirectSolver(work)
        self._rows: Mask | None = None

    def factorize(self, system: NewtonMatrix) -> int | None:
        rows, width = self._rows_for(system), system.hessian.sparse.getBlockSize()
        if self._is_whole:
            return self._solver.factorize(system)
        part = part_of(system.hessian.sparse, np.flatnonzero(rows[::width]))
        smaller = replace(
            system,
            hessian=Hessian(part, tuple(factor[rows] for factor in system.hessian.low_rank)),
            free=system.free[rows],
            diagonal=system.diagonal[rows],
            block=None if system.block is None else system.block[rows],
        )
        try:
            return self._solver.factorize(smaller)
        finally:
            part.destroy()

    def _rows_for(self, system: NewtonMatrix) -> Mask:
        """The last rows while they hold all free unknowns, since their analysis then lasts."""
        comm = system.hessian.sparse.comm.tompi4py()
        if self._rows is not None and not anywhere(comm, system.free & ~self._rows):
            return self._rows
        rows = whole_nodes(system, system.free)
        most = _MOST_FREE if self._short_lived else _MOST_FREE_IF_LASTING
        self._is_whole = not 0 < total(comm, rows) <= most * system.hessian.sparse.getSize()[0]
        self._rows = rows | self._is_whole
        self._solver.close()
        self._solver = DirectSolver(self.work, short_lived=self._short_lived or not self._is_whole)
        return self._rows

    def solve(self, right_side: Floats) -> Floats:
        solution = np.zeros_like(right_side)
        solution[self._rows] = self._solver.solve(right_side[self._rows])
        return solution

    def close(self) -> None:
        self._solver.close()

"""A factorisation that leaves out the unknowns that are fixed, or held by an active bound.

Such an unknown keeps its place in the pattern, where it causes as much fill as any other. A factor
grows with the square of the unknowns of a node, and its work with the cube.
"""

import numpy as np

from ...runtime.parallel import Floats, Mask, anywhere, total
from .direct import ANALYSIS, DirectSolver
from .system import LinearSolver, LinearWork, NewtonMatrix, diagonal_of, part_by_rows

_ACTIVE = 1e4
"""The ratio of an unknown's barrier term to its curvature above which a Newton step treats its
bound as active. The coupling that this neglects is about 1% in the energy norm."""


class ReducedSolver(LinearSolver):
    """Factorises the rows that are needed, or a larger set that saves a new analysis.

    The last set, or else the whole matrix, serves if at least `least_share` of it is needed. That
    share should be high where factorising and solving cost much more than analysing.
    """

    counts_inertia = True

    def __init__(self, work: LinearWork, least_share: float = 0.3, **options: bool) -> None:
        super().__init__(work)
        self.least_share, self._options = least_share, options
        self._solver = DirectSolver(work, **options)
        self._rows: Mask | None = None
        """The rows that are factorised, or None for all."""

    @property
    def costs(self) -> tuple[float, float]:
        """As `DirectSolver.costs`. Reduced rows seldom serve twice, so their analysis counts."""
        factorization, solve = self._solver.costs
        return factorization * (1 if self._rows is None else ANALYSIS), solve

    def factorize(self, system: NewtonMatrix) -> int | None:
        self.hessian_diagonal = diagonal_of(system.hessian.sparse)
        curvature, needed = abs(self.hessian_diagonal), system.free
        if system.right_side is not None:
            needed = needed & ~(system.diagonal > _ACTIVE * curvature)
        self._choose_rows(system, needed)
        if self._rows is None:
            negative = self._solver.factorize(system)
        else:
            whole = self.pattern.both_triangles(system.hessian.sparse)
            part = part_by_rows(whole, np.flatnonzero(self._rows))
            whole.destroy()
            try:
                negative = self._solver.factorize(system.restricted(self._rows, part))
            finally:
                part.destroy()
        self._diagonal = np.where(system.free, curvature + system.diagonal, np.inf)
        self.definite_diagonal = self._diagonal if negative == 0 else None
        return negative

    def _choose_rows(self, system: NewtonMatrix, needed: Mask) -> None:
        count, last = total(system.comm, needed), self._rows
        if last is not None:
            covers = not anywhere(system.comm, needed & ~last)
            if covers and count >= self.least_share * total(system.comm, last):
                return
        self._rows = needed if 0 < count < self.least_share * system.size else None
        if last is not None or self._rows is not None:
            self._solver.close()
            self._solver = DirectSolver(self.work, **self._options)

    def solve(self, right_side: Floats) -> Floats:
        if self._rows is None:
            return self._solver.solve(right_side)
        solution = np.divide(right_side, self._diagonal, where=~self._rows, out=right_side.copy())
        solution[self._rows] = self._solver.solve(right_side[self._rows])
        return solution

    def close(self) -> None:
        self._solver.close()

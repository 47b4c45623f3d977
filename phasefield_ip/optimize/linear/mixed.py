"""Multigrid for the Newton steps, and a factorisation for the count of negative modes."""

from ...runtime.parallel import Floats
from .krylov import KrylovSolver
from .reduced import ReducedSolver
from .reused_factor import ReusedFactor
from .system import LinearSolver, NewtonMatrix, diagonal_of

_FAIR_ITERATIONS = 12
"""The iterations of multigrid that cost about as much as a Newton step with a reused factor."""

_MOST_EXCESS = 150
"""The iterations beyond the fair ones at which multigrid is given up: about one factorisation."""

_LEAST_COUNTED = 0.93
"""The share of free unknowns below which a count leaves the fixed ones out. It is high because in
3D an analysis costs much less than a factorisation."""


class MixedSolver(LinearSolver):
    """Changes to the `factor` for good if multigrid converges slowly or breaks down, or if a
    caller needs a factor to solve with.

    Given the factor's `cost`, relative to that of the smallest matrices that it serves, it waits
    that much longer, and gives up within a solve too. Unless it `counts`, the factor serves only
    when multigrid is given up.
    """

    has_factor = False

    def __init__(
        self,
        multigrid: KrylovSolver,
        factor: ReusedFactor,
        cost: float | None = None,
        *,
        counts: bool = True,
    ) -> None:
        super().__init__(multigrid.work)
        self.counts_inertia, self._cost = counts, max(cost or 1, 1)
        multigrid.patience = round(self._cost * _MOST_EXCESS) if cost else None
        self._multigrid, self._factor = multigrid, factor
        self._counter = ReducedSolver(self.work, _LEAST_COUNTED, count_only=True)
        self._excess = 0.0

    @property
    def _solver(self) -> LinearSolver:
        return self._factor if self.has_factor else self._multigrid

    def factorize(self, system: NewtonMatrix) -> int | None:
        needs_factor = self.counts_inertia and system.right_side is None
        if needs_factor or self._excess > self._cost * _MOST_EXCESS:
            self._change_to_factor()
        before = self.work.krylov_iterations
        negative = self._solver.factorize(system)
        if not self.has_factor and self._multigrid.has_broken_down:
            self._change_to_factor()
            negative = self._factor.factorize(system)
        iterations = self.work.krylov_iterations - before
        self._excess = max(self._excess + iterations - self._cost * _FAIR_ITERATIONS, 0)
        self.definite_diagonal = self._solver.definite_diagonal
        self.hessian_diagonal = self._solver.hessian_diagonal
        return negative

    def count_negative(self, system: NewtonMatrix) -> int | None:
        # Counting with a low-rank part takes a solve, and so a stored factor.
        if self.has_factor or system.hessian.low_rank or not self.counts_inertia:
            return self.factorize(system)
        self.hessian_diagonal = diagonal_of(system.hessian.sparse)
        return self._counter.factorize(system)

    def solve(self, right_side: Floats) -> Floats:
        return self._solver.solve(right_side)

    def _change_to_factor(self) -> None:
        if not self.has_factor:
            self.close()
            self.has_factor = True

    def close(self) -> None:
        self._solver.close()
        self._counter.close()

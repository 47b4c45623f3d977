"""A factorisation that leaves out the nodes whose unknowns are all fixed.

A fixed unknown keeps its place in the pattern, where it causes as much fill as any other.
"""

from ...runtime.parallel import Floats, Mask, anywhere, total
from .direct import DirectSolver
from .subdomain import SubdomainSolver, whole_nodes
from .system import LinearSolver, LinearWork, NewtonMatrix

_MOST_FREE_IF_SHORT_LIVED = 0.85
"""The share of free nodes above which copying their submatrix costs what its factor saves."""

_MOST_FREE = 0.3
"""That share for a solver whose free nodes keep changing, since each new set must be analysed."""


class FreeNodeSolver(LinearSolver):
    """For a matrix with many fixed nodes, such as a subdomain's with its rim."""

    counts_inertia = True

    def __init__(self, work: LinearWork, *, short_lived: bool = False) -> None:
        super().__init__(work)
        self._short_lived, self._solver = short_lived, DirectSolver(work)
        self._rows: Mask | None = None

    def factorize(self, system: NewtonMatrix) -> int | None:
        # The rows are kept while they hold all free unknowns, which saves a new analysis.
        if self._rows is None or anywhere(system.comm, system.free & ~self._rows):
            self._solver.close()
            self._rows = whole_nodes(system, system.free)
            most = _MOST_FREE_IF_SHORT_LIVED if self._short_lived else _MOST_FREE
            if 0 < total(system.comm, self._rows) <= most * system.size:
                self._solver = SubdomainSolver(self.work, self._rows)
            else:
                self._rows[:] = True
                self._solver = DirectSolver(self.work, short_lived=self._short_lived)
        return self._solver.factorize(system)

    def solve(self, right_side: Floats) -> Floats:
        return self._solver.solve(right_side)

    def close(self) -> None:
        self._solver.close()

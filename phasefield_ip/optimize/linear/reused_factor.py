"""A direct solver that reuses its factor as a preconditioner, where factorising is costly."""

import numpy as np

from ...runtime.parallel import Floats, Mask, total
from .conjugate_gradients import ConjugateGradients, is_held
from .direct import ANALYSIS
from .reduced import ReducedSolver
from .system import OPTIONS_PREFIX, TRUSTED_CHANGE, LinearWork, NewtonMatrix

_LEAST_RATIO = 11.0
"""The cost of a factorisation, in solves, above which the factor is reused. It is reached in 2D
from about 20,000 unknowns. Iterating costs about eight solves itself, with its subdomain."""

_MOST_SHARE = 0.75
"""The share of a factorisation's cost at which an iteration is given up for a new factor."""

_LIFETIME = 2.0
"""The cost of all solves with one factor, in factorisations, at which it is replaced. As it ages,
quasi-Newton steps gain less, and that loss does not show in the cost of any one solve."""

_CHANGED = 1.2
"""The factor on a diagonal entry that puts its row in the subdomain. A smaller change costs less
than one iteration."""

_LARGEST_SUBDOMAIN = 0.35
"""The share of the unknowns above which a subdomain costs nearly as much as a new factor."""

_LEAST_NEEDED = 0.75
"""The share of needed rows below which the factor leaves the others out. Its solves then take about
half the time, which repays a new analysis."""


class ReusedFactor(ConjugateGradients):
    """Iterates only for Newton steps. A count of negative modes always gets a new factor.

    The unit of cost is reading one entry of a factor.
    """

    counts_inertia = True
    _options_prefix = f"{OPTIONS_PREFIX}reuse_"
    _latest_solves = 3
    """One would not do: the last solve of a load step is costly because it must be accurate."""

    def __init__(
        self, work: LinearWork, subdomain_work: LinearWork, *, is_padded: bool = False
    ) -> None:
        """If the matrix `is_padded` with many fixed rows, even the first factor leaves them out."""
        super().__init__(work, subdomain_work)
        self._is_padded = is_padded
        self._direct, self._is_current = ReducedSolver(work, 0.0), True
        self._applications, self._application_cost = 0, 0.0

    def factorize(self, system: NewtonMatrix) -> int | None:
        worthwhile = self._rebuild_cost > _LEAST_RATIO * self._application_cost
        if worthwhile and system.right_side is not None and self._is_usable:
            self._is_current = False
            expired = self._applications * self._application_cost > _LIFETIME * self._rebuild_cost
            reusable = not (self._is_stale or expired)
            if reusable and (negative := super().factorize(system)) is not None:
                return negative
        self._drop_subdomain()
        self._is_current, self._solved, self._is_usable = True, None, False
        self._applications = 0
        self._direct.least_share = _LEAST_NEEDED if worthwhile or self._is_padded else 0.0
        negative = self._direct.factorize(system)
        self.definite_diagonal = self._direct.definite_diagonal
        self.hessian_diagonal = self._direct.hessian_diagonal
        if self.definite_diagonal is not None:
            self._rebuild_cost, self._application_cost = self._direct.costs
            self._old_diagonal = self.definite_diagonal
            self._mark_rebuilt()
        return negative

    def _prepare(self, system: NewtonMatrix) -> int | None:
        ratio = self._diagonal / self._old_diagonal
        changed = ~is_held(system, self._diagonal) & ((ratio > _CHANGED) | (ratio < 1 / _CHANGED))
        rows = self._subdomain_rows(system, changed)
        if total(self._comm, rows) > _LARGEST_SUBDOMAIN * system.size:
            return None
        similar = (ratio < TRUSTED_CHANGE) & (ratio > 1 / TRUSTED_CHANGE)
        self._trusted: Mask = system.free & (similar | (rows & (ratio > 0)))
        most = int(_MOST_SHARE * self._rebuild_cost / self._application_cost)
        return self._iterate(system, rows, most)

    def _solve_cost(self) -> float:
        factorization, solve = self._subdomain.costs if self._subdomain else (0.0, 0.0)
        each = self._application_cost + solve
        return float(ANALYSIS * factorization + each * (self._ksp.getIterationNumber() + 1))

    def _apply_whole(self, residual: Floats) -> Floats:
        step = self._apply_factor(residual * self._trusted)
        return np.where(self._trusted, step, residual / self._diagonal)

    def _apply_factor(self, residual: Floats) -> Floats:
        self._applications += 1
        return self._direct.solve(residual)

    def solve(self, right_side: Floats) -> Floats:
        return self._apply_factor(right_side) if self._is_current else super().solve(right_side)

    def _solve_again(self, right_side: Floats) -> Floats:
        """Apply the preconditioner alone, which is enough for a quasi-Newton step."""
        local, rest = self._on_subdomain(right_side * self._scaling)
        return np.asarray((local + self._precondition(rest)) * self._scaling)

    def close(self) -> None:
        super().close()
        self._direct.close()

"""A direct solver that makes its factor last, where factorising is dear."""

import numpy as np

from ...runtime.parallel import Floats, Mask, total
from .conjugate_gradients import ConjugateGradients
from .direct import DirectSolver
from .subdomain import Seeds, changed_unknowns
from .system import LinearWork, NewtonMatrix

_LEAST_RATIO = 11.0
"""Iterating is tried if a factorisation costs this many solves, as it does in 2D from about 20,000
unknowns. Iterating costs about eight itself, with its subdomain."""

_MOST_SHARE = 0.75
"""The iteration is given up for a new factor once it has cost this share of one."""

_LIFETIME = 2.0
"""A factor is also renewed once the solves with it have cost so many factorisations. As it ages,
quasi-Newton steps gain less, and that loss does not show in the cost of any one solve."""

_LARGEST_SUBDOMAIN = 0.35
"""As a share of the unknowns. A larger one costs too much of what a renewal would."""

_TRUSTED_CHANGE = 4.0
"""An unknown whose diagonal entry changed by more has had a bound become active or inactive."""


class ReusedFactor(ConjugateGradients):
    """Only a Newton step is iterated for. A count of negative modes always has its own factor.

    Costs are in entries of a factor that are read once.
    """

    counts_inertia = True

    def __init__(self, work: LinearWork, subdomain_work: LinearWork) -> None:
        super().__init__(work, subdomain_work)
        self._direct, self._is_current = DirectSolver(work), True
        self._applications, self._application_cost = 0, 0.0

    def factorize(self, system: NewtonMatrix) -> int | None:
        worthwhile = self._renewal_cost > _LEAST_RATIO * self._application_cost
        if worthwhile and system.right_side is not None and self._is_usable:
            self._is_current = False
            expired = self._applications * self._application_cost > _LIFETIME * self._renewal_cost
            lasts = not (self._is_stale or expired)
            if lasts and (negative := super().factorize(system)) is not None:
                return negative
        self._drop_subdomain()
        self._is_current, self._solved, self._is_usable = True, None, False
        self._applications = 0
        negative = self._direct.factorize(system)
        self.definite_diagonal = self._direct.definite_diagonal
        self.hessian_diagonal = self._direct.hessian_diagonal
        if self.definite_diagonal is not None:
            self._renewal_cost, self._application_cost = self._direct.costs
            self._old_diagonal = self.definite_diagonal
            self._renewed()
        return negative

    def _prepare(self, system: NewtonMatrix) -> int | None:
        changed = changed_unknowns(system, self._diagonal, self._old_diagonal)
        rows = self._subdomain_rows(Seeds.of(system, changed))
        if total(self._comm, rows) > _LARGEST_SUBDOMAIN * system.hessian.sparse.getSize()[0]:
            return None
        ratio = self._diagonal / self._old_diagonal
        similar = (ratio < _TRUSTED_CHANGE) & (ratio > 1 / _TRUSTED_CHANGE)
        self._trusted: Mask = system.free & (similar | (rows & (ratio > 0)))
        most = int(_MOST_SHARE * self._renewal_cost / self._application_cost)
        return self._iterate(system, rows, most)

    def _solve_cost(self) -> float:
        subdomain = self._subdomain.costs if self._subdomain else (0.0, 0.0)
        each = self._application_cost + subdomain[1]
        return float(subdomain[0] + each * (self._ksp.getIterationNumber() + 1))

    def _apply_whole(self, residual: Floats) -> Floats:
        step = self._apply_factor(residual * self._trusted)
        return np.where(self._trusted, step, residual / self._diagonal)

    def _apply_factor(self, residual: Floats) -> Floats:
        self._applications += 1
        return self._direct.solve(residual)

    def solve(self, right_side: Floats) -> Floats:
        return self._apply_factor(right_side) if self._is_current else super().solve(right_side)

    def _solve_again(self, right_side: Floats) -> Floats:
        """For a quasi-Newton step, which needs no more than the preconditioner."""
        local, rest = self._on_subdomain(right_side * self._scaling)
        return np.asarray((local + self._precondition(rest)) * self._scaling)

    def close(self) -> None:
        super().close()
        self._direct.close()

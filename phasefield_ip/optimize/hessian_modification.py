"""Modifying the Hessian: a positive definite Newton matrix gives a descent direction.

`IdentityShift` is Algorithm 1 of the paper, with Eqs. (27) and (28); it follows Nocedal and Wright
(2006). `TunedModification` is the tuned method's replacement for it.
"""

from dataclasses import replace

import numpy as np

from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Mask
from .interior import Iterate
from .linear.system import LinearSolver, NewtonMatrix, diagonal_of
from .problem import BoundedProblem, NotConverged

ROUNDING = 1e-14
"""The share of the diagonal that is always added, so that flat directions count as stable. It is
about 50 times machine precision, to lie above the round-off of the entries."""

_FIRST_DECOUPLING, _LEAST_DECOUPLING = 0.1, 0.01
"""The first decoupling, small to stay near Newton's step, and the one below which it is dropped,
which restores quadratic convergence."""

_FIRST_SHIFT = 1e-4
"""The first δ of Algorithm 1. The tuned method takes it as a share of the diagonal."""

_LEAST_SHIFT, _MOST_SHIFT = 1e-8, 1e8
"""The range of the shift. A smaller one is dropped, and a larger one would leave no step."""

_SLENDER_SHIFT = 1e-11
"""The first shift at finite strain: about that of a column 200 times as long as it is thick, at 1%
above its buckling load."""

_KINK_LENGTH = 0.1
"""The step length below which a step is taken to have met a kink of the objective. Raising the
shift for it would only shrink the step of every variable."""

_SHORT_LENGTH = 0.3
"""The step length below which the quadratic model is poor, and the modification is raised."""

_DECOUPLING_GROWTH, _SHIFT_GROWTH = 3, 8
"""The factors after a negative eigenvalue. They are large because each attempt costs a
factorisation; 8 is the factor of Wächter and Biegler (2006)."""

_DECOUPLING_DECAY, _SHIFT_DECAY = 2, 4
"""The divisors after a full step. They are below the growth factors, so that the modification does
not drop straight back to a value that failed."""

_SHORT_STEP_GROWTH, _FAILED_SEARCH_GROWTH = 2, 10
"""The factors after a short step and after a failed line search."""

_DELTA_DECAY, _DELTA_GROWTH = 2, 10
"""The divisor of the last δ, and its factor after a negative eigenvalue, in Algorithm 1."""

_MOST_DELTA = 1e40
"""The largest δ, which Algorithm 1 lacks. It only ends the loop, and is huge because δ has
units."""


def curvature_of(problem: BoundedProblem, diagonal: Floats) -> Floats:
    """|Hᵢᵢ|, with a small addition that keeps it above zero."""
    return np.asarray(abs(diagonal) + ROUNDING * problem.gradient_scale / problem.variable_scale)


def condensed(point: Iterate) -> NewtonMatrix:
    """The matrix of Eqs. (20) and (21). It also stores the Hessian and curvature on `point`."""
    problem = point.interior.problem
    hessian, point.unused_hessian = point.unused_hessian or problem.objective.hessian(point.x), None
    point.curvature, point.hessian = (
        curvature_of(problem, diagonal_of(hessian.sparse)),
        (point.x, hessian),
    )
    return NewtonMatrix(hessian, point.interior.free, point.barrier_curvature(), problem.block)


class TunedModification:
    """Weakens the coupling of the two blocks first, and shifts the diagonal if that fails.

    The off-diagonal blocks are multiplied by the coupling factor 1 − `decoupling`, and `shift`
    times the diagonal is added. As in a trust-region method, both fall after a full step and rise
    after a short one. Each iteration starts from the last values, which saves factorisations.
    """

    def __init__(self) -> None:
        self.decoupling = 0.0
        self.shift = 0.0
        self._first_shift, self._least_shift = _FIRST_SHIFT, _LEAST_SHIFT

    @property
    def amount(self) -> float:
        return self.decoupling + self.shift

    def make_definite(self, system: NewtonMatrix, curvature: Floats, solver: LinearSolver) -> None:
        """Raise the modification until the solver finds no negative eigenvalue."""
        while True:
            diagonal = (
                system.diagonal + (ROUNDING + self.shift * system.hessian.shifted) * curvature
            )
            corrected = replace(system, diagonal=diagonal, coupling=1 - self.decoupling)
            if solver.factorize(corrected) == 0:
                return
            self._increase(has_blocks=system.block is not None)

    def follow(self, length: float) -> None:
        """Adapt to the length of the last step."""
        if length >= 1:
            self.decoupling = (
                self.decoupling / _DECOUPLING_DECAY if self.decoupling > _LEAST_DECOUPLING else 0.0
            )
            self.shift = self.shift / _SHIFT_DECAY if self.shift > self._least_shift else 0.0
        elif not length or _KINK_LENGTH <= length < _SHORT_LENGTH:
            self.decoupling = min(_SHORT_STEP_GROWTH * self.decoupling, 1.0)
            self.shift = (
                _SHORT_STEP_GROWTH * self.shift
                if length
                else max(_FAILED_SEARCH_GROWTH * self.shift, self._least_shift)
            )

    def _increase(self, *, has_blocks: bool) -> None:
        if has_blocks and self.decoupling < 1 and not self.shift:
            self.decoupling = min(_DECOUPLING_GROWTH * self.decoupling, 1.0) or _FIRST_DECOUPLING
        elif self.shift < _MOST_SHIFT:
            self.decoupling = min(self.decoupling, _FIRST_DECOUPLING)
            self.shift = _SHIFT_GROWTH * self.shift or self._first_shift
        else:
            raise NotConverged("no shift made the Newton matrix positive definite")


class SlenderModification(TunedModification):
    """At finite strain, the negative curvature may be that of buckling, many orders of magnitude
    below the diagonal. So the shift starts far lower: at first, or else below the last."""

    def __init__(self) -> None:
        super().__init__()
        self._first_shift, self._least_shift = _SLENDER_SHIFT, _SLENDER_SHIFT / _SHIFT_GROWTH

    def make_definite(self, system: NewtonMatrix, curvature: Floats, solver: LinearSolver) -> None:
        super().make_definite(system, curvature, solver)
        if self.shift:
            self._first_shift = max(self.shift / _SHIFT_GROWTH**2, _SLENDER_SHIFT)


class IdentityShift:
    """Algorithm 1 of the paper, which finds the δ of Eq. (27).

    It adds δI until the Hessian of the `stabilized` variables, without the barrier terms, is
    positive definite. If `stabilized` is None, the matrix is left as it is.
    """

    def __init__(self, stabilized: Mask | None) -> None:
        self._stabilized = stabilized
        self.amount = 0.0

    def factorize(self, point: Iterate, solver: LinearSolver) -> None:
        system = condensed(point)
        if self._stabilized is not None:
            self._find_shift(system.hessian, system.free & self._stabilized, solver)
            system = replace(system, diagonal=system.diagonal + self.amount * self._stabilized)
        if solver.factorize(system) is None:
            raise NotConverged("the Newton matrix is singular")

    def _find_shift(self, hessian: Hessian, tested: Mask, solver: LinearSolver) -> None:
        def definite(shift: float) -> bool:
            work, before = solver.work, solver.work.factorization_seconds
            negative = solver.factorize(NewtonMatrix(hessian, tested, np.full(len(tested), shift)))
            work.inertia_factorizations += 1
            work.inertia_seconds += work.factorization_seconds - before
            return negative == 0

        if definite(0.0):
            self.amount = 0.0
            return
        self.amount = self.amount / _DELTA_DECAY or _FIRST_SHIFT
        while not definite(self.amount):
            self.amount *= _DELTA_GROWTH
            if self.amount > _MOST_DELTA:
                raise NotConverged("no shift made the Hessian positive definite")

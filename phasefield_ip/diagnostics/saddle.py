"""Detecting a staggered step that has converged to a saddle point of the energy.

Alternate minimisation stops where no single field can lower the energy, but all fields together
still may, as when the damage of a uniform bar could localise. The test is the second-order
condition for a minimum: the Hessian on the unknowns with no active bound has no negative mode.
"""

import numpy as np

from ..body.body import Body
from ..body.solution import Solution
from ..optimize.linear.system import LinearWork
from ..optimize.problem import BoundedProblem, NotConverged
from ..optimize.saddles import leave_saddle, negative_modes, with_nearly_active_bounds_fixed
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..problem.solver import Solver
from ..runtime.parallel import anywhere
from ..schemes.base import coupled, problem_with_fixed, schur_bound_is_definite
from ..schemes.linear_solvers import LinearSolvers

_STATIONARY = 1e-3
"""The scaled residual above which damage under a history field is not stationary for the energy,
and is left out of the test. It is a thousand times the default solver tolerance."""


class SaddleCheck:
    """Warns of a saddle. Its own linear solvers leave the scheme's iterates and counts alone."""

    topic = "rests on a saddle"

    def __init__(self, body: Body, settings: Solver) -> None:
        self._body, self._uses_history_field = body, settings.irreversibility == "history-field"
        self._solvers = LinearSolvers(body, settings, LinearWork(), LinearWork())

    def after_solving(self, number: int, solution: Solution) -> str | None:
        try:
            unstable = self._can_descend(solution)
        except NotConverged:
            unstable = False  # A singular Hessian proves nothing, and the step did converge.
        if not unstable:
            return None
        return (
            f"step {number} {self.topic}: a state of lower energy lies next to it, which the "
            "staggered scheme does not look for, so the force may be too high from here on. Use "
            'the default scheme = "monolithic", or break the symmetry with a weaker spot'
        )

    def _can_descend(self, solution: Solution) -> bool:
        body, whole, x = self._body, solution.objective, solution.objective.start
        problem = self._without_active_bounds(solution)
        growing = (problem.lower < problem.upper)[whole.rows_of(DAMAGE)]
        if body.potential.convex_at_fixed_damage and not anywhere(body.comm, growing):
            return False
        step, point = solution.step, solution.point
        if step.has_schur_bound and schur_bound_is_definite(step, point, growing, self._solvers):
            return False
        solver = self._solvers.of(whole)
        hessian = whole.hessian(x)
        if not negative_modes(problem, x, hessian, solver):
            return False
        return leave_saddle(problem, x, hessian, solver) is not None

    def _without_active_bounds(self, solution: Solution) -> BoundedProblem:
        """Fix the unknowns with an active bound, which a barrier or penalty leaves just off it."""
        whole, x = solution.objective, solution.objective.start
        problem = coupled(solution.step, whole)
        residuals = solution.gradient / problem.gradient_scale
        snapped = problem.snapped(x, residuals * problem.variable_scale)
        active = (snapped <= problem.lower) | (snapped >= problem.upper)
        if self._uses_history_field:
            active |= ~whole.rows_of(DISPLACEMENT) & (np.abs(residuals) > _STATIONARY)
        return with_nearly_active_bounds_fixed(problem_with_fixed(problem, active), x)

    def close(self) -> None:
        self._solvers.close()

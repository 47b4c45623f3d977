"""The monolithic and staggered schemes as the paper states them: Algorithms 2 and 3.

They use its starting values (Sections 3.1 and 3.2.1), its tangent, Eq. (16), and its absolute
residuals.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl

from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.objective import Objective
from ..fem.variables import Point
from ..optimize.methods import published
from ..optimize.problem import BoundedProblem
from ..optimize.saddles import negative_modes
from ..optimize.stopping import absolute_residuals
from ..physics.fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN
from ..physics.plasticity import Plasticity
from ..physics.potential import Potential
from ..problem.constants import Expr
from ..runtime.parallel import Floats, largest
from .base import Scheme, bounded, equilibrium_only
from .staggered import Staggered

CRTOL = 0.999
"""The paper's threshold, at its value (Section 3.1). Damage above it is fixed at 1, and α and κ
start 1 − CRTOL above their last values."""

_SWEEP_DISPLACEMENT = "sweep_displacement"


def _as_published(step: LoadStep, objective: Objective) -> BoundedProblem:
    """The problem in the paper's scaling, with the damage above CRTOL fixed at 1.

    Every variable scale is 1. The gradient scale is the nodal volume, because the paper's
    multipliers are densities that are integrated at the nodes.
    """
    limits = step.limits(objective)
    broken = objective.rows_of(DAMAGE) & (limits.lower > CRTOL)
    volume = objective.pack(dict.fromkeys(objective.names, step.body.scales.volume))
    lower = np.where(broken, limits.upper, limits.lower)
    return BoundedProblem(objective, lower, limits.upper, np.ones_like(volume), volume)


def _flowing_along(potential: Potential, displacement: Expr, *, strict: bool) -> ufl.Form:
    """The energy with the direction of plastic flow that `displacement` gives."""
    strain = potential.at(displacement=displacement).strain
    terms = [
        term.with_frozen_direction(strain, strict=strict) if isinstance(term, Plasticity) else term
        for term in potential.terms
    ]
    return replace(potential, terms=terms).total()


def _with_frozen_direction(potential: Potential) -> ufl.Form:
    """Its Hessian is the paper's tangent, which does not vary the direction of plastic flow."""
    return _flowing_along(potential, potential.symbols.frozen(DISPLACEMENT), strict=True)


def _with_direction_of_sweep(potential: Potential) -> ufl.Form:
    displacement = potential.symbols.coefficient(
        _SWEEP_DISPLACEMENT, "nodes", potential.symbols.dim
    )
    return _flowing_along(potential, displacement, strict=False)


class PublishedMonolithic(Scheme):
    """Algorithm 2, stabilised by Algorithm 1."""

    def solve(self, step: LoadStep) -> Solution:
        tangent = _with_frozen_direction if self.body.problem.ductile else None
        whole = step.objective(step.start.fields, tangent=tangent)
        problem = _as_published(step, whole)

        def moved_inside(point: Point, name: str) -> Objective:
            inside = np.minimum(problem.lower + (1 - CRTOL), problem.upper)
            x = np.where(whole.rows_of(name), inside, whole.vector_of(point))
            return step.objective(whole.point_at(x), tangent=tangent)

        elastic = equilibrium_only(step, moved_inside(step.start.fields, DAMAGE), problem)
        point, _ = self.minimize(step, elastic, DISPLACEMENT, published())
        stabilized = ~whole.rows_of(PLASTIC_STRAIN) if self.settings.stabilization else None
        problem = replace(problem, objective=moved_inside(point, PLASTIC_STRAIN))
        point, _ = self.minimize(step, problem, None, published(stabilized))
        return Solution(step, point, self._negative_modes(step, point))

    def _negative_modes(self, step: LoadStep, point: Point) -> int:
        """An interior solution lies on no bound, so the active bounds are estimated first."""
        whole = step.objective(point)
        x, original = whole.start, bounded(step, whole)
        gradient_step = whole.gradient(x) * original.variable_scale / original.gradient_scale
        snapped = original.snapped(x, gradient_step)
        return negative_modes(original, snapped, whole.hessian(x), self.solvers.of(whole))


class PublishedStaggered(Staggered):
    """Algorithm 3, with Algorithm 2 for κ and for α."""

    def bounded(self, step: LoadStep, objective: Objective) -> BoundedProblem:
        return _as_published(step, objective)

    def acceleration(self, step: LoadStep, start: Point) -> Callable[[Point], Point]:
        return lambda point: point

    def first_guess(self, step: LoadStep) -> Point:
        return step.start.fields

    def solve_field(
        self,
        step: LoadStep,
        problem: BoundedProblem,
        objective: Objective,
        tolerance_factor: float = 1,
    ) -> tuple[Point, int]:
        (name,), point = objective.names, objective.point
        if name != DISPLACEMENT:
            objective = objective.starting_at(self._interior_start(objective, problem))
        elif self.body.problem.ductile:
            sweep_start = {_SWEEP_DISPLACEMENT: point[DISPLACEMENT]}
            objective = step.objective(
                point, [name], _with_direction_of_sweep, parameters=sweep_start
            )
        problem, tolerance = (
            replace(problem, objective=objective),
            tolerance_factor * self.tolerance,
        )
        point, minimum = self.minimize(step, problem, name, published(), tolerance=tolerance)
        if name == PLASTIC_STRAIN:
            self._plastic_point = minimum.last
        return point, minimum.iterations

    def _interior_start(self, objective: Objective, problem: BoundedProblem) -> Floats:
        """Start 1 − CRTOL above the last sweep; for AT1's damage, above the last load step.

        The paper does not say what AT2 does where that would exceed 1. We go halfway to 1.
        """
        x = objective.start
        from_last_step = objective.names == (DAMAGE,) and self.body.problem.model.damage == "AT1"
        start = problem.lower if from_last_step else np.maximum(x, problem.lower)
        room = problem.upper - start
        inside = start + np.where(room > 1 - CRTOL, 1 - CRTOL, room / 2)
        return np.where(np.isfinite(problem.lower), inside, x)

    def residual(self, objective: Objective, problem: BoundedProblem) -> float:
        gradient = objective.gradient(objective.start)
        if objective.names == (PLASTIC_STRAIN,):
            residuals = absolute_residuals(replace(self._plastic_point, gradient=gradient))
        else:
            residuals = np.abs(gradient) * (problem.lower < problem.upper)
        return largest(problem.comm, residuals)

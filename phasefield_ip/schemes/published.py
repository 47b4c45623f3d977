"""The monolithic and staggered schemes as the paper states them: Algorithms 2 and 3.

They use its starting values (Sections 3.1 and 3.2.1), its tangent, Eq. (16), and its absolute
residuals.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import ufl

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.objective import Objective
from ..fem.variables import Point
from ..optimize.interior import Iterate
from ..optimize.methods import published
from ..optimize.problem import BoundedProblem
from ..optimize.saddles import negative_modes
from ..optimize.stopping import absolute_residuals
from ..physics.fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN
from ..physics.plasticity import Plasticity
from ..physics.potential import Potential
from ..problem.constants import Expr
from ..problem.solver import Solver
from ..runtime.parallel import Floats, largest
from .base import Scheme, bounded, equilibrium_only, objective_of
from .effort import Recorder
from .staggered import Staggered

CRTOL = 0.999
"""The paper's threshold, at its value (Section 3.1). Damage above it is fixed at 1, and α and κ
start 1 − CRTOL above their last values."""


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


def _moved_inside(step: LoadStep, problem: BoundedProblem, x: Floats) -> Floats:
    """x + 1 − CRTOL, in units of each field's scale, wherever there is a lower bound.

    The paper does not say what to do where that would pass the upper bound. We go halfway there.
    """
    objective, lower, upper = objective_of(problem), problem.lower, problem.upper
    fields = step.body.formulation.fields
    scales = {name: np.full(objective.point[name].shape, f.scale) for name, f in fields.items()}
    margin, x = (1 - CRTOL) * objective.pack(scales), np.clip(x, lower, upper)
    raised = x + np.isfinite(lower) * np.where(upper - x > margin, margin, (upper - x) / 2)
    return np.where(x < upper, raised, upper - np.minimum(margin, (upper - lower) / 2))


def _flowing_along(potential: Potential, frozen: Mapping[str, Expr], *, strict: bool) -> ufl.Form:
    """The energy with the direction of plastic flow that these `frozen` fields give."""
    fields = {potential.symbols[name]: frozen[name] for name in frozen}
    terms = [
        term.with_frozen_direction(fields, strict=strict) if isinstance(term, Plasticity) else term
        for term in potential.terms
    ]
    return replace(potential, terms=terms).total()


def _with_frozen_direction(potential: Potential) -> ufl.Form:
    """The energy whose Hessian is the paper's tangent, with a fixed direction of plastic flow."""
    frozen = {
        f.name: potential.symbols.frozen(f.name) for f in potential.fields if not f.is_bounded
    }
    return _flowing_along(potential, frozen, strict=True)


def _with_direction_of_sweep(potential: Potential) -> ufl.Form:
    frozen = {
        field.name: potential.symbols.coefficient(f"sweep_{field.name}", "nodes", field.components)
        for field in potential.fields
        if not field.is_bounded
    }
    return _flowing_along(potential, frozen, strict=False)


class PublishedMonolithic(Scheme):
    """Algorithm 2, stabilised by Algorithm 1."""

    extrapolates = False

    def in_equilibrium(self, step: LoadStep, guess: Point) -> Point:
        """The elastic equilibrium. The damage is moved off its bound before it, and κ after."""
        fields = self.body.formulation.fields.values()
        names = [DAMAGE, *(field.name for field in fields if not field.irreversible)]
        elastic = equilibrium_only(step, self._starting_inside(step, guess, names))
        return self.minimize(step, elastic, DISPLACEMENT, published())[0]

    def solve_from(self, step: LoadStep, guess: Point, tolerance: float = 0) -> Solution:
        problem = self._starting_inside(step, guess, list(self.body.formulation.fields))
        stabilized = ~objective_of(problem).rows_of(PLASTIC_STRAIN)
        method = published(stabilized if self.settings.stabilization else None)
        point, _ = self.minimize(step, problem, None, method, tolerance=tolerance)
        return Solution(step, point, self._negative_modes(step, point))

    def _starting_inside(self, step: LoadStep, guess: Point, names: list[str]) -> BoundedProblem:
        """The problem that starts from the guess, with these fields moved off their bounds."""
        tangent = _with_frozen_direction if self.body.problem.ductile else None
        whole = step.objective(guess, tangent=tangent)
        problem, x = _as_published(step, whole), whole.start
        on_bound = whole.rows_of(*names) & ((x <= problem.lower) | (x >= problem.upper))
        start = whole.point_at(np.where(on_bound, _moved_inside(step, problem, x), x))
        return replace(problem, objective=step.objective(start, tangent=tangent))

    def _negative_modes(self, step: LoadStep, point: Point) -> int:
        """The negative modes. The solution is interior, so its active bounds are estimated."""
        whole = step.objective(point)
        x, original = whole.start, bounded(step, whole)
        gradient_step = whole.gradient(x) * original.variable_scale / original.gradient_scale
        snapped = original.snapped(x, gradient_step)
        return negative_modes(original, snapped, whole.hessian(x), self.solvers.of(whole))


class PublishedStaggered(Staggered):
    """Algorithm 3, with Algorithm 2 for κ and for α."""

    extrapolates = False

    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        super().__init__(body, settings, recorder)
        self._last_iterates: dict[str, Iterate] = {}
        """The last iterate of each block, whose multipliers its residual needs."""

    def bounded(self, step: LoadStep, objective: Objective) -> BoundedProblem:
        return _as_published(step, objective)

    def solve_block(
        self, step: LoadStep, problem: BoundedProblem, tolerance: float
    ) -> tuple[Point, int]:
        """Solve a block. A bounded field starts above the last sweep; AT1's α, the last step."""
        objective = objective_of(problem)
        name, start = objective.names[0], objective.start
        if name != DISPLACEMENT:
            if name == DAMAGE and self.body.problem.model.damage == "AT1":
                start = np.where(np.isfinite(problem.lower), problem.lower, start)
            objective = objective.starting_at(_moved_inside(step, problem, start))
        elif self.body.problem.ductile:
            point, names = objective.point, objective.names
            sweep = {f"sweep_{each}": point[each] for each in names}
            objective = step.objective(point, names, _with_direction_of_sweep, parameters=sweep)
            objective = step.extended(objective)
        problem = replace(problem, objective=objective)
        point, minimum = self.minimize(step, problem, name, published(), tolerance=tolerance)
        self._last_iterates[name] = minimum.last
        return point, minimum.iterations

    def residual(self, problem: BoundedProblem) -> float:
        objective = objective_of(problem)
        last, gradient = (
            self._last_iterates[objective.names[0]],
            objective.gradient(objective.start),
        )
        return largest(problem.comm, absolute_residuals(replace(last, gradient=gradient)))

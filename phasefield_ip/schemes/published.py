"""The schemes of Wambacq et al. (2021) to the letter: its starts, tangents and residuals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..fem.body import Body
from ..fem.objective import Objective
from ..fem.state import DAMAGE, DISPLACEMENT, KAPPA
from ..optimize.interior_point import Minimum
from ..optimize.methods import published
from ..optimize.problem import BoundedProblem
from ..optimize.saddles import negative_modes
from ..optimize.stopping import absolute_residuals
from ..parallel import largest
from .base import Scheme, displacement_only
from .effort import Recorder
from .settings import Solver
from .staggered import Staggered

CRTOL = 0.999
"""Damage above this is set to 1 and held. Unknowns start 1 − CRTOL above their last value."""


def _as_published(body: Body, objective: Objective) -> BoundedProblem:
    """Every unknown has size 1, and each dual is a density, integrated at the vertices."""
    limits = body.limits(objective)
    broken = objective.rows_of(DAMAGE) & (limits.lower > CRTOL)
    volume = objective.pack(dict.fromkeys(objective.names, body.volume))
    lower = np.where(broken, limits.upper, limits.lower)
    return BoundedProblem(objective, lower, limits.upper, np.ones_like(volume), volume)


class PublishedMonolithic(Scheme):
    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        super().__init__(body, settings, recorder)
        self._objective = body.whole
        if body.state.plastic:
            tangent = body.energy.with_held_direction(body.state.twin(DISPLACEMENT), "strict")
            self._objective = body.objective(body.whole.names, tangent=tangent)

    def solve(self) -> int:
        objective = self._objective
        problem = _as_published(self.body, objective)

        def lift(name: str) -> None:
            lifted = np.minimum(problem.lower + (1 - CRTOL), problem.upper)
            objective.move_to(np.where(objective.rows_of(name), lifted, objective.position()))

        lift(DAMAGE)
        self.minimize(displacement_only(objective, problem), DISPLACEMENT, published())
        lift(KAPPA)
        stabilized = ~objective.rows_of(KAPPA) if self.settings.stabilization else None
        return self._negative_modes(self.minimize(problem, None, published(stabilized)))

    def _negative_modes(self, minimum: Minimum) -> int:
        """The barrier leaves no unknown on its bound, so those that press on one count as on it."""
        whole, x = self.body.whole, minimum.x
        original = self.bounded(whole)
        snapped = original.snapped(x, whole.gradient(x) * original.size / original.force)
        return negative_modes(original, snapped, whole.hessian(x), self.linear_solver(whole))


class PublishedStaggered(Staggered):
    """Algorithm 3."""

    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        super().__init__(body, settings, recorder)
        self._balance = self.others[DISPLACEMENT]
        self._sweep_start = body.state.fields[DISPLACEMENT].copy()
        if body.state.plastic:
            flow = body.problem.model.plastic_flow
            frozen = body.energy.with_held_direction(self._sweep_start, flow)
            self._balance = body.objective([DISPLACEMENT], frozen)

    def bounded(self, objective: Objective) -> BoundedProblem:
        return _as_published(self.body, objective)

    def acceleration(self) -> Callable[[], None]:
        return lambda: None

    def start(self) -> None:
        self.damage.start()

    def solve_field(self, name: str, problem: BoundedProblem, share: float = 1) -> int:
        if name == DISPLACEMENT:
            self._sweep_start.x.array[:] = self.body.state.fields[DISPLACEMENT].x.array
            problem = replace(problem, objective=self._balance)
        else:
            self._lift(problem)
        minimum = self.minimize(problem, name, published(), tolerance=share * self.tolerance)
        if name == KAPPA:
            self._plastic_point = minimum.last
        return minimum.iterations

    def _lift(self, problem: BoundedProblem) -> None:
        """Start a little above the last sweep; for AT1's damage, above the last step.

        The paper does not say what AT2 does where that would pass 1. We go half the way there.
        """
        objective = problem.objective
        assert isinstance(objective, Objective)
        x = objective.position()
        afresh = objective.names == (DAMAGE,) and self.body.problem.model.damage == "AT1"
        start = problem.lower if afresh else np.maximum(x, problem.lower)
        room = problem.upper - start
        lifted = start + np.where(room > 1 - CRTOL, 1 - CRTOL, room / 2)
        objective.move_to(np.where(np.isfinite(problem.lower), lifted, x))

    def residual(self, objective: Objective, problem: BoundedProblem) -> float:
        gradient = objective.gradient(objective.position())
        if objective.names == (KAPPA,):
            residuals = absolute_residuals(replace(self._plastic_point, gradient=gradient))
        else:
            residuals = np.abs(gradient) * (problem.lower < problem.upper)
        return largest(problem.comm, residuals)

"""The staggered scheme: alternate minimisation (Bourdin et al., 2000), Algorithm 3 of the paper.

Each sweep solves equilibrium, Eq. (29), then plasticity, Eq. (30), then damage, Eq. (31). The
sweeps end when the first two still hold after the damage update. A further field is solved with
the displacement, or by itself if it has bounds.
"""

from dataclasses import replace

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.objective import Objective
from ..fem.variables import Point
from ..optimize.problem import BoundedProblem, NotConverged
from ..physics.fields import DAMAGE
from ..problem.solver import Solver
from .acceleration import Acceleration
from .base import Scheme, bounded, objective_of
from .effort import Recorder
from .irreversibility import ExactBounds, history_field_fails, treatment_of


class Staggered(Scheme):
    """Newton's method for equilibrium, and the tuned interior-point method for κ and α."""

    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        super().__init__(body, settings, recorder)
        treatment = ExactBounds if history_field_fails(body, settings) else treatment_of(settings)
        self._damage = treatment(body, settings)
        fields = body.formulation.fields
        self.unbounded = tuple(name for name in fields if not fields[name].is_bounded)
        self._blocks = [self.unbounded]
        """The sets of fields that a sweep solves for before the damage."""
        self._blocks += [(name,) for name in fields if name not in (*self.unbounded, DAMAGE)]

    def in_equilibrium(self, step: LoadStep, guess: Point) -> Point:
        objective = step.objective(guess, self.unbounded)
        return self.solve_block(step, self.bounded(step, objective), self.tolerance)[0]

    def solve_from(self, step: LoadStep, guess: Point, tolerance: float = 0) -> Solution:
        point, tolerance = guess, tolerance or self.tolerance
        blocks = {names: self.bounded(step, step.objective(point, names)) for names in self._blocks}
        damage = self._damage.relax(self.bounded(step, self._damage.objective(step, point)))

        def block_at(names: tuple[str, ...], point: Point) -> BoundedProblem:
            return replace(blocks[names], objective=step.extended(step.objective(point, names)))

        def minimize_damage(point: Point, share: float) -> tuple[Point, int]:
            objective = step.extended(self._damage.objective(step, point))
            return self.solve_block(step, replace(damage, objective=objective), share * tolerance)

        acceleration = self._acceleration(step, point) if self.extrapolates else None
        for _ in range(sweeps := self.settings.max_iterations):
            for names in blocks:
                point, _ = self.solve_block(step, block_at(names, point), tolerance)
            point = self._damage.solve(step, point, minimize_damage)
            residuals = {names[0]: self.residual(block_at(names, point)) for names in blocks}
            self.recorder.sweep(step, point, residuals)
            if (residual := max(residuals.values())) <= tolerance:
                return Solution(step, point)
            if acceleration:
                point = acceleration.after_sweep(point)
        raise NotConverged(f"the residual is {residual:.2g} after {sweeps} sweeps")

    def _acceleration(self, step: LoadStep, start: Point) -> Acceleration:
        """The sweeps' acceleration. It moves the damage only with exact bounds, since the other
        treatments of irreversibility do not minimise the true energy."""
        whole = step.objective(start)
        moving = ~whole.rows_of(DAMAGE) | self.settings.is_exact
        return Acceleration(whole, bounded(step, whole), moving)

    def bounded(self, step: LoadStep, objective: Objective) -> BoundedProblem:
        return bounded(step, objective)

    def solve_block(
        self, step: LoadStep, problem: BoundedProblem, tolerance: float
    ) -> tuple[Point, int]:
        """Minimise over the problem's fields. Return the new point and the number of iterations."""
        name = objective_of(problem).names[0]
        point, minimum = self.minimize(step, problem, name, tolerance=tolerance)
        return point, minimum.iterations

    def residual(self, problem: BoundedProblem) -> float:
        objective = objective_of(problem)
        return problem.stationarity(objective.start, objective.gradient(objective.start))

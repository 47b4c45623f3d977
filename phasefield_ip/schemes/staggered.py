"""The staggered scheme: alternate minimisation (Bourdin et al., 2000), Algorithm 3 of the paper.

Each sweep solves equilibrium, Eq. (29), then plasticity, Eq. (30), then damage, Eq. (31). The
sweeps end when the first two still hold after the damage update.
"""

from collections.abc import Callable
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
from .base import Scheme, bounded
from .effort import Recorder
from .irreversibility import treatment_of
from .predictor import predict


class Staggered(Scheme):
    """Newton's method for equilibrium, and the tuned interior-point method for κ and α."""

    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        super().__init__(body, settings, recorder)
        self.damage = treatment_of(settings)(body, settings)

    def solve(self, step: LoadStep) -> Solution:
        point = self.first_guess(step)
        others = {
            name: self.bounded(step, step.objective(point, [name]))
            for name in self.body.formulation.fields
            if name != DAMAGE
        }
        damage = self.damage.relax(self.bounded(step, self.damage.objective(step, point)))

        def minimize_damage(point: Point, tolerance_factor: float) -> tuple[Point, int]:
            return self.solve_field(
                step, damage, self.damage.objective(step, point), tolerance_factor
            )

        accelerate = self.acceleration(step, point)
        for _ in range(sweeps := self.settings.max_iterations):
            for name, problem in others.items():
                point, _ = self.solve_field(step, problem, step.objective(point, [name]))
            point = self.damage.solve(step, point, minimize_damage)
            residuals = {
                name: self.residual(step.objective(point, [name]), problem)
                for name, problem in others.items()
            }
            self.recorder.sweep(step, point, residuals)
            if (residual := max(residuals.values())) <= self.tolerance:
                return Solution(step, point)
            point = accelerate(point)
        raise NotConverged(f"the residual is {residual:.2g} after {sweeps} sweeps")

    def bounded(self, step: LoadStep, objective: Objective) -> BoundedProblem:
        return bounded(step, objective)

    def first_guess(self, step: LoadStep) -> Point:
        return predict(step)[0]

    def acceleration(self, step: LoadStep, start: Point) -> Callable[[Point], Point]:
        """The extrapolation after each sweep.

        It includes the damage only with exact bounds, since the other treatments of irreversibility
        do not minimise the true energy.
        """
        whole = step.objective(start)
        moving = ~whole.rows_of(DAMAGE) | (self.settings.irreversibility == "interior-point")
        return Acceleration(whole, bounded(step, whole), moving).after_sweep

    def solve_field(
        self,
        step: LoadStep,
        problem: BoundedProblem,
        objective: Objective,
        tolerance_factor: float = 1,
    ) -> tuple[Point, int]:
        """Minimise over one field. Return the new point and the number of iterations."""
        problem, tolerance = (
            replace(problem, objective=objective),
            tolerance_factor * self.tolerance,
        )
        point, minimum = self.minimize(step, problem, objective.names[0], tolerance=tolerance)
        return point, minimum.iterations

    def residual(self, objective: Objective, problem: BoundedProblem) -> float:
        return problem.stationarity(objective.start, objective.gradient(objective.start))

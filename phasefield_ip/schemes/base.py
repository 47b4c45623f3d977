"""What all schemes share."""

from dataclasses import replace

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.objective import Objective
from ..fem.variables import Point
from ..optimize.interior_point import Minimum, Monitor, Progress, minimize
from ..optimize.methods import TUNED, Method
from ..optimize.problem import BoundedProblem
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..problem.solver import Solver, tolerance_for
from .effort import Recorder
from .linear_solvers import LinearSolvers


class Scheme:
    """A way to solve load steps on one mesh. It must be closed on all ranks together."""

    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        self.body, self.settings, self.recorder = body, settings, recorder
        self.tolerance = tolerance_for(settings, body.problem)
        self.solvers = LinearSolvers(body, settings, recorder.effort, recorder.subdomain_work)

    def solve(self, step: LoadStep) -> Solution:
        """Solve the load step, or raise `NotConverged`."""
        raise NotImplementedError

    def minimize(
        self,
        step: LoadStep,
        problem: BoundedProblem,
        field: str | None,
        method: Method = TUNED,
        *,
        tolerance: float = 0,
        max_iterations: int = 0,
        watch: Monitor = lambda progress: None,
    ) -> tuple[Point, Minimum]:
        """Minimise from the objective's own point. The iterations are counted under `field`."""
        objective = problem.objective
        assert isinstance(objective, Objective)
        record = self.recorder.monitor(step, objective, field)

        def monitor(progress: Progress) -> None:
            record(progress)
            watch(progress)

        minimum = minimize(
            problem,
            objective.start,
            self.solvers.of(objective),
            tolerance=tolerance or self.tolerance,
            max_iterations=max_iterations or self.settings.max_iterations,
            method=method,
            monitor=monitor,
        )
        return objective.point_at(minimum.x), minimum

    def elastic_point(self, step: LoadStep, tolerance: float, max_iterations: int) -> Point:
        """The equilibrium, with the irreversible fields as the step starts."""
        whole = step.objective(step.start.fields)
        problem = equilibrium_only(step, whole, bounded(step, whole))
        return self.minimize(
            step, problem, DISPLACEMENT, tolerance=tolerance, max_iterations=max_iterations
        )[0]

    def close(self) -> None:
        self.solvers.close()


def bounded(step: LoadStep, objective: Objective) -> BoundedProblem:
    """The objective between the bounds of the load step."""
    return BoundedProblem(objective, *step.limits(objective))


def coupled(step: LoadStep, objective: Objective) -> BoundedProblem:
    """The bounded problem, with damage as the block that the coupling factor acts on."""
    return replace(bounded(step, objective), block=objective.rows_of(DAMAGE))


def equilibrium_only(
    step: LoadStep, objective: Objective, problem: BoundedProblem
) -> BoundedProblem:
    """The problem with the irreversible fields fixed at the objective's point."""
    fields = step.body.formulation.fields.values()
    moving = objective.rows_of(*(field.name for field in fields if not field.irreversible))
    x = objective.start
    lower, upper = (np.where(moving, bound, x) for bound in (problem.lower, problem.upper))
    return replace(problem, objective=objective, lower=lower, upper=upper)

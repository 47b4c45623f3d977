"""What all schemes share."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..body.step_objective import SOFT
from ..fem.objective import Objective
from ..fem.state import State
from ..fem.variables import Point
from ..optimize.directions import CurvedDirection, TunedDirection
from ..optimize.interior_point import Minimum, Monitor, Progress, minimize
from ..optimize.methods import TUNED, Method
from ..optimize.problem import BoundedProblem
from ..optimize.saddles import negative_modes
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..physics.potential import Potential
from ..problem.amplitudes import LoadLevel
from ..problem.solver import Solver, tolerance_for
from ..runtime.parallel import Mask, anywhere, largest
from .effort import Recorder
from .linear_solvers import LinearSolvers
from .predictor import predict
from .round_off import RoundOffReached, RoundOffWatch
from .supports_first import with_supports_moved

_REACH = 0.5
"""The share of the body's size by which a node may move in one iteration at finite strain. Far
enough away, the work of a force or a pressure outgrows the stored energy."""


class Scheme:
    """A way to solve load steps on one mesh. It must be closed on all ranks together."""

    extrapolates = True
    """Whether it predicts a step from the last ones, and accelerates any sweeps."""

    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        self.body, self.settings, self.recorder = body, settings, recorder
        self.tolerance = tolerance_for(settings, body.problem)
        self.solvers = LinearSolvers(body, settings, recorder.effort, recorder.subdomain_work)
        self._elastic: tuple[State, LoadLevel, float, Point] | None = None

    def first_guess(self, step: LoadStep) -> Point:
        """A point in or near equilibrium."""
        guess, follows_trend = predict(step) if self.extrapolates else (step.start.fields, False)
        if follows_trend and step.is_inverted(guess):
            guess, follows_trend = step.start.fields, False
        if follows_trend:
            return guess
        return self.remember(step, self.in_equilibrium(step, self._recalled(step) or guess))

    def remember(self, step: LoadStep, elastic: Point) -> Point:
        """Keep a step's elastic solution, or a guess of it, to start the next one from."""
        self._elastic = step.start, step.level, step.increment.scale, elastic
        return elastic

    def _recalled(self, step: LoadStep) -> Point | None:
        if not self._elastic or step.body is not self.body:
            return None
        start, level, scale, point = self._elastic
        if start is not step.start or scale != step.increment.scale:
            return None
        if self.body.is_homogeneous and level.load * step.load > 0:
            return self.body.scaled(point, step.load / level.load)
        return point if level == step.level else None

    def in_equilibrium(self, step: LoadStep, guess: Point) -> Point:
        """The point in equilibrium, with the irreversible fields as they are."""
        raise NotImplementedError

    def solve_from(self, step: LoadStep, guess: Point, tolerance: float = 0) -> Solution:
        """Solve from any `guess` within the bounds, such as an iterate on a coarser mesh; or raise
        `NotConverged`."""
        raise NotImplementedError

    def relaxed(self, step: LoadStep, guess: Point, tolerance: float) -> Solution:
        """Solve from a guess that was stable on a coarser mesh, and so needs no test."""
        return self.solve_from(step, guess, tolerance)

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
        objective, tolerance = objective_of(problem), tolerance or self.tolerance
        solver, watches = self.solvers.of(objective), [watch]
        is_finite = self.body.problem.model.is_finite and DISPLACEMENT in objective.names
        if is_finite or objective.blocks.with_modes:
            # Linear cells lock long before a part is slender enough for this.
            least = is_finite * largest(problem.comm, self.body.scales.spacing)
            watches.append(RoundOffWatch(objective, solver, tolerance, least))

        def monitor(progress: Progress) -> None:
            point = progress.point
            details = (point.barrier, progress.correction, point.primal_length, point.dual_length)
            # The paper's barrier starts so large that it damages the whole body.
            self.recorder.iteration(
                step,
                objective,
                field,
                point.x,
                progress.residuals,
                details,
                shows_crack=not self.settings.published,
            )
            for each in watches:
                each(progress)

        if is_finite and method.direction is TunedDirection:
            method = replace(method, direction=CurvedDirection)
        if is_finite and self.body.has_forces:
            reach = _REACH * self.body.nodes.extent
            problem = replace(
                problem, longest_step=np.where(objective.rows_of(DISPLACEMENT), reach, np.inf)
            )
        if is_finite and anywhere(problem.comm, objective.point[DAMAGE] > SOFT):
            problem = replace(problem, objective=objective.with_lagging_pressures())
        descend = partial(
            minimize,
            solver=solver,
            tolerance=tolerance,
            max_iterations=max_iterations or self.settings.max_iterations,
            method=method,
            monitor=monitor,
        )
        start = with_supports_moved(problem, solver) if is_finite else objective.start
        try:
            minimum = descend(problem, start)
        except RoundOffReached as reached:
            watches.pop()
            minimum = descend(replace(problem, gradient_scale=reached.gradient_scale), reached.x)
        return objective.point_at(minimum.x), minimum

    def elastic_point(self, step: LoadStep, tolerance: float, max_iterations: int) -> Point:
        """The equilibrium, with the irreversible fields as the step starts."""
        whole = step.objective(self._recalled(step) or step.start.fields)
        problem = equilibrium_only(step, bounded(step, whole))
        point, _ = self.minimize(
            step, problem, DISPLACEMENT, tolerance=tolerance, max_iterations=max_iterations
        )
        return self.remember(step, point)

    def close(self) -> None:
        self.solvers.close()


def objective_of(problem: BoundedProblem) -> Objective:
    assert isinstance(problem.objective, Objective)
    return problem.objective


def bounded(step: LoadStep, objective: Objective) -> BoundedProblem:
    """The objective between the bounds of the load step."""
    return BoundedProblem(objective, *step.limits(objective))


def coupled(step: LoadStep, objective: Objective) -> BoundedProblem:
    """The bounded problem, with damage as the block that the coupling factor acts on."""
    return replace(bounded(step, objective), block=objective.rows_of(DAMAGE))


def equilibrium_only(step: LoadStep, problem: BoundedProblem) -> BoundedProblem:
    """The problem with the irreversible fields fixed at the objective's point."""
    objective, fields = objective_of(problem), step.body.formulation.fields.values()
    return problem_with_fixed(
        problem, objective.rows_of(*(f.name for f in fields if f.irreversible))
    )


def problem_with_fixed(problem: BoundedProblem, fixed: Mask) -> BoundedProblem:
    """The problem with these unknowns fixed at the objective's point."""
    x = objective_of(problem).start
    lower, upper = (np.where(fixed, x, bound) for bound in (problem.lower, problem.upper))
    return replace(problem, lower=lower, upper=upper)


def schur_bound_is_definite(
    step: LoadStep, point: Point, growing: Mask, solvers: LinearSolvers
) -> bool:
    """A cheap sufficient test for a positive definite Hessian, given the nodes whose damage lies
    between its bounds. It holds only if the step `has_schur_bound`."""
    bound = step.objective(point, [DAMAGE], Potential.schur_bound)
    problem = problem_with_fixed(bounded(step, bound), ~growing)
    return not negative_modes(problem, bound.start, bound.hessian(bound.start), solvers.of(bound))

"""The primal-dual interior-point loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ..parallel import Floats
from .barrier import follow_residual
from .inertia import WeakenedCoupling, curvature_of
from .interior import Interior, Iterate
from .line_search import projected_search
from .linear import DirectSolver
from .problem import BoundedProblem, NotConverged
from .starts import warm_start
from .stopping import exact_solution

_MOST_FAILED_SEARCHES = 12


class Correction(Protocol):
    @property
    def amount(self) -> float: ...

    def factorize(self, point: Iterate, hessian: PETSc.Mat, solver: DirectSolver) -> None: ...


@dataclass(frozen=True)
class Method:
    """The decisions of the loop, one part each. The defaults are the `tuned` variant."""

    start: Callable[[Interior, Floats, Floats], Iterate] = warm_start
    correction: Callable[[], Correction] = WeakenedCoupling
    barrier: Callable[[Iterate, DirectSolver], float] = follow_residual
    advance: Callable[[Iterate, Floats], Iterate] = projected_search
    stop: Callable[[Iterate, float], tuple[float, Floats | None]] = exact_solution


@dataclass(frozen=True)
class Progress:
    """What one iteration did."""

    point: Iterate
    residual: float
    correction: float


@dataclass(frozen=True)
class Minimum:
    x: Floats
    residual: float
    iterations: int


def minimize(
    problem: BoundedProblem,
    guess: Floats,
    solver: DirectSolver,
    *,
    tolerance: float,
    max_iterations: int,
    method: Method = Method(),
    monitor: Callable[[Progress], None] = lambda progress: None,
) -> Minimum:
    """Find a local minimum near `guess`, or raise `NotConverged`."""
    objective = problem.objective
    guess = np.clip(guess, problem.lower, problem.upper)
    hessian = objective.hessian(guess)
    point = method.start(Interior(problem), guess, curvature_of(problem, hessian))
    correction = method.correction()
    residual, solution = method.stop(point, tolerance)
    iterations = failed_searches = 0
    while solution is None:
        if not math.isfinite(residual):
            raise NotConverged("the gradient is not finite")
        if iterations == max_iterations:
            raise NotConverged(f"the residual is {residual:.2g} after {iterations} iterations")
        if failed_searches == _MOST_FAILED_SEARCHES:
            raise NotConverged(f"no step lowers the energy, at a residual of {residual:.2g}")
        if iterations:
            hessian = objective.hessian(point.x)
            point.curvature = curvature_of(problem, hessian)
        correction.factorize(point, hessian, solver)
        point.barrier = method.barrier(point, solver)
        point = method.advance(point, solver.solve(-point.barrier_gradient(point.barrier)))
        iterations += 1
        failed_searches = 0 if point.primal_length else failed_searches + 1
        residual, solution = method.stop(point, tolerance)
        monitor(Progress(point, residual, correction.amount))
    return Minimum(solution, residual, iterations)

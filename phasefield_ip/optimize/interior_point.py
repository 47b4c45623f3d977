"""The primal-dual interior-point loop, Algorithm 2 of the paper.

A `Method` supplies each decision of the loop. `stable_minimum` adds a second-order test, which the
paper does not have.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..runtime.parallel import Floats, largest
from .interior import Interior, Iterate
from .linear.system import LinearSolver
from .methods import TUNED, Method
from .problem import BoundedProblem, NotConverged
from .saddles import leave_saddle, negative_modes, with_nearly_active_bounds_fixed

_MOST_FAILED_SEARCHES = 12
"""The limit of failed line searches in a row. Each raises the tuned method's shift tenfold, so by
then it is far above the diagonal, and a further rise cannot help."""

_MOST_SADDLES = 50
"""The limit of escapes in one minimisation. It is generous, as each lowers the objective."""


@dataclass(frozen=True)
class Progress:
    """What one iteration did. `residuals` has one entry for each unknown."""

    point: Iterate
    residuals: Floats
    correction: float


@dataclass(frozen=True)
class Minimum:
    x: Floats
    iterations: int
    last: Iterate
    negative_modes: int | None = None
    """The number of negative eigenvalues of the reduced Hessian, or None if they were not
    counted."""


type Monitor = Callable[[Progress], None]


def minimize(
    problem: BoundedProblem,
    guess: Floats,
    solver: LinearSolver,
    *,
    tolerance: float,
    max_iterations: int,
    method: Method = TUNED,
    monitor: Monitor = lambda progress: None,
) -> Minimum:
    """Descend from `guess` to a point that meets the KKT conditions, or raise `NotConverged`."""
    guess = np.clip(guess, problem.lower, problem.upper)
    point = method.start(Interior(problem), guess, solver)
    point.tolerance, direction = tolerance, method.direction()
    residuals = method.residuals(point)
    iterations = failed_searches = 0
    while True:
        residual = largest(problem.comm, residuals)
        if (solution := method.solution(point, residual, tolerance)) is not None:
            return Minimum(solution, iterations, point)
        if not math.isfinite(residual):
            raise NotConverged("the gradient is not finite")
        if iterations >= max_iterations:
            raise NotConverged(f"the residual is {residual:.2g} after {iterations} iterations")
        if failed_searches == _MOST_FAILED_SEARCHES:
            raise NotConverged(f"no step makes progress, at a residual of {residual:.2g}")
        point = method.refine(point, method.advance(point, direction(point, solver)))
        iterations += 1
        failed_searches = 0 if point.primal_length else failed_searches + 1
        residuals = method.residuals(point)
        monitor(Progress(point, residuals, direction.correction))


def stable_minimum(
    problem: BoundedProblem,
    guess: Floats,
    solver: LinearSolver,
    descend: Callable[[Floats], Minimum],
    *,
    curved: bool = False,
) -> Minimum:
    """Call `descend` until it ends on a point with no negative curvature.

    Negative modes remain only if the bounds, or a kink of the objective, block the way down. That
    way may be `curved`.
    """
    iterations = 0
    for _ in range(_MOST_SADDLES):
        found = descend(guess)
        iterations += found.iterations
        if found.negative_modes == 0:
            return replace(found, iterations=iterations)
        hessian = problem.objective.hessian(found.x)
        # If the bounds block the descent, test again with the nearly active bounds taken as active.
        for tested in (problem, with_nearly_active_bounds_fixed(problem, found.x)):
            modes = negative_modes(tested, found.x, hessian, solver)
            lower_point = leave_saddle(tested, found.x, hessian, solver, curved) if modes else None
            if not modes or lower_point is not None:
                break
        if lower_point is None:
            return Minimum(found.x, iterations, found.last, modes)
        guess = lower_point
    raise NotConverged(f"it reached {_MOST_SADDLES} saddles in a row")

"""All fields at once, by the interior-point method."""

from dataclasses import replace

import numpy as np

from ..fem.body import Body
from ..fem.state import DAMAGE, DISPLACEMENT
from ..optimize.interior_point import Progress, minimize
from ..optimize.linear import DirectSolver
from ..optimize.problem import BoundedProblem
from .effort import Effort
from .predictor import extrapolate
from .settings import Solver


class Monolithic:
    def __init__(self, body: Body, settings: Solver, effort: Effort) -> None:
        self._body, self._settings, self._effort = body, settings, effort
        self._linear = DirectSolver(effort)

    def solve(self) -> None:
        """Take the body's fields to a minimum at its present load."""
        body, whole = self._body, self._body.whole
        problem = BoundedProblem(whole, *body.limits(whole), block=whole.rows_of(DAMAGE))
        if not extrapolate(body):
            elastic = np.where(whole.rows_of(DISPLACEMENT), problem.upper, problem.lower)
            self._minimize(replace(problem, upper=elastic))
        self._minimize(problem)

    def _minimize(self, problem: BoundedProblem) -> None:
        whole = self._body.whole
        minimum = minimize(
            problem,
            whole.position(),
            self._linear,
            tolerance=self._settings.tolerance,
            max_iterations=self._settings.max_iterations,
            monitor=self._count,
        )
        whole.move_to(minimum.x)

    def _count(self, progress: Progress) -> None:
        self._effort.iterations += 1

    def close(self) -> None:
        self._linear.close()

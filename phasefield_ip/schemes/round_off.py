"""Solving to round-off where that is above the tolerance.

A part of length L and thickness t bends (L / t)³ times as far as its load would stretch it. The
forces on its nodes are then small differences of the terms H u, and have their round-off.
"""

import numpy as np

from ..fem.objective import Objective
from ..optimize.interior_point import Progress
from ..optimize.linear.system import LinearSolver
from ..physics.fields import DISPLACEMENT
from ..runtime.parallel import Floats, anywhere, largest

_ROUND_OFF = 10 * np.finfo(float).eps
"""The error of a force, relative to its row's diagonal entry times the largest displacement. A row
sums some tens of such terms."""

_LOOSEST = 1e-3
"""The largest residual that passes as round-off. It is far below any target of accuracy."""

_STALLED = 0.5
"""The share of the residual above which an iteration has gained nothing."""


class RoundOffReached(Exception):
    """Ends a minimisation on all ranks, to go on from `x` with a larger `gradient_scale`."""

    def __init__(self, x: Floats, gradient_scale: Floats) -> None:
        self.x, self.gradient_scale = x, gradient_scale


class RoundOffWatch:
    """A monitor that raises `RoundOffReached` if the iteration stalls on an unreachable goal."""

    def __init__(
        self, objective: Objective, solver: LinearSolver, tolerance: float, least: float
    ) -> None:
        """`least` adds to the displacement: F = I + ∇u has the round-off of a cell's size."""
        self._rows, self._solver = objective.rows_of(DISPLACEMENT), solver
        self._tolerance, self._least, self._residual = tolerance, least, np.inf

    def __call__(self, progress: Progress) -> None:
        problem, x = progress.point.interior.problem, progress.point.x
        last, self._residual = self._residual, largest(problem.comm, progress.residuals)
        diagonal, scale = self._solver.hessian_diagonal, problem.gradient_scale
        if (
            diagonal is None
            or not max(_STALLED * last, self._tolerance) < self._residual < _LOOSEST
        ):
            return
        size = largest(problem.comm, np.abs(x[self._rows])) + self._least
        noise = _ROUND_OFF * size * np.abs(diagonal)
        reachable = np.minimum(noise * self._rows, _LOOSEST * scale) / self._tolerance
        if anywhere(problem.comm, (reachable > scale) & (problem.lower < problem.upper)):
            raise RoundOffReached(x, np.maximum(scale, reachable))

"""Moving the supports at finite strain, where moving them alone would invert the cells beside them.

The other unknowns go along by the tangent: H Δx = −(g + H Δb), with Δb the supports' motion.
"""

import math

import numpy as np

from ..fem.objective import Objective
from ..optimize.hessian_modification import SlenderModification, curvature_of
from ..optimize.linear.system import LinearSolver, NewtonMatrix, diagonal_of
from ..optimize.problem import BoundedProblem, NotConverged
from ..physics.fields import DISPLACEMENT
from ..runtime.parallel import Floats, anywhere

_PROBE = 1e-6
"""The share of Δb by which H Δb is found, as a difference of gradients."""

_LEAST_SHARE, _MOST_PARTS = 1 / 64, 12
"""The least share of the rest of the way that one part takes, and the most parts. Beyond them, a
shorter load step is cheaper."""

INVERTED = "a cell is turned inside out"


def with_supports_moved(problem: BoundedProblem, solver: LinearSolver) -> Floats:
    """A start that has the prescribed displacements, and no inverted cell."""
    objective = problem.objective
    assert isinstance(objective, Objective)
    is_fixed, of_motion = problem.lower >= problem.upper, objective.rows_of(DISPLACEMENT)
    x = np.where(of_motion, objective.start, objective.start.clip(problem.lower, problem.upper))
    free = ~is_fixed & ~np.isfinite(problem.lower) & ~np.isfinite(problem.upper)
    for _ in range(_MOST_PARTS):
        rest = np.where(is_fixed, problem.lower - x, 0)
        is_far = anywhere(problem.comm, np.abs(rest) > problem.variable_scale)
        if not is_far and math.isfinite(
            objective.value(arrived := np.where(is_fixed, problem.lower, x))
        ):
            return arrived
        if not math.isfinite(objective.value(x)):
            break
        ahead, gradient = objective.gradient(x + _PROBE * rest), objective.gradient(x)
        hessian, right_side = objective.hessian(x), free * ((gradient - ahead) / _PROBE - gradient)
        system = NewtonMatrix(hessian, free, np.zeros_like(x), right_side=right_side)
        curvature = curvature_of(problem, diagonal_of(hessian.sparse))
        SlenderModification().make_definite(system, curvature, solver)
        step, share = rest + solver.solve(right_side), 1.0
        while not math.isfinite(objective.value(x + share * step)):
            if (share := share / 2) < _LEAST_SHARE:
                raise NotConverged(INVERTED)
        # A part that ends just short of an inversion would be a poor start for the next.
        x = x + (share / 2 if share < 1 else 1) * step
    raise NotConverged(INVERTED)

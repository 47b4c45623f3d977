"""Keeping a step from going far past the onset of a crack.

The mesh is refined for the iterates of a step, also of one that is taken back. So a long step is
first judged by one elastic solve.
"""

import numpy as np

from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..physics.fields import DAMAGE
from ..problem.amplitudes import LoadLevel
from ..runtime.parallel import Floats, smallest
from .intact_response import elastic_solution
from .stepper import Stepper

_LEAST_MARGIN = 0.5
"""The driving force, in units of w₀, that a point takes even if its damage grows already. A bar of
AT2, whose damage grows from the start, has ⅔ at its peak."""


def share_before_onset(stepper: Stepper, level: LoadLevel) -> float:
    """The share of the way to `level` at which damage sets in; above 1 if it does not.

    The driving force goes with the square of the loads, which is exact in an intact, linear body.
    """
    body, start = stepper.body, stepper.discretization.start
    step = LoadStep(body, start, level)
    if step.applied_stress == np.inf:
        return np.inf
    if body.is_homogeneous and start.load * level.load > 0:
        elastic = Solution(step, body.scaled(start.fields, level.load / start.load))
    else:
        elastic = elastic_solution(stepper, step)
    before = _margins(Solution(LoadStep(body, start), start.fields))
    used = before - _margins(elastic)
    driven = (used > 0) & ~body.fixed_damage
    ratios = before[driven].clip(min=_LEAST_MARGIN) / used[driven]
    return float(np.sqrt(smallest(body.comm, ratios)))


def _margins(solution: Solution) -> Floats:
    """The resistance to damage less its driving force, at each owned node, in units of w₀."""
    scales = solution.step.body.scales
    slopes = solution.objective.nodal_residual(solution.gradient, DAMAGE)
    return np.asarray(slopes / (scales.w0 * scales.volume))[:, 0]

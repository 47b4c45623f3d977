"""Keeping a step from going far past the onset of damage or of plastic flow.

The mesh is refined for the iterates of a step, also of one that is taken back. So a long step is
first judged by one elastic solve.
"""

import numpy as np

from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..optimize.problem import NotConverged
from ..physics.fields import DAMAGE, PLASTIC_STRAIN
from ..problem.amplitudes import LoadLevel
from ..runtime.parallel import Floats, smallest
from .intact_response import elastic_solution
from .stepper import Stepper

_LEAST_MARGIN = 0.5
"""The driving force, in units of w₀ or of the yield stress, that a point takes even if it gives way
already. A bar of AT2, whose damage grows from the start, has ⅔ at its peak."""

_AFTER_FAILURE = 0.25
"""The share of the way to try next, if finite strains make all of it too far for one solve."""

_TOLERANCE = 1e-3
"""That of the elastic solve: about the error that it leaves in the load of the onset."""

_POWERS = {DAMAGE: 2, PLASTIC_STRAIN: 1}
"""The power of the loads with which each driving force rises."""


def share_before_onset(stepper: Stepper, level: LoadLevel) -> float:
    """The share of the way to `level` at which damage or flow sets in; above 1 if neither does.

    It is exact for an unloaded, linear body.
    """
    body, start = stepper.body, stepper.discretization.start
    step = LoadStep(body, start, level)
    has_onset = any(m.breakable or m.yield_stress is not None for m in body.problem.materials)
    if step.applied_stress == np.inf or (body.problem.model.is_finite and not has_onset):
        return np.inf
    if body.is_homogeneous and start.load * level.load > 0:
        elastic = Solution(step, body.scaled(start.fields, level.load / start.load))
    elif body.problem.model.is_finite:
        try:
            elastic = Solution(step, stepper.elastic_point(step))
        except NotConverged:
            return _AFTER_FAILURE
    else:
        elastic = elastic_solution(stepper, step, _TOLERANCE)
    unloaded, shares = Solution(LoadStep(body, start), start.fields), []
    for name, power in _POWERS.items():
        if name in start.fields:
            before = _margins(unloaded, name)
            used = before - _margins(elastic, name)
            driven = (used > 0) & ~(body.fixed_damage[:, None] & (name == DAMAGE))
            ratios = before[driven].clip(min=_LEAST_MARGIN) / used[driven]
            shares.append(smallest(body.comm, ratios) ** (1 / power))
    return min(shares)


def _margins(solution: Solution, name: str) -> Floats:
    """The resistance to a field's growth less its driving force, at each owned node."""
    scales = solution.step.body.scales
    slopes = solution.objective.nodal_residual(solution.gradient, name)
    return np.asarray(slopes / scales.volume / (scales.w0 if name == DAMAGE else scales.strength))

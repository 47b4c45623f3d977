"""First iterates."""

import numpy as np

from ..parallel import Floats
from .barrier import barrier_for
from .interior import Interior, Iterate


def warm_start(interior: Interior, guess: Floats, curvature: Floats) -> Iterate:
    """Stay at the guess, but for the least move off the bounds that its residual calls for."""
    objective = interior.problem.objective
    point = Iterate(interior, guess, objective.gradient(guess), np.empty(0), 0.0, curvature)
    point.barrier = barrier_for(point.residual())
    point.duals = point.separable_duals()
    product = point.barrier * interior.weight
    central = np.minimum(product / point.duals, np.sqrt(product / curvature[interior.index]))
    point.x = interior.keep_inside(guess, np.minimum(central, interior.gap / 4))
    point.gradient = objective.gradient(point.x)
    return point

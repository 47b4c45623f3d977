"""When an iterate is a solution."""

import numpy as np

from ..parallel import Floats
from .interior import Iterate


def exact_solution(point: Iterate, tolerance: float) -> tuple[float, Floats | None]:
    """Put the unknowns that press on a bound exactly on it, and test the true KKT conditions.

    Returns the residual, and the point if it passes. Stopping inside would leave every such
    unknown a little off its bound, and a sequence of problems would add those errors up.
    """
    residual = point.residual()
    if residual > 10 * tolerance:
        return residual, None
    problem = point.interior.problem
    target = point.x - point.gradient / point.curvature
    x = np.where(target <= problem.lower, problem.lower, point.x)
    x = np.where(target >= problem.upper, problem.upper, x)
    residual = problem.kkt_residual(x, problem.objective.gradient(x))
    return residual, x if residual <= tolerance else None

"""Convergence tests.

The paper accepts an interior point once its residuals RES are below TOL (Section 3.1). The tuned
method tests the unperturbed KKT conditions, Eq. (17), with the active bounds met exactly.
"""

import numpy as np

from ..runtime.parallel import Floats
from .interior import Iterate

_NEAR_CONVERGENCE = 10
"""The interior residual, in tolerances, below which the exact test is worth its gradient."""

_NEGLIGIBLE_SHARE = 0.01
"""The change of a derivative, in tolerances, below which a variable is put on a bound near it."""


def exact_solution(point: Iterate, residual: float, tolerance: float) -> Floats | None:
    """Put the variables with an active bound exactly on it, and test the KKT conditions.

    An interior solution would leave each of them a little off its bound. In a sequence of problems,
    where each solution is the next lower bound, those errors would accumulate.
    """
    if residual > _NEAR_CONVERGENCE * tolerance:
        return None
    problem = point.interior.problem
    negligible = _NEGLIGIBLE_SHARE * tolerance * problem.gradient_scale
    x = problem.snapped(point.x, point.gradient / point.curvature, negligible / point.curvature)
    # With almost no curvature, even a distant bound is estimated to be active. A variable that is
    # already stationary is not moved that far.
    far = np.abs(x - point.x) > np.sqrt(tolerance) * problem.variable_scale
    x = np.where(far & (np.abs(point.gradient) <= tolerance * problem.gradient_scale), point.x, x)
    return x if problem.stationarity(x, problem.objective.gradient(x)) <= tolerance else None


def absolute_residuals(point: Iterate) -> Floats:
    """The paper's RES for each variable: the larger of |∂f/∂x ∓ z| and its products s λ."""
    interior = point.interior
    lagrangian_gradient = point.gradient - interior.spread(interior.sign * point.duals)
    residuals = np.abs(lagrangian_gradient) * interior.free
    np.maximum.at(residuals, interior.index, point.slack * point.duals / interior.weight)
    return residuals


def interior_solution(point: Iterate, residual: float, tolerance: float) -> Floats | None:
    """The stopping test of Algorithm 2, which accepts the interior point as it is."""
    return point.x if residual <= tolerance else None

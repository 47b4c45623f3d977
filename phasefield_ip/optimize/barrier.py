"""Rules for the barrier parameter μ."""

from .interior import Iterate
from .linear import DirectSolver

_RESIDUAL_FACTOR = 1e-6
_LEAST_BARRIER = 1e-24


def barrier_for(residual: float) -> float:
    """μ = 10⁻⁶ min(r, 1)².

    A barrier moves the residual by about √μ, so this one stays well below the residual r and
    falls as fast as Newton's method converges.
    """
    return max(_RESIDUAL_FACTOR * min(residual, 1.0) ** 2, _LEAST_BARRIER)


def follow_residual(point: Iterate, solver: DirectSolver) -> float:
    return min(point.barrier, barrier_for(point.residual()))

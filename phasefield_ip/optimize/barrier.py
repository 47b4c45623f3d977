"""Rules for the barrier parameter μ of the perturbed KKT conditions, Eq. (18) of the paper.

`cubic_centring` is the paper's rule, Eqs. (25) and (26), after Mehrotra (1992). The tuned method
ties μ to the residual instead, which saves the affine-scaling solve.
"""

from ..runtime.parallel import largest
from .interior import Iterate
from .line_search import damped_lengths
from .linear.system import LinearSolver

_RESIDUAL_FACTOR = 1e-12
"""The ratio of μ to the squared residual. Many unknowns end only just off their bounds, and a
larger barrier would hold them as if they were on them. A factor would then be out of date whenever
μ changed."""

_LEAST_BARRIER = 1e-24
"""The least μ, which keeps the slacks positive. Its square root is far below any tolerance."""

_BARRIER_SOLVED = 0.1
"""The ratio of the barrier problem's residual to the true one below which μ is lowered. The rest of
the residual is then due to μ."""

_BARRIER_REDUCTION = 100
"""The divisor of μ. It lowers μ's effect on the residual, about √μ, tenfold."""


def barrier_for(residual: float) -> float:
    """μ = 10⁻¹² min(r, 1)².

    A barrier moves the residual by about √μ, so this one stays well below the residual r and
    falls as fast as Newton's method converges.
    """
    return max(_RESIDUAL_FACTOR * min(residual, 1.0) ** 2, _LEAST_BARRIER)


def follow_residual(point: Iterate) -> float:
    """The next μ. It never rises, and it falls further once the barrier problem is solved."""
    residual, problem = point.residual(), point.interior.problem
    objective_share = point.curvature / (point.curvature + point.barrier_curvature())
    barrier_residual = largest(
        problem.comm,
        objective_share * abs(point.barrier_gradient(point.barrier)) / problem.gradient_scale,
    )
    lowered = (
        max(point.barrier / _BARRIER_REDUCTION, _LEAST_BARRIER)
        if barrier_residual < _BARRIER_SOLVED * residual
        else point.barrier
    )
    return min(lowered, barrier_for(residual))


def cubic_centring(point: Iterate, solver: LinearSolver) -> float:
    """μ = σ × the duality measure, Eq. (25).

    The duality measure is the mean of s λ over the bounds. The centring parameter σ of Eq. (26) is
    the cube of the factor by which a damped affine-scaling step would reduce that measure.
    """
    interior = point.interior
    duality_measure = interior.mean_product(point.slack, point.duals)
    if not duality_measure:
        return 0.0
    step = solver.solve(-point.barrier_gradient(0.0))
    dual_step = point.dual_step(step, 0.0)
    primal, dual = damped_lengths(point, step, dual_step)
    affine = interior.mean_product(
        point.slack + primal * interior.inward(step), point.duals + dual * dual_step
    )
    return duality_measure * (affine / duality_measure) ** 3

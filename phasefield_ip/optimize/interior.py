"""The slacks and duals of the bounds, and the primal-dual iterate.

The perturbed KKT conditions, Eq. (18) of the paper, read s z = μ weight here. The paper's
multiplier is λ = z / weight.
"""

import operator
from dataclasses import dataclass

import numpy as np

from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Mask, largest, total
from .problem import BoundedProblem

_NARROWEST_GAP = 1e-12
"""The gap between two bounds, in variable scales, below which the variable is fixed. Slacks within
such a gap would be mostly round-off."""

_ZERO_BOUND_SCALE = 1e-8
"""The magnitude, in variable scales, that a bound at zero counts as. The least slack is two
floating-point spacings of the bound, and z / s must not overflow."""


class Interior:
    """The finite bounds of the unknowns that can move, as one list: the lower ones first.

    Bound j has the slack sⱼ = signⱼ (x[indexⱼ] − boundⱼ) and the barrier −μ weightⱼ ln sⱼ.
    """

    def __init__(self, problem: BoundedProblem) -> None:
        self.problem, self.comm = problem, problem.comm
        gap = problem.upper - problem.lower
        self.free: Mask = gap > _NARROWEST_GAP * problem.variable_scale
        self._below = np.flatnonzero(self.free & np.isfinite(problem.lower))
        self._above = np.flatnonzero(self.free & np.isfinite(problem.upper))
        self.index = np.concatenate([self._below, self._above])
        self.sign = np.repeat([1.0, -1.0], [len(self._below), len(self._above)])
        self._bound = np.concatenate([problem.lower[self._below], problem.upper[self._above]])
        scale = problem.variable_scale[self.index]
        self.weight = scale * problem.gradient_scale[self.index]
        self.gap = gap[self.index]
        self._least_slack = 2 * np.spacing(
            np.maximum(np.abs(self._bound), _ZERO_BOUND_SCALE * scale)
        )

        self._latest_slack: tuple[Floats, Floats] | None = None

    def slack(self, x: Floats) -> Floats:
        """The distance to each bound. It is cached, since an iterate's array never changes."""
        if not self._latest_slack or self._latest_slack[0] is not x:
            self._latest_slack = x, self.sign * (x[self.index] - self._bound)
        return self._latest_slack[1]

    def inward(self, vector: Floats) -> Floats:
        """For each bound, the component of the vector that points into the feasible region."""
        return self.sign * vector[self.index]

    def spread(self, values: Floats) -> Floats:
        """Sum values that are given for each bound into a vector with one entry for each
        variable."""
        return np.bincount(self.index, values, len(self.free)).astype(np.float64, copy=False)

    def keep_inside(self, x: Floats, slack: Floats) -> Floats:
        """The nearest point to `x` that has at least this slack."""
        limit = self._bound + self.sign * np.maximum(slack, self._least_slack)
        inside, split = x.copy(), len(self._below)
        inside[self._below] = np.maximum(inside[self._below], limit[:split])
        inside[self._above] = np.minimum(inside[self._above], limit[split:])
        return inside

    def mean_product(self, slack: Floats, duals: Floats) -> float:
        """The duality measure of Eq. (25): the mean of sⱼ zⱼ / weightⱼ."""
        bounds = total(self.comm, len(slack))
        return total(self.comm, slack * duals / self.weight) / bounds if bounds else 0.0


@dataclass
class Iterate:
    """A point strictly inside the bounds, with its duals and what was evaluated there."""

    interior: Interior
    x: Floats
    gradient: Floats
    duals: Floats
    barrier: float
    """The barrier parameter μ."""
    curvature: Floats
    """The magnitude of the latest Hessian's diagonal."""
    primal_length: float = 1.0
    """The step length that led here."""
    dual_length: float = 1.0
    hessian: tuple[Floats, Hessian] | None = None
    """The point at which the latest Hessian of this minimisation was taken, and that Hessian."""
    unused_hessian: Hessian | None = None
    """The Hessian at the start, if that was assembled for its diagonal."""
    bend: Floats | None = None
    """The c of a curved path x + t d + t² c, which the next line search may try too."""
    tolerance: float = 0.0
    """The residual at which the minimisation ends."""
    _known_residuals: tuple[tuple[Floats, ...], Floats] | None = None

    @property
    def slack(self) -> Floats:
        return self.interior.slack(self.x)

    def barrier_gradient(self, barrier: float) -> Floats:
        """The gradient of f − μ Σ weightⱼ ln sⱼ on the unknowns that can move."""
        interior = self.interior
        barrier_force = interior.spread(interior.sign * barrier * interior.weight / self.slack)
        return np.where(interior.free, self.gradient - barrier_force, 0.0)

    def barrier_curvature(self) -> Floats:
        """Σ z / s, which eliminating the duals adds to the Hessian's diagonal in Eq. (21)."""
        return self.interior.spread(self.duals / self.slack)

    def dual_step(self, step: Floats, barrier: float) -> Floats:
        """Δz = (μ weight − z Δs) / s − z, Eq. (22)."""
        interior = self.interior
        moved = interior.inward(step)
        return (barrier * interior.weight - self.duals * moved) / self.slack - self.duals

    def residual(self) -> float:
        return largest(self.interior.comm, self.residuals())

    def residuals(self) -> Floats:
        """|∂f/∂x| / gradient scale, with ∂f/∂x clipped to curvature × distance to the bound.

        Unlike `BoundedProblem.stationarity`, this falls continuously to zero as a variable nears an
        active bound. So it can measure an interior point, and set the barrier parameter.
        """
        sources, known = (self.x, self.gradient, self.curvature), self._known_residuals
        if known and all(map(operator.is_, sources, known[0])):
            return known[1]
        problem = self.interior.problem
        clipped = np.clip(
            self.gradient,
            self.curvature * (self.x - problem.upper),
            self.curvature * (self.x - problem.lower),
        )
        self._known_residuals = sources, np.abs(clipped) / problem.gradient_scale
        return self._known_residuals[1]

    def separable_duals(self) -> Floats:
        """The duals at which each bound's own one-dimensional barrier problem is solved.

        With g the inward gradient and h the curvature, z solves z² − (g − h s) z − h μ weight = 0.
        """
        interior = self.interior
        curvature = self.curvature[interior.index]
        excess = interior.inward(self.gradient) - curvature * self.slack
        product = curvature * self.barrier * interior.weight
        larger = (np.abs(excess) + np.sqrt(excess**2 + 4 * product)) / 2
        return np.where(excess > 0, larger, product / larger)

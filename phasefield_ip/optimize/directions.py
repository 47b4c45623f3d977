"""Newton directions of the barrier problem, from the condensed system, Eq. (20) of the paper.

The tuned method also takes quasi-Newton directions, by the L-BFGS two-loop recursion (Nocedal and
Wright, Numerical Optimization, 2006, Algorithm 7.4).
"""

from dataclasses import replace

import numpy as np

from ..runtime.parallel import Floats, Mask, total
from .barrier import cubic_centring, follow_residual
from .hessian_modification import IdentityShift, SlenderModification, TunedModification, condensed
from .interior import Iterate
from .linear.system import TRUSTED_CHANGE, LinearSolver, hessian_times

_GOOD_CONTRACTION = 0.3
"""The ratio of two successive residuals below which a quasi-Newton step follows. With slower
convergence, the extra iterations would cost more than the factorisations that they save."""

_MOST_REUSES = 6
"""The limit of quasi-Newton steps in a row. By then the residual has fallen a thousandfold, and the
matrix is out of date."""

_FINE, _ROUGH = 0.02, 0.2
"""The range of the relative error of an iterative solve, which follows the residual (Dembo,
Eisenstat and Steihaug, 1982). Far from the solution the quadratic model is poor. Near it, bounds
and kinks seldom let a step gain more than a factor of 50."""

_FINEST = 2e-4
"""The least error at which multigrid solves for the last step at once. Conjugate gradients gain
speed as they go, and lose it when they start again."""

_NEARLY_QUADRATIC = 1e-2
"""The residual below which a step is left straight, if the last one had its full length."""

_PROBE = 0.02
"""The share of a step at which its bend is measured. A longer one would meet more kinks."""


class PublishedDirection:
    """The step of Eq. (28), with δ from Algorithm 1 and μ from Eqs. (25) and (26)."""

    def __init__(self, stabilized: Mask | None) -> None:
        self._shift = IdentityShift(stabilized)

    @property
    def correction(self) -> float:
        return self._shift.amount

    def __call__(self, point: Iterate, solver: LinearSolver) -> Floats:
        self._shift.factorize(point, solver)
        point.barrier = cubic_centring(point, solver)
        return solver.solve(-point.barrier_gradient(point.barrier))


class TunedDirection:
    """An inertia-corrected Newton step, or an L-BFGS step while the residual falls quickly."""

    def __init__(self) -> None:
        self._correction = TunedModification()
        self._residual = np.inf
        self._reuses = 0
        self._last_newton_length = 1.0
        self._last: tuple[Floats, Floats] | None = None
        self._pairs: list[tuple[Floats, Floats, float]] = []

    @property
    def correction(self) -> float:
        return self._correction.amount

    def __call__(self, point: Iterate, solver: LinearSolver) -> Floats:
        point.barrier = follow_residual(point)
        descent = -point.barrier_gradient(point.barrier)
        if not self._reuses and self._last:
            self._last_newton_length = point.primal_length
        self._store_secant_pair(point)
        if self._worth_reusing(point, solver):
            self._reuses += 1
            return self._quasi_newton(point, solver, descent)
        self._reuses, self._pairs = 0, []
        self._correction.follow(self._last_newton_length)
        accuracy = float(np.clip(point.residual(), _FINE, _ROUGH))
        if not solver.has_factor and (last := point.tolerance / point.residual() / 2) > _FINEST:
            accuracy = min(last, _ROUGH)
        system = replace(condensed(point), right_side=descent, accuracy=accuracy)
        self._correction.make_definite(system, point.curvature, solver)
        return solver.solve(descent)

    def _worth_reusing(self, point: Iterate, solver: LinearSolver) -> bool:
        previous, self._residual = self._residual, point.residual()
        if not solver.has_factor or solver.definite_diagonal is None:
            return False
        return self._reuses < _MOST_REUSES and self._residual < _GOOD_CONTRACTION * previous

    def _store_secant_pair(self, point: Iterate) -> None:
        if self._last:
            moved, change = point.x - self._last[0], point.gradient - self._last[1]
            if (product := total(point.interior.comm, moved @ change)) > 0:
                self._pairs.append((moved, change * point.interior.free, product))
        self._last = (point.x, point.gradient)

    def _quasi_newton(self, point: Iterate, solver: LinearSolver, descent: Floats) -> Floats:
        """The L-BFGS step, with the last factorised matrix as the initial Hessian.

        That matrix is wrong for a variable whose bound has since become active or inactive, so such
        a variable takes a diagonal Newton step instead.
        """
        comm, old = point.interior.comm, solver.definite_diagonal
        assert old is not None
        diagonal = point.curvature + point.barrier_curvature()
        trusted = (diagonal < TRUSTED_CHANGE * old) & (old < TRUSTED_CHANGE * diagonal)
        trusted &= point.interior.free
        remainder, weights = descent * trusted, []
        for moved, change, product in reversed(self._pairs):
            weights.append(total(comm, moved @ remainder) / product)
            remainder = remainder - weights[-1] * change * trusted
        step = solver.solve(remainder) * trusted
        for (moved, change, product), weight in zip(self._pairs, reversed(weights), strict=True):
            step += (weight - total(comm, change @ step) / product) * moved * trusted
        return np.where(trusted, step, descent / diagonal)


class CurvedDirection(TunedDirection):
    """Far from the solution, it adds the geodesic acceleration of Transtrum and Sethna (2012).

    A part that turns, or flows at constant volume, moves along a narrow and curved valley of the
    energy. A straight step soon climbs its side. With r the second-order part of the gradient along
    the step, the bend −H⁻¹ r follows the valley.
    """

    def __init__(self) -> None:
        super().__init__()
        self._correction = SlenderModification()

    def __call__(self, point: Iterate, solver: LinearSolver) -> Floats:
        step, interior = super().__call__(point, solver), point.interior
        point.bend, is_far = None, point.residual() > _NEARLY_QUADRATIC
        if (
            (is_far or self.correction or point.primal_length != 1)
            and not self._reuses
            and point.hessian
        ):
            near = interior.keep_inside(point.x + _PROBE * step, np.zeros_like(point.duals))
            change = interior.problem.objective.gradient(near) - point.gradient
            rest = (change - hessian_times(point.hessian[1], near - point.x)) * interior.free
            if np.isfinite(total(interior.comm, rest)):
                # Its part along the step would only change the length.
                descent = -point.barrier_gradient(point.barrier)
                rest -= (
                    total(interior.comm, rest @ step)
                    / total(interior.comm, descent @ step)
                    * descent
                )
                point.bend = solver.solve(-rest / _PROBE**2)
        return step

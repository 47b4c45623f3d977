"""Step lengths along a Newton direction.

`damped_step` is the paper's fraction-to-the-boundary rule, Eqs. (23) and (24). The tuned
`projected_search` is a backtracking line search on the barrier function, with the Armijo and Wolfe
conditions (Nocedal and Wright, Numerical Optimization, 2006, Section 3.1).
"""

from dataclasses import replace

import numpy as np

from ..runtime.parallel import Floats, anywhere, largest, total
from .interior import Iterate

VALUE_ROUNDING = 1e-14
"""The relative round-off of the objective, about 50 times machine precision."""

_VALUE_NOISE = 1e-10
"""The relative change of the objective that may come from cancellation in a long sum."""

_SUFFICIENT_DECREASE = 1e-4
"""The constant c₁ of Armijo's condition, at the value that Nocedal and Wright suggest."""

_SHORTEST = 1e-10
"""The step length at which the search fails. It is tiny because the curvature may jump by many
orders of magnitude at a kink."""

_LONGEST = 16.0
"""The length up to which a full step is doubled, since a modified Hessian gives short steps. A
longer one would risk passing over a minimum."""

_STILL_FALLING = 0.1
"""The share of the first slope that must be left at a full step for doubling to be tried."""

_CURVATURE_CONDITION = 0.5
"""The constant c₂ of Wolfe's curvature condition. It is stricter than the usual 0.9, so that the
step reaches a kink that lies ahead."""

_MOST_BISECTIONS = 25
"""The limit of bisections, which locates a kink to 3 × 10⁻⁸ of the step length."""

_SLACK_KEPT = 0.01
"""1 − τ of the tuned fraction-to-the-boundary rule. As in Wächter and Biegler (2006), τ is at least
0.99, and tends to 1 near the solution so that the rule does not slow convergence."""

_DUAL_BAND = 10.0
"""The factor within which the duals stay of their separable estimate. It leaves Newton's duals
alone unless a bound has just become active or inactive."""

_TAU = 0.999
"""The fraction to the boundary τ of Eq. (24), at the paper's value."""

_CLEAR_DECREASE = 100
"""The least gain, in round-offs of the objective, of a step that is lengthened."""


def barrier_value(point: Iterate, x: Floats) -> float:
    """f(x) − μ Σ weight ln(s / s₀), with μ and s₀ those of `point`."""
    interior = point.interior
    logarithms = total(interior.comm, interior.weight * np.log(interior.slack(x) / point.slack))
    return interior.problem.objective.value(x) - point.barrier * logarithms


def projected_search(point: Iterate, step: Floats) -> Iterate:
    """Minimise the barrier function along the step, projected into the bounds.

    The fraction-to-the-boundary rule applies to each bound separately, so that one variable near
    its bound does not shorten the step of all the others.
    """
    interior, barrier = point.interior, point.barrier
    slack = point.slack
    kept = min(_SLACK_KEPT, point.residual())
    central = np.maximum(barrier * interior.weight / point.duals, _SLACK_KEPT**2 * slack)
    least_slack = np.minimum(kept * slack, central)
    path = _Path(point, step, least_slack)
    length = _search(path)
    if point.bend is not None:
        curved = _Path(point, step, least_slack, point.bend)
        along = _search(curved)
        if curved.value(along) < path.value(length):
            path, length = curved, along
    x = path.at(length)
    dual_length = min(length, 1.0)
    duals = point.duals + dual_length * point.dual_step(step, barrier)
    moved = replace(
        point, x=x, gradient=path.gradient(length), primal_length=length, dual_length=dual_length
    )
    moved.bend = path.bend
    # Newton's duals lag an iteration or two when an unknown reaches or leaves its bound.
    estimate = moved.separable_duals()
    moved.duals = np.clip(
        np.maximum(duals, kept * point.duals), estimate / _DUAL_BAND, estimate * _DUAL_BAND
    )
    return moved


class _Path:
    """The barrier function along a step that is projected into the bounds."""

    def __init__(
        self, point: Iterate, step: Floats, least_slack: Floats, bend: Floats | None = None
    ) -> None:
        self._point, self._step, self._least_slack, self.bend = point, step, least_slack, bend
        self._start_slope = point.barrier_gradient(point.barrier)
        self._x, self._gradient = (0.0, point.x), (0.0, point.gradient)

    def at(self, length: float) -> Floats:
        if not length:
            return self._point.x
        if self._x[0] != length:
            moved = self._point.x + length * self._step
            moved = moved if self.bend is None else moved + length**2 * self.bend
            self._x = (length, self._point.interior.keep_inside(moved, self._least_slack))
        return self._x[1]

    def value(self, length: float) -> float:
        point, x = self._point, self.at(length)
        longest = point.interior.problem.longest_step
        if longest is not None and anywhere(point.interior.comm, np.abs(x - point.x) > longest):
            return np.inf
        return barrier_value(point, x)

    def gradient(self, length: float) -> Floats:
        if self._gradient[0] != length:
            self._gradient = (
                length,
                self._point.interior.problem.objective.gradient(self.at(length)),
            )
        return self._gradient[1]

    def change_by_start_slope(self, length: float) -> float:
        """The change that the slope at the start would give."""
        return total(
            self._point.interior.comm, self._start_slope @ (self.at(length) - self._point.x)
        )

    def change_by_end_slope(self, length: float) -> float:
        """The change that the slope at the end would give."""
        point, x = self._point, self.at(length)
        slope = replace(point, x=x, gradient=self.gradient(length)).barrier_gradient(point.barrier)
        heading = x - point.x if self.bend is None else x - point.x + length**2 * self.bend
        return total(point.interior.comm, slope @ heading)


def _search(path: _Path) -> float:
    """Halve the length until Armijo's test holds; double a full step while the value falls.

    A rise that may be noise is judged by the slopes at both ends instead. Returns 0 if no length
    lowers the value.
    """
    initial = path.value(0)
    rounding, noise = VALUE_ROUNDING * abs(initial), _VALUE_NOISE * abs(initial)
    length = 1.0
    while True:
        value, predicted = path.value(length), path.change_by_start_slope(length)
        if value <= initial + _SUFFICIENT_DECREASE * min(predicted, 0) + rounding:
            break
        if abs(value - initial) <= noise and predicted + path.change_by_end_slope(length) < 0:
            break
        length /= 2
        if length < _SHORTEST:
            return 0.0
    if length < 1:
        return _bisect_to_curvature_condition(path, length, value + rounding)
    if value < initial - _CLEAR_DECREASE * rounding and (
        path.change_by_end_slope(1) < _STILL_FALLING * min(predicted, 0)
    ):
        while length < _LONGEST and (further := path.value(2 * length)) < value:
            length, value = 2 * length, further
    return length


def _bisect_to_curvature_condition(path: _Path, low: float, ceiling: float) -> float:
    """Lengthen a backtracked step by bisection until Wolfe's curvature condition holds.

    If the step stopped short of a sudden rise in curvature, the next Hessian would miss that rise
    too, and the next step would be blocked in the same way.
    """
    high, length = 2 * low, low
    for _ in range(_MOST_BISECTIONS):
        if length > low and not path.value(length) <= ceiling:
            high = length
        elif path.change_by_end_slope(length) < _CURVATURE_CONDITION * path.change_by_start_slope(
            length
        ):
            low = length
        else:
            return length
        length = (low + high) / 2
    return low


def damped_lengths(point: Iterate, step: Floats, dual_step: Floats) -> tuple[float, float]:
    """The primal and dual lengths of Eq. (24): at most 1, and at most τ of any slack or dual."""
    comm = point.interior.comm
    primal = largest(comm, -point.interior.inward(step) / point.slack, _TAU)
    return _TAU / primal, _TAU / largest(comm, -dual_step / point.duals, _TAU)


def damped_step(point: Iterate, step: Floats) -> Iterate:
    """The update of Eq. (23). It is as long as the bounds allow, and has no line search."""
    interior, dual_step = point.interior, point.dual_step(step, point.barrier)
    primal, dual = damped_lengths(point, step, dual_step)
    x = interior.keep_inside(point.x + primal * step, np.zeros_like(point.duals))
    return replace(
        point,
        x=x,
        gradient=interior.problem.objective.gradient(x),
        duals=point.duals + dual * dual_step,
        primal_length=primal,
        dual_length=dual,
    )

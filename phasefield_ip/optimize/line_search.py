"""How far to go along a Newton direction."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..parallel import Floats, largest, total
from .interior import Iterate

VALUE_ROUNDING = 1e-14
"""The share of the objective below which two of its values cannot be told apart."""

_VALUE_NOISE = 1e-10
_SUFFICIENT_DECREASE = 1e-4
_SHORTEST, _LONGEST = 1e-10, 16.0
_SLACK_KEPT = 0.01
_DUAL_BAND = 10.0
_TAU = 0.999


def barrier_value(point: Iterate, x: Floats) -> float:
    """f(x) − μ Σ weight ln(s / s₀), with μ and s₀ those of `point`."""
    interior = point.interior
    logarithms = total(interior.comm, interior.weight * np.log(interior.slack(x) / point.slack))
    return interior.problem.objective.value(x) - point.barrier * logarithms


def projected_search(point: Iterate, step: Floats) -> Iterate:
    """Search the barrier function along the step, bent at the bounds.

    The fraction to the boundary holds for each bound by itself, so that one unknown near its
    bound does not shorten the step of all.
    """
    interior, barrier = point.interior, point.barrier
    objective, slack = interior.problem.objective, point.slack
    kept = min(_SLACK_KEPT, point.residual())
    central = np.maximum(barrier * interior.weight / point.duals, _SLACK_KEPT**2 * slack)
    least_slack = np.minimum(kept * slack, central)
    slope = point.barrier_gradient(barrier)

    def path(length: float) -> Floats:
        return interior.keep_inside(point.x + length * step, least_slack)

    def predicted_change(x: Floats) -> float:
        return total(interior.comm, slope * (x - point.x))

    def integrated_change(x: Floats) -> float:
        end = replace(point, x=x, gradient=objective.gradient(x)).barrier_gradient(barrier)
        return total(interior.comm, (slope + end) / 2 * (x - point.x))

    length = search(
        path, partial(barrier_value, point), predicted_change, integrated_change, point.x
    )
    x = path(length)
    dual_length = min(length, 1.0)
    duals = point.duals + dual_length * point.dual_step(step, barrier)
    moved = replace(
        point, x=x, gradient=objective.gradient(x), primal_length=length, dual_length=dual_length
    )
    # Newton's duals lag an iteration or two when an unknown reaches or leaves its bound.
    estimate = moved.separable_duals()
    moved.duals = np.clip(
        np.maximum(duals, kept * point.duals), estimate / _DUAL_BAND, estimate * _DUAL_BAND
    )
    return moved


def search(
    path: Callable[[float], Floats],
    merit: Callable[[Floats], float],
    predicted_change: Callable[[Floats], float],
    integrated_change: Callable[[Floats], float],
    start: Floats,
) -> float:
    """Halve the length until Armijo's test holds; double a full step while the merit falls.

    A rise that may be noise is judged by the slopes at both ends instead. Returns 0 if no length
    lowers the merit.
    """
    initial = merit(start)
    rounding = VALUE_ROUNDING * abs(initial)
    length = 1.0
    while True:
        x = path(length)
        value = merit(x)
        if value <= initial + _SUFFICIENT_DECREASE * min(predicted_change(x), 0) + rounding:
            break
        if abs(value - initial) <= _VALUE_NOISE * abs(initial) and integrated_change(x) < 0:
            break
        length /= 2
        if length < _SHORTEST:
            return 0.0
    if length == 1 and value < initial - 100 * rounding:
        while length < _LONGEST and (further := merit(path(2 * length))) < value:
            length, value = 2 * length, further
    return length


def damped_lengths(point: Iterate, step: Floats, dual_step: Floats) -> tuple[float, float]:
    """The longest primal and dual lengths, up to 1, that use at most τ of any slack or dual."""
    comm = point.interior.comm
    primal = largest(comm, -point.interior.inward(step) / point.slack, _TAU)
    return _TAU / primal, _TAU / largest(comm, -dual_step / point.duals, _TAU)


def damped_step(point: Iterate, step: Floats) -> Iterate:
    """The published step: as long as the bounds allow, with no line search."""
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

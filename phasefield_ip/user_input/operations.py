"""The operations of a formula on numbers, and on intervals (Moore, 1966).

Intervals bound a formula over a whole box, so they find what lies between any sampled points.
Bounds may be too wide, and narrow as the box shrinks. They are not rounded outward.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


def _comparison(holds: Callable[..., Any]) -> Callable[..., Any]:
    """A comparison that gives 1 or 0, or NaN if an operand is NaN, so as not to hide it."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))


ON_NUMBERS: dict[str, Callable[..., Any]] = {
    "number": np.float64,
    "UAdd": np.positive,
    "USub": np.negative,
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "Lt": _comparison(np.less),
    "LtE": _comparison(np.less_equal),
    "Gt": _comparison(np.greater),
    "GtE": _comparison(np.greater_equal),
    "Eq": _comparison(np.equal),
    "NotEq": _comparison(np.not_equal),
    "And": np.multiply,
    "Or": np.maximum,
    **{n: getattr(np, n) for n in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "abs")},
    "erf": special.erf,
    "erfc": special.erfc,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
}
"""The operations by name. Operators have the names of Python's syntax tree."""


class Interval(NamedTuple):
    """Numbers, or arrays with an entry for each box."""

    low: Any
    high: Any
    may_jump: Any = False


def _spanning(values: list[Any], *operands: Interval, unbounded: Any = False) -> Interval:
    """From the least to the greatest value. An undefined one leaves it unbounded."""
    stacked = np.array(np.broadcast_arrays(*values), dtype=float)
    unbounded = unbounded | np.isnan(stacked).any(axis=0)
    return Interval(
        np.where(unbounded, -np.inf, stacked.min(axis=0)),
        np.where(unbounded, np.inf, stacked.max(axis=0)),
        _any_jumps(*operands),
    )


def _any_jumps(*operands: Interval) -> Any:
    return np.any(np.broadcast_arrays(*(each.may_jump for each in operands)), axis=0)


def _monotonic(function: Callable[..., Any]) -> Callable[..., Interval]:
    """For a function of one or two arguments that has its extremes at their ends."""

    def bound(a: Interval, b: Interval | None = None) -> Interval:
        if b is None:
            return _spanning([function(end) for end in a[:2]], a)
        return _spanning([function(one, other) for one in a[:2] for other in b[:2]], a, b)

    return bound


def _holds_zero(a: Interval) -> Any:
    return (a.low <= 0) & (a.high >= 0)


def _nearest_zero(a: Interval) -> Any:
    return np.clip(0.0, a.low, a.high)


def _holds_multiple(a: Interval, first: float, period: float) -> Any:
    return np.floor((a.high - first) / period) >= np.ceil((a.low - first) / period)


def _divide(a: Interval, b: Interval) -> Interval:
    return _spanning(list(_monotonic(np.divide)(a, b)[:2]), a, b, unbounded=_holds_zero(b))


def _power(a: Interval, b: Interval) -> Interval:
    """A negative base has only whole powers, so with any other the base is cut off at 0."""
    whole = (b.low == b.high) & (b.low == np.rint(b.low))
    bases = [np.where(whole, end, np.maximum(end, 0)) for end in (*a[:2], _nearest_zero(a))]
    powers = [np.power(base, exponent) for base in bases for exponent in b[:2]]
    return _spanning(powers, a, b, unbounded=_holds_zero(a) & (b.low < 0))


def _wave(function: Callable[..., Any], crest: float) -> Callable[[Interval], Interval]:
    def bound(a: Interval) -> Interval:
        ends = _monotonic(function)(a)
        low = np.where(_holds_multiple(a, crest + np.pi, 2 * np.pi), -1, ends.low)
        high = np.where(_holds_multiple(a, crest, 2 * np.pi), 1, ends.high)
        return Interval(low, high, a.may_jump)

    return bound


def _tan(a: Interval) -> Interval:
    pole = _holds_multiple(a, np.pi / 2, np.pi)
    return _spanning([np.tan(a.low), np.tan(a.high)], a, unbounded=pole)


def _atan2(y: Interval, x: Interval) -> Interval:
    ends = _monotonic(np.arctan2)(y, x)
    cut = _holds_zero(y) & (x.low <= 0)
    low, high = np.where(cut, -np.pi, ends.low), np.where(cut, np.pi, ends.high)
    return Interval(low, high, ends.may_jump | cut)


def _truth(always: Any, sometimes: Any) -> Interval:
    return Interval(1.0 * always, 1.0 * sometimes, np.logical_xor(always, sometimes))


def _equal(a: Interval, b: Interval) -> Interval:
    return _truth((a.low >= b.high) & (a.high <= b.low), (a.low <= b.high) & (a.high >= b.low))


def _unequal(a: Interval, b: Interval) -> Interval:
    equal = _equal(a, b)
    return _truth(equal.high == 0, equal.low == 0)


def _where(test: Interval, yes: Interval, no: Interval) -> Interval:
    always, never = ~np.asarray(_holds_zero(test)), (test.low == 0) & (test.high == 0)
    either = Interval(np.minimum(yes.low, no.low), np.maximum(yes.high, no.high), True)
    parts = zip(yes, no, either, strict=True)
    return Interval(*(np.where(always, a, np.where(never, b, c)) for a, b, c in parts))


ON_INTERVALS: dict[str, Callable[..., Interval]] = {
    **{name: _monotonic(ON_NUMBERS[name]) for name in ("USub", "Add", "Sub", "Mult", "min", "max")},
    **{name: _monotonic(ON_NUMBERS[name]) for name in ("exp", "tanh", "erf", "erfc")},
    "number": lambda value: Interval(np.float64(value), np.float64(value)),
    "UAdd": lambda a: a,
    "Div": _divide,
    "Pow": _power,
    "Lt": lambda a, b: _truth(a.high < b.low, a.low < b.high),
    "LtE": lambda a, b: _truth(a.high <= b.low, a.low <= b.high),
    "Gt": lambda a, b: _truth(a.low > b.high, a.high > b.low),
    "GtE": lambda a, b: _truth(a.low >= b.high, a.high >= b.low),
    "Eq": _equal,
    "NotEq": _unequal,
    "And": lambda a, b: _truth(a.low * b.low > 0, a.high * b.high > 0),
    "Or": lambda a, b: _truth(a.low + b.low > 0, a.high + b.high > 0),
    "sqrt": _monotonic(lambda value: np.sqrt(np.maximum(value, 0))),
    "log": _monotonic(lambda value: np.log(np.maximum(value, 0))),
    "abs": lambda a: _spanning([abs(a.low), abs(a.high), abs(_nearest_zero(a))], a),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": _tan,
    "atan2": _atan2,
    "where": _where,
}

"""The parts of a measured curve: its origin, its loading, its unloadings and its return stroke."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

type Points = NDArray[np.float64]
"""The displacements and the forces, as two rows, in the order of the test."""

FEWEST_POINTS = 5

_UNLOADED, _LOADED = 0.03, 0.1
"""The shares of the peak force below which a force is noise, and above which it is a load."""

_RETREAT = 0.03
"""The share of the travel beyond which a step back is never noise."""


def checked_points(measured: ArrayLike) -> Points:
    try:
        points = np.array(measured, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim == 2 and points.shape[1] == 2:
        points = points.T
    if points.ndim != 2 or len(points) != 2 or points.shape[1] < FEWEST_POINTS:
        raise InputError(f"a measured curve needs {FEWEST_POINTS} or more pairs of numbers")
    if not (np.isfinite(points).all() and np.ptp(points, axis=1).all()):
        raise InputError(
            "a measured curve's displacement and force must be finite, and must change"
        )
    return points


def signs(points: Points) -> Points:
    """The sign of the travel where the loaded specimen is furthest from the start, and that of the
    force's work on the way out. The extremes would not do: a piston may go home beyond its start,
    and a load cell rebounds after a break."""
    x, y = points
    travel = np.where(np.abs(y) > _LOADED * np.abs(y).max(), x - x[0], 0)
    way = -1.0 if travel[np.abs(travel).argmax()] < 0 else 1.0
    # The force that both ends of a step bear, so that one sample does no work.
    held = np.median([y[:-1], y[1:], np.zeros(len(y) - 1)], axis=0)
    work = held @ np.diff(np.maximum.accumulate(way * travel))
    return np.array([[way], [-1.0 if (work or y.sum()) < 0 else 1.0]])


def overflows(points: Points) -> NDArray[np.bool_]:
    """The points at a value that dwarfs all others, such as −9999 for a missing reading."""
    sizes = np.abs(points)
    others = np.where(sizes < sizes.max(axis=1, keepdims=True), sizes, 0).max(axis=1, keepdims=True)
    return np.asarray(((sizes > 100 * others) & (others > 0)).any(axis=0))


def origin(points: Points) -> float:
    """Where the test began, if that is clearly not at 0. A record may start under a preload, whose
    travel follows from the slope at the start."""
    x, y = points
    if x[0] == 0:
        return 0.0
    peak = y.max()
    if y[0] > peak / 2:
        if abs(x[0]) > np.ptp(x):
            raise InputError(
                f"the measured displacement starts at {x[0]:g}, under more than half the peak "
                "force, so its zero is not known; subtract it, or keep the start of the test"
            )
        return 0.0
    risen = int(np.argmax(y > y[0] + (peak - y[0]) / 4))
    compliance = max((x[risen] - x[0]) / (y[risen] - y[0]), 0)
    preload = y[0] * compliance
    if abs(x[0] - preload) <= abs(preload) + _UNLOADED / 3 * peak * compliance:
        return 0.0
    return float(x[0] - (preload if y[0] > _UNLOADED / 3 * peak else 0))


def strays(points: Points) -> int:
    """The number of first points that the travel jumps back from, as from a row of results."""
    x = points[0]
    for start in range(1, min(FEWEST_POINTS, len(x) - 2 * FEWEST_POINTS)):
        rest = x[start:]
        direction = np.sign(rest[FEWEST_POINTS] - rest[0])
        if direction * (x[start - 1] - rest[0]) > np.ptp(rest) / 4:
            return start
    return 0


def restarts(points: Points, follows_a_gap: NDArray[np.bool_]) -> list[int]:
    """Where the travel is back at its start, and a new specimen is loaded. After a jump, a
    reloading differs in that no gap comes before it, and that it stays below the force it left."""
    x, y = points
    reached, found = np.maximum.accumulate(x), []
    is_far = reached - x[0] > _LOADED * np.ptp(x)
    jumps = np.flatnonzero((-np.diff(x) > 0.5 * (reached[:-1] - x[0])) & is_far[:-1]) + 1
    for start, end in zip(jumps, [*jumps[1:], len(x)][: len(jumps)], strict=True):
        again = y[start:end][x[start:end] < x[start - 1]].max()
        if again > _LOADED * y.max() + (0 if follows_a_gap[start] else max(y[start - 1], 0)):
            found.append(int(start))
    is_home = is_far & (x - x[0] < _LOADED * (reached - x[0]))
    arrivals = np.flatnonzero(is_home[1:] & ~is_home[:-1]) + 1
    for stay in np.split(np.arange(len(x)), arrivals)[1:]:
        idle = stay[is_home[stay] & (np.abs(y[stay]) < _LOADED * y.max())]
        if idle.size and not np.isin(found, stay).any():
            gaps = idle[follows_a_gap[idle]]
            first = int(gaps[-1] if gaps.size else idle[_last_furthest(-x[idle])])
            if _is_new_specimen(points[:, : stay[-1] + 1], first):
                found.append(first)
    return sorted(found)


def _is_new_specimen(points: Points, start: int) -> bool:
    """Whether another specimen is loaded after a return stroke. The old one would regain neither
    the strength that it has lost, nor the length that it had before its permanent set."""
    (x, y), peak = points[:, :start], points[1].max()
    again_x, again_y = points[:, start:][:, np.maximum.accumulate(points[0, start:]) < x.max()]
    left = y[x >= x.max() - _RETREAT * (x.max() - x[0])].max()
    slack = x[np.flatnonzero(np.abs(y) > _UNLOADED * peak).max(initial=0) :][1:2]
    borne = np.where(again_x < (x[0] + slack.max(initial=x[0])) / 2, 0, max(left, 0))
    return bool((again_y > borne + _LOADED * peak).any())


def end_of_test(points: Points) -> int:
    """The number of points before the machine goes home. On that way it may press the specimen,
    which counts as a loading only in a test that is cyclic, or that goes far beyond its start."""
    x, y = points
    is_pressed = y < -_LOADED * y.max()
    is_reloaded = np.maximum.accumulate(is_pressed) & (y > _LOADED * y.max())
    if not (is_reloaded | is_pressed & (x[0] - x > (x.max() - x[0]) / 2)).any():
        y = np.maximum(y, 0)
    is_loaded = np.abs(y) > _UNLOADED * y.max()
    last = int(np.flatnonzero(is_loaded)[-1])
    if x[last:].max() - x[-1] <= _RETREAT * (x.max() - x[0]):
        return len(x)
    turn = _last_furthest(x)
    after = y[turn:]
    if max((after - np.minimum.accumulate(after)).max(), -after.min()) > _LOADED * y.max():
        turn = last + _last_furthest(x[last:])
    return turn + 1


def _last_furthest(x: Points) -> int:
    return len(x) - 1 - int(x[::-1].argmax())


def _breaks(points: Points) -> NDArray[np.bool_]:
    """The steps in which much of the force goes, with far less recoil than an unloading has."""
    x, y = points
    is_loaded = y > _LOADED * y.max()
    compliance, falls = (x[is_loaded] / y[is_loaded]).min(), -np.diff(y)
    return np.asarray((falls > y.max() / 4) & (-np.diff(x) < falls * compliance / 10))


def on_envelope(points: Points) -> NDArray[np.bool_]:
    """Which points belong to no unloading. However short its way back, an unloading is no break.

    The noise of the travel shows where it steps back and recovers while the force stays."""
    x, y = points
    behind = np.maximum.accumulate(x) - x
    fronts = np.flatnonzero(behind == 0)
    depths = np.maximum.reduceat(behind, fronts)[:-1]
    falls = (y[fronts] - np.minimum.reduceat(y, fronts))[:-1]
    is_noise = (falls < _UNLOADED * y.max()) & (depths < _RETREAT * np.ptp(x))
    kept = behind <= depths[is_noise].max(initial=0)
    kept[1:] |= kept[:-1] & _breaks(points)
    if kept.sum() < FEWEST_POINTS or y[kept].max() < y.max() / 2 or x[y.argmax()] <= 0:
        raise InputError(
            "the measured displacement must grow from about 0; check the columns and their order"
        )
    return np.asarray(kept)

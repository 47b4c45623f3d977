"""A measured curve as the target of a fit, and the misfit of a computed one.

If the measured curve has a sudden drop, the computed one is stretched along x until its own drop
lies there, and the stretch is one more residual. A plain difference would compare the broken part
with the whole one, and its derivative would not show which way the drop must move.
"""

from dataclasses import dataclass

import numpy as np

from ..problem.accuracy import Accuracy
from ..runtime.parallel import Floats

DROP_RESOLUTION = 5e-4
"""The share of its load to which a computed drop is located. That gives Gc to 0.1%."""

_BINS = 200
"""The number of equal intervals of x in which points are averaged, so that slow stretches of a test
count no more than quick ones."""

_SUDDEN, _NARROW = 0.25, 0.01
"""The least fall of a sudden drop, as a share of the peak; and the share of the travel within which
it falls, unless it does so from one point to the next."""

_RAMP = 0.04
"""The share of the travel over which a drop is spread if only the computed curve has it. Points
then lie on the drop, and pull it."""

_KNEE = 0.03
"""The bulge of the test over a step, as a share of its peak, above which the step is halved."""

_UNRESOLVED = 1 / 8
"""The share of the target by which a straight line between two of the solver's own steps may miss
the curve. The standard errors include it, so a fit ends before it would chase such a change."""

_LEAST_NOISE = 1e-5
"""The least noise, as a share of the peak. It keeps a straight curve's weights finite."""


@dataclass(frozen=True)
class _Drop:
    start: float
    end: float
    share: float
    """The force halfway down, as a share of the peak."""

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    @property
    def uncertainty(self) -> float:
        """The relative uncertainty of its place."""
        return float(max((self.end - self.start) / self.middle / 12**0.5, 2 * DROP_RESOLUTION))


class Target:
    """The curve to fit. `measured` has x and y as two rows, in the order of the test."""

    def __init__(self, measured: Floats, accuracy: Accuracy) -> None:
        x, y = measured
        self.peak, self.travel = float(y.max()), float(x.max())
        self._drop, parts = None, [measured]
        if found := _sudden_fall(x, y):
            before, after = found
            share = (y[before] + y[after]) / 2 / self.peak
            self._drop = _Drop(x[before], max(x[before], x[after]), share)
            parts = [measured[:, : before + 1], measured[:, after:]]
        self._parts = [_binned(part, np.ptp(x) / _BINS) for part in parts]
        self.x, self.y = np.concatenate(self._parts, axis=1)
        # The median of |second differences| is 0.675 √6 times the deviation of white noise.
        scatter = np.median(np.abs(np.diff(self.y, 2))) / (0.675 * 6**0.5)
        self._noise = max(float(scatter), _LEAST_NOISE * self.peak)
        share = 0.0 if accuracy.as_given else _UNRESOLVED * accuracy.target
        # The error of a computed curve is smooth, so it does not average out over the points.
        self.unresolved = np.full(len(self.x), share * self.peak / self._noise * len(self.x) ** 0.5)
        """How far each residual may move when other constants bring other cells and steps."""
        if self._drop:
            self.unresolved = np.append(self.unresolved, share / self._drop.uncertainty)

    @property
    def has_drop(self) -> bool:
        return self._drop is not None

    def is_covered_by(self, points: Floats) -> bool:
        """Whether a computed curve goes far enough, with a margin for a rig's negative slack."""
        if not (drop := self._drop):
            return bool(points[0, -1] >= (1 + _NARROW) * self.travel)
        index, place = _fall_below(points, drop.share)
        return index < points.shape[1] and points[0, -1] - place >= self.travel - drop.start

    def has_knee_between(self, start: float, end: float) -> bool:
        """Whether it rises there in a way that a straight line would miss, as at yielding."""
        inside = (self.x > start) & (self.x < end)
        if not inside.any() or end > self.x[self.y.argmax()]:
            return False
        ends = np.interp([start, end], np.append(0, self.x), np.append(0, self.y))
        bulge = self.y[inside] - np.interp(self.x[inside], [start, end], ends)
        return bool(bulge.max() > _KNEE * self.peak + 4 * self._noise)

    def is_reached_by(self, points: Floats) -> bool:
        """Whether a computed curve says something of the whole test: it has the test's drop, or
        goes as far as the test, or ends broken."""
        if self._drop:
            return _fall_below(points, self._drop.share)[0] < points.shape[1]
        is_broken = points[1, -1] < _NARROW * points[1].max()
        return bool(is_broken or points[0].max() >= (1 - _RAMP) * self.travel)

    def residuals(self, points: Floats) -> Floats:
        """The residuals in units of the noise. The first `len(self.x)` are those of the force."""
        x, y = np.maximum.accumulate(points[0]), points[1]
        if not (drop := self._drop):
            ramps = _RAMP * self.travel * (np.diff(x, prepend=-np.inf) == 0)
            forces = np.interp(self.x, np.maximum.accumulate(x + ramps), y)
            return np.asarray((forces - self.y) / self._noise)
        index, computed = _fall_below(np.array([x, y]), drop.share)
        # The test only shows that the drop lies between two of its points.
        measured, origin = np.clip(computed, drop.start, drop.end), min(x[0], drop.start / 2)
        is_vertical = index < len(x) and x[index] == x[index - 1]
        rising, falling = (slice(index), slice(index, None)) if is_vertical else (slice(None),) * 2
        before, after = (part[0] for part in self._parts)
        stretched = origin + (before - origin) * (computed - origin) / (measured - origin)
        forces = np.append(
            np.interp(stretched, x[rising], y[rising]),
            np.interp(after + computed - measured, x[falling], y[falling]),
        )
        stretch = np.log(max(computed / drop.middle, DROP_RESOLUTION)) / drop.uncertainty
        return np.append((forces - self.y) / self._noise, stretch)

    def misfit(self, points: Floats) -> float:
        """The root mean square of the plain difference, as a share of the peak."""
        forces = np.interp(self.x, np.maximum.accumulate(points[0]), points[1])
        return float(np.sqrt(np.mean((forces - self.y) ** 2)) / self.peak)


def before_the_break(measured: Floats) -> Floats:
    """The measured curve without a sudden fall that ends the test."""
    x, y = measured
    found = _sudden_fall(x, y)
    if found and found[0] > 1 and y[found[1] :].max() < _SUDDEN * y.max():
        return measured[:, : found[0] + 1]
    return measured


def _sudden_fall(x: Floats, y: Floats) -> tuple[int, int] | None:
    """The last point before the largest sudden fall, and the first one after it."""
    reached, indices = np.maximum.accumulate(x), np.arange(len(x))
    ends = np.searchsorted(reached, reached + _NARROW * np.ptp(x), side="right") - 1
    ends = np.minimum(np.maximum(ends, indices + 1), len(x) - 1)
    first = int((y - y[ends]).argmax())
    if (fall := y[first] - y[ends[first]]) < _SUDDEN * y.max():
        return None
    window = y[first : ends[first] + 1]
    after = int(np.flatnonzero(window < y[ends[first]] + fall / 8)[0])
    return first + int(np.flatnonzero(window[:after] > y[first] - fall / 8)[-1]), first + after


def _fall_below(points: Floats, share: float) -> tuple[int, float]:
    """The first point below this share of the peak so far, and the x at which the curve passes it;
    or else the curve's end."""
    x, y = points
    levels = share * np.maximum.accumulate(y)
    if not (below := np.flatnonzero(y < levels)).size:
        return len(x), float(x[-1])
    i = int(below[0])
    return i, float(np.interp(levels[i], y[[i, i - 1]], x[[i, i - 1]]))


def _binned(points: Floats, width: float) -> Floats:
    _, bins, counts = np.unique(points[0] // width, return_inverse=True, return_counts=True)
    return np.array([np.bincount(bins, values) / counts for values in points])

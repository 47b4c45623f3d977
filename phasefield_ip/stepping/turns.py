"""The loads at which a formula of the load turns, between the levels of a path."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..errors import InputError
from ..problem.amplitudes import LoadLevel
from ..problem.problem import Problem
from ..runtime.parallel import Floats, on_root
from ..user_input.formulas import Value, names_load, names_position, values_at

_SLIGHT = 1 / 8
"""The share of a formula's range, in targets, by which it must come back for a turn to count."""

_MOST_POINTS = 500
"""The nodes at which a formula of the position is watched. More would only find more turns of a
load that travels."""

_SAMPLES = (1021, 8191, 65521)
"""The samples along the path, until they resolve the formula. Primes meet no period."""

_RESOLVED = 0.2
"""The share of its range by which a formula may change between most of its samples."""

_ZOOMS, _ZOOM_SAMPLES = 4, 21
"""Each zoom locates a turn ten times better."""


def formulas_of_load(problem: Problem) -> list[Value]:
    stated = (load for load in problem.stated_loads if load.amplitude is None)
    return [load.value for load in stated if names_load(load.value)]


def with_turns(
    problem: Problem, first_load: float, levels: Sequence[LoadLevel]
) -> list[tuple[LoadLevel, bool]]:
    """The levels of a path, and between them those at which a formula turns, which are marked."""
    if not (formulas := formulas_of_load(problem)):
        return [(level, False) for level in levels]
    domain, loads = problem.mesh.domain, [first_load, *(level.load for level in levels)]
    parts = domain.comm.gather(domain.geometry.x)

    def search() -> list[tuple[int, float]]:
        assert parts
        points, slight = np.unique(np.concatenate(parts), axis=0), _SLIGHT * problem.accuracy.target
        count = min(len(points), _MOST_POINTS)
        points = points[np.random.default_rng(0).permutation(len(points))[:count]]
        return sorted({t for f in formulas for t in _turns(_sampler(f, points), loads, slight)})

    unloaded = LoadLevel(0.0).with_held_factors(problem.amplitudes)
    found = [(level, False) for level in levels]
    for index, share in reversed(on_root(domain.comm, search)):
        before = levels[index - 1] if index else unloaded
        found.insert(index, (before.towards(levels[index], share), True))
    return found


def _sampler(formula: Value, points: Floats) -> Callable[[Floats], Floats]:
    """The formula by load and point; 0 where it is not defined, which may be off its place."""
    points = points if names_position(formula) else points[:1]

    def at(load: float) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return values_at(formula, points, load)
        except InputError:
            return np.zeros(len(points))

    return lambda loads: np.nan_to_num([at(load) for load in loads], posinf=0, neginf=0)


def _turns(
    sample: Callable[[Floats], Floats], loads: Sequence[float], slight: float
) -> Iterator[tuple[int, float]]:
    """Each turn, as the index of its step and its share of that."""
    low, high = min(loads), max(loads)
    for count in _SAMPLES:
        values = sample(grid := np.linspace(low, high, count + 1))
        extent = np.ptp(values, axis=0).max()
        if np.quantile(np.abs(np.diff(values, axis=0)).max(axis=1), 0.9) <= _RESOLVED * extent:
            break
    for index, (first, last) in enumerate(pairwise(loads)):
        inside = slice(*np.searchsorted(grid, sorted((first, last))))
        if inside.start == inside.stop:
            continue
        way = 1 if last > first else -1
        along = np.array([first, *grid[inside][::way], last])
        series = np.concatenate([sample(along[:1]), values[inside][::way], sample(along[-1:])])
        for at, point, sense in _reversals(series, slight * extent):
            ends = along[[at - 1, at + 1]]
            for _ in range(_ZOOMS):
                near = np.linspace(ends[0], ends[1], _ZOOM_SAMPLES)
                best = int(np.argmax(sense * sample(near)[:, point]))
                ends = near[[max(best - 1, 0), min(best + 1, _ZOOM_SAMPLES - 1)]]
            yield index, float((near[best] - first) / (last - first))


def _reversals(series: Floats, slight: float) -> Iterator[tuple[int, int, int]]:
    """Each sample from which a point comes back by more than `slight`; with that point, and the
    sense of its extreme. Each is counted from the one before."""
    anchor, now = 0, 0
    high = low = series[0]
    while (now := now + 1) < len(series):
        high, low = np.maximum(high, series[now]), np.minimum(low, series[now])
        ends = series[[anchor, now]]
        beyond = np.array([high - ends.max(axis=0), ends.min(axis=0) - low])
        if beyond.max() > slight:
            side, point = np.unravel_index(beyond.argmax(), beyond.shape)
            sense = -1 if side else 1
            anchor = now = anchor + int(np.argmax(sense * series[anchor:now, point]))
            high = low = series[anchor]
            yield anchor, int(point), sense

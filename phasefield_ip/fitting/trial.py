"""One run of a fit: its curve, and how each point of it moves with the constants.

At fixed loads, a sudden drop has no derivative. So its load is found by bisection, and its two
points are moved with the constants in such a way that the damage before the drop stays the same.
At the fold of the path, that is the derivative of the fold itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from ..body.solution import Solution
from ..errors import InputError
from ..measures.columns import curve_point
from ..physics.fields import DAMAGE
from ..problem.amplitudes import LoadLevel
from ..problem.output import Curve
from ..runtime.parallel import Floats, anywhere, smallest, total
from ..schemes.base import bounded
from .sensitivities import SensitiveStepper
from .target import DROP_RESOLUTION, Target

_SUDDEN = 0.1
"""A step in which the force falls by more than this share of the peak is bisected."""

_BROKEN = 0.005
"""A run ends once the force is below this share of its peak."""

_MOST_EXTENSION = 4
"""The path is continued by at most so many times its steps. That reaches the drop of a material
that is 25 times too tough."""


@dataclass(frozen=True)
class Trial:
    points: Floats
    """The x and the y of the curve, as two rows. A sudden drop has two points with one x."""
    slopes: Floats
    """Their derivatives by each constant."""
    warnings: list[str]


def _continued(levels: Sequence[LoadLevel]) -> Iterator[LoadLevel]:
    yield from levels
    before = levels[-2] if len(levels) > 1 else LoadLevel(0.0, (0.0,) * len(levels[0].factors))
    for steps in range(_MOST_EXTENSION * len(levels)):
        yield before.towards(levels[-1], steps + 2)


class TrialRun:
    def __init__(self, stepper: SensitiveStepper, curve: Curve) -> None:
        self._stepper, self._curve, self._numbers = stepper, curve, count(1)
        self._points = [np.zeros(2)]
        self._slopes = [np.zeros((len(stepper.changes), 2))]
        self._force = self._peak = 0.0
        self._shifts: Floats = np.zeros(len(stepper.changes))

    def follow(self, levels: Sequence[LoadLevel], target: Target) -> Trial:
        """Along the levels and beyond them, until the curve covers the target."""
        for level in _continued(levels):
            self._advance(level, target)
            trial = self._so_far()
            if target.is_covered_by(trial.points) or self._force < _BROKEN * self._peak:
                break
        return trial

    def _so_far(self) -> Trial:
        points = np.transpose(self._points)
        signs = np.where(points.max(axis=1) < -points.min(axis=1), -1, 1)[:, None]
        slopes = signs * np.stack(self._slopes, axis=-1)[:-1]
        return Trial(signs * points, slopes, list(self._stepper.notices.kept))

    def _attempt(self, level: LoadLevel) -> tuple[Solution, float]:
        self._stepper.recorder.reset()
        self._stepper.discretization.partial_state = None
        solution = self._stepper.reach(len(self._points), level)
        return solution, abs(curve_point(solution)["force"])

    def _falls_to(self, force: float) -> bool:
        return self._force - force > _SUDDEN * self._peak

    def _skips_a_knee(self, solution: Solution, target: Target) -> bool:
        reached = curve_point(solution).get(self._curve[0], 0.0)
        return target.has_knee_between(abs(self._points[-1][0]), abs(reached))

    def _advance(self, level: LoadLevel, target: Target) -> None:
        stepper, end, kept = self._stepper, level, len(self._points)
        solution, force = self._attempt(end)
        while self._skips_a_knee(solution, target) and not _are_close(stepper.state.level, end):
            end = stepper.state.level.towards(end, 0.5)
            solution, force = self._attempt(end)
        while self._falls_to(force) and not _are_close(stepper.state.level, end):
            middle = stepper.state.level.towards(end, 0.5)
            halfway, there = self._attempt(middle)
            if self._falls_to(there):
                end, force = middle, there
            else:
                self._accept(halfway)
        if end != level or len(self._points) > kept or solution.step.body is not stepper.body:
            solution, force = self._attempt(end)
        shifts = self._shifts if self._falls_to(force) else None
        self._accept(solution)
        if shifts is not None:
            self._join_drop(kept, shifts)
        if end != level:
            self._advance(level, target)

    def _accept(self, solution: Solution) -> None:
        stepper, before = self._stepper, abs(self._points[-1][0])
        row = stepper.take(next(self._numbers), lambda: solution)
        self._force, self._peak = abs(row["force"]), max(self._peak, abs(row["force"]))
        self._points.append(np.array([row[name] for name in self._curve]))
        derivatives = stepper.derivatives(solution)
        self._slopes.append(np.array([[d.get(n, 0.0) for n in self._curve] for d in derivatives]))
        if not self._slopes[-1][-1, 0]:
            # A prescribed travel is read from the load, and so does not see its scale.
            self._slopes[-1][-1, 0] = self._points[-1][0]
        rates = _progress_rates(solution) / stepper.changes
        self._shifts = -rates / (rates[-1] or np.inf)
        if abs(self._points[-1][0]) < before and self._force == self._peak:
            raise InputError(f"a fit needs a curve whose {self._curve[0]} only grows")

    def _join_drop(self, first: int, shifts: Floats) -> None:
        """Of the bisection's points, whose slopes grow without bound, keep only the last."""
        del self._points[first:-2], self._slopes[first:-2]
        for slopes in self._slopes[-2:]:
            slopes += shifts[:, None] * slopes[-1]
        self._points[-1][0], self._slopes[-1][:, 0] = self._points[-2][0], self._slopes[-2][:, 0]


def _are_close(first: LoadLevel, second: LoadLevel) -> bool:
    one, other = ((level.load, *level.factors) for level in (first, second))
    return bool(np.allclose(one, other, rtol=DROP_RESOLUTION, atol=0))


def _progress_rates(solution: Solution) -> Floats:
    """How much nearer each neighbour is to breaking: by its damage where that grows, or else by the
    damage criterion where that is nearest to being met."""
    step, whole, comm = solution.step, solution.objective, solution.step.body.comm
    owned = slice(step.body.nodes.owned)
    growth = (solution.point[DAMAGE] - step.start.fields[DAMAGE])[owned]
    if anywhere(comm, growth > 0):
        changes = ((n.point[DAMAGE] - solution.point[DAMAGE])[owned] for n in solution.perturbed)
        return np.array([total(comm, growth * change) for change in changes])
    problem = bounded(step, whole)
    breakable = whole.rows_of(DAMAGE) & (problem.lower < problem.upper)
    here, *nearby = (
        smallest(comm, (each.gradient / problem.gradient_scale)[breakable], 1e9)
        for each in (solution, *solution.perturbed)
    )
    return np.asarray(here - np.array(nearby))

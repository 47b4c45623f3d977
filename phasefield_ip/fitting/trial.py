"""One run of a fit: its curve, and how each point of it moves with the constants.

At fixed loads, a sudden drop has no derivative. So its load is found by bisection, and its two
points are moved with the constants in such a way that the damage before the drop stays the same.
At the fold of the path, that is the derivative of the fold itself. Under crack control, and
against the cycle or the time, the curve is that of the load control's own steps.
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
from ..problem.peak import CYCLE_PEAK, follows_crack
from ..problem.terms import TIME
from ..results.history import Row
from ..runtime.parallel import Floats, anywhere, smallest, total
from ..schemes.base import bounded
from ..stepping.cycles import CYCLE
from ..stepping.load_control import LoadControl
from ..stepping.own_steps import OwnStep
from .sensitivities import SensitiveStepper
from .target import DROP_RESOLUTION, Target

_SUDDEN = 0.1
"""The fall of the force, as a share of the peak, above which a step is bisected."""

_NEAR_DROP = 0.95
"""The share of a drop's travel from which the points before it move with it."""

_BROKEN = 0.005
"""The share of the peak force below which a run ends."""

_MOST_EXTENSION = 4
"""The longest continuation of the path, in multiples of its steps. That reaches the drop of a
material that is 25 times too tough."""


@dataclass(frozen=True)
class Trial:
    points: Floats
    """The x and the y of the curve, as two rows. A sudden drop has two points with one x."""
    slopes: Floats
    """The points' derivatives by each constant."""
    warnings: list[str]


def _continued(levels: Sequence[LoadLevel]) -> Iterator[LoadLevel]:
    """The levels up to the furthest, and then more in the direction of the last."""
    furthest = max(reversed(range(len(levels))), key=lambda index: abs(levels[index].load))
    yield from (levels := levels[: furthest + 1])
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

        self._has_moved = False
        self._sense = self._travel = self._furthest = 0.0
        """The sign of the test's travel; the last travel, and the furthest, in that sense."""

    def follow(self, control: LoadControl, target: Target) -> Trial:
        """Solve steps until the curve covers the target, or the part is broken."""
        levels = control.levels
        self._sense = np.sign(levels[0].load * max((each.load for each in levels), key=abs)) or 1.0
        if control.loading.crack_step or {CYCLE, TIME} & set(self._curve):
            steps = self._steps_of(control)
        elif control.adds_steps:
            steps = self._own_steps(control, target)
        else:
            steps = self._steps_along(levels, target)
        for _ in steps:
            is_broken = self._force < _BROKEN * self._peak and TIME not in self._curve
            if is_broken or target.is_covered_by(self._so_far().points):
                break
        return self._so_far()

    def _steps_of(self, control: LoadControl) -> Iterator[None]:
        rows: list[Row] = []
        while (row := control.advance(self._stepper, rows)) is not None:
            is_solved_for = follows_crack(row, rows[-1] if rows else {})
            rows.append(row)
            if CYCLE in self._curve:
                is_kept = bool(row.get(CYCLE_PEAK, True))
            else:
                is_kept = TIME in self._curve or not self._is_behind(row) or is_solved_for
            if is_kept:
                self._add_point(row, self._stepper.derivatives())
                yield

    def _own_steps(self, control: LoadControl, target: Target) -> Iterator[None]:
        """The solver's steps along the levels. They close in on a sudden drop by themselves."""
        stepper, approach = self._stepper, list[tuple[int, Floats]]()
        resolution = DROP_RESOLUTION if target.has_drop else 1.0
        for index, level in enumerate(_continued(control.levels)):
            arrived = False
            while not arrived:
                stepper.recorder.reset()
                if control.may_divide(index):
                    stride = OwnStep(stepper, len(self._points), level).solve(resolution)
                else:
                    stride = control.stride(stepper, len(self._points), index)
                point, arrived = curve_point(stride.solution), stride.arrived
                if self._is_behind(point):
                    self._take(stride.solution)
                elif self._falls_to(abs(point["force"])) and stride.is_least and approach:
                    self._accept(stride.solution)
                    self._move_with_drop(approach)
                    approach = [(len(self._points) - 1, 0 * self._shifts)]
                else:
                    self._accept(stride.solution)
                    approach.append((len(self._points) - 1, self._shifts))
                stepper.discretization.state = stride.state
                yield

    def _move_with_drop(self, approach: Sequence[tuple[int, Floats]]) -> None:
        """Let the points that lead up to a drop move as its own do. At fixed loads, their slopes
        grow without bound. A point may slide along the curve, which stays the same."""
        for index, shifts in approach[:-1]:
            if abs(self._points[index][0]) > _NEAR_DROP * abs(self._points[-2][0]):
                self._slopes[index] += shifts[:, None] * self._slopes[index][-1]
        self._join_drop(len(self._points), approach[-1][1])

    def _steps_along(self, levels: Sequence[LoadLevel], target: Target) -> Iterator[None]:
        """Step along the levels. An unloading is solved but left out, as in the measured curve."""
        stepper = self._stepper
        for level in _continued(levels):
            solution, force = self._attempt(level)
            before, furthest = self._travel, self._furthest
            if self._is_behind(curve_point(solution)):
                self._take(solution)
                continue
            if before < furthest:
                share = (furthest - before) / (self._travel - before)
                self._take(self._attempt(stepper.state.level.towards(level, share))[0])
                if np.isclose(share, 1):
                    continue
                solution, force = self._attempt(level)
            self._advance(level, target, solution, force)
            yield

    def _is_behind(self, row: Row) -> bool:
        """Whether the machine's travel is short of the furthest so far, which this updates."""
        if not self._has_moved and row["displacement"]:
            self._sense, self._has_moved = self._sense * np.sign(row["displacement"]), True
        self._travel = self._sense * row["displacement"]
        self._furthest = max(self._furthest, self._travel)
        return self._travel < self._furthest

    def _add_point(self, row: Row, derivatives: list[Row]) -> None:
        self._force, self._peak = abs(row["force"]), max(self._peak, abs(row["force"]))
        self._points.append(np.array([row[name] for name in self._curve]))
        self._slopes.append(np.array([[d.get(n, 0.0) for n in self._curve] for d in derivatives]))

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

    def _advance(self, level: LoadLevel, target: Target, solution: Solution, force: float) -> None:
        """Reach a level from its first attempt, bisecting at a knee or a sudden drop."""
        stepper, end, kept = self._stepper, level, len(self._points)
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
            self._advance(level, target, *self._attempt(level))

    def _take(self, solution: Solution) -> Row:
        return self._stepper.take(next(self._numbers), lambda: solution)

    def _accept(self, solution: Solution) -> None:
        stepper, before = self._stepper, abs(self._points[-1][0])
        self._add_point(self._take(solution), stepper.derivatives(solution))
        if not self._slopes[-1][-1, 0]:
            # A prescribed travel is read from the load, and so does not see its scale.
            self._slopes[-1][-1, 0] = self._points[-1][0]
        rates = _progress_rates(solution) / stepper.changes
        self._shifts = -rates / (rates[-1] or np.inf)
        if abs(self._points[-1][0]) < before and self._force == self._peak:
            raise InputError(f"a fit needs a curve whose {self._curve[0]} only grows")

    def _join_drop(self, first: int, shifts: Floats) -> None:
        """Keep only the last of the bisection's points, whose slopes grow without bound."""
        del self._points[first:-2], self._slopes[first:-2]
        for slopes in self._slopes[-2:]:
            slopes += shifts[:, None] * slopes[-1]
        self._points[-1][0], self._slopes[-1][:, 0] = self._points[-2][0], self._slopes[-2][:, 0]


def _are_close(first: LoadLevel, second: LoadLevel) -> bool:
    one, other = ((*level.loads, level.time) for level in (first, second))
    return bool(np.allclose(one, other, rtol=DROP_RESOLUTION, atol=0))


def _progress_rates(solution: Solution) -> Floats:
    """How much nearer each perturbed run is to breaking: by its damage where that grows, or else
    by the damage criterion where that is nearest to being met."""
    step, whole, comm = solution.step, solution.objective, solution.step.body.comm
    owned = slice(step.body.nodes.owned)
    growth = (solution.point[DAMAGE] - step.start.fields[DAMAGE])[owned]
    if anywhere(comm, growth > 0):
        changes = ((n.point[DAMAGE] - solution.point[DAMAGE])[owned] for n in solution.perturbed)
        return np.array([total(comm, growth * change) for change in changes])
    problem = bounded(step, whole)
    breakable = whole.rows_of(DAMAGE) & (problem.lower < problem.upper)
    here, *perturbed = (
        smallest(comm, (each.gradient / problem.gradient_scale)[breakable], 1e9)
        for each in (solution, *solution.perturbed)
    )
    return np.asarray(here - np.array(perturbed))

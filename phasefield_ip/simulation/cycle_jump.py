"""Skipping cycles, under error control.

The fatigue variable ᾱ obeys an ordinary differential equation in the number of cycles, whose right
side is the gain δ of one cycle. Heun's method integrates it: N cycles are skipped by adding N δ₀,
one cycle is solved and gives δ₁, and ½ N (δ₁ − δ₀) is added. That correction is also the error
estimate. A cycle is solved from its largest load to the next, and gives one row of the history.
"""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..fem.fields import DAMAGE, FATIGUE
from ..fem.load_step import LoadStep
from ..fem.objective import Objective
from ..fem.solution import Solution
from ..fem.state import State
from ..problem.amplitudes import Amplitude, Level
from ..problem.loading import Loading
from ..results.history import Row
from ..runtime.parallel import Floats, anywhere, largest
from ..schemes.crack_growth import CrackRuns
from ..schemes.overload import Overload
from .cycles import CYCLE, Cycles
from .measures import curve_point
from .stepper import Stepper

JUMP_ERROR = "jump_error"

_TOLERANCE = 0.05
"""Of the correction, as a share of ᾱ + α_T at the worst point. It is the error of Euler's method,
so what remains after the correction is far less."""

_REJECTED = 3.0
"""A jump is repeated if its error is this many times the tolerance. A tip advances cell by cell,
which makes the error of equal jumps vary by about as much."""

_LEAST_FACTOR, _MOST_FACTOR = 0.25, 2.0
"""Between the lengths of two jumps."""

_RESOLUTION = 0.002
"""The first damage, a running crack and the failure are located to this share of the cycles."""

_BROKEN = 0.9
"""The toughness of a cell with more damage no longer matters. A node whose damage rises by this
much in one jump shows that the crack has run."""


class CycleJumps(Cycles):
    columns = (CYCLE, JUMP_ERROR)

    def __init__(self, loading: Loading, amplitudes: Sequence[Amplitude]) -> None:
        super().__init__(loading, amplitudes)
        self.steps = None
        self._skipped, self._error = 0, 0.0

    def peak_rows(self, rows: Sequence[Row]) -> Sequence[Row]:
        return rows

    def planned_level(self, rows: Sequence[Row], index: int) -> Level:
        if rows[index][CYCLE] > self.cycles:
            raise InputError(
                f"it has {rows[-1][CYCLE]} cycles already, and cycles is {self.cycles}"
            )
        return self.levels[self.peak]

    def advance(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        done = int(rows[-1][CYCLE]) if rows else 0
        if self.has_failed(rows) or done == self.cycles:
            return None
        self._skipped = min(_next_jump(rows), self.cycles - done - 1)
        try:
            row = stepper.take(len(rows) + 1, lambda: self._solve(stepper, rows, done))
        except Overload:
            self.life = done + self._skipped + 1
            return None
        stepper.discretization.state = _corrected(stepper.state, self._skipped)
        return row | {CYCLE: done + self._skipped + 1, JUMP_ERROR: self._error}

    def _solve(self, stepper: Stepper, rows: Sequence[Row], done: int) -> Solution:
        while True:
            factor, resolved = _LEAST_FACTOR, self._skipped <= _RESOLUTION * done
            with ExitStack() as guards:
                if not resolved:
                    guards.enter_context(suppress(Overload, CrackRuns))
                    guards.enter_context(stepper.checking(_stop_running_crack))
                solution = self._cycle(stepper, rows)
                self._error = _error(solution, self._skipped)
                if self._error > _REJECTED * _TOLERANCE:
                    factor = _factor(self._error)
                elif resolved or not self._has_event(solution, rows):
                    return solution
            self._skipped = int(self._skipped * factor)

    def _cycle(self, stepper: Stepper, rows: Sequence[Row]) -> Solution:
        discretization, rising = stepper.discretization, self.levels[: self.peak + 1]
        discretization.partial_state = _jumped(stepper.state, self._skipped)
        *earlier, peak = (self.levels[self.peak + 1 :] if rows else self._lead) + rising
        for level in earlier:
            solution = stepper.reach(len(rows) + 1, level, halve_overload=not rows)
            discretization.partial_state = solution.as_state()
        return stepper.reach(len(rows) + 1, peak, halve_overload=not rows)

    def _has_event(self, solution: Solution, rows: Sequence[Row]) -> bool:
        """Whether the first damage or the failure lies within the jump."""
        starts = not rows[-1]["max_damage"] and anywhere(
            solution.step.body.comm, solution.point[DAMAGE]
        )
        return starts or self.is_failure(curve_point(solution)["force"], rows)


def _next_jump(rows: Sequence[Row]) -> int:
    """The first row ends at the first peak, so only the second has the gain of a whole cycle."""
    if len(rows) < 2:
        return 0
    return max(round((rows[-1][CYCLE] - rows[-2][CYCLE]) * _factor(rows[-1][JUMP_ERROR])) - 1, 0)


def _factor(error: float) -> float:
    """The error goes with the square of the jump."""
    wanted = (_TOLERANCE / error) ** 0.5 if error else _MOST_FACTOR
    return float(np.clip(wanted, _LEAST_FACTOR, _MOST_FACTOR))


def _with_fatigue(state: State, *parts: Floats) -> State:
    return replace(state, history=state.history | {FATIGUE: np.stack(parts, axis=-1)})


def _jumped(state: State, skipped: int) -> State:
    accumulated, energy, gain, _ = np.moveaxis(state.history[FATIGUE], -1, 0)
    gain = gain.clip(min=0)
    return _with_fatigue(state, accumulated + skipped * gain, energy, np.zeros_like(gain), gain)


def _corrected(state: State, skipped: int) -> State:
    accumulated, energy, gain, earlier = np.moveaxis(state.history[FATIGUE], -1, 0)
    return _with_fatigue(state, accumulated + skipped * (gain - earlier) / 2, energy, gain, earlier)


def _error(solution: Solution, skipped: int) -> float:
    body, state = solution.step.body, solution.as_state()
    accumulated, _, gain, earlier = np.moveaxis(state.history[FATIGUE], -1, 0)
    shares = skipped * np.abs(gain - earlier) / 2 / (accumulated + body.fatigue_thresholds[:, None])
    intact = solution.point[DAMAGE][body.nodes.of_cells, 0].max(axis=1) < _BROKEN
    return largest(body.comm, shares[intact & body.breakable])


def _stop_running_crack(step: LoadStep, objective: Objective, x: Floats) -> None:
    if DAMAGE in objective.names:
        rise = objective.unpack(x)[DAMAGE] - step.start.fields[DAMAGE][: step.body.nodes.owned]
        if largest(objective.comm, rise) > _BROKEN:
            raise CrackRuns

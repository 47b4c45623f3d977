"""Skipping cycles, under error control.

A cycle is solved from one peak to the next, and gives one row of the history. `extrapolation.py`
carries what builds up over the cycles between. Sub-problems are solved through those, until they
are periodic.
"""

from collections.abc import Sequence
from contextlib import ExitStack, suppress

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..errors import InputError
from ..fem.objective import Objective
from ..fem.state import State
from ..measures.columns import curve_point, measure
from ..physics.fields import DAMAGE
from ..problem.amplitudes import LoadLevel
from ..problem.loading import Loading
from ..problem.peak import ADDED, LARGEST_FORCE
from ..problem.problem import Problem
from ..results.history import Row
from ..runtime.parallel import Floats, anywhere, largest
from ..schemes.crack_growth import CrackRuns
from ..schemes.overload import Overload
from .cycles import CYCLE, Cycles
from .extrapolation import Extrapolation, extrapolation
from .extremes import Extreme
from .own_steps import Stride, tolerance_factor
from .stepper import Stepper

JUMP_ERROR, LEAST_FORCE = "jump_error", "least_force"

_TOLERANCE = 0.05
"""The correction that a jump aims at, as a share of its variable at the worst point. It is the
error of Euler's method, so what remains after the correction is far less."""

_REJECTED = 3.0
"""The error, in tolerances, above which a jump is repeated. A tip advances cell by cell, which
makes the error of equal jumps vary by about as much."""

_LEAST_FACTOR, _MOST_FACTOR = 0.25, 2.0
"""The bounds of the ratio of a jump's length to the last one's."""

_RESOLUTION = 0.002
"""The share of the cycles to which the first damage, a running crack and failure are located."""

_RUN = 0.9
"""The rise of a node's damage in one jump that shows that the crack has grown unstably."""


class CycleJumps(Cycles):
    def __init__(self, loading: Loading, problem: Problem, *, periodic: bool) -> None:
        super().__init__(loading, problem, periodic=periodic)
        self._tolerance, self._resolution = (
            each * tolerance_factor(problem) for each in (_TOLERANCE, _RESOLUTION)
        )
        self.steps = None
        self.columns = (*self.columns[:-1], JUMP_ERROR, LARGEST_FORCE, LEAST_FORCE)
        self._corrected: State
        self._done = 0
        """The cycle of the last row."""
        self._skipped, self._error = 0, 0.0
        self._forces: Row = {}
        """The largest and the least force of the last solved cycle, in the peak's sense."""
        self._resumed: tuple[int, list[int]] = 0, []
        """The number of stored rows, and the levels of the cycle that equal their last."""

    def planned_levels(self, rows: Sequence[Row]) -> list[LoadLevel | None]:
        """None: which level is the peak is known only once the part has been solved for."""
        if rows[-1][CYCLE] > self.cycles:
            raise InputError(
                f"it has {rows[-1][CYCLE]} cycles already, and cycles is {self.cycles}"
            )
        return [None] * len(rows)

    def has_arrived(self, row: Row, index: int) -> bool:
        return True

    def check_last_level(self, rows: Sequence[Row], stored: LoadLevel) -> None:
        first = self._index(int(rows[-1][CYCLE]), 0)
        equal = [
            np.allclose(level.loads, stored.loads, rtol=1e-9, atol=0)
            and (not self.loading.time or np.isclose(level.time, stored.time, rtol=1e-9, atol=0))
            for level in map(self.level, range(first, first + len(self.levels)))
        ]
        if not any(equal):
            raise InputError(f"the job has changed: the cycle no longer passes the load {stored}")
        self._resumed = len(rows), [place for place, same in enumerate(equal) if same]

    def has_ended(self, stepper: Stepper) -> bool:
        return bool(self.life) or self._done == self.cycles

    def _next_row(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        self._skipped = min(self._next_jump(rows), self.cycles - self._done - 1)
        if self._done > self._survived and self.extremes.peak.intact:
            self._skipped = 0
        try:
            row, _ = self.take(stepper, len(rows) + 1, lambda: self._solve(stepper, rows))
        except Overload:
            self.life = self._done + self._skipped + 1
            return None
        stepper.discretization.state = self._corrected
        row |= {ADDED: 0} if self.adds_steps else {}
        return row | {CYCLE: self._done + self._skipped + 1, JUMP_ERROR: self._error} | self._forces

    def is_repeated(self, index: int) -> bool:
        return bool(self._done)

    def _is_at(self, extreme: Extreme, index: int) -> bool:
        """Whether a row is at the peak. All are, unless stored with another level for that."""
        stored, levels = self._resumed
        return index >= stored or extreme.index in levels

    def _largest(self, row: Row, column: str) -> float:
        return row.get(LARGEST_FORCE, row[column]) if column == "force" else row[column]

    def note(self, row: Row, stepper: Stepper | None) -> None:
        peak, self._done = self.extremes.peak, int(row[CYCLE])
        if self._is_at(peak, self.reached) and np.isclose(
            row["load"], self.levels[peak.index].load, rtol=1e-9, atol=0
        ):
            super().note(row, stepper)
        else:
            self.reached += 1

    def _readings(self, row: Row, index: int) -> dict[Extreme, float]:
        """The readings at the cycle's ends. The first row may not have passed the valley."""
        extremes = self.extremes
        valley = {extremes.valley: row[LEAST_FORCE]} if index and LEAST_FORCE in row else {}
        return valley | {end: row[end.column] for end in (extremes.peak, *extremes.others)}

    def _is_located(self, cycle: int) -> bool:
        return cycle - self._survived - 1 <= self._resolution * self._survived

    def _solve(self, stepper: Stepper, rows: Sequence[Row]) -> Stride:
        while True:
            factor, resolved = _LEAST_FACTOR, self._skipped <= self._resolution * self._done
            with ExitStack() as guards:
                if not resolved:
                    guards.enter_context(suppress(Overload, CrackRuns))
                    guards.enter_context(stepper.checking(_RunningCrackCheck()))
                rule = extrapolation(stepper.body, self._skipped)
                solution = (stride := self._jump(stepper, rows, rule)).solution
                self._error = rule.error(stepper.state, solution)
                if self._error > _REJECTED * self._tolerance:
                    factor = self._factor(self._error)
                elif resolved or not self._has_event(stepper, solution, rows):
                    states = stepper.state, stride.state
                    self._corrected = stepper.changed(rule.corrected, *states)
                    return stride
            self._skipped = int(self._skipped * factor)

    def _jump(self, stepper: Stepper, rows: Sequence[Row], rule: Extrapolation) -> Stride:
        """The step to the peak of the first cycle that is not skipped."""
        discretization, peak, count = stepper.discretization, self.extremes.peak, len(self.levels)
        place = peak.index if self._is_at(peak, len(rows) - 1) or not rows else self._resumed[1][0]
        first = self._index(self._done, place) + 1 if rows else 0
        last = self._index(self._done + self._skipped + 1, peak.index)

        def jumped(body: Body, state: State) -> State:
            return rule.jumped(body, self._after_cycles(body, state, first, rule.cycles))

        discretization.partial_state = stepper.changed(jumped, stepper.state)
        forces: list[float] = []
        for index in range(first + rule.cycles * count, last + 1):
            if index == first + self._skipped * count:
                start = stepper.changed(rule.beginning_cycle, discretization.start)
                discretization.partial_state, forces = start, []
            while True:
                stride = self.stride(stepper, len(rows) + 1, index)
                forces.append(curve_point(stride.solution)["force"])
                discretization.partial_state = stride.state
                if stride.arrived:
                    break
        forces.sort(reverse=peak.intact < 0)
        self._forces = {LARGEST_FORCE: forces[-1], LEAST_FORCE: forces[0]}
        return stride

    def _has_event(self, stepper: Stepper, solution: Solution, rows: Sequence[Row]) -> bool:
        """Whether the first damage or the failure lies within the jump."""
        if not rows[-1]["max_damage"] and anywhere(stepper.body.comm, solution.point[DAMAGE]):
            return True
        columns, curve = measure(solution)
        readings = self._readings(columns | curve | self._forces, len(rows))
        return self._has_failed(readings, stepper, solution.as_state())

    def _next_jump(self, rows: Sequence[Row]) -> int:
        """The cycles to skip next: none until the second row, the first to span a whole cycle."""
        if len(rows) < 2:
            return 0
        return max(
            round((rows[-1][CYCLE] - rows[-2][CYCLE]) * self._factor(rows[-1][JUMP_ERROR])) - 1, 0
        )

    def _factor(self, error: float) -> float:
        """The factor on the next jump's length. The error goes with the square of that."""
        wanted = (self._tolerance / error) ** 0.5 if error else _MOST_FACTOR
        return float(np.clip(wanted, _LEAST_FACTOR, _MOST_FACTOR))


class _RunningCrackCheck:
    """Raises `CrackRuns` once two iterates in a row show it: one may merely overshoot."""

    def __init__(self) -> None:
        self._ran = False

    def __call__(self, step: LoadStep, objective: Objective, x: Floats) -> None:
        if DAMAGE in objective.names:
            rise = objective.unpack(x)[DAMAGE] - step.start.fields[DAMAGE][: step.body.nodes.owned]
            ran, self._ran = self._ran, largest(objective.comm, rise) > _RUN
            if ran and self._ran:
                raise CrackRuns

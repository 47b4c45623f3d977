"""Skipping cycles, under error control.

The fatigue variable ᾱ obeys an ordinary differential equation in the number of cycles, whose right
side is the gain δ of one cycle. Heun's method integrates it: N cycles are skipped by adding N δ₀,
one cycle is solved and gives δ₁, and ½ N (δ₁ − δ₀) is added. That correction is also the error
estimate. A cycle is solved from one peak to the next, and gives one row of the history.
"""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..errors import InputError
from ..fem.objective import Objective
from ..fem.state import State
from ..measures.columns import curve_point, measure
from ..physics.fields import DAMAGE
from ..physics.term import CyclicTerm
from ..problem.amplitudes import Amplitude, LoadLevel
from ..problem.loading import Loading
from ..problem.peak import LARGEST_FORCE
from ..results.history import Row
from ..runtime.parallel import Floats, anywhere, largest
from ..schemes.crack_growth import CrackRuns
from ..schemes.overload import Overload
from .cycles import CYCLE, Cycles
from .extremes import Extreme
from .stepper import Stepper

JUMP_ERROR, LEAST_FORCE = "jump_error", "least_force"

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
    columns = (CYCLE, JUMP_ERROR, LARGEST_FORCE, LEAST_FORCE)

    def __init__(
        self, loading: Loading, amplitudes: Sequence[Amplitude], *, periodic: bool
    ) -> None:
        super().__init__(loading, amplitudes, periodic=periodic)
        self.steps = None
        self._skipped, self._error = 0, 0.0
        self._forces: Row = {}
        """The largest and the least of the cycle that was solved last, in the peak's sense."""
        self._resumed: tuple[int, list[int]] = 0, []
        """The number of stored rows, and the levels of the cycle that equal their last."""

    def planned_level(self, rows: Sequence[Row], index: int) -> None:
        """Which level is the peak is known only once the part has been solved for."""
        if rows[index][CYCLE] > self.cycles:
            raise InputError(
                f"it has {rows[-1][CYCLE]} cycles already, and cycles is {self.cycles}"
            )

    def check_amplitudes(self, rows: Sequence[Row], stored: LoadLevel) -> None:
        wanted = (stored.load, *stored.factors)
        equal = [np.allclose((a, *b), wanted, rtol=1e-9, atol=0) for a, b in self.levels]
        if not any(equal):
            raise InputError(f"the job has changed: the cycle no longer passes the load {stored}")
        self._resumed = len(rows), np.flatnonzero(equal).tolist()

    def _next_row(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        done = int(rows[-1][CYCLE]) if rows else 0
        if self.life or done == self.cycles:
            return None
        self._skipped = min(_next_jump(rows), self.cycles - done - 1)
        if done > self._sound_cycle and self.extremes.peak.sound:
            self._skipped = 0
        try:
            row = stepper.take(len(rows) + 1, lambda: self._solve(stepper, rows, done))
        except Overload:
            self.life = done + self._skipped + 1
            return None
        stepper.discretization.state = _corrected(stepper.body, stepper.state, self._skipped)
        return row | {CYCLE: done + self._skipped + 1, JUMP_ERROR: self._error} | self._forces

    def _is_at(self, extreme: Extreme, index: int) -> bool:
        """Each row is at the peak, unless its folder was stored with another level for that."""
        stored, levels = self._resumed
        return index >= stored or extreme.index in levels

    def _largest(self, row: Row, column: str) -> float:
        return row.get(LARGEST_FORCE, row[column]) if column == "force" else row[column]

    def _note(self, row: Row) -> None:
        peak = self.extremes.peak
        if self._is_at(peak, self._noted) and np.isclose(
            row["load"], self.levels[peak.index].load, rtol=1e-9, atol=0
        ):
            super()._note(row)
        else:
            self._noted += 1

    def _readings(self, row: Row, index: int) -> dict[Extreme, float]:
        """The first row ends at the first peak, and may not have passed the valley."""
        extremes = self.extremes
        valley = {extremes.valley: row[LEAST_FORCE]} if index and LEAST_FORCE in row else {}
        return valley | {end: row[end.column] for end in (extremes.peak, *extremes.others)}

    def _is_located(self, cycle: int) -> bool:
        return cycle - self._sound_cycle - 1 <= _RESOLUTION * self._sound_cycle

    def _solve(self, stepper: Stepper, rows: Sequence[Row], done: int) -> Solution:
        while True:
            factor, resolved = _LEAST_FACTOR, self._skipped <= _RESOLUTION * done
            with ExitStack() as guards:
                if not resolved:
                    guards.enter_context(suppress(Overload, CrackRuns))
                    guards.enter_context(stepper.checking(_RunningCrackCheck()))
                solution = self._cycle(stepper, rows)
                self._error = _error(solution, self._skipped)
                if self._error > _REJECTED * _TOLERANCE:
                    factor = _factor(self._error)
                elif resolved or not self._has_event(solution, rows):
                    return solution
            self._skipped = int(self._skipped * factor)

    def _cycle(self, stepper: Stepper, rows: Sequence[Row]) -> Solution:
        discretization, peak = stepper.discretization, self.extremes.peak
        discretization.partial_state = _jumped(stepper.body, stepper.state, self._skipped)
        start = peak.index if self._is_at(peak, len(rows) - 1) or not rows else self._resumed[1][0]
        levels = (self.levels[start + 1 :] if rows else self._lead) + self.levels[: peak.index + 1]
        forces = []
        for count, level in enumerate(levels, 1):
            solution = self._reach(stepper, len(rows) + 1, level, len(rows) + 1)
            forces.append(curve_point(solution)["force"])
            if count < len(levels):
                discretization.partial_state = solution.as_state()
        forces.sort(reverse=peak.sound < 0)
        self._forces = {LARGEST_FORCE: forces[-1], LEAST_FORCE: forces[0]}
        return solution

    def _has_event(self, solution: Solution, rows: Sequence[Row]) -> bool:
        """Whether the first damage or the failure lies within the jump."""
        starts = not rows[-1]["max_damage"] and anywhere(
            solution.step.body.comm, solution.point[DAMAGE]
        )
        columns, curve = measure(solution)
        return starts or self._has_failed(self._readings(columns | curve | self._forces, len(rows)))


def _next_jump(rows: Sequence[Row]) -> int:
    """The first row ends at the first peak, so only the second has the gain of a whole cycle."""
    if len(rows) < 2:
        return 0
    return max(round((rows[-1][CYCLE] - rows[-2][CYCLE]) * _factor(rows[-1][JUMP_ERROR])) - 1, 0)


def _factor(error: float) -> float:
    """The error goes with the square of the jump."""
    wanted = (_TOLERANCE / error) ** 0.5 if error else _MOST_FACTOR
    return float(np.clip(wanted, _LEAST_FACTOR, _MOST_FACTOR))


def _cyclic_terms(body: Body) -> list[CyclicTerm]:
    return [term for term in body.terms if isinstance(term, CyclicTerm)]


def _jumped(body: Body, state: State, skipped: int) -> State:
    for term in _cyclic_terms(body):
        state = replace(state, history=state.history | term.skipped(state.history, skipped))
    return state


def _corrected(body: Body, state: State, skipped: int) -> State:
    for term in _cyclic_terms(body):
        state = replace(state, history=state.history | term.corrected(state.history, skipped))
    return state


def _error(solution: Solution, skipped: int) -> float:
    body, increment, history = (
        solution.step.body,
        solution.step.increment,
        solution.as_state().history,
    )
    shares = np.max(
        [t.correction_shares(increment, history, skipped) for t in _cyclic_terms(body)], 0
    )
    intact = solution.point[DAMAGE][body.nodes.of_cells, 0].max(axis=1) < _BROKEN
    return largest(body.comm, shares[intact & body.breakable])


class _RunningCrackCheck:
    """One iterate may overshoot, as the first of a step to no load does. So it takes two."""

    def __init__(self) -> None:
        self._ran = False

    def __call__(self, step: LoadStep, objective: Objective, x: Floats) -> None:
        if DAMAGE in objective.names:
            rise = objective.unpack(x)[DAMAGE] - step.start.fields[DAMAGE][: step.body.nodes.owned]
            ran, self._ran = self._ran, largest(objective.comm, rise) > _BROKEN
            if ran and self._ran:
                raise CrackRuns

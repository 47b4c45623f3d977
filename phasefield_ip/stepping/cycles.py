"""Repeating the load path, cycle by cycle, until the part fails."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..errors import InputError
from ..fem.state import State
from ..problem.amplitudes import LoadLevel
from ..problem.loading import Loading
from ..problem.peak import CYCLE_PEAK, LARGEST_FORCE
from ..problem.problem import Problem
from ..results.history import Row
from ..runtime.parallel import largest
from ..schemes.overload import Overload
from .extremes import Extreme, Extremes
from .intact_response import intact_response
from .load_control import LoadControl
from .own_steps import Stride
from .stepper import Stepper

CYCLE = "cycle"

_FAILED = 0.1
"""The share of the peak force below which a part has failed, unless `stop_below` says."""

_LATER, _LONGER = 2.0, 1.1
"""The factors on the cycles and on the crack's size after which fields are stored by default."""

_PERIODIC = 1e-3
"""The share by which all cycles to come may change a sub-problem that counts as periodic."""

_TRANSIENT_CYCLES = 20
"""The cycles in which a sub-problem may take on its lag, before the cycle's ends are found."""


class Cycles(LoadControl):
    """Cyclic loading. `levels` are those of one cycle, which ends where it began. If `periodic`,
    formulas bring the loads back, and the load parameter starts anew in each cycle."""

    def __init__(self, loading: Loading, problem: Problem, *, periodic: bool) -> None:
        super().__init__(loading, problem)
        amplitudes = problem.amplitudes
        assert loading.cycles
        self.cycles, self._periodic = loading.cycles, periodic
        closed, factors = (loading, amplitudes) if periodic else loading.closed(amplitudes)
        levels = closed.levels(factors)
        self._lead, self.levels = (levels[:1], levels[1:]) if loading.path[0] else ([], levels)
        self._period = levels[-1].time - sum(level.time for level in self._lead)
        self.steps = self._index(self.cycles + 1, 0)
        self.columns += (CYCLE, CYCLE_PEAK)
        self.facts["load_ratio"] = 0.0
        self.life: int | None = None
        self._extremes: Extremes | None = None
        self._carried: dict[str, float] = {}
        """The largest reading of each column, as a share of the intact part's at the peak."""
        self._survived = 0
        """The last cycle that the part is known to have survived."""
        self._evolves = False
        self._stored: Row | None = None

    def find_turns(self) -> None:
        levels = self._with_turns([*self._lead, *self.levels])
        first = levels.index(self._lead[0]) + 1 if self._lead else 0
        self._lead, self.levels = levels[:first], levels[first:]

    def is_turn(self, index: int) -> bool:
        lead = len(self._lead)
        return super().is_turn(index if index < lead else lead + (index - lead) % len(self.levels))

    @property
    def extremes(self) -> Extremes:
        assert self._extremes
        return self._extremes

    def _index(self, cycle: int, place: int) -> int:
        """The index, among all levels of the run, of this place in this cycle."""
        return len(self._lead) + (cycle - 1) * len(self.levels) + place

    def _cycle_of(self, index: int) -> int:
        return max(index - len(self._lead), 0) // len(self.levels) + 1

    def level(self, index: int) -> LoadLevel:
        if index < len(self._lead):
            return self._lead[index]
        done, place = divmod(index - len(self._lead), len(self.levels))
        return self.levels[place]._replace(time=self.levels[place].time + done * self._period)

    def start_of(self, index: int, state: State) -> State:
        """The state with a periodic path's load reset, so that halving never takes the way back."""
        first, *_, last = self.loading.path
        begins_cycle = index == self._index(self._cycle_of(index), 0)
        if not (self._periodic and begins_cycle and state.load == last):
            return state
        perturbed = tuple(self.start_of(index, each) for each in state.perturbed)
        none = (0.0,) * len(state.load_increments)
        return replace(state, load=first, load_increments=none, perturbed=perturbed)

    def labels(self, index: int, *, arrived: bool) -> Row:
        at_peak = arrived and self._is_at(self.extremes.peak, index)
        own = {CYCLE: self._cycle_of(index), CYCLE_PEAK: int(at_peak)}
        return super().labels(index, arrived=arrived) | own

    def prepare(self, stepper: Stepper) -> None:
        if self._extremes:
            return
        body, responses = stepper.body, []
        self._evolves = any(term.evolves_in_time for term in body.terms)
        state, cycles = (
            body.initial_state(),
            self._evolves * min(_TRANSIENT_CYCLES, self.cycles - 1),
        )
        for index in range(len(self._lead)):
            state = self._after_sub_problems(body, state, index)
        state = self._after_cycles(body, state, self._index(1, 0), cycles)
        for index in range(self._index(cycles + 1, 0), self._index(cycles + 2, 0)):
            start = self.start_of(index, state)
            responses.append(intact_response(stepper, start, self.level(index)))
            state = self._after_sub_problems(body, state, index)
        self._extremes = Extremes(body, responses)
        self.facts["load_ratio"] = self._extremes.load_ratio

    def _after_sub_problems(self, body: Body, state: State, index: int) -> State:
        """The state at this level, if only the terms' sub-problems are solved."""
        step = LoadStep(body, self.start_of(index, state), self.level(index))
        load, factors, _ = step.level
        history = step.increment.history
        return replace(state, load=load, factors=factors, time=step.time, history=history)

    def _after_cycles(self, body: Body, state: State, first: int, cycles: int) -> State:
        """The sub-problems' state after whole cycles from level `first`, solved until periodic."""
        sizes, count = dict.fromkeys(state.history, 0.0), len(self.levels)
        end = state.time + cycles * self._period
        for cycle in range(cycles if self._evolves else 0):
            before = state.history
            for index in range(first + cycle * count, first + (cycle + 1) * count):
                state = self._after_sub_problems(body, state, index)
                for name, values in state.history.items():
                    sizes[name] = max(sizes[name], largest(body.comm, np.abs(values)))
            if all(
                (cycles - cycle - 1) * largest(body.comm, np.abs(state.history[name] - values))
                <= _PERIODIC * sizes[name]
                for name, values in before.items()
            ):
                break
        return replace(state, time=end)

    def has_ended(self, stepper: Stepper) -> bool:
        return bool(self.life) or self.reached == self._index(self.cycles + 1, 0)

    @property
    def least_force(self) -> float:
        """`stop_below` applies only to the ends of a cycle."""
        return 0.0

    def note_break(self) -> None:
        self.life = self._cycle_of(self.reached)

    def _next_row(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        try:
            return super()._next_row(stepper, rows)
        except Overload:
            self.note_break()
            return None

    def stride(self, stepper: Stepper, number: int, index: int) -> Stride:
        stepper.discretization.partial_state = self.start_of(index, stepper.discretization.start)
        return super().stride(stepper, number, index)

    def is_repeated(self, index: int) -> bool:
        if self._cycle_of(index) > 1 or not self.adds_steps:
            return self._cycle_of(index) > 1
        # Short steps let fatigue break the part within its first cycle.
        return any(self.level(earlier).loads == self.level(index).loads for earlier in range(index))

    def note_arrival(self, row: Row, stepper: Stepper | None) -> None:
        extremes, cycle = self.extremes, int(row[CYCLE])
        # A folder may have been stored with no load cell on the supports.
        if self.life or not row[extremes.peak.column]:
            return
        for end in (each for each in (extremes.peak, *extremes.others) if each.intact):
            share = self._largest(row, end.column) / end.intact
            self._carried[end.column] = max(self._carried.get(end.column, 0.0), share)
        if not (readings := self._readings(row, self.reached - 1)):
            return
        if not self._has_failed(readings, stepper, stepper.state if stepper else None):
            self._survived = cycle
        elif self._is_located(cycle):
            self.life = cycle
        else:
            raise InputError(
                f"the part failed between cycles {self._survived + 1:,} and {cycle:,}, and the "
                "stored steps do not tell in which. Run the job again from the start"
            )

    def _largest(self, row: Row, column: str) -> float:
        return row[column]

    def _readings(self, row: Row, index: int) -> dict[Extreme, float]:
        """The readings at those ends of the cycle that the row with this index has met."""
        ends = (self.extremes.peak, self.extremes.valley, *self.extremes.others)
        return {end: row[end.column] for end in ends if self._is_at(end, index)}

    def _is_at(self, extreme: Extreme, index: int) -> bool:
        """Whether the row with this index was solved at that end of a cycle."""
        return index == self._index(self._cycle_of(index), extreme.index)

    def _is_located(self, cycle: int) -> bool:
        """Whether a failure that is found in this cycle cannot have come much earlier."""
        return cycle <= self._survived + 1

    def _has_failed(
        self, readings: dict[Extreme, float], stepper: Stepper | None, state: State | None
    ) -> bool:
        """Whether the part has failed. With a transient, the intact one must carry more there."""
        extremes, share = self.extremes, self.loading.stop_below or _FAILED
        for end, reading in readings.items():
            least = min(share, _FAILED) if end in extremes.others else share
            if not extremes.has_failed(end, reading, self._carried.get(end.column, 0.0), least):
                continue
            if not self._evolves:
                return True
            intact = stepper and state and intact_response(stepper, state).reading(end.column)
            if intact and abs(reading) < least * abs(intact):
                return True
        return False

    def stores_fields(self, rows: Sequence[Row], every: int) -> bool:
        if every != 1:
            return super().stores_fields(rows, every)
        row, stored = rows[-1], self._stored
        if not row.get(CYCLE_PEAK, True):
            return False
        if (
            stored is None
            or row[CYCLE] >= _LATER * stored[CYCLE]
            or row["crack_size"] > _LONGER * stored["crack_size"]
        ):
            self._stored = row
        return self._stored is row

    def ending(self, rows: Sequence[Row]) -> dict[str, Any]:
        """The `life` is the cycle in which the part failed, or None if it outlasted all."""
        return {"stopped_early": self.life is not None, "life": self.life}

    def check_continues(self, rows: Sequence[Row]) -> None:
        if self._periodic and rows[0].keys() & {CYCLE, CYCLE_PEAK, LARGEST_FORCE} == {CYCLE}:
            raise InputError(
                "its release ran the path forth and back in each cycle, though the formulas close "
                "the cycle in one pass, so its cycles are miscounted. Run the job in another folder"
            )
        super().check_continues(rows)

    def planned_level(self, rows: Sequence[Row], index: int) -> LoadLevel:
        if index >= (count := self._index(self.cycles + 1, 0)):
            raise InputError(
                f"it has {rows[-1][CYCLE]} cycles already, and cycles is {self.cycles}"
                if self.adds_steps
                else f"it has {len(rows)} steps already, and the cycles have {count}"
            )
        return self.level(index)

"""Repeating the load path, cycle by cycle, until the part fails."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..body.solution import Solution
from ..errors import InputError
from ..problem.amplitudes import Amplitude, LoadLevel
from ..problem.loading import Loading
from ..problem.peak import CYCLE_PEAK, LARGEST_FORCE
from ..results.history import Row
from ..schemes.overload import Overload
from .extremes import Extreme, Extremes
from .load_control import LoadControl, levels_of
from .stepper import Stepper

CYCLE = "cycle"

_FAILED = 0.1
"""Without `stop_below`, a part has failed once its force is below this share of the peak."""

_LATER, _LONGER = 2.0, 1.1
"""By default, fields are stored when the cycles have doubled or the crack has grown by a tenth."""


class Cycles(LoadControl):
    """`levels` are those of one cycle, which ends where it began. If it is `periodic`, formulas
    bring the loads back, and the load parameter starts anew in each cycle."""

    columns: tuple[str, ...] = (CYCLE, CYCLE_PEAK)

    def __init__(
        self, loading: Loading, amplitudes: Sequence[Amplitude], *, periodic: bool
    ) -> None:
        super().__init__(loading, amplitudes)
        assert loading.cycles
        self.cycles, self._periodic = loading.cycles, periodic
        levels = self.levels if periodic else levels_of(*loading.closed(amplitudes))
        self._lead, self.levels = (levels[:1], levels[1:]) if loading.path[0] else ([], levels)
        self.steps = len(self._lead) + self.cycles * len(self.levels)
        self.facts = {"load_ratio": 0.0}
        self.life: int | None = None
        self._extremes: Extremes | None = None
        self._carried: dict[str, float] = {}
        """By column, the largest reading as a share of a sound part's at the peak."""
        self._sound_cycle = 0
        """The last that the part is known to have survived."""
        self._stored: Row | None = None

    @property
    def extremes(self) -> Extremes:
        assert self._extremes
        return self._extremes

    def _prepare(self, stepper: Stepper) -> None:
        if self._extremes is None:
            self._extremes = Extremes(stepper, self.levels)
            self.facts = {"load_ratio": self._extremes.load_ratio}

    def _next_row(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        if self.life or len(rows) == self.steps:
            return None
        number, level = len(rows) + 1, self._level(len(rows))
        cycle = max(len(rows) - len(self._lead), 0) // len(self.levels) + 1
        try:
            row = stepper.take(number, lambda: self._reach(stepper, number, level, cycle))
        except Overload:
            self.life = cycle
            return None
        return row | {CYCLE: cycle, CYCLE_PEAK: int(self._is_at(self.extremes.peak, len(rows)))}

    def _reach(self, stepper: Stepper, number: int, level: LoadLevel, cycle: int) -> Solution:
        start, (first, *_, last) = stepper.discretization.start, self.loading.path
        if self._periodic and level is self.levels[0] and start.load == last:
            # A step that is halved must not take the way back along the path.
            none = (0.0,) * len(start.load_increments)
            stepper.discretization.partial_state = replace(start, load=first, load_increments=none)
        return stepper.reach(number, level, halve_overload=cycle == 1)

    def _note(self, row: Row) -> None:
        super()._note(row)
        extremes, cycle = self.extremes, int(row[CYCLE])
        # A folder may have been stored with no load cell on the supports.
        if self.life or not row[extremes.peak.column]:
            return
        for end in (each for each in (extremes.peak, *extremes.others) if each.sound):
            share = self._largest(row, end.column) / end.sound
            self._carried[end.column] = max(self._carried.get(end.column, 0.0), share)
        if not (readings := self._readings(row, self._noted - 1)):
            return
        if not self._has_failed(readings):
            self._sound_cycle = cycle
        elif self._is_located(cycle):
            self.life = cycle
        else:
            raise InputError(
                f"the part failed between cycles {self._sound_cycle + 1:,} and {cycle:,}, and the "
                "stored steps do not tell in which. Run the job again from the start"
            )

    def _largest(self, row: Row, column: str) -> float:
        return row[column]

    def _readings(self, row: Row, index: int) -> dict[Extreme, float]:
        """At those ends of the cycle that the row with this index has met."""
        ends = (self.extremes.peak, self.extremes.valley, *self.extremes.others)
        return {end: row[end.column] for end in ends if self._is_at(end, index)}

    def _is_at(self, extreme: Extreme, index: int) -> bool:
        """Whether the row with this index was solved at that end of a cycle."""
        place = index - len(self._lead)
        return place >= 0 and place % len(self.levels) == extreme.index

    def _is_located(self, cycle: int) -> bool:
        """Whether a failure that is found in this cycle cannot have come much earlier."""
        return cycle <= self._sound_cycle + 1

    def _has_failed(self, readings: dict[Extreme, float]) -> bool:
        extremes, share = self.extremes, self.loading.stop_below or _FAILED
        return any(
            extremes.has_failed(
                end,
                reading,
                self._carried.get(end.column, 0.0),
                min(share, _FAILED) if end in extremes.others else share,
            )
            for end, reading in readings.items()
        )

    def stores_fields(self, rows: Sequence[Row], every: int) -> bool:
        if every != 1:
            return super().stores_fields(rows, every)
        row, stored = rows[-1], self._stored
        if not self._is_at(self.extremes.peak, len(rows) - 1):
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

    def planned_level(self, rows: Sequence[Row], index: int) -> LoadLevel | None:
        if self.steps and index >= self.steps:
            raise InputError(f"it has {len(rows)} steps already, and the cycles have {self.steps}")
        return self._level(index)

    def _level(self, index: int) -> LoadLevel:
        if index < len(self._lead):
            return self._lead[index]
        return self.levels[(index - len(self._lead)) % len(self.levels)]

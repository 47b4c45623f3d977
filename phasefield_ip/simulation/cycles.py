"""Repeating the load path, cycle by cycle, until the part fails."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem.amplitudes import Amplitude, Level
from ..problem.loading import Loading
from ..results.history import Row
from ..schemes.overload import Overload
from .load_control import LoadControl, levels_of
from .stepper import Stepper

CYCLE = "cycle"

_FAILED = 0.1
"""Without `stop_below`, a part has failed once a cycle's force is below this share of the peak."""

_LATER, _LONGER = 2.0, 1.1
"""By default, fields are stored when the cycles have doubled or the crack has grown by a tenth."""


class Cycles(LoadControl):
    """`levels` are those of one cycle, which ends where it began."""

    columns: tuple[str, ...] = (CYCLE,)

    def __init__(self, loading: Loading, amplitudes: Sequence[Amplitude]) -> None:
        super().__init__(loading, amplitudes)
        assert loading.cycles
        self.cycles, levels = loading.cycles, levels_of(*loading.closed(amplitudes))
        self._lead, self.levels = (levels[:1], levels[1:]) if loading.path[0] else ([], levels)
        sizes = [(abs(level.load), *np.abs(level.factors)) for level in self.levels]
        self.peak = sizes.index(max(sizes))
        """The index of the level with the largest load."""
        self.steps = len(self._lead) + self.cycles * len(self.levels)
        highest = self.levels[self.peak].load
        ratios = [level.load / highest if highest else 0.0 for level in self.levels]
        self.facts = {"load_ratio": min(ratios)}
        self.life: int | None = None
        self._stored: Row | None = None

    def advance(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        if self.has_failed(rows) or len(rows) == self.steps:
            return None
        number, level = len(rows) + 1, self.planned_level(rows, len(rows))
        cycle = max(len(rows) - len(self._lead), 0) // len(self.levels) + 1
        try:
            row = stepper.take(
                number, lambda: stepper.reach(number, level, halve_overload=cycle == 1)
            )
        except Overload:
            self.life = cycle
            return None
        return row | {CYCLE: cycle}

    def peak_rows(self, rows: Sequence[Row]) -> Sequence[Row]:
        return rows[len(self._lead) + self.peak :: len(self.levels)]

    def is_failure(self, force: float, peaks: Sequence[Row]) -> bool:
        share = self.loading.stop_below or _FAILED
        return abs(force) < share * max((abs(row["force"]) for row in peaks), default=0)

    def has_failed(self, rows: Sequence[Row]) -> bool:
        peaks = self.peak_rows(rows)
        if peaks and peaks[-1] is rows[-1] and self.is_failure(rows[-1]["force"], peaks):
            self.life = int(rows[-1][CYCLE])
        return self.life is not None

    def stores_fields(self, rows: Sequence[Row], every: int) -> bool:
        if every != 1:
            return super().stores_fields(rows, every)
        row, stored, peaks = rows[-1], self._stored, self.peak_rows(rows)
        if not peaks or peaks[-1] is not row:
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

    def planned_level(self, rows: Sequence[Row], index: int) -> Level:
        if self.steps and index >= self.steps:
            raise InputError(f"it has {len(rows)} steps already, and the cycles have {self.steps}")
        if index < len(self._lead):
            return self._lead[index]
        return self.levels[(index - len(self._lead)) % len(self.levels)]

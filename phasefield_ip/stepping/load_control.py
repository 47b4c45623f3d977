"""Load control: following the load path once. The other controls build on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..fem.state import State
from ..problem.amplitudes import Amplitude, LoadLevel
from ..problem.loading import Loading
from ..problem.peak import Peak
from ..problem.terms import TIME
from ..results.history import Row
from .intact_response import intact_response
from .stepper import Stepper

_ROUND_OFF = 1e-12
"""The relative difference up to which loads are equal: a path keeps 14 digits of them."""

_INTACT_MARGIN = 0.99
"""The share of the peak that counts as all of it for the intact part, which is solved roughly."""

_KEEP_THE_PATH = "keep the path as far as it was solved, and add legs to it"


_KEYS_OF_COLUMNS = {
    "path_step": "crack_step",
    "cycle": "cycles",
    "jump_error": "cycle_jump",
    TIME: "time",
}
"""The key of `[loading]` that adds each column to the history."""


class LoadControl:
    """Follows the loads of a `Loading`, until its `stop_below` is met.

    It decides from the rows of the history and the state alone, so a resumed run goes on alike.
    The rows of one call must begin with those of the call before.
    """

    def __init__(self, loading: Loading, amplitudes: Sequence[Amplitude]) -> None:
        self.loading, self.amplitudes = loading, amplitudes
        self.levels = loading.levels(amplitudes)
        self.steps: int | None = len(self.levels)
        """The number of steps, if it is known beforehand."""
        self.columns: tuple[str, ...] = (TIME,) if loading.time else ()
        """The columns that it adds to the history."""
        self.facts: dict[str, float] = {}
        """The values that it adds to the summary."""
        self.peak, self.reached = Peak(), 0
        """`reached` counts the levels that rows have arrived at, so it indexes the next."""
        self._noted = 0

    def advance(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        """Solve the step that follows these rows, or return None at the end."""
        self.prepare(stepper)
        for index in range(self._noted, len(rows)):
            self.note(rows[index], stepper if index == len(rows) - 1 else None)
        self._noted = len(rows)
        if self.has_ended(stepper) or (new := self._next_row(stepper, rows)) is None:
            return None
        if self.loading.time:
            new = {"step": new["step"], "load": new["load"], TIME: stepper.state.time} | new
        # A new row is noted while it is whole: the caller may keep only some of its columns.
        self.note(new, stepper)
        self._noted += 1
        return new

    def prepare(self, stepper: Stepper) -> None:
        """Set up the control, before any row is noted."""

    def note(self, row: Row, stepper: Stepper | None) -> None:
        """Take account of a row at a level, with the stepper if that still has its state."""
        self.peak.add(row)
        self.reached += 1

    def level(self, index: int) -> LoadLevel:
        return self.levels[index]

    def start_of(self, index: int, state: State) -> State:
        """The state as the step to this level takes it."""
        return state

    def labels(self, index: int, *, arrived: bool) -> Row:
        """Its columns, for a row at this level or on the way there."""
        return {}

    def has_ended(self, stepper: Stepper) -> bool:
        return self.reached == self.steps or self._meets_stop_below(stepper)

    @property
    def least_force(self) -> float:
        """The share of the peak force at which following a crack ends the run."""
        return self.loading.stop_below or 0.0

    def note_break(self) -> None:
        """Take account of a break of the part on the way to the next level."""

    def _next_row(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        number, level = len(rows) + 1, self.level(self.reached)
        return stepper.take(number, lambda: stepper.reach(number, level))

    def _meets_stop_below(self, stepper: Stepper) -> bool:
        peak, body, share = self.peak, stepper.body, self.loading.stop_below
        if not (share and peak.is_below(share)):
            return False
        if body.is_proportional and not (
            body.potential.straining_terms or body.has_forces or body.problem.amplitudes
        ):
            return peak.has_fallen(share)
        if body.problem.ductile and not peak.has_fallen(share):
            return False
        # Other loads can relieve the part or strain it, whichever way the travel goes. They do the
        # same to an intact part, unless this one has yielded.
        force = peak.row["force"]
        return (
            peak.cracking and intact_response(stepper, stepper.state).force / force > _INTACT_MARGIN
        )

    def stores_fields(self, rows: Sequence[Row], every: int) -> bool:
        """Whether the fields of the last row are written."""
        return every > 0 and len(rows) % every == 0

    def ending(self, rows: Sequence[Row]) -> dict[str, Any]:
        """What the summary says of a run that has ended."""
        return {"stopped_early": self.reached < len(self.levels)}

    def planned_level(self, rows: Sequence[Row], index: int) -> LoadLevel | None:
        """The level that a stored row must have had, or None if it was solved for its load."""
        if index >= len(self.levels):
            raise InputError(
                f"it has {len(rows)} steps already, and the load path has {len(self.levels)}"
            )
        return self.levels[index]

    def check_continues(self, rows: Sequence[Row]) -> None:
        """Raises `InputError` unless this loading would have given the stored rows."""
        for column, key in _KEYS_OF_COLUMNS.items():
            if (column in rows[-1]) != (column in self.columns):
                raise InputError(f"the job has changed: {key} cannot be added or removed")
        planned = [self.planned_level(rows, index) for index in range(len(rows))]
        for column in (name for name in ("load", TIME) if name in rows[-1]):
            pairs = zip(rows, planned, strict=True)
            values = [(row, getattr(level, column)) for row, level in pairs if level]
            rounding = _ROUND_OFF * max((abs(value) for _, value in values), default=0)
            for row, value in values:
                if abs(row[column] - value) > rounding:
                    raise InputError(
                        f"the {column} of step {row['step']} was {row[column]:.12g} and is "
                        f"{value:.12g}; {_KEEP_THE_PATH}"
                    )

    def check_last_level(self, rows: Sequence[Row], stored: LoadLevel) -> None:
        """Raise `InputError` unless this loading gives the amplitudes of the last stored state."""
        planned = self.planned_level(rows, len(rows) - 1)
        if planned and not np.allclose(stored.factors, planned.factors, rtol=1e-9, atol=0):
            raise InputError(
                f"the load of step {len(rows)} was {stored} and is {planned}; {_KEEP_THE_PATH}"
            )

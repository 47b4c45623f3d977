"""What sets the next load. This one follows the path; `crack_control` and `cycles` build on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem.amplitudes import Amplitude, LoadLevel, factors_at
from ..problem.loading import Loading
from ..problem.peak import Peak
from ..results.history import Row
from .sound_part import sound_response
from .stepper import Stepper

_ROUND_OFF = 1e-12
"""Loads that differ by this fraction of the largest are equal: a path keeps 14 digits of them."""

_SOUND_MARGIN = 0.99
"""The sound part's force is solved for roughly, so this share of the peak counts as all of it."""

_KEEP_THE_PATH = "keep the path as far as it was solved, and add legs to it"


def levels_of(loading: Loading, amplitudes: Sequence[Amplitude]) -> list[LoadLevel]:
    factors = [factors_at(each, loading.positions, len(loading.path)) for each in amplitudes]
    return [LoadLevel(load, tuple(f[i] for f in factors)) for i, load in enumerate(loading.loads)]


class LoadControl:
    """Follows the loads of a `Loading`, until its `stop_below` is met.

    It decides from the rows of the history and the state alone, so a resumed run goes on alike.
    The rows of one call must begin with those of the call before.
    """

    columns: tuple[str, ...] = ()
    """Those that it adds to the history."""

    def __init__(self, loading: Loading, amplitudes: Sequence[Amplitude]) -> None:
        self.loading, self.levels = loading, levels_of(loading, amplitudes)
        self.steps: int | None = len(self.levels)
        """The number of steps, if it is known beforehand."""
        self.facts: dict[str, float] = {}
        """For the summary."""
        self.peak, self._noted = Peak(), 0

    def advance(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        """Solve the step that follows these rows, or return None at the end."""
        self._prepare(stepper)
        for row in rows[self._noted :]:
            self._note(row)
        # A new row is noted while it is whole: the caller may keep only some of its columns.
        if (new := self._next_row(stepper, rows)) is not None:
            self._note(new)
        return new

    def _prepare(self, stepper: Stepper) -> None:
        """Called before any row is noted."""

    def _note(self, row: Row) -> None:
        """Called once with each row, in their order."""
        self.peak.add(row)
        self._noted += 1

    def _next_row(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        if len(rows) == len(self.levels) or self._meets_stop_below(stepper):
            return None
        return stepper.advance(len(rows) + 1, *self.levels[len(rows)])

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
        # same to a sound part, unless this one has yielded.
        force = peak.row["force"]
        return peak.cracking and sound_response(stepper).force / force > _SOUND_MARGIN

    def stores_fields(self, rows: Sequence[Row], every: int) -> bool:
        """Whether the fields of the last row are written."""
        return every > 0 and len(rows) % every == 0

    def ending(self, rows: Sequence[Row]) -> dict[str, Any]:
        """What the summary says of a run that has ended."""
        return {"stopped_early": len(rows) < len(self.levels)}

    def planned_level(self, rows: Sequence[Row], index: int) -> LoadLevel | None:
        """The level that a stored row must have had, or None if it was solved for its load."""
        if index >= len(self.levels):
            raise InputError(
                f"it has {len(rows)} steps already, and the load path has {len(self.levels)}"
            )
        return self.levels[index]

    def check_continues(self, rows: Sequence[Row]) -> None:
        """Raises `InputError` unless this loading would have given the stored rows."""
        for column, key in (("path_step", "crack_step"), ("cycle", "cycles")):
            if (column in rows[-1]) != (column in self.columns):
                raise InputError(f"the job has changed: {key} cannot be added or removed")
        if ("jump_error" in rows[-1]) != ("jump_error" in self.columns):
            raise InputError("the job has changed: cycle_jump cannot be added or removed")
        planned = [self.planned_level(rows, index) for index in range(len(rows))]
        rounding = _ROUND_OFF * max(abs(level.load) for level in self.levels)
        for row, level in zip(rows, planned, strict=True):
            if level and abs(row["load"] - level.load) > rounding:
                raise InputError(
                    f"the load of step {row['step']} was {row['load']:.12g} and is "
                    f"{level.load:.12g}; {_KEEP_THE_PATH}"
                )

    def check_amplitudes(self, rows: Sequence[Row], stored: LoadLevel) -> None:
        """The same for the factors of the last row, which only its state has."""
        planned = self.planned_level(rows, len(rows) - 1)
        if planned and not np.allclose(stored.factors, planned.factors, rtol=1e-9, atol=0):
            raise InputError(
                f"the load of step {len(rows)} was {stored} and is {planned}; {_KEEP_THE_PATH}"
            )

"""Load control: following the load path once. The other controls build on it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..body.solution import Solution
from ..errors import InputError
from ..fem.state import State
from ..problem.amplitudes import LoadLevel
from ..problem.loading import Loading
from ..problem.peak import ADDED, Peak, follows_crack
from ..problem.problem import Problem
from ..problem.terms import TIME
from ..results.history import Row
from .intact_response import intact_response
from .look_ahead import refine_for_flow
from .own_steps import OwnStep, Stride
from .stepper import Stepper
from .turns import formulas_of_load, with_turns

STEP_ERROR = "step_error"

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

    def __init__(self, loading: Loading, problem: Problem) -> None:
        self.loading, self.problem, self.amplitudes = loading, problem, problem.amplitudes
        self.adds_steps = not problem.accuracy.as_given
        self.levels = loading.levels(self.amplitudes)
        self.steps: int | None = len(self.levels)
        """The number of the user's steps, if it is known beforehand."""
        self._turns: set[LoadLevel] = set()
        """The levels at which a formula turns. They are none of the user's."""
        self.columns: tuple[str, ...] = (TIME,) if loading.time else ()
        """The columns that it adds to the history."""
        self.columns += (ADDED, STEP_ERROR) if self.adds_steps else ()
        self.remark: str | None = None
        """What was chosen for the user."""
        self.facts: dict[str, float] = {}
        """The values that it adds to the summary."""
        self.peak, self.reached = Peak(), 0
        """`reached` counts the levels that rows have arrived at, so it indexes the next."""
        self._noted = self._asked_for = 0

    def find_turns(self) -> None:
        """Add the levels at which a formula of the load turns."""
        self.levels = self._with_turns(self.levels)

    def _with_turns(self, levels: Sequence[LoadLevel]) -> list[LoadLevel]:
        marked = with_turns(self.problem, self.loading.path[0], levels)
        self._turns = {level for level, is_turn in marked if is_turn}
        return [level for level, _ in marked]

    def is_turn(self, index: int) -> bool:
        return self.level(index) in self._turns

    def has_arrived(self, row: Row, index: int) -> bool:
        """Whether a row on the way to this level is at it."""
        return not row.get(ADDED) or (self.is_turn(index) and row["load"] == self.level(index).load)

    def advance(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        """Solve the step that follows these rows, or return None at the end."""
        self.prepare(stepper)
        stepper.notices.chose(self.remark)
        if not rows:
            refine_for_flow(stepper, self.levels)
        for index in range(self._noted, len(rows)):
            self.count(rows[index], stepper if index == len(rows) - 1 else None)
        self._noted = len(rows)
        if self.has_ended(stepper) or (new := self._next_row(stepper, rows)) is None:
            return None
        if self.loading.time:
            new = {"step": new["step"], "load": new["load"], TIME: stepper.state.time} | new
        # A new row is noted while it is whole: the caller may keep only some of its columns.
        self.count(new, stepper)
        self._noted += 1
        return new

    def prepare(self, stepper: Stepper) -> None:
        """Set up the control, before any row is noted."""

    def count(self, row: Row, stepper: Stepper | None) -> None:
        """Note a row, and count it if the user has asked for it."""
        self._asked_for += not row.get(ADDED)
        self.note(row, stepper)

    def note(self, row: Row, stepper: Stepper | None) -> None:
        """Take account of a row, with the stepper if that still has its state."""
        self.peak.add(row)
        if self.has_arrived(row, self.reached):
            self.reached += 1
            self.note_arrival(row, stepper)

    def note_arrival(self, row: Row, stepper: Stepper | None) -> None:
        """Take account of a row at a level."""

    def level(self, index: int) -> LoadLevel:
        return self.levels[index]

    def start_of(self, index: int, state: State) -> State:
        """The state as the step to this level takes it."""
        return state

    def labels(self, index: int, *, arrived: bool) -> Row:
        """Its columns, for a row at this level or on the way there."""
        return {ADDED: int(self.is_turn(index) or not arrived)} if self.adds_steps else {}

    def is_repeated(self, index: int) -> bool:
        """Whether the part has borne this level before, so that it is no error if it gives way."""
        return False

    def may_divide(self, index: int) -> bool:
        """Whether steps may be added on the way to a level. A formula need not hold before the
        path begins, so its first load is reached at once."""
        if index == 0 and self.loading.path[0] and formulas_of_load(self.problem):
            return False
        return self.adds_steps

    def stride(self, stepper: Stepper, number: int, index: int) -> Stride:
        """The next step towards a level."""
        level, repeated = self.level(index), self.is_repeated(index)
        if self.may_divide(index):
            return OwnStep(stepper, number, level, repeated=repeated).solve()
        return Stride(stepper.reach(number, level, halve_overload=not repeated), arrived=True)

    def take(
        self, stepper: Stepper, number: int, solve: Callable[[], Stride]
    ) -> tuple[Row, Stride]:
        """Make what `solve` returns the next step."""
        found: list[Stride] = []

        def solution() -> Solution:
            found.append(solve())
            return found[0].solution

        row = stepper.take(number, solution)
        stepper.discretization.state = (stride := found[0]).state
        return row | ({STEP_ERROR: stride.error} if self.adds_steps else {}), stride

    def has_ended(self, stepper: Stepper) -> bool:
        return self.reached == len(self.levels) or self._meets_stop_below(stepper)

    @property
    def least_force(self) -> float:
        """The share of the peak force at which following a crack ends the run."""
        return self.loading.stop_below or 0.0

    def note_break(self) -> None:
        """Take account of a break of the part on the way to the next level."""

    def _next_row(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        number, index = len(rows) + 1, self.reached
        row, stride = self.take(stepper, number, lambda: self.stride(stepper, number, index))
        return row | self.labels(index, arrived=stride.arrived)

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
        """Whether the fields of the last row are written. The user's steps count, if given."""
        if every > 1 and self.adds_steps and self.loading.step:
            return not rows[-1][ADDED] and self._asked_for % every == 0
        return every > 0 and len(rows) % every == 0

    def ending(self, rows: Sequence[Row]) -> dict[str, Any]:
        """What the summary says of a run that has ended."""
        return {"stopped_early": self.reached < len(self.levels)}

    def planned_level(self, rows: Sequence[Row], index: int) -> LoadLevel:
        """The level with this index. Raises `InputError` if the stored rows have gone past all."""
        if index >= len(self.levels):
            raise InputError(
                f"it has {len(rows)} steps already, and the load path has {len(self.levels)}"
                if not self.adds_steps
                else f"its steps go past the end of the load path; {_KEEP_THE_PATH}"
            )
        return self.levels[index]

    def planned_levels(self, rows: Sequence[Row]) -> list[LoadLevel | None]:
        """The level that each stored row must have had, or None if it was solved for its load."""
        planned: list[LoadLevel | None] = []
        index = 0
        for row, last in zip(rows, [{}, *rows], strict=False):
            level = self.planned_level(rows, index)
            if self.has_arrived(row, index) and not follows_crack(row, last):
                planned.append(level)
                index += 1
            else:
                planned.append(None if follows_crack(row, last) else self._nearest(row, index))
        return planned

    def _nearest(self, row: Row, index: int) -> LoadLevel:
        """The level on the way to this one that is nearest to an added row. If neither the load
        nor a given time changes on that way, the row does not tell, and its factors are NaN."""
        first, last = LoadLevel(0.0).with_held_factors(self.amplitudes), self.level(index)
        if index:
            load, factors, time = self.level(index - 1)
            first = self.start_of(
                index, State({}, {}, {}, load=load, factors=factors, time=time)
            ).level
        for column in (name for name in ("load", TIME) if name in row):
            if change := getattr(last, column) - getattr(first, column):
                share = (row[column] - getattr(first, column)) / change
                return first.towards(last, min(max(share, 0.0), 1.0))
        return last._replace(factors=(np.nan,) * len(last.factors))

    def check_continues(self, rows: Sequence[Row]) -> None:
        """Raises `InputError` unless this loading would have given the stored rows."""
        for column, key in _KEYS_OF_COLUMNS.items():
            if (column in rows[-1]) != (column in self.columns):
                raise InputError(f"the job has changed: {key} cannot be added or removed")
        planned = self.planned_levels(rows)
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
        planned = self.planned_levels(rows)[-1]
        if not planned or np.isnan(planned.factors).any():
            return
        rounding = _ROUND_OFF * max(np.abs(each).max() for each in (0, *self.amplitudes))
        if not np.allclose(stored.factors, planned.factors, rtol=1e-9, atol=rounding):
            raise InputError(
                f"the load of step {len(rows)} was {stored} and is {planned}; {_KEEP_THE_PATH}"
            )

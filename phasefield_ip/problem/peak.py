"""The peak of the force, and its fall, from the rows of a history.

A machine pulls and pushes, and each sense has its own largest force. The peak is that of the sense
in which the part gives way. A fall counts only while the part is driven at least as far in that
sense as ever before, or while the load follows a crack. So neither unloading nor a preload is one.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf, isnan

type _Row = Mapping[str, float]

LARGEST_FORCE = "largest_force"
"""The column of a row that stands for a whole cycle."""

CYCLE_PEAK = "cycle_peak"
"""The column that is 1 at the peak of each cycle, if all its steps have rows."""

ADDED = "added"
"""The column that is 1 in the rows that the solver has put between the user's loads."""

PATH_STEP, FOLLOWS_CRACK = "path_step", "follows_crack"
"""The columns of crack control: the levels reached, and 1 where the load was solved for."""

_DAMAGE_COLUMNS = ("fracture_energy", "crack_size", "max_damage")

_GROWTH = 1e-6
"""The relative rise below which a measure of damage has only the solver's error in it."""

_NO_FORCE = 1e-3
"""The share of the largest force below which a force has no clear sign, as in a broken part."""

_SAME_TRAVEL = 1e-9
"""The relative difference up to which travels are equal, as when a formula comes back."""


@dataclass
class _Sense:
    """Pulling or pushing, with its largest force and travel, which count as positive."""

    sign: int
    force: float = 0.0
    row: _Row = field(default_factory=dict)
    travel: float = -inf
    lost: float = 0.0
    """The most by which damage has taken the force below the largest."""
    damaged_last: bool = False
    """Whether the damage last grew under a force of this sense."""


class Peak:
    """Tracks the peak force. Adding a row takes the same time however many came before."""

    def __init__(self, rows: Iterable[_Row] = ()) -> None:
        self._senses = {sign: _Sense(sign) for sign in (1, -1)}
        self._first: _Row = {}
        self._last: _Row = {}
        self._driven, self._is_furthest, self._follows_crack = self._senses[1], False, False
        self._longest_travel = 0.0
        self._of_cycles: _Sense | None = None
        self.cracking = False
        """Whether the damage grew in the last step."""
        for row in rows:
            self.add(row)

    def add(self, row: _Row) -> None:
        last, force, travel = self._last, row["force"], _travel(row)
        self._first, self._last = self._first or row, row
        self._longest_travel = max(self._longest_travel, abs(travel))
        rounding = _SAME_TRAVEL * self._longest_travel
        largest = force if isnan(given := row.get(LARGEST_FORCE, force)) else given
        if abs(largest) > (sense := self._sense_of(largest)).force:
            sense.force, sense.row = abs(largest), {**row, "force": largest}

        followed, moved = self._follows_crack, travel - _travel(last)
        self._follows_crack = follows_crack(row, last)
        if not self._follows_crack and abs(moved) > rounding:
            self._driven = self._sense_of(moved)
        elif not (followed and self._follows_crack) and abs(force) > _NO_FORCE * self._largest:
            self._driven = self._sense_of(force)
        sense = self._driven
        self._is_furthest = self._follows_crack or sense.sign * travel >= sense.travel - rounding
        for each in self._senses.values():
            each.travel = max(each.travel, each.sign * travel)

        self.cracking = any(
            row.get(name, 0) > (1 + _GROWTH) * last.get(name, inf) for name in _DAMAGE_COLUMNS
        )
        if self.cracking and self._is_furthest:
            sense.lost = max(sense.lost, sense.force - max(sense.sign * force, 0))
        if self.cracking and abs(force) > _NO_FORCE * self._largest:
            for each in self._senses.values():
                each.damaged_last = each is self._sense_of(force)
        if row.get(CYCLE_PEAK) == 1 and not self._of_cycles:
            self._of_cycles = self._sense_of(force)

    def _sense_of(self, value: float) -> _Sense:
        return self._senses[1 if value >= 0 else -1]

    @property
    def _largest(self) -> float:
        return max(each.force for each in self._senses.values())

    @property
    def _sense(self) -> _Sense:
        """The peak's sense: that of the cycles' peaks; or else the one in which the part has lost
        most force; or else was last damaged; or else has carried most."""
        loaded = (each for each in self._senses.values() if each.force >= _NO_FORCE * self._largest)
        return max(
            loaded,
            key=lambda each: (each is self._of_cycles, each.lost, each.damaged_last, each.force),
        )

    @property
    def sign(self) -> int:
        return self._sense.sign

    @property
    def row(self) -> _Row:
        """The row of the peak; empty if there is none."""
        return self._sense.row or self._first

    @property
    def is_rising(self) -> bool:
        """Whether the last force is the largest yet in the sense of the last step."""
        return (
            bool(self._last) and 0 < self._driven.force == self._driven.sign * self._last["force"]
        )

    def has_fallen(self, share: float) -> bool:
        """Whether the last force is below this share of the peak, and not from unloading."""
        return self._is_furthest and self._sense is self._driven and self.is_below(share)

    def is_below(self, share: float) -> bool:
        """Whether the last force is below this share of the peak, whatever the cause."""
        sense = self._sense
        return bool(sense.force) and sense.sign * self._last["force"] < share * sense.force


def follows_crack(row: _Row, last: _Row) -> bool:
    """Whether a row's load was solved for. With steps as given, no other row is off the path."""
    if FOLLOWS_CRACK in row:
        return bool(row[FOLLOWS_CRACK])
    return PATH_STEP in row and row[PATH_STEP] == last.get(PATH_STEP, 0)


def as_rows(history: Mapping[str, Iterable[float]]) -> Iterator[_Row]:
    return (dict(zip(history, row, strict=True)) for row in zip(*history.values(), strict=True))


def _travel(row: _Row) -> float:
    return row.get("displacement", row.get("load", 0.0))

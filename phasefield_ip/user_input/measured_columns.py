"""Which columns of a test record are its curve, and in which units."""

import re
from collections.abc import Mapping, Sequence

from ..errors import InputError
from .strokes import FEWEST_POINTS
from .tables import Table
from .text import folded
from .titles import Title, Unit, as_unit, is_sizeless_unit

_OPENING = r"\bc[mt]?od\b|clip|opening|mouth|aufweitung|開口"
_RESULT = r"max|peak|break|bruch|最大|破断"
_CROSSHEAD = r"cross ?head|stroke|position|piston|actuator|traverse|ストローク"

_UNIT = r"\bunit[sé]?\b|einheit|単位"
_SUBJECT = rf"(\w+?)[ _]?(?:{_UNIT}| in\b)"
_NOTE_WORD = r'[^\s,;:=|"]+'

_PLAIN_UNITS = (("mm", "N"), ("m", "N"), ("in", "lbf"), ("inch", "lbf"), ("in", "lb"))
"""The pairs of units that are taken as they are if the case names none."""


def _of(table: Table, quantity: str | None) -> list[int]:
    return [c for c, title in table.titles.items() if title.quantity == quantity]


def has_a_curve(table: Table) -> bool:
    """Whether it has a travel and a force, and not one row of results for each specimen."""
    return len(table.rows) >= FEWEST_POINTS and all(
        any(not table.titles[column].says(_RESULT) for column in _of(table, quantity))
        for quantity in ("length", "force")
    )


def named_column(table: Table, name: str | int) -> int:
    wanted = folded(str(name))
    titles = {column: folded(str(title)) for column, title in table.titles.items()}
    for found in (
        [c for c in titles if str(c + 1) == wanted],
        [c for c, title in titles.items() if wanted in (title, folded(table.titles[c].name))],
        [c for c, title in titles.items() if wanted in title and not wanted.isdecimal()],
    ):
        if len(found) == 1:
            return found[0]
    raise InputError(f"{name!r} does not name just one of its columns of numbers: {table.listed()}")


def columns_by_titles(table: Table, along: str | None) -> list[int]:
    """`along` is the column of the history that the record's first is compared with, if known."""
    travels, forces = (_of(table, quantity) for quantity in ("length", "force"))
    if len(travels) > 1:
        travels = [column for column in travels if table.changes(column)]
    if len(table.titles) == 2 and (untold := _of(table, None)):
        if len(untold) == 2 and not _hints_at_force_first(table):
            travels, forces = untold[:1], untold[1:]
        elif len(untold) == 1:
            travels, forces = (travels, untold) if travels else (untold, forces)
    is_gauge = along is not None and along.startswith("gauge_")
    if along and is_gauge:
        travels = _like_the_gauge(table, travels, along)
    elif along and len(travels) > 1:
        travels = [column for column in travels if not table.titles[column].says(_OPENING)]
    if len(travels) == len(forces) == 1:
        return [*travels, *forces]
    raise InputError(
        f"it is not clear which columns are the {along if is_gauge else 'displacement'} and the "
        f"force: {table.listed()}. Name them with --columns (read_measured's columns in Python)"
    )


def _hints_at_force_first(table: Table) -> bool:
    words = [*table.caption.split(), *map(str, table.titles.values())]
    named = (Title(word).quantity for word in words)
    first = next((each for each in named if each not in (None, "time", "other")), "length")
    return first != "length" or Title(words[-2]).says(r"torque|moment|^[fp]\b")


def _like_the_gauge(table: Table, travels: list[int], along: str) -> list[int]:
    """A machine's own travel is no gauge's reading, so it must be asked for by name."""
    name = re.sub(r"^gauge_|_[xyz]$", "", along)
    words = [rf"\b{re.escape(name.replace('_', ' ').casefold())}\b"]
    words += [_OPENING] * Title(name).says(_OPENING)
    channels = [c for c, t in table.titles.items() if t.quantity in ("length", "strain", None)]
    for pattern in words:
        if found := [c for c in channels if table.titles[c].says(pattern)]:
            return found
    others = set(channels) - set(travels) if len(table.titles) > 2 else set()
    if others or any(table.titles[column].says(_CROSSHEAD) for column in travels):
        return []
    return travels


def _unit_of(table: Table, column: int, quantity: str) -> Unit | None:
    """The unit in the column's title, or else in the text below the titles, or else above them."""
    for titles in (
        [table.titles[column]],
        _units_in(table.caption, quantity),
        [title for line in table.preamble for title in _units_in_note(line, quantity)],
    ):
        units = {title.unit for title in titles if title.unit and title.unit.name not in ("-", "1")}
        if (
            any(title.has_unknown_unit for title in titles)
            or any(unit.quantity != quantity for unit in units)
            or len({unit.size for unit in units}) > 1
        ):
            raise InputError(
                f"{' and '.join(repr(str(title)) for title in titles)} names no known unit of "
                f"{quantity}. Give --scale (read_measured's scale in Python): the factors from its "
                "two columns to the case's units"
            )
        if units:
            return units.pop()
    return None


def _units_in(text: str, quantity: str) -> list[Title]:
    """The words of a text that are, or may be, units of this quantity."""
    words = map(Title, re.findall(_NOTE_WORD, re.sub(r"\bin +(?=\S)", "", text)))
    return [
        word
        for word in words
        if is_sizeless_unit(word.name)
        or (word.quantity == quantity and (word.unit or word.has_unknown_unit))
    ]


def _units_in_note(line: str, quantity: str) -> list[Title]:
    """The units in "Force unit: kN" or "Force in kN". "Load cell: 10 kN" is only a value."""
    words = re.findall(_NOTE_WORD, line)
    note, found = Title(" ".join(words)), _units_in(line, quantity)
    if note.says(_UNIT):
        is_named = any(Title(word).quantity == quantity for word in words)
        is_unknown = note.has_factor or not (found or Title(words[-1]).says(_UNIT))
        return [Title(" ".join(words[:-1]), words[-1])] if is_named and is_unknown else found
    is_label = len(words) <= 3 and not note.says(rf"\d|{_RESULT}")
    return found if is_label and Title(words[0] if words else "").quantity == quantity else []


def with_noted_unit(table: Table, column: int, quantity: str) -> Title:
    """A column's title. If that states no unit, it gets those of the notes on its quantity."""
    title = table.titles[column]
    notes = [
        note
        for line in table.preamble
        if re.match(rf"\W*({_UNIT})", line.casefold())
        or any(Title(name).quantity == quantity for name in re.findall(_SUBJECT, line.casefold()))
        for note in _units_in_note(line, quantity)
    ]
    if title.unit or title.has_unknown_unit or not notes:
        return title
    names = {n.unit.name if n.unit and not n.has_unknown_unit else n.below or n.name for n in notes}
    return Title(title.name, " or ".join(sorted(names)))


def unit_factors(table: Table, columns: Sequence[int], units: Mapping[str, str]) -> list[float]:
    """The factors from the record's units to the case's `units`."""
    factors, unmatched = [1.0, 1.0], {}
    for side, quantity in enumerate(("length", "force")):
        if given := _unit_of(table, columns[side], quantity):
            wanted = as_unit(units.get(quantity, ""))
            if wanted and wanted.quantity == quantity:
                factors[side] = given.size / wanted.size
            else:
                unmatched[side] = given.name
    if not any(all(pair[s] == name for s, name in unmatched.items()) for pair in _PLAIN_UNITS):
        raise InputError(
            f"it is in {' and '.join(unmatched.values())}, and the case's units are not known. "
            "Give --scale (read_measured's scale in Python), as 1 1000 from kN to N or 1 1 to "
            "convert nothing; or name the case's units in [output]"
        )
    return factors

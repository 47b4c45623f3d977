"""Which columns of a test record are its curve, and in which units."""

import re
from collections.abc import Mapping, Sequence

from ..errors import InputError
from .strokes import FEWEST_POINTS
from .tables import Table
from .text import folded
from .titles import Title, as_unit

_OPENING = r"\bc[mt]?od\b|clip|opening|mouth|aufweitung|開口"
_RESULT = r"max|peak|break|bruch|最大|破断"
_CROSSHEAD = r"cross ?head|stroke|position|piston|actuator|traverse|ストローク"

_PLAIN_UNITS = (("mm", "N"), ("m", "N"), ("in", "lbf"), ("inch", "lbf"), ("in", "lb"))
"""A record in one of these pairs is taken to be in the units of a case that names none."""


def _of(table: Table, quantity: str | None) -> list[int]:
    return [c for c, title in table.titles.items() if title.quantity == quantity]


def has_a_curve(table: Table) -> bool:
    """As opposed to one row of results for each specimen."""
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
    first = next(filter(None, (Title(word).quantity for word in words)), None)
    return first == "force" or Title(words[-2]).says(r"torque|moment|^[fp]\b")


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


def unit_factors(table: Table, columns: Sequence[int], units: Mapping[str, str]) -> list[float]:
    """From the record's units to the case's `units`."""
    factors, unmatched = [1.0, 1.0], {}
    for side, quantity in enumerate(("length", "force")):
        titles = [table.titles[columns[side]], *map(Title, table.caption.split())]
        found = (title.unit for title in titles if title.unit and str(title) != "in")
        if given := next((unit for unit in found if unit.quantity == quantity), None):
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

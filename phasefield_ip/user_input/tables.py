"""Tables of numbers, as test machines and spreadsheets save them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .text import decode

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?%?")
_DATE = re.compile(r"\d{1,2}\.\d{1,2}\.\d+|\d{4}\.\d\d\.\d\d")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
"""Numbers whose thousands are marked, by decimal mark."""


@dataclass(frozen=True)
class NumberTable:
    titles: list[str]
    """For each column, the text of the one or two rows above it: its name and its unit."""
    values: NDArray[np.float64]
    lines: list[int]
    """The line of each row in the file."""
    positions: list[int]
    """Of each column in the file, from 1. Columns of text are left out."""


class _Rows:
    """The lines that are not empty, cut at one separator. The table's `columns` are those which
    most of them have numbers in."""

    def __init__(self, lines: list[str], separator: str | None) -> None:
        rows = ((n, _cells(line, separator)) for n, line in enumerate(lines, 1))
        self.rows = [(n, cells) for n, cells in rows if any(cells)]
        self.numeric = [
            () if cells[0].startswith("#") else _numeric(cells) for _, cells in self.rows
        ]
        counts = Counter(each for each in reversed(self.numeric) if len(each) > 1)
        self.columns, count = counts.most_common(1)[0] if counts else ((), 0)
        texts = sum(map(bool, self.rows[self.numeric.index(self.columns)][1])) if count else 0
        self.merit = count, len(self.columns) - texts


def read_table(path: Path) -> NumberTable:
    """The block of numbers. Titles above it, notes below it and empty rows are skipped."""
    try:
        lines = decode(path.read_bytes()).split("\n")
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    # A comma comes late, since with any other separator it may be a decimal mark.
    found = max((_Rows(lines, mark) for mark in (";", "\t", "|", ",", None)), key=lambda r: r.merit)
    if not (columns := found.columns):
        raise InputError("it has no row of two or more numbers")
    whole = [i for i, numeric in enumerate(found.numeric) if set(columns) <= set(numeric)]
    start, body = whole[0], []
    for index, (line, cells) in enumerate(found.rows[start:], start):
        numeric = found.numeric[index]
        if set(columns) <= set(numeric) and len(numeric) == len(columns):
            body.append((line, cells))
        elif not (cells[0].startswith("#") or (index > whole[-1] and columns[0] not in numeric)):
            raise InputError(f"line {line} is not a row of {len(columns)} numbers like the first")
    return _table(found.rows[:start], body, columns)


def _cells(line: str, separator: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator), []) if separator else line.split()
    except csv.Error:
        cells = [line]
    return [cell.strip().strip('"').replace("−", "-") for cell in cells]


def _digits(cell: str) -> str:
    """Without the spaces and apostrophes that mark thousands."""
    return re.sub(r"(?<=\d)[ '’\xa0\u202f](?=\d{3}(?!\d))|\s(?=%)", "", cell)


def _numeric(cells: list[str]) -> tuple[int, ...]:
    numbers = (_NUMBER.fullmatch(_digits(cell)) and not _DATE.fullmatch(cell) for cell in cells)
    return tuple(index for index, is_number in enumerate(numbers) if is_number)


def _table(
    head: list[tuple[int, list[str]]], body: list[tuple[int, list[str]]], columns: tuple[int, ...]
) -> NumberTable:
    texts = [[_digits(cells[i]) for i in columns] for _, cells in body]
    mark = _decimal_mark([text.rstrip("%") for row in texts for text in row])
    lines = [line for line, _ in body]
    values = [[_value(t, mark, line) for t in row] for line, row in zip(lines, texts, strict=True)]
    above = [cells for _, cells in head[-2:] if len(cells) > columns[-1] and any(cells[1:])]
    # A row with numbers in it, such as a specimen's width, is no title.
    above = [cells for cells in above if not _numeric(cells)]
    titles = [" ".join(cells[i] for cells in above).strip("# ") for i in columns]
    if texts[0][0].endswith("%") or texts[-1][-1].endswith("%"):
        titles = [title.replace("%", "") for title in titles]
    return NumberTable(titles, np.array(values), lines, [index + 1 for index in columns])


def _decimal_mark(texts: list[str]) -> str:
    """A mark that cannot be one of thousands in some number is the decimal mark of all."""
    for mark, other in (".,", ",."):
        if any(mark in text and not _GROUPED[other].fullmatch(text) for text in texts):
            return mark
    if doubtful := next((text for text in texts if "," in text), None):
        raise InputError(f"the comma in {doubtful} may mark decimals or thousands; use a point")
    return "."


def _value(text: str, mark: str, line: int) -> float:
    digits = text.rstrip("%")
    if _GROUPED[mark].fullmatch(digits):
        digits = digits.replace("," if mark == "." else ".", "")
    elif ("," if mark == "." else ".") in digits:
        raise InputError(f"line {line}: {text} has another decimal mark than the other numbers")
    try:
        return float(digits.replace(",", ".")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"line {line}: {text} is not a number") from None

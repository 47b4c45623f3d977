"""Which rows of a test machine's file are its table of numbers, and which are the titles."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .cells import Cells, as_number, decimal_mark, read_cells
from .titles import Title, as_unit, is_sizeless_unit, names_a_quantity, split_titles

_WORD = re.compile(r"(?!nan$|inf|null$|none$|err|over|#)(.*[^\W\d_]{2}|.*[:=]$)", re.IGNORECASE)
"""A label, as opposed to a spoiled number or to what a program writes for a missing one."""

_NO_VALUE = ("", "-", "--", "---", "nan", "na", "n/a", "#n/a")

_QUALIFIER = re.compile(r"(?i)(plastic|true|total|eng\w*\.?|nominal|flow|axial|cross ?head|clip)?")
"""The upper half of a title that takes two rows."""

_SMALL = 5
"""The rows that a curve has at least. A table with fewer, or that many times shorter than another,
lists results."""


@dataclass(frozen=True)
class Columns:
    """Some columns of a table, as numbers."""

    values: NDArray[np.float64]
    is_percent: NDArray[np.bool_]
    """Where a cell has a percent sign. Its value is not divided by 100."""
    lines: NDArray[np.int_]
    left_out: NDArray[np.int_]
    """The last lines, in which only one of the columns has a whole number."""


@dataclass
class Table:
    cells: Cells
    titles: dict[int, Title]
    """The title of each column of numbers, by its index among all columns."""
    caption: str = ""
    """The text just above its first row that is not in its titles."""
    rows: list[int] = field(default_factory=list)

    @property
    def span(self) -> str:
        return f"{self.cells.lines[self.rows[0]]} to {self.cells.lines[self.rows[-1]]}"

    @property
    def preamble(self) -> list[str]:
        """The lines above its first row that are no rows of numbers."""
        is_text = self.cells.is_number[: self.rows[0]].sum(axis=1) < 2
        return [self.cells.source[line - 1] for line in self.cells.lines[: self.rows[0]][is_text]]

    def label(self, column: int) -> str:
        title = str(self.titles[column])
        return f"{column + 1} {title!r}" if title else str(column + 1)

    def listed(self) -> str:
        return ", ".join(map(self.label, self.titles))

    def changes(self, column: int) -> bool:
        return len(set(self.cells.texts[self.rows, column]) - {""}) > 1

    def numbers(self, columns: Sequence[int]) -> Columns:
        """The values in these columns. A row in which all are empty is another specimen's."""
        cells, rows = self.cells, np.array(self.rows)
        texts, is_number = cells.texts[rows][:, columns], cells.is_number[rows][:, columns]
        is_empty = ~is_number
        is_empty[~is_number] = [text.casefold() in _NO_VALUE for text in texts[~is_number]]
        is_whole, used = is_number.all(axis=1), ~is_empty.all(axis=1)
        is_cut = self._is_cut_off(columns)
        is_whole[-1] &= not is_cut
        if not is_whole.any():
            raise InputError("its columns have no row of numbers in common")
        # A column may end before the others do, as when an extensometer is taken off.
        is_after = np.arange(len(rows)) > np.flatnonzero(is_whole)[-1]
        has_ended = is_after & (is_number | is_empty).all(axis=1)
        has_ended[-1] |= is_cut
        has_places = self._has_its_places()
        is_spoiled = used & ~(is_whole & has_places | has_ended)
        # Among spaces, the numbers of a short row may belong to any columns.
        is_short = ~used & ~has_places & (cells.is_number[rows].sum(axis=1) > 1)
        is_short[-1] &= not is_cut
        if (spoiled := rows[is_spoiled | is_short]).size:
            raise InputError(
                f"line {cells.lines[spoiled[0]]} is not a row of {len(self.titles)} numbers like "
                f"the others: {cells.source[cells.lines[spoiled[0]] - 1].strip()[:80]}"
            )
        texts, lines = texts[is_whole], cells.lines[rows[is_whole]]
        every = cells.texts[rows][cells.is_number[rows]]
        *first, last = map(str, self.titles.values())
        if cells.separator == "," and any(first) and not (last or any("." in t for t in every)):
            raise InputError(
                "its rows have more numbers than titles, so a comma may mark decimals or "
                "part the columns; save it with semicolons"
            )
        mark, values = decimal_mark(every), []
        for line, row in zip(lines.tolist(), texts.tolist(), strict=True):
            try:
                values.append([as_number(text, mark) for text in row])
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
        is_percent = np.reshape([text.endswith("%") for text in texts.flat], texts.shape)
        return Columns(np.array(values), is_percent, lines, cells.lines[rows[used & has_ended]])

    def _has_its_places(self) -> NDArray[np.bool_]:
        """A stray separator, or a missing cell among spaces, moves a row's later cells."""
        is_number, last = self.cells.is_number[self.rows], max(self.titles)
        shows_gaps = self.cells.is_aligned or not self.cells.is_spaced
        return ~is_number[:, last + 1] & (is_number[:, last] | shows_gaps)

    def _is_cut_off(self, columns: Sequence[int]) -> bool:
        """Whether the file ends within one of these cells of the last row, or before it."""
        cells = self.cells
        if len(self.rows) < 2 or cells.lines[self.rows[-1]] < len(cells.source):
            return False
        end = np.flatnonzero(cells.texts[self.rows[-1]] != "")[-1]
        *before, text = cells.texts[self.rows[-_SMALL - 1 :], end]
        if not cells.is_number[self.rows[-1], end]:
            return end <= max(columns) and bool(re.fullmatch(r"[-+\d.,eE]+", text))
        if end not in columns:
            return bool(end < max(columns))
        # A few whole numbers were typed, and often with no last line end.
        is_typed = len(self.rows) < _SMALL**2 and all(each.lstrip("-").isdigit() for each in before)
        return not is_typed and _is_start_of_one_like(text, before)


def _is_start_of_one_like(text: str, before: Sequence[str]) -> bool:
    """Whether a number lacks digits that matter, as 24 does after 251.787."""
    try:
        last, value, whole = (
            float(each.replace(",", "."))
            for each in (before[-1], text, text + before[-1][len(text) :])
        )
    except ValueError:
        return False
    decimals = {len(re.split("[.,]", each + ".")[1]) for each in before}
    has_one_format = len(before) >= _SMALL and len(decimals) == 1 and 0 not in decimals
    lost = abs(whole - value) / (abs(last) or 1)
    matters = lost > 0.01 if has_one_format else text.lstrip("-") != "0" and lost > 0.5
    return matters and abs(whole - last) < abs(last) / 2


def read_table(
    path: Path,
    suits: Callable[[Table], bool],
    lines: Sequence[int] | None = None,
    is_rival: Callable[[Table], bool] = lambda _: False,
) -> Table:
    """The longest table of those whose titles suit, or else of all. `lines` has the first and the
    last line to look at. A rival is never passed over, however short it is."""
    tables = _tables(read_cells(path))
    first, last = lines or (1, np.inf)
    for table in tables:
        table.rows = [row for row in table.rows if first <= table.cells.lines[row] <= last]
    if not (tables := [table for table in tables if table.rows]):
        raise InputError("it has no row of two or more numbers" + " in those lines" * bool(lines))
    rivals = [table for table in tables if is_rival(table)]
    longest = max(len(table.rows) for table in tables)
    tables = [table for table in tables if _SMALL * len(table.rows) > longest]
    tables = [table for table in tables if len(table.rows) >= min(_SMALL, longest) or suits(table)]
    tables = [table for table in tables if suits(table)] or tables
    if len(found := {table.rows[0]: table.span for table in tables + rivals}) > 1:
        spans = ", ".join(found[row] for row in sorted(found))
        raise InputError(
            f"it holds several tables, in lines {spans}. Keep one in the file, or choose a "
            "measured curve's with --lines"
        )
    return tables[0]


def _tables(cells: Cells) -> list[Table]:
    tables, end = list[Table](), 0
    for run in _runs(cells, _rows_of_numbers(cells)):
        heading, end = range(end, run[0]), run[-1] + 1
        is_number = cells.is_number[run]
        is_column = is_number[:_SMALL].any(axis=0) | (is_number.mean(axis=0) > 0.5)
        columns = np.flatnonzero(is_column).tolist()
        titles, top = _titles(cells, heading, columns)
        if tables and set(columns) < set(tables[-1].titles):
            # The titles of a specimen that has ended are repeated with the others.
            repeated = _titles(cells, heading, list(tables[-1].titles))
            if repeated[0] == tables[-1].titles and any(map(str, repeated[0].values())):
                titles, top = repeated
        if not (tables and _goes_on(tables[-1], titles, run)):
            notes = range(top, run[0]) if any(map(str, titles.values())) else heading[-2:]
            caption = "\n".join(cells.source[line - 1] for line in cells.lines[notes])
            tables.append(Table(cells, titles, caption))
        elif not any(title.quantity for title in titles.values()):
            top = heading.start
        # Below the titles, a label in place of one number is a spoiled cell.
        for row in range(top, run[0]):
            numbers = cells.is_number[row, columns].sum()
            if 0 < numbers == len(columns) - 1 and not _is_note(cells, row):
                tables[-1].rows.append(row)
        tables[-1].rows += run.tolist()
    return [table for table in tables if len(table.titles) > 1]


def _goes_on(table: Table, titles: dict[int, Title], run: NDArray[np.int_]) -> bool:
    """Whether some rows belong to the table above them: after its titles again, or after a note."""
    if any(title.quantity for title in titles.values()):
        return all(table.titles.get(column) == title for column, title in titles.items())
    lines, last = table.cells.lines, table.rows[-1]
    is_set_apart = lines[run[0]] - lines[last] > run[0] - last
    is_titled = any(str(title) and title != table.titles.get(c) for c, title in titles.items())
    if is_set_apart and is_titled and len(run) < _SMALL <= len(table.rows):
        return False
    is_of_results = any(map(str, table.titles.values())) and not any(
        title.quantity for title in table.titles.values()
    )
    if is_titled and is_of_results and len(table.rows) < _SMALL <= len(run):
        return False
    is_narrower = set(titles) < set(table.titles) and len(table.rows) >= _SMALL
    return list(titles) == list(table.titles) or is_narrower or len(titles) < 2


def _is_note(cells: Cells, row: int) -> bool:
    return bool(re.match(r"#(?![A-Z/0]+[!?]|N/A)|.*[:=]$", cells.texts[row, 0]))


def _rows_of_numbers(cells: Cells) -> NDArray[np.bool_]:
    """The rows of numbers, also spoiled ones. A row that leads with a label or has mostly labels
    is none."""
    is_number, is_text = cells.is_number, (cells.texts != "") & ~cells.is_number
    several = is_number.sum(axis=1) > 1
    if not several.any():
        return several
    # Other columns hold the time of day, the specimen's name or remarks.
    numeric = is_number[several].sum(axis=0) >= is_text[several].sum(axis=0)
    numeric &= is_number[several].any(axis=0)
    is_row = (is_number & numeric).any(axis=1)
    is_doubtful = (is_text & numeric).any(axis=1) | ~several
    for row in np.flatnonzero(is_row & is_text.any(axis=1)).tolist():
        if cells.texts[row, 0].startswith("#") and _is_note(cells, row):
            is_row[row] = False
        elif is_doubtful[row]:
            texts, numbers = cells.texts[row, numeric], is_number[row, numeric]
            labels = np.array([bool(_WORD.match(text) or as_unit(text)) for text in texts])
            labels &= ~numbers & (texts != "-")
            is_units = set(texts[numbers]) == {"1"} and all(map(as_unit, texts[texts != ""]))
            is_labelled = labels[: numbers.argmax()].any() or labels.sum() > numbers.sum()
            is_row[row] = not (is_labelled or (is_units and labels.any()))
    # A lone number in a preamble or a note is no row.
    beside = np.convolve(is_row & several, [1, 1, 1], "full")[1:-1] > 0
    after = np.maximum.accumulate(is_row & several)
    return np.asarray(is_row & (beside | after & ~is_text.any(axis=1)))


def _runs(cells: Cells, is_row: NDArray[np.bool_]) -> list[NDArray[np.int_]]:
    """Rows that follow each other. An empty line parts them if the columns change there."""
    rows = np.flatnonzero(is_row)
    differs = np.diff(cells.is_number[rows], axis=0).any(axis=1)
    parted = (np.diff(rows) > 1) | (differs & (np.diff(cells.lines[rows]) > 1))
    return np.split(rows, np.flatnonzero(parted) + 1) if rows.size else []


def _over_columns(cells: Cells, row: int, columns: list[int]) -> list[str] | None:
    """A row's text above each column of numbers, if it may be one of titles or of units."""
    texts = [cells.texts[row, 0].lstrip("# "), *cells.texts[row, 1:]]
    if cells.is_spaced or not (any(texts[1:]) or as_unit(texts[0])):
        line = cells.source[cells.lines[row] - 1]
        if not (found := split_titles(line, columns[-1] + 1)):
            return None
        texts = found
    elif any(cells.is_number[row, c] and texts[c] != "1" for c in columns[1:]):
        return None
    texts = [" ".join(texts[column].split()) for column in columns]
    is_value = (re.fullmatch(r"(?!1$)[-+]?\d[\d.,]*( \S+)?", text) for text in texts[1:])
    return texts if any(texts) and not any(is_value) else None


def _are_units(texts: list[str]) -> bool:
    filled = [text for text in texts if text]
    known = [text for text in filled if as_unit(text) or re.fullmatch(r"[(\[].*[)\]]", text)]
    known += [text for text in filled if text not in known and is_sizeless_unit(text)]
    return 2 * len(known) >= len(filled) and not any(
        names_a_quantity(text) or ": " in text for text in filled if text not in known
    )


def _titles(cells: Cells, heading: range, columns: list[int]) -> tuple[dict[int, Title], int]:
    """The titles of the columns, and the row below them. Only a row of names and one of units
    count: a note above them must not lend a column its percent sign."""
    blank = [""] * len(columns)
    found = {row: texts for row in heading[-6:] if (texts := _over_columns(cells, row, columns))}
    units = [row for row in list(found)[-2:] if _are_units(found[row])]
    rows = [row for row in found if row not in units and sum(map(bool, found[row])) > 1]
    telling = [row for row in rows[-2:] if sum(map(names_a_quantity, found[row])) > 1]
    if rows and any(map(names_a_quantity, found[rows[-1]])):
        telling.append(rows[-1])
    if not (named := (telling or rows)[-1:]) and not units:
        return dict.fromkeys(columns, Title()), heading.stop
    names, above = blank, blank
    if named:
        names, above = found[named[0]], found.get(named[0] - 1, blank)
    below = found[units[-1]] if units else found.get(named[0] + 1, blank)
    if not units and below is not blank and _is_note(cells, named[0] + 1):
        below = blank
    if len(set(names)) < len(names):
        # Specimens side by side have their names above their first columns.
        above = [next(filter(None, above[i::-1]), "") for i in range(len(above))]
    elif not all(map(_QUALIFIER.fullmatch, above)):
        above = blank
    titles = (Title(f"{a} {n}".strip(), b) for a, n, b in zip(above, names, below, strict=True))
    return dict(zip(columns, titles, strict=True)), max(named + units) + 1

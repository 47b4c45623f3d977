"""The cells of a delimited text file, and the numbers in them."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .text import decode

_SPACED = r'"?[-+−]?([\d.]+|\d+(\.\d{3})*,\d+|\d+(,\d{3})+\.\d+)([eE][-+]?\d+)?%?"?'
_SEPARATORS = {
    ";": r'\d[%" ]*;.*\d',
    "\t": r'\d[%" ]*\t.*\d',
    "|": r'\d[%" ]*\|.*\d',
    " ": rf"(?<!\S){_SPACED} +{_SPACED}(?!\S)",
    ",": r'\d[%" ]*,.*\d',
}
"""How each shows in a row of numbers. A comma comes last, since it may be a decimal mark."""

_NUMBER = re.compile(
    r"(?!\d{1,2}\.\d{1,2}\.\d+$|\d{4}\.\d\d\.\d\d$)"  # a date
    r"[-+−]?(\d([\d.,]|[ '’\xa0\u202f](?=\d{3}(?!\d)))*|[.,]\d+)([eE][-+−]?\d+)?(\s?%)?"
)
_PLAIN = str.maketrans("−", "-", " '’\xa0\u202f%")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
"""Numbers whose thousands are marked, by decimal mark."""

_OVERFLOW = 1e30
"""Instruments write 9.9e37 or the like for a reading that is out of range."""


@dataclass(frozen=True)
class Cells:
    texts: NDArray[np.object_]
    """By row and column. Empty rows are left out."""
    is_number: NDArray[np.bool_]
    lines: NDArray[np.int_]
    """Of each row in the file, from 1."""
    source: list[str]
    """The file's lines. The last is empty if the file has a final line end."""
    separator: str
    is_aligned: bool
    """Whether its columns have fixed widths, which show the empty cells among spaces."""

    @property
    def is_spaced(self) -> bool:
        """Then an empty cell leaves no trace, unless the columns are aligned."""
        return self.separator == " "


def _separator_of_rows(lines: list[str]) -> str:
    """pandas would look in the first line alone, which in a record is no row of numbers."""
    sample = (line[:500] for line in lines[:: 1 + len(lines) // 500])
    found = ([s for s, row in _SEPARATORS.items() if re.search(row, line)] for line in sample)
    return mode([each[0] for each in found if each][::-1] or " ")


def _aligned_rows(lines: list[str]) -> dict[int, str]:
    """By their index, the rows of fixed-width columns that end one after another, with "" for each
    empty cell. pandas.read_fwf would cut titles and notes at the same places."""
    rows = {i: line for i, line in enumerate(lines) if re.fullmatch(r"[-+−\d.,eE% ]+", line)}
    counts = {i: count for i, line in rows.items() if (count := len(line.split())) > 1}
    if len(set(counts.values())) < 2 or "  " not in rows[min(counts)]:
        return {}
    letters = np.array([rows[i] for i in counts])[:, None].view("U1")
    is_inked = ((letters != " ") & (letters != "")).any(axis=0)
    spans = np.flatnonzero(np.diff(is_inked, prepend=False, append=False)).reshape(-1, 2).tolist()
    texts = np.array([[rows[i][start:end].strip() for start, end in spans] for i in counts])
    is_filled = texts != ""
    if (is_filled.sum(axis=1) != [*counts.values()]).any() or (
        is_filled[1:] > is_filled[:-1]
    ).any():
        return {}
    return dict(zip(counts, map(" ".join, np.where(is_filled, texts, '""')), strict=True))


def read_cells(path: Path) -> Cells:
    import pandas  # it would slow the start of every run

    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    source = decode(data).split("\n")
    # A comment's quotes mean nothing, and a line that was cut off may leave one open.
    lines = [line.replace('"', "") if line.startswith("#") else line for line in source]
    if lines[-1].count('"') % 2:
        lines[-1] = lines[-1].rpartition('"')[0]
    separator = _separator_of_rows(lines)
    lines = [line.rstrip(separator) for line in lines]
    aligned = _aligned_rows(lines) if separator == " " else {}
    lines = [aligned.get(i, line) for i, line in enumerate(lines)]
    width = 1 + max(len(line.split(separator.strip(" ") or None)) for line in lines)
    try:
        frame = pandas.read_csv(
            io.StringIO("\n".join(lines) + "\n"),
            sep=separator.replace(" ", r"\s+"),
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except ValueError as error:
        raise InputError(f"it is no table; is a quote left open? {str(error).strip()}") from None
    texts = frame.to_numpy(copy=True)
    filled = texts != ""
    # A quoted cell may run over several lines.
    spans, is_number = np.zeros(texts.shape, dtype=int), filled.copy()
    spans[filled] = [text.count("\n") for text in texts[filled]]
    texts[filled] = [text.strip() for text in texts[filled]]
    is_number[filled] = [bool(_NUMBER.fullmatch(text)) for text in texts[filled]]
    heights = 1 + spans.sum(axis=1)
    kept = (texts != "").any(axis=1)
    starts = 1 + np.cumsum(heights) - heights
    return Cells(texts[kept], is_number[kept], starts[kept], source, separator, bool(aligned))


def decimal_mark(texts: NDArray[np.object_]) -> str | None:
    """A mark that cannot be one of thousands in some number is the decimal mark of all. None if
    there are commas, and nothing shows what they mark."""
    for mark, other in (".,", ",."):
        if any(mark in t and not _GROUPED[other].fullmatch(t.translate(_PLAIN)) for t in texts):
            return mark
    return None if any("," in text for text in texts) else "."


def as_number(text: str, mark: str | None) -> float:
    """Without regard to a percent sign."""
    digits, other = text.translate(_PLAIN), "." if mark == "," else ","
    if other in digits:
        if mark is None:
            raise InputError(f"the comma in {text} may mark decimals or thousands; use a point")
        if not _GROUPED[mark].fullmatch(digits):
            raise InputError(f"{text} has another decimal mark than the other numbers")
    try:
        value = float(digits.replace(other, "").replace(",", "."))
    except ValueError:
        value = np.inf
    if abs(value) >= _OVERFLOW:
        raise InputError(f"{text} is not a number, or marks an overflow")
    return value

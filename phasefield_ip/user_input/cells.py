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
"""The pattern of each separator in a row of numbers. A comma is last: it may mark decimals."""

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
"""The size of a number that marks a reading out of range, for which instruments write 9.9e37."""


@dataclass(frozen=True)
class Cells:
    texts: NDArray[np.object_]
    """The text by row and column. Empty rows are left out."""
    is_number: NDArray[np.bool_]
    lines: NDArray[np.int_]
    """The number of each row's line in the file, from 1."""
    source: list[str]
    """The file's lines. The last is empty if the file has a final line end."""
    separator: str
    is_aligned: bool
    """Whether its columns have fixed widths, which show the empty cells among spaces."""

    @property
    def is_spaced(self) -> bool:
        """Among spaces, an empty cell leaves no trace unless the columns are aligned."""
        return self.separator == " "


def _separator_of_rows(lines: list[str]) -> str:
    """pandas would look in the first line alone, which in a record is no row of numbers."""
    sample = (line[:500] for line in lines[:: 1 + len(lines) // 500])
    found = ([s for s, row in _SEPARATORS.items() if re.search(row, line)] for line in sample)
    return mode([each[0] for each in found if each][::-1] or " ")


def _aligned_rows(lines: list[str]) -> dict[int, str]:
    """The rows of fixed-width columns of unequal lengths, by index, with "" for an empty cell."""
    import pandas

    rows = {i: line for i, line in enumerate(lines) if re.fullmatch(r"[-+−\d.,eE% ]+", line)}
    counts = {i: count for i, line in rows.items() if (count := len(line.split())) > 1}
    if len(set(counts.values())) < 2 or "  " not in rows[min(counts)]:
        return {}
    # Only these rows are given, or titles and notes would be cut at the same places.
    block = io.StringIO("\n".join(rows[i] for i in counts))
    options = {"header": None, "infer_nrows": len(counts), "dtype": str, "na_filter": False}
    texts = pandas.read_fwf(block, **options).to_numpy()
    is_filled = texts != ""
    has_gap = (is_filled[1:] > is_filled[:-1]).any()
    if has_gap or (is_filled.sum(axis=1) != [*counts.values()]).any():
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
    texts = frame.map(str.strip).to_numpy(dtype=object)
    is_number, kept = np.vectorize(_NUMBER.fullmatch, [bool])(texts), (texts != "").any(axis=1)
    # A quoted cell may run over several lines.
    heights = np.array([1 + "".join(row).count("\n") for row in frame.to_numpy()])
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
    """The value of a cell, not divided by 100 if it has a percent sign."""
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

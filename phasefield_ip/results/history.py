"""`history.csv`, with a row for each converged step, and `iterations.csv`, the optional log."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..parallel import Floats
from .files import replacing

HISTORY, ITERATIONS = "history.csv", "iterations.csv"

type Row = dict[str, float]
type History = dict[str, Floats]


def _names(rows: Sequence[Mapping[str, object]]) -> list[str]:
    return list({name: None for row in rows for name in row})


def _as_csv(rows: Sequence[Mapping[str, object]], names: list[str], *, header: bool) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, names, lineterminator="\n")
    if header:
        writer.writeheader()
    writer.writerows({name: value for name, value in row.items() if value == value} for row in rows)
    return text.getvalue()


def append_row(path: Path, row: Mapping[str, object]) -> None:
    """In one write, and in the order of the header that the file has."""
    with path.open("a+", encoding="utf-8", newline="") as file:
        file.seek(0)
        names = next(csv.reader(file), None)
        file.seek(0, io.SEEK_END)
        file.write(_as_csv([row], names or list(row), header=not names))


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    if not rows:
        path.unlink(missing_ok=True)
        return
    with replacing(path) as draft:
        draft.write_text(_as_csv(rows, _names(rows), header=True), encoding="utf-8", newline="")


def drop_rows_after(path: Path, step: int) -> None:
    write_rows(path, [row for row in read_rows(path) if row["step"] <= step] if step else [])


def read_rows(path: Path) -> list[Row]:
    """The complete rows; a run that was killed may have left half a line."""
    if not path.exists():
        return []
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    complete = io.StringIO(text[: text.rfind("\n") + 1])
    return [{k: _parse(v) for k, v in row.items() if k} for row in csv.DictReader(complete)]


def _parse(text: str | None) -> Any:
    """A number; NaN for an empty cell; or else the text, as in the log's `kind`."""
    try:
        return int(text) if text and text.isdigit() else float(text or "nan")
    except ValueError:
        return text


def columns(rows: Sequence[Row]) -> History:
    return {name: np.array([row.get(name, math.nan) for row in rows]) for name in _names(rows)}

"""`history.csv`: one row for each converged step."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..parallel import Floats

type Row = dict[str, float]


def as_csv(rows: Sequence[Mapping[str, object]], *, header: bool) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header and rows:
        writer.writerow(rows[0])
    writer.writerows(row.values() for row in rows)
    return text.getvalue()


def append_row(path: Path, row: Mapping[str, object]) -> None:
    with path.open("a", encoding="utf-8", newline="") as file:
        file.write(as_csv([row], header=file.tell() == 0))


def read_rows(path: Path) -> list[Row]:
    """The complete rows; a run that was killed may have left half a line."""
    if not path.exists():
        return []
    text = path.read_text(encoding="utf-8-sig")
    complete = io.StringIO(text[: text.rfind("\n") + 1])
    return [{k: _parse(v) for k, v in row.items()} for row in csv.DictReader(complete)]


def _parse(text: str) -> Any:
    """A number; NaN for an empty cell; or else the text, as in the log's `kind`."""
    try:
        return int(text) if text.isdigit() else float(text or "nan")
    except ValueError:
        return text


def columns(rows: Sequence[Row]) -> dict[str, Floats]:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}

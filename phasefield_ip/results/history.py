"""`history.csv`, with a row for each converged step, and `iterations.csv`, the optional log.

The journal is a second copy of the history, from which `history.csv` is mended. Each of its lines
is a checksum and a row in JSON, so damage costs only the lines that it touches.
"""

import csv
import io
import json
import math
import re
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.parallel import Floats
from ..user_input.text import decode
from .files import replace_text

HISTORY, ITERATIONS, JOURNAL = "history.csv", "iterations.csv", "checkpoints/history.journal"

type Row = dict[str, float]
type History = dict[str, Floats]


def _names(rows: Sequence[Mapping[str, object]]) -> list[str]:
    return list({name: None for row in rows for name in row})


def _as_csv(rows: Sequence[Mapping[str, object]], names: list[str], *, header: bool) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, names, extrasaction="ignore", lineterminator="\n")
    if header:
        writer.writeheader()
    writer.writerows({name: value for name, value in row.items() if value == value} for row in rows)
    return text.getvalue()


def as_text(rows: Sequence[Mapping[str, object]]) -> str:
    return _as_csv(rows, _names(rows), header=True)


def append_row(path: Path, row: Mapping[str, object]) -> bool:
    """Append a row in one write. Returns whether the file's header had all its columns."""
    with path.open("a+", encoding="utf-8", errors="replace", newline="") as file:
        file.seek(0)
        names = next(csv.reader(file), [])
        file.seek(0, io.SEEK_END)
        file.write(_as_csv([row], names or list(row), header=not names))
    return row.keys() <= set(names)


def append_to_history(folder: Path, rows: Sequence[Row]) -> None:
    """Store the last of these rows."""
    if not append_row(folder / HISTORY, rows[-1]) and len(rows) > 1:
        _write(folder / HISTORY, as_text(rows))
    with (folder / JOURNAL).open("a", encoding="ascii") as file:
        file.write(_journal_line(rows[-1]))


def write_history(folder: Path, rows: Sequence[Row]) -> None:
    _write(folder / HISTORY, as_text(rows))
    _write(folder / JOURNAL, "".join(map(_journal_line, rows)))


def cut_log(folder: Path, step: int) -> None:
    """Drop the iterations of all later steps."""
    rows = read_rows(folder / ITERATIONS) if step else []
    kept = [row for row in rows if isinstance(row.get("step"), int) and row["step"] <= step]
    _write(folder / ITERATIONS, as_text(kept))


def _write(path: Path, text: str) -> None:
    if text.strip():
        replace_text(path, text, sync=True)
    else:
        path.unlink(missing_ok=True)


def _journal_line(row: Row) -> str:
    text = json.dumps(row)
    return f"{zlib.crc32(text.encode()):08x} {text}\n"


def read_journal(folder: Path) -> dict[int, Row]:
    """The sound rows, by step."""
    lines = (folder / JOURNAL).read_bytes().splitlines() if (folder / JOURNAL).exists() else []
    sound = [line[9:] for line in lines if line[:9] == b"%08x " % zlib.crc32(line[9:])]
    return {row["step"]: row for row in map(json.loads, filter(None, sound))}


def read_rows(path: Path) -> list[Row]:
    """The complete rows, also as a spreadsheet saves them; a kill may have left half a line."""
    if not path.exists():
        return []
    data = path.read_bytes()
    try:
        text = decode(data)
    except InputError:
        text = data.decode("utf-8-sig", errors="replace")
    text = re.sub(r"\Asep=.\n", "", text[: text.rfind("\n") + 1])
    delimiter = found[1] if (found := re.match(r'"?\w+"?([;\t])', text)) else ","
    rows = []
    with suppress(csv.Error):  # A stray quote makes one huge cell of the rest.
        for row in csv.DictReader(io.StringIO(text), delimiter=delimiter):
            if any(row.values()):
                rows.append({name: _parse(cell) for name, cell in row.items() if name})
    return rows


def _parse(text: str | None) -> Any:
    """A number; NaN for an empty cell; or else the text, as in the log's `kind`."""
    try:
        return int(text) if text and text.isdigit() else float((text or "nan").replace(",", "."))
    except ValueError:
        return text


def columns(rows: Sequence[Row]) -> History:
    return {name: np.array([row.get(name, math.nan) for row in rows]) for name in _names(rows)}

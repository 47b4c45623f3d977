"""Which files at the top of a results folder a run wrote, and which only have such a name."""

import json
import os
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import tomli_w

from ..mesh.formats.gmsh_files import LABELS_END
from . import frames
from .history import HISTORY, ITERATIONS, as_text, read_journal, read_rows
from .ledger import Ledger
from .record import CASE, MESH
from .sketch import SKETCH, read_sketch
from .summary import SUMMARY

PICTURES = ("force.png", "damage.png")
NAMES = (CASE, MESH, HISTORY, ITERATIONS, frames.SERIES, SKETCH, *PICTURES, SUMMARY)


def is_foreign(folder: Path, name: str) -> bool:
    """Whether something of this name is there, which a run did not write or has been changed."""
    if not os.path.lexists(folder / name):
        return False
    if name in _CHANGING:
        return not _holds(_CHANGING[name], folder / name)
    return Ledger(folder).is_foreign(name)


def start_ledger(folder: Path) -> None:
    """A folder with no ledger gets one, of the files whose contents show that a run wrote them."""
    if not (ledger := Ledger(folder)).path.exists():
        for name, test in _LISTED.items():
            if _holds(test, folder / name):
                ledger.note(name, (folder / name).read_bytes())


def describes_job(path: Path, text: str) -> bool:
    """Whether a case file differs from this text only in its comments and layout."""
    return _holds(lambda _: tomllib.loads(path.read_text("utf-8-sig")) == tomllib.loads(text), path)


def _holds(test: Callable[[Path], bool], path: Path) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError):
        return test(path)
    return False


def _is_history(path: Path) -> bool:
    rows = [row for _, row in sorted(read_journal(path.parent).items())] or read_rows(path)
    data = path.read_bytes()
    return b"step,load,".startswith(data[:10]) and as_text(rows).encode().startswith(data)


def _is_log(path: Path) -> bool:
    with path.open("rb") as file:
        return b"step,kind,".startswith(file.read(10))


def _is_summary(path: Path) -> bool:
    text = path.read_text("utf-8-sig")
    return not text or "phasefield-ip" in json.loads(text)["versions"]


def _is_case(path: Path) -> bool:
    text = path.read_text("utf-8")
    return tomli_w.dumps(tables := tomllib.loads(text)) == text and tables["mesh"] == {"file": MESH}


def _is_picture(path: Path) -> bool:
    drawn = tomllib.loads(path.with_name(CASE).read_text("utf-8"))["output"]["pictures"]
    return bool(drawn) and b"Software\0Matplotlib" in path.read_bytes()


_CHANGING: dict[str, Callable[[Path], bool]] = {
    HISTORY: _is_history,
    ITERATIONS: _is_log,
    SUMMARY: _is_summary,
    frames.SERIES: lambda path: frames.is_own_series(path.parent),
}
"""How to recognise the files that change as a run goes on, which the ledger does not list."""

_LISTED: dict[str, Callable[[Path], bool]] = {
    CASE: _is_case,
    MESH: lambda path: path.read_bytes().endswith(LABELS_END),
    SKETCH: lambda path: read_sketch(path.parent) is not None,
    **dict.fromkeys(PICTURES, _is_picture),
}
"""How to recognise the other files, in a folder that has no ledger."""

"""What a results folder still holds that is sound, and setting aside what a run replaces."""

import math
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from ..body.body import Body
from ..errors import InputError
from ..fem.state import State
from ..measures.gauges import CRACK_SIZE, GAUGE_PREFIX
from . import checkpoints, frames
from .files import force_to_disk
from .history import HISTORY, ITERATIONS, Row, as_text, read_rows
from .journal import read_journal
from .own_files import is_foreign

_MAY_BE_EMPTY = {
    "negative_modes",
    "inertia_seconds",
    CRACK_SIZE,
    "cycle_peak",
    "largest_force",
    "least_force",
}
"""The columns that only some schemes fill, or that an earlier release did not write."""


@dataclass(frozen=True)
class Recovered:
    rows: list[Row] = field(default_factory=list)
    """Up to the checkpoint that was restored."""
    later_rows: list[Row] = field(default_factory=list)
    """Sound rows beyond it."""
    notices: list[str] = field(default_factory=list)
    """Those of the earlier run."""
    remeasured: bool = False
    """Whether the curve in the rows was converted from an earlier release's rule."""
    body: Body | None = None
    state: State | None = None


def sound_rows(folder: Path, manifests: list[dict[str, Any]]) -> dict[int, Row]:
    """By step, each from the best source: the journal, a checkpoint, or else `history.csv`."""
    latest = manifests[0]
    needed = {name for name in latest["row"] if not _may_be_empty(name)}
    rows = {}
    for row in read_rows(folder / HISTORY):
        numbers = {n: v for n, v in row.items() if isinstance(v, int | float) and math.isfinite(v)}
        if needed <= numbers.keys() and numbers["step"] >= 1 and numbers["step"] % 1 == 0:
            step = int(numbers["step"])
            known = {n: v for n, v in numbers.items() if n in needed or _may_be_empty(n)}
            rows[step] = known | {"step": step}
    rows |= {manifest["step"]: manifest["row"] for manifest in manifests}
    # A release that keeps no journal may have replaced the run that wrote this one.
    return rows | read_journal(folder) if latest.get("journal") else rows


def _may_be_empty(column: str) -> bool:
    """A gauge may have been added or removed on resuming."""
    return column in _MAY_BE_EMPTY or column.startswith(GAUGE_PREFIX)


def rows_up_to(step: int, rows: dict[int, Row]) -> list[Row]:
    if lost := [number for number in range(1, step + 1) if number not in rows]:
        which = f"step {lost[0]}" + (f" and {len(lost) - 1} more" if len(lost) > 1 else "")
        raise InputError(
            f"its {HISTORY} has lost the row of {which}, and the checkpoints have no copy. "
            "Restore that file, or run the job in another folder"
        )
    return [rows[number] for number in range(1, step + 1)]


def rows_after(step: int, rows: dict[int, Row]) -> list[Row]:
    """The rows after a step, up to the first gap. A row beyond a gap is taken to be corrupt."""
    return [rows[number] for number in takewhile(rows.__contains__, count(step + 1))]


def holds_steps(folder: Path) -> bool:
    """Whether a step was ever completed. Field files of step 1 alone do not count."""
    history = folder / HISTORY
    return bool(
        (history.exists() and history.read_bytes().strip())
        or read_journal(folder)
        or any(step > 1 or path.suffix == ".json" for step, path in _step_files(folder))
    )


def has_step_files(folder: Path) -> bool:
    return bool(_step_files(folder))


def _step_files(folder: Path) -> list[tuple[int, Path]]:
    return [*checkpoints.own_files(folder), *frames.own_files(folder)]


def keep_aside(folder: Path, names: Sequence[str]) -> Path:
    """Move these files to a new folder, and return that."""
    target = next(path for n in count(1) if not os.path.lexists(path := folder / f"superseded-{n}"))
    target.mkdir()
    for name in names:
        (folder / name).rename(target / name)
    force_to_disk([target, folder])
    return target


def set_aside(folder: Path, found: Recovered, foreign: Sequence[str]) -> Path | None:
    """Save the `foreign` files, and all that resuming would replace, in a new folder. Returns that
    if there is any."""
    if not (found.rows or found.later_rows):
        return keep_aside(folder, foreign) if foreign else None
    step, history, log = len(found.rows), folder / HISTORY, folder / ITERATIONS
    later = [(number, path) for number, path in _step_files(folder) if number > step]
    # A kill within a step leaves some of that one step's files, and no row.
    redone = found.later_rows or any(n > step + 1 or path.suffix == ".json" for n, path in later)
    copied = []
    if history.exists() and not as_text(found.rows).encode().startswith(history.read_bytes()):
        copied.append(history)
    if log.exists() and not is_foreign(folder, ITERATIONS) and (redone or not _is_sound_log(log)):
        copied.append(log)
    if not (redone or copied or foreign):
        return None
    target = keep_aside(folder, foreign)
    for path in copied:
        shutil.copyfile(path, target / path.name)
    if found.later_rows and history not in copied:
        (target / HISTORY).write_text(as_text(found.rows + found.later_rows), encoding="utf-8")
    for _, path in later if redone else ():
        (target / path.parent.name).mkdir(exist_ok=True)
        path.rename(target / path.parent.name / path.name)
    if frames.SERIES not in foreign:
        frames.write_series(target, frames.whole_frames(target))
    force_to_disk([*target.rglob("*"), target, folder])
    return target


def _is_sound_log(path: Path) -> bool:
    steps = [row.get("step") for row in read_rows(path)]
    return all(isinstance(step, int) for step in steps) if steps else not path.stat().st_size

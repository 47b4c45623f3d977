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
from ..measures.gauges import GAUGE_PREFIX
from . import checkpoints, frames
from .files import force_to_disk
from .history import HISTORY, ITERATIONS, Row, as_text, read_journal, read_rows
from .own_files import is_foreign

_MAY_BE_EMPTY = ("negative_modes", "inertia_seconds", GAUGE_PREFIX)
"""The starts of the columns that only some schemes fill, or that may come and go on resuming."""
_CURVE = {"step", "load", "force", "displacement"}
"""The columns that no row may lack."""


@dataclass(frozen=True)
class Recovered:
    """What a resumed run starts from."""

    rows: list[Row] = field(default_factory=list)
    """The history up to the checkpoint that was restored."""
    later_rows: list[Row] = field(default_factory=list)
    """The sound rows beyond that checkpoint."""
    notices: list[str] = field(default_factory=list)
    """The warnings of the earlier run."""
    remeasured: bool = False
    """Whether the curve in the rows was converted from an earlier release's rule."""
    body: Body | None = None
    state: State | None = None


def stored_rows(
    folder: Path, manifests: list[dict[str, Any]], step: int
) -> tuple[list[Row], list[Row]]:
    """The rows up to a step, and those after it up to the first gap.

    Each comes from the best source: the journal, a checkpoint, or else `history.csv`.
    """
    rows = _whole_rows(read_rows(folder / HISTORY), manifests[0])
    rows |= {manifest["step"]: manifest["row"] for manifest in manifests}
    # A release that keeps no journal may have replaced the run that wrote this one.
    rows |= read_journal(folder) if manifests[0].get("journal") else {}
    if lost := [number for number in range(1, step + 1) if number not in rows]:
        which = f"step {lost[0]}" + (f" and {len(lost) - 1} more" if len(lost) > 1 else "")
        raise InputError(
            f"its {HISTORY} has lost the row of {which}, and the checkpoints have no copy. "
            "Restore that file, or run the job in another folder"
        )
    unbroken = [rows[number] for number in takewhile(rows.__contains__, count(1))]
    return unbroken[:step], unbroken[step:]


def _whole_rows(rows: list[Row], latest: dict[str, Any]) -> dict[int, Row]:
    """The rows that have a number in each column of the latest checkpoint's row, by step."""
    needed = {name for name in latest["row"] if not name.startswith(_MAY_BE_EMPTY)}
    if latest.get("journal"):
        # An earlier release may have solved the first steps, and lacked some of the columns.
        needed -= {name for row in rows[:1] for name in row if row[name] != row[name]} - _CURVE
    whole = {}
    for row in rows:
        numbers = {n: v for n, v in row.items() if isinstance(v, int | float) and math.isfinite(v)}
        if needed <= numbers.keys() and numbers["step"] % 1 == 0:
            known = [n for n in numbers if n in latest["row"] or n.startswith(_MAY_BE_EMPTY)]
            whole[int(row["step"])] = {n: row[n] for n in known} | {"step": int(row["step"])}
    return whole


def holds_steps(folder: Path) -> bool:
    """Whether a step was ever completed. Field files of step 1 alone do not count."""
    history = folder / HISTORY
    return bool(
        (history.exists() and history.read_bytes().strip())
        or read_journal(folder)
        or any(step > 1 or path.suffix == ".json" for step, path in step_files(folder))
    )


def step_files(folder: Path) -> list[tuple[int, Path]]:
    """The checkpoints and the field files, each with its step."""
    return [*checkpoints.own_files(folder), *frames.own_files(folder)]


def _move_aside(folder: Path, names: Sequence[str]) -> Path:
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
        return _move_aside(folder, foreign) if foreign else None
    step, history, log = len(found.rows), folder / HISTORY, folder / ITERATIONS
    later = [(number, path) for number, path in step_files(folder) if number > step]
    # A kill within a step leaves some of that one step's files, and no row.
    redone = found.later_rows or any(n > step + 1 or path.suffix == ".json" for n, path in later)
    copied = []
    if history.exists() and not as_text(found.rows).encode().startswith(history.read_bytes()):
        copied.append(history)
    if log.exists() and not is_foreign(folder, ITERATIONS) and (redone or not _is_sound_log(log)):
        copied.append(log)
    if not (redone or copied or foreign):
        return None
    target = _move_aside(folder, foreign)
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

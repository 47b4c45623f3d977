"""A measured curve, from a file as a test machine or a spreadsheet saves it."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, Notice
from .tables import NumberTable, read_table
from .text import folded
from .validation import number

_WORDS = (
    r"displacement|déplacement|extension|elongation|deflection|travel|stroke|position|weg\b|\bdisp",
    r"force|load|kraft|charge|\bk?n\b",
)
"""In the titles of the displacement's column, and of the force's."""

_FEWEST_POINTS = 5

_UNLOADING = 0.03
"""A point that lies further than this share of the travel behind the furthest so far belongs to an
unloading. Noise stays well below it."""


def read_measured(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    scale: Sequence[float] | None = None,
) -> NDArray[np.float64]:
    """The displacements and the forces, as two rows that are positive at their extremes.

    `columns` are their titles, or their positions from 1. `scale` multiplies each, as (1, 1000)
    does for kN.
    """
    try:
        for name, pair in (("columns", columns), ("scale", scale)):
            if pair is not None and np.shape(pair) != (2,):
                raise InputError(f"{name} needs two entries, the displacement's and the force's")
        table = read_table(Path(path))
        chosen = _by_titles(table) if columns is None else [_named(table, c) for c in columns]
        if chosen[0] == chosen[1]:
            raise InputError("columns names one column twice")
        factors = [number("scale", factor) for factor in ((1, 1) if scale is None else scale)]
        if scale is None and re.search(r"\bkn\b", folded(table.titles[chosen[1]])):
            text = f"the force in {path} is in kN, and is taken as it is; for N, scale it by 1 1000"
            warnings.warn(text, Notice, stacklevel=2)
        return _upright((table.values[:, chosen] * factors).T)
    except InputError as error:
        raise InputError(f"measured file {path}: {error}") from None


def _listed(table: NumberTable) -> str:
    titles = zip(table.positions, table.titles, strict=True)
    return ", ".join(
        f"{position} {title!r}" if title else str(position) for position, title in titles
    )


def _by_titles(table: NumberTable) -> list[int]:
    travels, forces = (
        [i for i, title in enumerate(table.titles) if re.search(words, folded(title))]
        for words in _WORDS
    )
    forces = [index for index in forces if index not in travels]
    if len(travels) == len(forces) == 1:
        return [*travels, *forces]
    if len(table.titles) == 2 and not any(
        re.search(r"\btime\b|zeit", folded(t)) for t in table.titles
    ):
        return [1, 0] if forces == [0] or travels == [1] else [0, 1]
    raise InputError(
        f"it is not clear which columns are the displacement and the force: {_listed(table)}. "
        "Name them with --columns"
    )


def _named(table: NumberTable, name: str | int) -> int:
    wanted, titles = folded(str(name)), [folded(title) for title in table.titles]
    for found in (
        [i for i, position in enumerate(table.positions) if str(position) == wanted],
        [i for i, title in enumerate(titles) if title == wanted],
        [i for i, title in enumerate(titles) if wanted in title and not wanted.isdecimal()],
    ):
        if len(found) == 1:
            return found[0]
    raise InputError(f"{name!r} does not name just one of its columns of numbers: {_listed(table)}")


def _upright(measured: ArrayLike) -> NDArray[np.float64]:
    """With compression counted as positive."""
    try:
        points = np.array(measured, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim == 2 and points.shape[1] == 2:
        points = points.T
    if points.ndim != 2 or len(points) != 2 or points.shape[1] < _FEWEST_POINTS:
        raise InputError(f"a measured curve needs {_FEWEST_POINTS} or more pairs of numbers")
    if not (np.isfinite(points).all() and np.ptp(points, axis=1).all()):
        raise InputError(
            "a measured curve's displacement and force must be finite, and must change"
        )
    return np.asarray(points * np.where(points.max(axis=1) < -points.min(axis=1), -1, 1)[:, None])


def checked_curve_points(measured: ArrayLike) -> NDArray[np.float64]:
    """For a fit: the curve's envelope, without the points of any unloading."""
    x, y = points = _upright(measured)
    behind = np.maximum.accumulate(x) - x > _UNLOADING * np.ptp(x)
    if behind.mean() > 0.5 or x[y.argmax()] <= 0:
        raise InputError(
            "the measured displacement must grow from about 0; check the columns and their order"
        )
    if behind.any():
        text = f"{behind.sum()} measured points belong to an unloading, and are left out"
        warnings.warn(text, Notice, stacklevel=2)
    return np.asarray(points[:, ~behind])

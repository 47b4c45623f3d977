"""A measured curve, from a file as a test machine or a spreadsheet saves it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, Notice
from . import strokes
from .measured_columns import columns_by_titles, has_a_curve, named_column, unit_factors
from .tables import read_table
from .validation import count, number


@dataclass(frozen=True)
class Record:
    points: strokes.Points
    """The curve, counted as positive, from the start of the test to its end."""
    source: str
    """Which columns and lines of which file they are."""
    notices: tuple[str, ...]
    """What was done to them."""

    def announce(self, *, quiet: bool = False) -> None:
        if self.source and not quiet:
            print(f"Measured: {self.source}", flush=True)
        for notice in self.notices:
            warnings.warn(notice, Notice, stacklevel=3)


@dataclass(frozen=True)
class MeasuredFile:
    """A file, and what the user has said of it."""

    path: Path
    columns: Sequence[str | int] | None = None
    scale: Sequence[float] | None = None
    lines: Sequence[int] | None = None

    def read(
        self,
        along: str | None = None,
        units: Mapping[str, str] | None = None,
        *,
        has_slack: bool = False,
    ) -> Record:
        """`along` is the x of the case's curve, and `units` are the case's. With `has_slack`, a
        small offset of the travel is the rig's, and stays."""
        try:
            return self._read(along, units or {}, has_slack)
        except InputError as error:
            raise InputError(f"measured file {self.path}: {error}") from None

    def _read(self, along: str | None, units: Mapping[str, str], has_slack: bool) -> Record:
        for name, pair in (("columns", self.columns), ("scale", self.scale)):
            if pair is not None and np.shape(pair) != (2,):
                raise InputError(f"{name} needs two entries, the displacement's and the force's")
        if self.lines is not None and np.shape(self.lines) != (2,):
            raise InputError("lines needs two entries, the first and the last")
        limits = None if self.lines is None else [count("lines", end, 1) for end in self.lines]
        table = read_table(self.path, has_a_curve, limits)
        if self.columns is None:
            chosen = columns_by_titles(table, along)
        elif len(set(chosen := [named_column(table, name) for name in self.columns])) < 2:
            raise InputError("columns names one column twice")
        found = table.numbers(chosen)
        scale = unit_factors(table, chosen, units) if self.scale is None else self.scale
        factors = [number("scale", factor) for factor in scale]
        values = found.values * factors / np.where(found.is_percent, 100, 1)
        if (spoiled := found.lines[strokes.overflows(values.T)]).size:
            raise InputError(
                f"line {spoiled[0]} has a value far beyond all others, which marks an overflow; "
                "delete the line"
            )
        if strays := strokes.strays(values.T):
            raise InputError(
                f"the rows before line {found.lines[strays]} do not lead into its curve; leave "
                "them out with --lines"
            )
        points, notices = _from_its_start(values.T, has_slack)
        _check_one_test(points, found.lines)
        if (end := strokes.end_of_test(points)) < len(found.lines):
            notices.append(f"the return stroke, from line {found.lines[end]} on, is left out")
        if found.left_out.size:
            notices.append(
                f"the measured file is cut off, or a column ends, in line {found.left_out[0]}; "
                "the curve ends before it"
            )
        x, y = (
            f"column {table.label(column)}" + f" times {factor:g}" * (factor != 1)
            for column, factor in zip(chosen, factors, strict=True)
        )
        source = f"{y} against {x}, lines {found.lines[0]} to {found.lines[end - 1]} of {self.path}"
        return Record(strokes.checked_points(points[:, :end]), source, tuple(notices))


def _from_its_start(measured: ArrayLike, has_slack: bool) -> tuple[strokes.Points, list[str]]:
    points = strokes.checked_points(measured)
    signs = strokes.signs(points)
    points *= signs
    origin = strokes.origin(points)
    if abs(origin) <= (np.ptp(points[0]) if has_slack else 0):
        return points, []
    points[0] -= origin
    start = origin * signs[0, 0]
    return points, [f"the measured displacement was not zeroed, and is counted from {start:.7g}"]


def _check_one_test(points: strokes.Points, lines: NDArray[np.int_]) -> None:
    steps = np.diff(lines, prepend=lines[0])
    if starts := strokes.restarts(points, steps > np.median(steps)):
        spans = ", ".join(f"{part[0]} to {part[-1]}" for part in np.split(lines, starts))
        raise InputError(
            f"it holds several tests, in lines {spans}. Choose one with --lines (read_measured's "
            "lines in Python)"
        )


def record_of(measured: ArrayLike, *, has_slack: bool) -> Record:
    """The record of displacements and forces that come from no file."""
    points, notices = _from_its_start(measured, has_slack)
    if (end := strokes.end_of_test(points)) < points.shape[1]:
        notices.append(f"the return stroke, from point {end + 1} on, is left out")
    return Record(strokes.checked_points(points[:, :end]), "", tuple(notices))


def read_measured(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    scale: Sequence[float] | None = None,
    lines: Sequence[int] | None = None,
    quiet: bool = False,
) -> NDArray[np.float64]:
    """The displacements and the forces of a test, as two rows that count its loading as positive.

    `columns` are their titles, or their positions from 1. `scale` multiplies each, as (1, 1000)
    does for kN. `lines` has the first and the last line to read. Prints what it has taken.
    """
    record = MeasuredFile(Path(path), columns, scale, lines).read()
    if MPI.COMM_WORLD.rank == 0:
        record.announce(quiet=quiet)
    return record.points

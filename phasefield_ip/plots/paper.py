"""The curves of several runs and of a test on one plot, at the size at which it is printed."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI
from numpy.typing import ArrayLike

from ..errors import InputError, OutputError
from ..problem.output import Curve, as_curve
from ..results.files import replacing
from ..runtime.parallel import Floats
from ..user_input.measured import MeasuredFile
from ..user_input.strokes import checked_points, signs
from ..user_input.validation import flag, positive
from .labels import Labels
from .overlay import common_curve, distinct_names, with_curve
from .result import Result, read_result

if TYPE_CHECKING:
    from .figures import Picture

type _Path = str | os.PathLike[str]
type _Run = Result | _Path

COLUMN, FONT_SIZE = 85.0, 8.0
"""The width of a journal's column in mm, and the size of its figures' text in points."""

_FORMATS = (".pdf", ".svg", ".png")
_MM_PER_INCH, _POINTS_PER_INCH = 25.4, 72
_ASPECT = 0.75
_LEAST_LINES, _LARGEST = 8, 1000
"""A figure's least side in lines of text, which leaves room for the axes; and its largest in mm."""


def plot_curves(
    runs: Mapping[str, _Run] | Sequence[_Run] | _Run,
    *,
    measured: ArrayLike | _Path | MeasuredFile | None = None,
    measured_label: str = "measured",
    curve: Sequence[str] | None = None,
    axis_labels: Sequence[str] | None = None,
    width: float = COLUMN,
    height: float | None = None,
    font_size: float = FONT_SIZE,
    output: _Path | None = None,
    overwrite: bool = False,
) -> "Picture":
    """One plot of `runs`, which are results or their folders, by label if they are a mapping.

    `measured` is a file, or displacements and forces. `width` and `height` are in mm, and
    `font_size` in points. Rank 0 writes `output`, a PDF, SVG or PNG file that must not exist yet,
    unless `overwrite` is set.
    """
    from .curves import paper_figure

    font_size, overwrite = positive("font_size", font_size), flag("overwrite", overwrite)
    width = _inches("width", width, font_size)
    height = _ASPECT * width if height is None else _inches("height", height, font_size)
    if output is not None and Path(output).suffix.lower() not in _FORMATS:
        raise InputError(f"the figure's name must end in .pdf, .svg or .png, not {str(output)!r}")
    results = _by_label(runs)
    chosen = common_curve(results.values()) if curve is None else as_curve(curve)
    histories = {name: with_curve(result, chosen).history for name, result in results.items()}
    titles = _titles(results, chosen, axis_labels)
    units = next(filter(None, (each.summary.get("units") for each in results.values())), None)
    test = None if measured is None else (measured_label, _points(measured, chosen, units))
    figure = paper_figure(histories, chosen, titles, test, (width, height), font_size)
    if output is not None and MPI.COMM_WORLD.rank == 0:
        _save(figure, Path(output), overwrite)
    return figure


def _inches(name: str, millimetres: float, font_size: float) -> float:
    least = _LEAST_LINES * font_size / _POINTS_PER_INCH * _MM_PER_INCH
    if not least <= positive(name, millimetres) <= _LARGEST:
        raise InputError(
            f"{name} is in mm, and must be from {least:.3g} to {_LARGEST} for text of "
            f"{font_size:g} pt, not {millimetres!r}"
        )
    return millimetres / _MM_PER_INCH


def _by_label(runs: Mapping[str, _Run] | Sequence[_Run] | _Run) -> dict[str, Result]:
    if isinstance(runs, Mapping):
        results = {str(label): _opened(run) for label, run in runs.items()}
    else:
        many = isinstance(runs, Sequence) and not isinstance(runs, str)
        opened = [_opened(run) for run in runs] if many else [_opened(runs)]  # type: ignore[union-attr]
        folders = [result.folder for result in opened if result.folder]
        if len(opened) == 1:
            names = ["computed"]
        elif len(folders) == len(opened):
            names = distinct_names(folders)
        else:
            names = [f"run {number + 1}" for number in range(len(opened))]
        results = dict(zip(names, opened, strict=True))
    if not results:
        raise InputError("there is nothing to plot: no run is given")
    for label, result in results.items():
        if not result.history:
            raise InputError(f"there is nothing to plot of {result.folder or label}: no step yet")
    return results


def _opened(run: object) -> Result:
    if not isinstance(run, Result | str | os.PathLike):
        raise InputError(f"a run must be a Result or a results folder, not {run!r}")
    return run if isinstance(run, Result) else read_result(run)


def _titles(results: Mapping[str, Result], curve: Curve, given: Sequence[str] | None) -> list[str]:
    """The axes' labels. Those of a run that names no units give way to those of one that does."""
    titles = []
    for column in curve:
        found = {Labels(result.summary)(column) for result in results.values()} - {column}
        if len(found) > 1:
            raise InputError(f"the runs differ in their units: {' and '.join(sorted(found))}")
        titles.append(found.pop() if found else column)
    if given is None:
        return titles
    if not isinstance(given, list | tuple) or [isinstance(x, str) for x in given] != [True] * 2:
        raise InputError(f"axis_labels needs two texts, for x and for y, not {given!r}")
    return list(given)


def _points(
    measured: ArrayLike | _Path | MeasuredFile, curve: Curve, units: Mapping[str, str] | None
) -> Floats:
    if isinstance(measured, str | os.PathLike):
        measured = MeasuredFile(Path(measured))
    if not isinstance(measured, MeasuredFile):
        points = checked_points(measured)
        return points * signs(points)
    record = measured.read(curve[0], units)
    if MPI.COMM_WORLD.rank == 0:
        record.announce()
    return record.points


def _save(figure: "Picture", path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path} exists; name another file, or replace it with --overwrite (overwrite=True in "
            "Python)"
        )
    figure.savefig(data := io.BytesIO(), format=path.suffix[1:].lower())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(data.getvalue())
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror}") from None

"""One self-contained HTML page about one or more results folders, with its plots as files."""

import io
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from ..errors import InputError, Notice, OutputError, RenderingError
from ..problem.output import Curve
from ..results.curve_choice import curve_of
from ..results.record import CASE
from ..results.report_files import ReportFiles
from ..runtime.parallel import Floats
from ..user_input.measured import MeasuredFile
from . import curves
from .animation import as_gif
from .labels import Labels
from .overlay import common_curve, distinct_names, with_curve
from .result import Result, animation_images, data_url, facts, frame_of, read_result, stored_steps
from .solid import turntable

_TEMPLATE = Path(__file__).with_name("report.html")

type _Plot = dict[str, Any]
"""A plot's `name`, and either its `data` or the `error` that kept it from being drawn."""


def write_report(
    folders: Sequence[Path], page: Path, curve: Curve | None, measured: MeasuredFile | None
) -> Path:
    """Returns the folder of the plots."""
    results = dict(zip(distinct_names(folders), map(read_result, folders), strict=True))
    curve = curve or common_curve(results.values())
    results = {name: with_curve(result, curve) for name, result in results.items()}
    summary = next(iter(results.values())).summary
    record = measured.read(curve[0], summary.get("units")) if measured else None
    if record:
        record.announce()
    points = record.points if record else None
    files, plots = ReportFiles(page), _Plots(points)
    try:
        files.check_page()
        runs = {
            name: plots.of_run(result, f"{number}-" if len(results) > 1 else "")
            for number, (name, result) in enumerate(results.items(), start=1)
        }
        histories = {name: result.history for name, result in results.items() if result.history}
        figures = {
            "force": partial(curves.force_figure, histories, curve, Labels(summary), points),
            "certificate": partial(curves.certificate_figure, histories),
            "effort": partial(curves.effort_figure, histories),
        }
        overlays = {name: plots.add("", name, draw) for name, draw in figures.items() if histories}
        template = jinja2.Template(_TEMPLATE.read_text("utf-8"), autoescape=True, trim_blocks=True)
        template.globals["data_url"] = data_url
        titles = _titles([run["facts"] for run in runs.values()])
        text = template.render(runs=runs, titles=titles, overlays=overlays, record=record)
        # A file's name may hold bytes that are no UTF-8.
        files.write(os.fsencode(text).decode(errors="replace"), plots.files)
    except OSError as error:
        raise OutputError(f"cannot write {page}: {error.strerror}; name another with -o") from None
    return files.plots


def _titles(facts: Sequence[dict[str, str]]) -> list[str]:
    """The titles of all runs' facts, in the order of the run that has most."""
    longest_first = sorted(facts, key=len, reverse=True)
    return list(dict.fromkeys(title for each in longest_first for title in each))


class _Plots:
    """Draws what the page shows, and collects the files that go beside it."""

    def __init__(self, measured: Floats | None) -> None:
        self._measured, self.files = measured, dict[str, bytes]()

    def add(self, prefix: str, name: str, draw: Callable[[], Any]) -> _Plot:
        try:
            data = self.files[f"{prefix}{name}.png"] = draw().png(dpi=90)
        except (RenderingError, InputError) as error:
            return _missing(name, error)
        return {"name": name, "data": data}

    def of_run(self, result: Result, prefix: str) -> dict[str, Any]:
        assert result.folder is not None
        case, drawn = result.folder / CASE, result.folder / "damage.png"
        run: dict[str, Any] = {
            "summary": result.summary,
            "facts": facts(result),
            "case": case.read_text("utf-8", errors="replace") if case.exists() else "not stored",
        }
        if not result.history:
            return run
        figures: dict[str, Callable[[], Any]] = {"energies": result.plot_energies}
        if steps := stored_steps(result):
            peak = min(steps, key=lambda step: abs(step - result.summary["peak_step"]))
            figures["stress"] = partial(result.plot_field, "stress", step=peak, mesh=False)
            try:
                last, _ = frame_of(result, None)
                for name, values in last.arrays.items():
                    if name not in ("displacement", "damage", "stress") and values.any():
                        figures[name] = partial(result.plot_field, name, mesh=False)
                run["turntable"] = last.dim == 3 and turntable(last)
                run["animation"] = self._animation(result, prefix)
            except (RenderingError, InputError) as error:
                run["animation"] = _missing("animation", error)
        elif drawn.exists():
            run["damage"] = {"name": "damage", "data": drawn.read_bytes()}
        if "nodes" in result.history:
            figures |= {"mesh": result.plot_crack} if steps else {}
            figures["nodes"] = partial(curves.nodes_figure, result.history)
        if "cycle" in result.history:
            run["fatigue"] = self.add(prefix, "fatigue", result.plot_fatigue)
        return run | {"details": [self.add(prefix, *entry) for entry in figures.items()]}

    def _animation(self, result: Result, prefix: str) -> _Plot:
        """Its data are a JPEG of each step, by caption."""
        images = animation_images(result, "damage", measured=self._measured)
        self.files[f"{prefix}animation.gif"] = as_gif(list(images.values()))
        slides, columns = {}, dict.fromkeys(("load", curve_of(result.summary)[1]))
        for step, image in images.items():
            image.save(jpeg := io.BytesIO(), "JPEG", quality=85, subsampling=0)
            values = ", ".join(f"{name} {result.history[name][step - 1]:.6g}" for name in columns)
            slides[f"step {step}: {values}"] = jpeg.getvalue()
        return {"name": "animation", "data": slides}


def _missing(name: str, error: Exception) -> _Plot:
    warnings.warn(f"the {name} picture was not drawn: {error}", Notice, stacklevel=1)
    return {"name": name, "error": error}

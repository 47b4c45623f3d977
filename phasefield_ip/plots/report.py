"""One self-contained HTML page about one or more results folders, with its plots as files."""

import io
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from PIL import Image

from ..errors import InputError, Notice, OutputError, RenderingError
from ..problem.output import Curve
from ..results.curve_choice import DEFAULT_CURVE, check_columns, curve_of
from ..results.frames import read_frame
from ..results.history import History
from ..results.record import CASE
from ..results.report_files import ReportFiles
from ..results.stored import stored_steps
from ..runtime.parallel import Floats
from ..user_input.measured import Record
from . import curves
from .animation import as_gif
from .labels import Labels
from .markup import facts, image, table
from .result import Result, animation_images, read_result
from .turntable import turntable

_TEMPLATE = Path(__file__).with_name("report.html")


def write_report(
    folders: Sequence[Path], page: Path, curve: Curve | None = None, record: Record | None = None
) -> Path:
    """Returns the folder of the plots."""
    runs = dict(zip(_labels(folders), map(read_result, folders), strict=True))
    runs = _with_one_curve(runs, curve)
    measured = record.points if record else None
    files, plots = ReportFiles(page), dict[str, bytes]()
    try:
        files.check_page()
        several, shared = len(runs) > 1, _Gallery(plots, "")
        parts, details = [], []
        for number, (label, result) in enumerate(runs.items(), start=1):
            gallery = _Gallery(plots, f"{number}-" if several else "")
            title = f": {escape(label)}" if several else ""
            parts.append(f"<h2>The crack{title}</h2>{_crack(result, gallery, measured)}")
            details.append(f"<h2>Details{title}</h2>{_details(result, gallery)}")
        parts += [
            _curve(runs, shared, measured),
            _origin(record),
            *details,
            _certificate(runs, shared),
        ]
        parts += [_job(label, result) for label, result in runs.items()]
        text = Template(_TEMPLATE.read_text(encoding="utf-8"))
        files.write(text.substitute(title=escape(", ".join(runs)), body="\n".join(parts)), plots)
    except OSError as error:
        raise OutputError(f"cannot write {page}: {error.strerror}; name another with -o") from None
    return files.plots


def _with_one_curve(runs: dict[str, Result], curve: Curve | None) -> dict[str, Result]:
    """Overlaid runs share their axes, so those that chose differently get the default."""
    chosen = {curve_of(result.summary) for result in runs.values()}
    x, y = curve or (chosen.pop() if len(chosen) == 1 else DEFAULT_CURVE)
    changed = {}
    for label, result in runs.items():
        try:
            if result.history:
                check_columns((x, y), result.history)
        except InputError as error:
            raise InputError(f"{result.folder}: {error}") from None
        entry = result.summary.get("curve", {}) | {"x": x, "y": y}
        changed[label] = replace(result, summary=result.summary | {"curve": entry})
    return changed


def _labels(folders: Sequence[Path]) -> list[str]:
    """The folders' names, with as many parents as tell them apart."""
    paths = [folder.resolve() for folder in folders]
    if len(set(paths)) < len(paths):
        raise InputError("a folder is named twice")
    depth = 1
    while len(labels := dict.fromkeys(Path(*p.parts[-depth:]) for p in paths)) < len(paths):
        depth += 1
    return [os.fsencode(label).decode(errors="replace") for label in labels]


class _Gallery:
    """Adds each picture to `files`, and returns it as HTML, or else why it is missing."""

    def __init__(self, files: dict[str, bytes], prefix: str) -> None:
        self._files, self._prefix = files, prefix

    def plot(self, name: str, draw: Callable[[], Any]) -> str:
        try:
            data = draw()._repr_png_()
        except (RenderingError, InputError) as error:
            return _missing(name, error)
        self._files[f"{self._prefix}{name}.png"] = data
        return image(data, name.replace("_", " "))

    def slider(self, result: Result, measured: Floats | None) -> str:
        try:
            pictures = animation_images(result, "damage", measured=measured)
        except (RenderingError, InputError) as error:
            return _missing("animation", error)
        self._files[f"{self._prefix}animation.gif"] = as_gif(list(pictures.values()))
        slides = []
        for step, picture in pictures.items():
            names = dict.fromkeys(("load", curve_of(result.summary)[1]))
            values = ", ".join(f"{name} {result.history[name][step - 1]:.6g}" for name in names)
            caption = f"step {step}: {values}"
            slides.append(image(_jpeg(picture), caption, "jpeg", " hidden"))
        last = len(slides) - 1
        control = f'<input type="range" aria-label="step" min="0" max="{last}" value="{last}">'
        return f'<div class="slider">{control}<output></output>{"".join(slides)}</div>'


def _jpeg(picture: Image.Image) -> bytes:
    data = io.BytesIO()
    picture.save(data, "JPEG", quality=85, subsampling=0)
    return data.getvalue()


def _missing(name: str, error: Exception) -> str:
    warnings.warn(f"the {name} picture was not drawn: {error}", Notice, stacklevel=1)
    return _warning(f"The {name} picture was not drawn: {error}.")


def _warning(text: object) -> str:
    return f'<p class="warning">{escape(str(text))}</p>'


def _origin(record: Record | None) -> str:
    if not record:
        return ""
    source = record.source.encode(errors="surrogateescape").decode(errors="replace")
    return f"<p>Measured: {escape(source)}.</p>{''.join(map(_warning, record.notices))}"


def _solved(runs: dict[str, Result]) -> dict[str, History]:
    return {label: result.history for label, result in runs.items() if result.history}


def _curve(runs: dict[str, Result], gallery: _Gallery, measured: Floats | None) -> str:
    columns = [facts(result.summary, result.history) for result in runs.values()]
    titles = max(columns, key=len)
    rows = [[title, *(column.get(title, "–") for column in columns)] for title in titles]
    overview = f'<div class="wide">{table(rows, ["", *runs])}</div>'
    if not (solved := _solved(runs)):
        return overview
    summary = next(iter(runs.values())).summary
    draw = partial(curves.force_figure, solved, curve_of(summary), Labels(summary), measured)
    return f'<h2>The curve</h2><div class="row">{gallery.plot("force", draw)}{overview}</div>'


def _certificate(runs: dict[str, Result], gallery: _Gallery) -> str:
    if not (solved := _solved(runs)):
        return ""
    return (
        '<h2>Certificate</h2><div class="row">'
        f"{gallery.plot('certificate', lambda: curves.certificate_figure(solved))}"
        "<p>The KKT residual is the largest unbalanced force, with no unit, in the problem with "
        "exact irreversibility. A history field or a penalty solves another problem, and leaves a "
        "large one. With no negative mode, every step is a stable state, and not a saddle.</p>"
        "</div><h2>Solver effort</h2>"
        f"{gallery.plot('effort', lambda: curves.effort_figure(solved))}"
    )


def _adapted_mesh(result: Result, gallery: _Gallery) -> list[str]:
    if "nodes" not in result.history:
        return []
    nodes = gallery.plot("nodes", lambda: curves.nodes_figure(result.history))
    return [gallery.plot("mesh", result.plot_crack), nodes] if stored_steps(result) else [nodes]


def _crack(result: Result, gallery: _Gallery, measured: Floats | None) -> str:
    assert result.folder is not None
    summary, parts = result.summary, []
    if summary["status"] != "completed":
        cause = summary.get("message", "it still goes on, or it was killed")
        parts.append(_warning(f"This run is unfinished: {cause}"))
    parts += map(_warning, summary.get("warnings", []))
    if stored := stored_steps(result):
        parts.append(gallery.slider(result, measured))
        with suppress(InputError):  # The slider has said that the fields are damaged.
            if (last := read_frame(result.folder, stored[-1])).dim == 3:
                parts.append(turntable(last))
    elif result.history:
        if (drawn := result.folder / "damage.png").exists():
            parts.append(image(drawn.read_bytes(), "damage"))
        parts.append("<p>No fields are stored, so there is no slider through the steps.</p>")
    return "\n".join(parts)


def _details(result: Result, gallery: _Gallery) -> str:
    if not result.history:
        return "<p>No step has been solved.</p>"
    plots = [gallery.plot("energies", result.plot_energies)]
    if stored := stored_steps(result):
        peak = min(stored, key=lambda step: abs(step - result.summary["peak_step"]))
        field = partial(result.plot_field, mesh=False)
        plots.append(gallery.plot("stress", lambda: field("stress", step=peak)))
        if result.history["max_plastic_strain"].any():
            plots.append(gallery.plot("plastic_strain", lambda: field("plastic_strain")))
    fatigue = gallery.plot("fatigue", result.plot_fatigue) if "cycle" in result.history else ""
    return f'{fatigue}<div class="row">{"".join(plots + _adapted_mesh(result, gallery))}</div>'


def _job(label: str, result: Result) -> str:
    assert result.folder is not None
    case, summary = result.folder / CASE, result.summary
    text = case.read_text(encoding="utf-8", errors="replace") if case.exists() else "not stored"
    versions = [*summary.get("versions", {}).items(), ("ranks", summary.get("ranks"))]
    return (
        f'<h2>The job: {escape(label)}</h2><div class="row"><pre>{escape(text)}</pre>'
        f"<div>{table(versions)}</div></div>"
    )

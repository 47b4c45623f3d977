"""One self-contained HTML page about one or more results folders, with its plots as files."""

import io
import os
import warnings
from collections.abc import Callable, Sequence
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
from ..results.files import replace_text
from ..results.record import CASE
from ..results.stored import stored_steps
from . import curves
from .animation import save_gif
from .markup import facts, image, table
from .result import Result, animation_images, read_result

_TEMPLATE = Path(__file__).with_name("report.html")
_SIGNATURE = b'<meta name="generator" content="phasefield-ip">'


def write_report(folders: Sequence[Path], page: Path, curve: Curve | None = None) -> Path:
    """Returns the folder of the plots."""
    runs = dict(zip(_labels(folders), map(read_result, folders), strict=True))
    runs = _with_one_curve(runs, curve)
    plots = page.with_name(f"{page.stem}-plots")
    try:
        if page.exists() and _SIGNATURE not in page.read_bytes():
            raise InputError(f"{page} exists and is not a report; name another page with -o")
        plots.mkdir(parents=True, exist_ok=True)
        parts = [_overview(runs, _Gallery(plots, ""))]
        for number, (label, result) in enumerate(runs.items(), start=1):
            gallery = _Gallery(plots, f"{number}-" if len(runs) > 1 else "")
            parts.append(f"<h2>{escape(label)}</h2>{_one_run(result, gallery)}")
        text = Template(_TEMPLATE.read_text(encoding="utf-8"))
        replace_text(page, text.substitute(title=escape(", ".join(runs)), body="\n".join(parts)))
    except OSError as error:
        raise OutputError(f"cannot write {page}: {error.strerror}; name another with -o") from None
    return plots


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
    """Stores each picture as a file, and returns it as HTML, or else why it is missing."""

    def __init__(self, folder: Path, prefix: str) -> None:
        self._folder, self._prefix = folder, prefix

    def plot(self, name: str, draw: Callable[[], Any]) -> str:
        try:
            data = draw()._repr_png_()
        except (RenderingError, InputError) as error:
            return _missing(name, error)
        (self._folder / f"{self._prefix}{name}.png").write_bytes(data)
        return image(data, name.replace("_", " "))

    def slider(self, result: Result) -> str:
        try:
            pictures = animation_images(result, "damage")
        except (RenderingError, InputError) as error:
            return _missing("animation", error)
        save_gif(self._folder / f"{self._prefix}animation.gif", list(pictures.values()))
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


def _overview(runs: dict[str, Result], gallery: _Gallery) -> str:
    columns = [facts(result.summary, result.history) for result in runs.values()]
    titles = max(columns, key=len)
    rows = [[title, *(column.get(title, "–") for column in columns)] for title in titles]
    overview = f'<div class="wide">{table(rows, ["", *runs])}</div>'
    solved = {label: result.history for label, result in runs.items() if result.history}
    if not solved:
        return overview
    curve = curve_of(next(iter(runs.values())).summary)
    force = gallery.plot("force", lambda: curves.force_figure(solved, curve))
    return (
        f'<div class="row">{overview}{force}'
        '</div><h2>Certificate</h2><div class="row">'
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


def _one_run(result: Result, gallery: _Gallery) -> str:
    assert result.folder is not None
    summary, parts = result.summary, []
    if summary["status"] != "completed":
        cause = summary.get("message", "it still goes on, or it was killed")
        parts.append(_warning(f"This run is unfinished: {cause}"))
    parts += map(_warning, summary.get("warnings", []))
    if result.history:
        plots = [*_adapted_mesh(result, gallery), gallery.plot("energies", result.plot_energies)]
        if "cycle" in result.history:
            parts.append(gallery.plot("fatigue", result.plot_fatigue))
        if stored := stored_steps(result):
            peak = min(stored, key=lambda step: abs(step - summary["peak_step"]))
            parts.append(gallery.slider(result))
            field = partial(result.plot_field, mesh=False)
            plots.append(gallery.plot("stress", lambda: field("stress", step=peak)))
            if result.history["max_plastic_strain"].any():
                name = "plastic_strain"
                plots.append(gallery.plot(name, lambda: field(name)))
        else:
            parts.append("<p>No fields are stored, so there is no slider through the steps.</p>")
            if (drawn := result.folder / "damage.png").exists():
                plots.append(image(drawn.read_bytes(), "damage"))
        parts.append(f'<div class="row">{"".join(plots)}</div>')
    case = result.folder / CASE
    text = case.read_text(encoding="utf-8", errors="replace") if case.exists() else "not stored"
    versions = [*summary.get("versions", {}).items(), ("ranks", summary.get("ranks"))]
    parts.append(f'<div class="row"><div><h3>Case</h3><pre>{escape(text)}</pre></div>')
    parts.append(f"<div><h3>Versions</h3>{table(versions)}</div></div>")
    return "\n".join(parts)

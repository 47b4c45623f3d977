"""A field beside the force curve, step by step."""

import io
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ..errors import InputError
from ..results.curve_choice import curve_of
from ..results.frames import read_frame
from ..results.history import History
from ..results.report_files import LAST_IMAGE_MS, is_animation
from ..runtime.parallel import Floats
from .curves import draw_force
from .figures import Picture
from .labels import Labels
from .pictures import View

_MOST_IMAGES = 70
"""The length of an animation at most. It limits the size of a report, which embeds each image."""
_IMAGE_MS = 150
"""How long an image shows, so that a full animation lasts about ten seconds."""


def _chosen(values: Floats, steps: Sequence[int]) -> list[int]:
    """Steps that are spread evenly along the curve, so that a sudden drop is not skipped."""
    if len(steps) <= _MOST_IMAGES:
        return list(steps)
    # A gauge that was added on resuming has no readings before that.
    force = np.nan_to_num(values[np.array(steps) - 1])
    moved = np.abs(np.diff(force, prepend=0)) / (np.abs(force).max() or 1) + 2 / len(steps)
    along = moved.cumsum()
    nearest = np.abs(along[:, None] - np.linspace(0, along[-1], _MOST_IMAGES)).argmin(axis=0)
    return [steps[index] for index in np.unique(nearest)]


def images(
    folder: Path,
    stored: Sequence[int],
    history: History,
    summary: Mapping[str, Any],
    name: str,
    mesh: bool,
    measured: Floats | None,
) -> dict[int, Image.Image]:
    """The images by step. In 3D, damage is shown as the crack surface."""
    columns, labels, read = curve_of(summary), Labels(summary), partial(read_frame, folder)
    steps = _chosen(history[columns[1]], stored)
    magnify = 0 if (read(steps[0]).dim, name) == (3, "damage") else None
    view = View.fitting(map(read, steps), name, magnify, labels, mesh)
    figure = Picture(10 if view.detail is None else 13, 4.4, dpi=90)
    canvas = FigureCanvasAgg(figure)
    *panels, curve = figure.subplots(
        1, 2 if view.detail is None else 3, gridspec_kw={"wspace": 0.1}
    )
    draw_force(curve, {"": history}, columns, labels, measured)
    (marker,) = curve.plot([], [], "o", color="black", markersize=8, fillstyle="none")
    view.add_colour_bar(panels)
    made = {}
    for step, content in zip(steps, view.prepared(map(read, steps)), strict=True):
        for artist in [a for p in panels for a in (*p.collections, *p.images, *p.patches)]:
            artist.remove()
        view.draw(panels, content, step)
        marker.set_data(*([history[column][step - 1]] for column in columns))
        canvas.draw()
        figure.set_layout_engine("none")  # the first layout holds for all, so nothing jitters
        made[step] = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    return made


def as_gif(pictures: Sequence[Image.Image]) -> bytes:
    data, durations = io.BytesIO(), [_IMAGE_MS] * (len(pictures) - 1) + [LAST_IMAGE_MS]
    # The default palette takes longer than drawing the image does.
    first, *later = (each.quantize(method=Image.Quantize.FASTOCTREE) for each in pictures)
    first.save(data, "GIF", save_all=True, append_images=later, duration=durations, loop=0)
    return data.getvalue()


def save_gif(path: Path, pictures: Sequence[Image.Image]) -> None:
    if path.is_file() and path.stat().st_size and not is_animation(path):
        raise InputError(f"{path} exists and is not an animation of a run; name another file")
    path.write_bytes(as_gif(pictures))

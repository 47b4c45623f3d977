"""Pictures of the fields: by matplotlib in 2D, and by pyvista in 3D."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation

from ..errors import InputError
from ..results.frames import Frame
from ..runtime.parallel import Floats
from ..user_input.validation import choice
from .figures import COLOUR_MAP, Picture
from .mesh_lines import mesh_lines
from .rendering import render

LABELS = {
    "damage": "damage",
    "plastic_strain": "equivalent plastic strain κ",
    "stress": "von Mises stress",
    "displacement": "displacement magnitude",
    "temperature": "temperature",
}
_BROKEN = 0.95
"""Cells with a higher mean damage are left out of the deformed shape, which opens the crack."""
_SHOWN_DISPLACEMENT = 0.06
"""The magnified displacement as a fraction of the body's size: visible, but not distorting."""


def scalar(frame: Frame, name: str) -> Floats:
    values = frame.arrays[choice("the field", name, [n for n in LABELS if n in frame.arrays])]
    if values.ndim == 1:
        return values
    if values.shape[1] == 3:
        return np.asarray(np.linalg.norm(values, axis=1))
    normal, shear = values[:, :3], values[:, 3:]
    return np.asarray(np.sqrt(4.5 * normal.var(axis=1) + 3 * (shear**2).sum(axis=1)))


@dataclass(frozen=True)
class View:
    """How a series of frames is shown. With `magnify` 0 the shape is undeformed, and in 3D the
    crack surface is seen through it."""

    name: str
    magnify: float
    limits: tuple[float, float]
    box: Floats
    mesh: bool

    @classmethod
    def fitting(
        cls, frames: Iterable[Frame], name: str, magnify: float | None, *, mesh: bool = False
    ) -> "View":
        """By default, displacements are magnified to a few percent of the body."""
        name, ends, moves = choice("the field", name, list(LABELS)), [0.0], []
        for frame in frames:
            values = scalar(frame, name)[_unbroken(frame)]
            ends += [values.min(initial=0), values.max(initial=0)]
            moves += [extreme(frame.arrays["displacement"], axis=0) for extreme in (np.min, np.max)]
        box = np.array([frame.points.min(axis=0), frame.points.max(axis=0)])
        if magnify is None:
            wanted = (
                _SHOWN_DISPLACEMENT * np.ptp(box, axis=0).max() / (np.abs(moves).max() or np.inf)
            )
            magnify = max(float(f"{wanted:.1g}"), 1.0)
        box += magnify * np.array([np.min(moves, axis=0), np.max(moves, axis=0)])
        limits = (0.0, 1.0) if name == "damage" or not any(ends) else (min(ends), max(ends))
        return cls(name, magnify, limits, box, mesh)

    def shape(self, frame: Frame) -> Frame:
        points = frame.points + self.magnify * frame.arrays["displacement"]
        cells = _unbroken(frame) if self.magnify else frame.cells
        arrays = {"shown": scalar(frame, self.name), "damage": frame.arrays["damage"]}
        return Frame(points, frame.cell_type, cells, arrays)

    def prepared(self, frames: Iterable[Frame], dim: int) -> Iterator[Frame | Floats]:
        """For each frame, what `draw` takes."""
        shapes = map(self.shape, frames)
        if dim == 2:
            return shapes
        return render(
            shapes, self.box, self.limits, COLOUR_MAP, crack=not self.magnify, mesh=self.mesh
        )

    def add_key(self, axes: Axes, dim: int) -> None:
        if dim == 2 or self.magnify:
            colours = ScalarMappable(Normalize(*self.limits), COLOUR_MAP)
            axes.figure.colorbar(colours, ax=axes, label=LABELS[self.name], shrink=0.85)

    def draw(self, axes: Axes, content: Frame | Floats, step: int) -> None:
        remark = f", displacements × {self.magnify:g}" if self.magnify else ""
        if isinstance(content, Frame):
            self._draw_plane(axes, content)
        else:
            axes.imshow(content)
            axes.set_axis_off()
            remark = remark or ", crack surface"
        axes.set_title(f"step {step}{remark}", fontsize=10)

    def _draw_plane(self, axes: Axes, shape: Frame) -> None:
        cells = shape.cells
        if len(cells):
            parts = [cells] if cells.shape[1] == 3 else [cells[:, :3], cells[:, [0, 2, 3]]]
            mesh = Triangulation(shape.points[:, 0], shape.points[:, 1], np.vstack(parts))
            values, scale = shape.arrays["shown"], Normalize(*self.limits)
            axes.tripcolor(mesh, values, shading="gouraud", cmap=COLOUR_MAP, norm=scale)
            if self.mesh:
                axes.add_collection(mesh_lines(shape, np.ptp(self.box, axis=0).max()))
        axes.set(aspect="equal", xlabel="x", ylabel="y", xlim=self.box[:, 0], ylim=self.box[:, 1])


def _unbroken(frame: Frame) -> np.ndarray:
    return np.asarray(frame.cells[frame.arrays["damage"][frame.cells].mean(axis=1) < _BROKEN])


def field_figure(
    frame: Frame, step: int, name: str, magnify: float | None, *, mesh: bool
) -> Picture:
    figure = Picture(6, 5, dpi=200) if mesh else Picture(6, 5)
    view = View.fitting([frame], name, magnify, mesh=mesh)
    axes = figure.add_subplot()
    (content,) = view.prepared([frame], frame.dim)
    view.draw(axes, content, step)
    view.add_key(axes, frame.dim)
    return figure


def profile_figure(
    frame: Frame, step: int, name: str, start: Sequence[float], end: Sequence[float]
) -> Picture:
    import pyvista

    if {len(start), len(end)} != {frame.dim}:
        raise InputError(f"the ends of the line need {frame.dim} coordinates each")
    grid = pyvista.from_meshio(frame.as_meshio())
    grid["shown"] = scalar(frame, name)
    ends = np.pad(np.array([start, end], dtype=float), ((0, 0), (0, 3 - frame.dim)))
    line = grid.sample_over_line(*ends, resolution=1000)
    if not (inside := line["vtkValidPointMask"] > 0).any():
        raise InputError(f"the line from {tuple(start)} to {tuple(end)} misses the body")
    figure = Picture()
    axes = figure.add_subplot(title=f"step {step}", ylabel=LABELS[name.lower()])
    axes.plot(line["Distance"], np.where(inside, line["shown"], np.nan))
    axes.set_xlabel(f"distance from ({', '.join(f'{value:g}' for value in start)})")
    axes.grid(alpha=0.3)
    return figure

"""Pictures of the fields: by matplotlib in 2D, and by pyvista in 3D."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from ..physics.broken_cells import are_torn
from ..results.frames import Frame
from ..results.sampling import profile_of
from ..runtime.parallel import Floats
from ..user_input.validation import choice
from .figures import COLOUR_MAP, Picture
from .labels import Labels
from .plane import SYMBOL, close_up, draw_field, draw_sketch, set_axes
from .solid import render, towards_camera

_FLAT = 0.4
"""The height over width below which a body has its colour bar underneath."""
_BROKEN = 0.95
"""The mean damage above which a cell is left out of the deformed shape, to open the crack."""
_SHOWN_DISPLACEMENT = 0.06
"""The magnified displacement as a fraction of the body's size: visible, but not distorting."""

_STRESS_COMPONENTS = tuple(f"stress_{axes}" for axes in ("xx", "yy", "zz", "xy", "yz", "xz"))
_DISPLACEMENT_COMPONENTS = tuple(f"displacement_{axis}" for axis in "xyz")
_TITLES = {
    "plastic_strain": "equivalent plastic strain κ",
    "stress": "von Mises stress",
    "stress_principal": "largest principal stress",
}
"""The titles that say more than the field's name."""


def _field_name(frame: Frame, name: str) -> str:
    known = [*frame.arrays, *_DISPLACEMENT_COMPONENTS, *_STRESS_COMPONENTS, "stress_principal"]
    return name if name in known else choice("the field", name, known)


def scalar(frame: Frame, name: str) -> Floats:
    """The values of a stored field, the magnitude of a vector, or a measure of the stress."""
    name, stress = _field_name(frame, name), frame.arrays["stress"]
    if name in _STRESS_COMPONENTS:
        return stress[:, _STRESS_COMPONENTS.index(name)]
    if name in _DISPLACEMENT_COMPONENTS and name not in frame.arrays:
        return frame.arrays["displacement"][:, _DISPLACEMENT_COMPONENTS.index(name)]
    if name == "stress_principal":
        return np.asarray(np.linalg.eigvalsh(stress[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]])[:, -1])
    if name == "stress":
        normal, shear = stress[:, :3], stress[:, 3:]
        return np.asarray(np.sqrt(4.5 * normal.var(axis=1) + 3 * (shear**2).sum(axis=1)))
    values = frame.arrays[name].reshape(len(frame.points), -1)
    return np.asarray(np.linalg.norm(values, axis=1) if values.shape[1] > 1 else values[:, 0])


def _title(frame: Frame, name: str) -> str:
    name = _field_name(frame, name)
    is_vector = name in frame.arrays and frame.arrays[name].size > len(frame.points)
    return _TITLES.get(name, name.replace("_", " ") + " magnitude" * is_vector)


@dataclass(frozen=True)
class View:
    """How a series of frames is shown. With `magnify` 0 the shape is undeformed."""

    name: str
    magnify: float
    limits: tuple[float, float]
    box: Floats
    mesh: bool
    last: Frame
    """The last frame, which decides the close-up in 2D, and the viewpoint in 3D."""
    labels: Labels
    shows_surface: bool
    """Whether a 3D body is seen through, for its crack's surface."""

    @classmethod
    def fitting(
        cls, frames: Iterable[Frame], name: str, magnify: float | None, labels: Labels, mesh: bool
    ) -> "View":
        """The view that holds all frames. By default, displacements are magnified to be seen. A
        `magnify` of 0 asks for the crack. At finite strain, both show the true shape."""
        ends, moves = [0.0], []
        for frame in frames:
            values = scalar(frame, name)[_unbroken(frame, labels)]
            ends += [values.min(initial=0), values.max(initial=0)]
            moves += [extreme(frame.arrays["displacement"], axis=0) for extreme in (np.min, np.max)]
        name = _field_name(frame, name)
        box = np.array([frame.points.min(axis=0), frame.points.max(axis=0)])
        shows_surface = magnify == 0 and frame.dim == 3
        if labels.is_finite and not magnify:
            magnify = 1.0
        elif magnify is None:
            wanted = (
                _SHOWN_DISPLACEMENT * np.ptp(box, axis=0).max() / (np.abs(moves).max() or np.inf)
            )
            magnify = max(float(f"{wanted:.1g}"), 1.0)
        box += magnify * np.array([np.min(moves, axis=0), np.max(moves, axis=0)])
        limits = (0.0, 1.0) if name == "damage" or not any(ends) else (min(ends), max(ends))
        if frame.sketch:
            box += 3.5 * SYMBOL * np.ptp(box, axis=0).max() * np.array([[-1], [1]])
        return cls(name, magnify, limits, box, mesh, frame, labels, shows_surface)

    @cached_property
    def detail(self) -> Floats | None:
        """The box of the close-up, if there is one."""
        if self.last.dim == 3:
            return None
        moved = self.last.points + self.magnify * self.last.arrays["displacement"]
        return close_up(replace(self.last, points=moved))

    @property
    def aspect(self) -> float:
        """The picture's height over its width."""
        width, height = np.ptp(self.box[:, :2], axis=0)
        return float(height / width) if self.last.dim == 2 else 0.8

    def shape(self, frame: Frame) -> Frame:
        points = frame.points + self.magnify * frame.arrays["displacement"]
        cells = (
            _unbroken(frame, self.labels)
            if self.magnify and not self.shows_surface
            else frame.cells
        )
        arrays = {"shown": scalar(frame, self.name), "damage": frame.arrays["damage"]}
        return Frame(points, frame.cell_type, cells, arrays)

    def prepared(self, frames: Iterable[Frame]) -> Iterator[Frame | Floats]:
        """What `draw` takes for each frame: itself in 2D, and its rendered image in 3D."""
        if self.last.dim == 2:
            return iter(frames)
        crack, sketch = self.shows_surface, self.last.sketch
        return render(
            map(self.shape, frames),
            box=self.box,
            limits=self.limits,
            colours=COLOUR_MAP,
            crack=crack,
            mesh=self.mesh,
            towards=towards_camera(self.last, scalar(self.last, self.name), crack=crack),
            sketch=vars(sketch) if sketch else None,
        )

    def add_colour_bar(self, panels: Sequence[Axes]) -> None:
        if self.shows_surface:
            return
        figure, axes = panels[0].figure, panels[-1]
        colours = ScalarMappable(Normalize(*self.limits), COLOUR_MAP)
        if len(panels) == 1 and self.aspect < _FLAT:
            key = figure.colorbar(colours, ax=axes, location="bottom", shrink=0.5, aspect=30)
        else:
            width = 0.04 * (self.aspect if len(panels) == 1 else 1)
            key = figure.colorbar(colours, cax=axes.inset_axes((1 + width, 0, width, 1)))
        key.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
        key.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
        key.set_label(self.labels(_title(self.last, self.name)), parse_math=False)
        key.ax.tick_params(labelsize=8)

    def draw(self, panels: Sequence[Axes], content: Frame | Floats, step: int) -> None:
        """A second panel is for the close-up."""
        remark = f", displacements × {self.magnify:g}" if self.magnify else ""
        remark = ", deformed" if self.magnify == 1 else remark
        if isinstance(content, Frame):
            self._draw_plane(panels, content)
        else:
            panels[0].imshow(content)
            panels[0].set_axis_off()
            remark = ", crack surface" if self.shows_surface else remark
        panels[0].set_title(f"step {step}{remark}", fontsize=10)

    def _draw_plane(self, panels: Sequence[Axes], frame: Frame) -> None:
        shape, scale = self.shape(frame), Normalize(*self.limits)
        boxes = [self.box] if self.detail is None else [self.box, self.detail]
        for axes, box in zip(panels, boxes, strict=True):
            draw_field(axes, shape, scale, box, mesh=self.mesh)
            set_axes(axes, box, self.labels)
        if frame.sketch:
            draw_sketch(panels[0], frame.sketch, frame, self.magnify)
        if (detail := self.detail) is not None:
            (x, y), (width, height) = detail[0], detail[1] - detail[0]
            panels[0].add_patch(Rectangle((x, y), width, height, fill=False, ec="orange", lw=0.8))
            panels[1].set_title("close-up", fontsize=10)


def _unbroken(frame: Frame, labels: Labels) -> np.ndarray:
    damage, flow = (frame.arrays[name][frame.cells] for name in ("damage", "plastic_strain"))
    is_torn = labels.is_finite & are_torn(damage, flow)
    return np.asarray(frame.cells[(damage.mean(axis=1) < _BROKEN) & ~is_torn])


def field_figure(
    frame: Frame, step: int, name: str, magnify: float | None, labels: Labels, *, mesh: bool
) -> Picture:
    view = View.fitting([frame], name, magnify, labels, mesh)
    width, height = (4.6 * min(side, 1) for side in (1 / view.aspect, view.aspect))
    widths = [width] if view.detail is None else [width, 3.2]
    height = height if view.detail is None else max(height, 3.2)
    size = (
        max(sum(widths) + 1.1 + 0.8 * len(widths), 3.4),
        height + 0.9 + 0.7 * (view.aspect < _FLAT),
    )
    figure = Picture(*size, dpi=200 if mesh else 130)
    figure.set_layout_engine("compressed")
    panels = list(figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])
    (content,) = view.prepared([frame])
    view.draw(panels, content, step)
    view.add_colour_bar(panels)
    return figure


def profile_figure(
    frame: Frame, step: int, name: str, start: Sequence[float], end: Sequence[float], labels: Labels
) -> Picture:
    profile = profile_of(frame, scalar(frame, name), start, end)
    figure = Picture()
    axes = figure.add_subplot(title=f"step {step}")
    axes.set_ylabel(labels(_title(frame, name)), parse_math=False)
    axes.plot(*profile)
    origin = ", ".join(f"{value:g}" for value in start)
    axes.set_xlabel(labels(f"distance from ({origin})"), parse_math=False)
    axes.grid(alpha=0.3)
    return figure

"""What a run returns, and what a results folder opens as."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..problem.output import as_curve
from ..results.curve_choice import check_columns, curve_of
from ..results.frames import read_frame
from ..results.sketch import read_sketch
from ..results.stored import NO_FIELDS, StoredResult, read_folder, stored_steps
from ..runtime.parallel import Floats
from ..user_input.validation import flag
from .labels import Labels
from .markup import facts, image, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image


@dataclass(frozen=True)
class Result(StoredResult):
    """A run's `history` and `summary`, with its plots.

    Each plot is a matplotlib figure, to `savefig` or to show in Jupyter. A `step` of None is the
    last one whose fields are stored. `mesh` draws the cells' edges; by default, if the run was
    adaptive.
    """

    # The plots import matplotlib late, since that takes longer than many a load step.

    def plot_force(self, *, curve: Sequence[str] | None = None) -> "Figure":
        """`curve` names the columns along x and y; by default, those that the run chose."""
        from .curves import force_figure

        chosen = curve_of(self.summary) if curve is None else as_curve(curve)
        check_columns(chosen, self._curves())
        return force_figure({"": self.history}, chosen, Labels(self.summary))

    def plot_energies(self) -> "Figure":
        from .curves import energy_figure

        sketch = (
            read_sketch(self.folder)
            if self.folder
            else self._last_frame and self._last_frame.sketch
        )
        cracked = bool(sketch and sketch.has_initial_crack)
        return energy_figure(self._curves(), Labels(self.summary), has_initial_crack=cracked)

    def plot_fatigue(self) -> "Figure":
        """The crack's size against the cycles, and da/dN against ΔG."""
        from .curves import fatigue_figure

        if "cycle" not in self._curves():
            raise InputError("there is no fatigue to plot: the loading has no cycles")
        return fatigue_figure(self.history, self.summary["load_ratio"], self.summary["thickness"])

    def plot_effort(self) -> "Figure":
        from .curves import effort_figure

        return effort_figure({"": self._curves()})

    def plot_crack(self, *, step: int | None = None, mesh: bool | None = None) -> "Figure":
        """The damage on the undeformed shape; in 3D, the crack surface."""
        from .pictures import field_figure

        return field_figure(
            *self._frame(step), "damage", 0, Labels(self.summary), mesh=_shows_mesh(self, mesh)
        )

    def plot_field(
        self,
        name: str = "damage",
        *,
        step: int | None = None,
        magnify: float | None = None,
        mesh: bool | None = None,
    ) -> "Figure":
        """`damage`, `plastic_strain`, `displacement`, `temperature`, `stress` (von Mises),
        `stress_principal` or a component such as `stress_xy`, on the deformed shape, with the crack
        opened."""
        from .pictures import field_figure

        if magnify is not None and not 0 < magnify < float("inf"):
            raise InputError(f"magnify must be a positive number, not {magnify!r}")
        return field_figure(
            *self._frame(step), name, magnify, Labels(self.summary), mesh=_shows_mesh(self, mesh)
        )

    def plot_profile(
        self,
        start: Sequence[float],
        end: Sequence[float],
        name: str = "damage",
        *,
        step: int | None = None,
    ) -> "Figure":
        """A field along a straight line."""
        from .pictures import profile_figure

        return profile_figure(*self._frame(step), name, start, end, Labels(self.summary))

    def animate(
        self, path: str | os.PathLike[str], name: str = "damage", *, mesh: bool | None = None
    ) -> Path:
        """Write a GIF of the force curve beside a field."""
        from .animation import save_gif

        save_gif(Path(path), list(animation_images(self, name, mesh).values()))
        return Path(path)

    def _repr_html_(self) -> str:
        plot = image(self.plot_force()._repr_png_(), "force") if self.history else ""  # type: ignore[attr-defined]
        return table(facts(self.summary, self.history).items()) + plot


def _shows_mesh(result: Result, mesh: bool | None) -> bool:
    return "nodes" in result.history if mesh is None else flag("mesh", mesh)


def animation_images(
    result: Result, name: str, mesh: bool | None = None, measured: Floats | None = None
) -> "dict[int, Image]":
    from .animation import images

    folder, steps = result.folder, stored_steps(result)
    if not folder or not steps:
        raise InputError(NO_FIELDS)
    curve = curve_of(result.summary)
    return images(
        result.history,
        steps,
        lambda step: read_frame(folder, step),
        name,
        curve,
        mesh=_shows_mesh(result, mesh),
        labels=Labels(result.summary),
        measured=measured,
    )


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Open a results folder, also one whose run still goes on or was killed."""
    return Result(*read_folder(folder))

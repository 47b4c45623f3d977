"""What a run returns, and what a results folder opens as."""

import base64
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..measures.crack_size import BRITTLE
from ..problem.output import as_curve
from ..results.account import account, describe_error, with_error
from ..results.crack_paths import CrackPath, crack_paths
from ..results.curve_choice import check_columns, curve_of, describe_curve
from ..results.frames import Frame, read_frame, read_series
from ..results.history import HISTORY, ITERATIONS, History, columns, read_rows
from ..results.sampling import Profile, profile_of
from ..results.sketch import read_sketch
from ..results.summary import describe_ending, read_summary, totals
from ..runtime.parallel import Floats
from ..user_input.validation import flag
from .labels import Labels

# The plots import matplotlib late, since that takes longer than many a load step.
if TYPE_CHECKING:
    from PIL.Image import Image

    from .figures import Picture

_NO_FIELDS = (
    "these fields were not stored; solve with an output folder and fields_every above 0. "
    "Without that, only rank 0 has the last step's"
)


@dataclass(frozen=True)
class Result:
    """A run's `history` (the columns of `history.csv`), its `summary`, and its plots.

    Each plot is a matplotlib figure, to `savefig` or to show in Jupyter. A `step` of None is the
    last one whose fields are stored. `mesh` draws the cells' edges; by default, if the run was
    adaptive.
    """

    history: History = field(repr=False)
    summary: dict[str, Any]
    folder: Path | None = None
    _last_frame: Frame | None = field(default=None, repr=False)

    @property
    def peak_force(self) -> float:
        return float(self.summary["peak_force"] or 0)

    @property
    def first_crack_force(self) -> float | None:
        """The force at which the first new crack formed; None if none has."""
        return self.summary.get("first_crack_force")

    @property
    def first_crack_load(self) -> float | None:
        return self.summary.get("first_crack_load")

    @property
    def iteration_log(self) -> History:
        """The columns of `iterations.csv`."""
        if self.folder is None or not (self.folder / ITERATIONS).exists():
            raise InputError("this run has no log; solve with an output folder and iteration_log")
        return columns(read_rows(self.folder / ITERATIONS))

    def profile(
        self,
        start: Sequence[float],
        end: Sequence[float],
        name: str = "damage",
        *,
        step: int | None = None,
    ) -> Profile:
        """The distances and the values that `plot_profile` draws; NaN outside the body."""
        from .pictures import scalar

        frame, _ = frame_of(self, step)
        return profile_of(frame, scalar(frame, name), start, end)

    def crack_paths(
        self, *, step: int | None = None, level: float | None = None
    ) -> list[CrackPath]:
        """The cracks and branches of a 2D run, initial ones included, the longest first.

        They are the ridges of the damage above `level`; by default, the middle of the levels that
        `crack_size` counts.
        """
        if level is None:
            level = self.summary.get("crack_level", (BRITTLE.lowest + BRITTLE.highest) / 2)
        return crack_paths(frame_of(self, step)[0], level, self.summary.get("notches"))

    def plot_force(self, *, curve: Sequence[str] | None = None) -> "Picture":
        """`curve` names the columns along x and y; by default, those that the run chose."""
        from .curves import force_figure

        chosen = curve_of(self.summary) if curve is None else as_curve(curve)
        check_columns(chosen, _solved(self))
        return force_figure({"": self.history}, chosen, Labels(self.summary))

    def plot_energies(self) -> "Picture":
        from .curves import energy_figure

        last = self._last_frame
        sketch = last.sketch if last else self.folder and read_sketch(self.folder)
        cracked = bool(sketch and sketch.has_initial_crack)
        return energy_figure(_solved(self), Labels(self.summary), has_initial_crack=cracked)

    def plot_fatigue(self) -> "Picture":
        """The crack's size against the cycles, and da/dN against ΔG."""
        from .curves import fatigue_figure

        if "cycle" not in _solved(self):
            raise InputError("there is no fatigue to plot: the loading has no cycles")
        return fatigue_figure(self.history, self.summary["load_ratio"], self.summary["thickness"])

    def plot_effort(self) -> "Picture":
        from .curves import effort_figure

        return effort_figure({"": _solved(self)})

    def plot_crack(self, *, step: int | None = None, mesh: bool | None = None) -> "Picture":
        """The damage, or in 3D the crack surface. Only finite strains show a deformed shape."""
        return self._plot_field("damage", step, 0, mesh)

    def plot_field(
        self,
        name: str = "damage",
        *,
        step: int | None = None,
        magnify: float | None = None,
        mesh: bool | None = None,
    ) -> "Picture":
        """A field on the deformed shape, with the crack opened.

        `name` is any stored point array, `stress_principal`, or a component such as `stress_xy`.
        A vector is shown by its magnitude, and `stress` as von Mises's.
        """
        if magnify is not None and not 0 < magnify < float("inf"):
            raise InputError(f"magnify must be a positive number, not {magnify!r}")
        return self._plot_field(name, step, magnify, mesh)

    def _plot_field(
        self, name: str, step: int | None, magnify: float | None, mesh: bool | None
    ) -> "Picture":
        from .pictures import field_figure

        labels, shows_mesh = Labels(self.summary), _shows_mesh(self, mesh)
        return field_figure(*frame_of(self, step), name, magnify, labels, mesh=shows_mesh)

    def plot_profile(
        self,
        start: Sequence[float],
        end: Sequence[float],
        name: str = "damage",
        *,
        step: int | None = None,
    ) -> "Picture":
        """A field along a straight line."""
        from .pictures import profile_figure

        return profile_figure(*frame_of(self, step), name, start, end, Labels(self.summary))

    def animate(
        self, path: str | os.PathLike[str], name: str = "damage", *, mesh: bool | None = None
    ) -> Path:
        """Write a GIF of the force curve beside a field."""
        from .animation import save_gif

        save_gif(Path(path), list(animation_images(self, name, mesh).values()))
        return Path(path)

    def _repr_html_(self) -> str:
        rows = (f"<tr><th>{k}</th><td>{escape(v)}</td></tr>" for k, v in facts(self).items())
        plot = self.history and f'<img alt="force" src="{data_url(self.plot_force().png(90))}">'
        return f"<table>{''.join(rows)}</table>{plot or ''}"


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Open a results folder, also one whose run still goes on or was killed."""
    folder = Path(folder)
    summary, rows = read_summary(folder), read_rows(folder / HISTORY)
    sketch = read_sketch(folder)
    try:
        # A running job renews its summary less often than its history.
        summary |= totals(rows, has_initial_crack=bool(sketch and sketch.has_initial_crack))
        # Adding 0 fails on a column that holds text.
        history = {name: values + 0 for name, values in columns(rows).items()}
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / HISTORY} is not as a run wrote it: {error!r}") from None
    return Result(history, summary, folder)


def _solved(result: Result) -> History:
    if not result.history:
        raise InputError("there is nothing to plot: no step has been solved")
    return result.history


def _shows_mesh(result: Result, mesh: bool | None) -> bool:
    return "nodes" in result.history if mesh is None else flag("mesh", mesh)


def stored_steps(result: Result) -> list[int]:
    solved = result.summary["steps"]
    return [step for step in read_series(result.folder) if step <= solved] if result.folder else []


def frame_of(result: Result, step: int | None) -> tuple[Frame, int]:
    """The fields of a step, and its number."""
    last, stored = len(_solved(result)["step"]), stored_steps(result)
    if result._last_frame and step in (None, last):
        return result._last_frame, last
    if not result.folder or not stored:
        raise InputError(_NO_FIELDS)
    if step is not None and step not in stored:
        nearest = min(stored, key=lambda other: abs(other - step))
        raise InputError(f"step {step} has no stored fields; the nearest that has is {nearest}")
    return read_frame(result.folder, step or stored[-1]), step or stored[-1]


def animation_images(
    result: Result, name: str, mesh: bool | None = None, measured: Floats | None = None
) -> "dict[int, Image]":
    from .animation import images

    if not result.folder or not (steps := stored_steps(result)):
        raise InputError(_NO_FIELDS)
    mesh = _shows_mesh(result, mesh)
    return images(result.folder, steps, result.history, result.summary, name, mesh, measured)


def facts(result: Result) -> dict[str, str]:
    """The run at a glance, for the report and for Jupyter."""
    summary, history = result.summary, result.history
    found = {"status": str(summary["status"]), "steps": str(summary["steps"])}
    if not history:
        return found
    modes = np.fmax.reduce(history.get("negative_modes", [np.nan]))
    if outcome := describe_ending(summary):
        found["outcome"] = outcome
    if "nodes" in history:
        found["nodes at the end"] = f"{history['nodes'][-1]:,.0f}"
    peak, error = summary["peak_force"], summary.get("peak_force_error")
    found |= account(summary) | {
        "curve": describe_curve(summary),
        "peak force": f"{peak:.6g}" if error is None else with_error(peak, error),
    }
    if sources := describe_error(summary):
        found["estimated error"] = sources
    found["peak at"] = f"step {summary['peak_step']}, load {summary['peak_load']:.6g}"
    if step := summary.get("first_crack_step"):
        force, load = result.first_crack_force, result.first_crack_load
        found["first crack"] = f"force {force:.6g} at step {step}, load {load:.6g}"
    return found | {
        "largest damage": f"{history['max_damage'].max():.4g}",
        "largest KKT residual": f"{history['kkt_residual'].max():.1e}",
        "negative modes": "not counted" if np.isnan(modes) else f"{modes:.0f}",
        "iterations or sweeps": f"{summary['iterations']:,}",
        "factorisations": f"{summary['factorizations']:,}",
        "solving time": f"{history['seconds'].sum():.1f} s",
    }


def data_url(image: bytes, kind: str = "png") -> str:
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"

"""Plots of the history. Those that take several runs, by label, overlay them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator

from ..problem.output import Curve
from ..problem.peak import Peak, as_rows
from ..results.crack_growth import at_peaks, growth_rates
from ..results.curve_choice import DEFAULT_CURVE, curve_of
from ..results.history import History
from ..runtime.parallel import Floats
from .figures import Picture, PrintedPicture
from .labels import Labels


def _style(index: int) -> dict[str, Any]:
    """Dashes and markers tell the lines apart without their colours."""
    dashes, marker = ("-", "--", "-.", ":")[index % 4], "os^vD"[index % 5]
    return {"color": f"C{index}", "linestyle": dashes, "marker": marker, "markersize": 2.5}


def _label_axes(axes: Axes, labels: list[str], xlabel: str, ylabel: str) -> None:
    axes.set_xlabel(xlabel, parse_math=False)
    axes.set_ylabel(ylabel, parse_math=False)
    axes.grid(alpha=0.3)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=xlabel == "step"))
    if axes.get_yscale() == "linear":
        axes.ticklabel_format(scilimits=(-4, 6), useMathText=True)
    if len(labels) > 1:
        _add_legend(axes, labels)


def _add_legend(axes: Axes, labels: list[str], **style: Any) -> Legend:
    """matplotlib would drop a label that begins with `_`, and read `$` as mathematics."""
    legend = axes.legend(axes.lines, ["."] * len(labels), **style)
    for text, label in zip(legend.texts, labels, strict=True):
        text.set(text=label, parse_math=False)
    return legend


def _starts_at_zero(column: str) -> bool:
    return column in ("step", "load", *DEFAULT_CURVE) or column.startswith("reaction_")


def draw_force(
    axes: Axes, runs: Mapping[str, History], curve: Curve, labels: Labels, measured: Floats | None
) -> None:
    names = list(runs)
    for index, history in enumerate(runs.values()):
        axes.plot(*_points(history, curve), **_style(index))
    if measured is not None:
        _draw_measured(axes, _signed(measured, history, curve))
        names = [*(name or "computed" for name in names), "measured"]
    _label_axes(axes, names, *map(labels, curve))


def _points(history: History, curve: Curve) -> list[Floats]:
    origin = [0] if all(map(_starts_at_zero, curve)) else []
    return [np.append(origin, history[name]) for name in curve]


def _signed(measured: Floats, history: History, curve: Curve) -> Floats:
    """A measured curve is read as positive, and takes the signs of the computed one."""
    peak = Peak(as_rows(history))
    signs = [peak.sign if name in DEFAULT_CURVE else _main_sign(history[name]) for name in curve]
    return measured * np.array(signs)[:, None]


def _main_sign(values: Floats) -> float:
    known = np.nan_to_num(values)
    return float(np.sign(known[np.abs(known).argmax()])) or 1.0


def _draw_measured(axes: Axes, points: Floats) -> None:
    axes.plot(*points, "o", color="0.55", markersize=4 if points.shape[1] < 100 else 1.5, zorder=1)


def force_figure(
    runs: Mapping[str, History], curve: Curve, labels: Labels, measured: Floats | None = None
) -> Picture:
    figure = Picture()
    draw_force(figure.add_subplot(), runs, curve, labels, measured)
    return figure


def paper_figure(
    runs: Mapping[str, History],
    curve: Curve,
    titles: Sequence[str],
    measured: tuple[str, Floats] | None,
    inches: tuple[float, float],
    font_size: float,
) -> Picture:
    """All text has the one size. `measured` is a label and the points."""
    figure, names = PrintedPicture(*inches), list(runs)
    axes = figure.add_subplot()
    for index, history in enumerate(runs.values()):
        # Markers at each step would blot so small a plot; they return once the dashes repeat.
        marks = {"markevery": 0.1} if index >= 4 else {"marker": ""}
        axes.plot(*_points(history, curve), **_style(index) | marks, linewidth=1.1)
    if measured:
        points = _signed(measured[1], history, curve)
        # A long record as one line keeps the file small.
        dots = points.shape[1] < 100
        axes.plot(*points, "o" if dots else "-", color="0.6", ms=2.5, linewidth=2, zorder=1)
        names.append(measured[0])
    _label_axes(axes, [], *titles)
    axes.tick_params(labelsize=font_size, direction="in")
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(font_size)
        axis.get_offset_text().set_fontsize(font_size)
    # Numbers with many digits would touch each other at a column's width.
    axes.ticklabel_format(scilimits=(-3, 5))
    axes.locator_params("x", nbins=5)
    if len(names) > 1:
        _add_clear_legend(figure, axes, names, fontsize=font_size, frameon=False)
    return figure


def _add_clear_legend(figure: Picture, axes: Axes, labels: list[str], **style: Any) -> None:
    """It goes above the plot if it would cover a curve inside."""
    legend = _add_legend(axes, labels, **style)
    figure.draw_without_rendering()
    box = legend.get_window_extent()
    lines = (line.get_transform().transform_path(line.get_path()) for line in axes.lines)
    if any(line.intersects_bbox(box, filled=False) for line in lines):
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
        columns = max(int(axes.bbox.width / box.width), 1)
        _add_legend(axes, labels, ncols=columns, columnspacing=0.8, **above, **style)


def fit_figure(curves: Mapping[str, Floats], summary: Mapping[str, Any]) -> Picture:
    figure = Picture()
    axes = figure.add_subplot(title=f"misfit {summary['misfit']:.2%} of the peak")
    _draw_measured(axes, curves["measured"])
    axes.plot(*curves["start"], "--", color="C1")
    axes.plot(*curves["fitted"], color="C0")
    _label_axes(axes, list(curves), *map(Labels(summary), curve_of(summary)))
    axes.set_xlim(right=1.1 * curves["measured"][0].max())
    return figure


def energy_figure(history: History, labels: Labels, *, has_initial_crack: bool) -> Picture:
    """The external work, and each column that ends in `_energy` unless it stays 0.

    An initial crack's energy is what the first step has beyond the work that was done on it.
    """
    figure = Picture()
    axes = figure.add_subplot()
    energies = [name for name in history if name.endswith("_energy")]
    shown = {
        name.replace("_", " "): history[name]
        for name in (*energies, "external_work")
        if name in ("fracture_energy", "external_work") or history[name].any()
    }
    if has_initial_crack:
        excess = np.nansum([history[name][0] for name in energies]) - history["external_work"][0]
        initial = np.clip(excess, 0, history["fracture_energy"][0])
        shown["energy of new crack"] = shown.pop("fracture energy") - initial
    for index, values in enumerate(shown.values()):
        axes.plot(history["step"], values, **_style(index))
    _label_axes(axes, list(shown), "step", labels("energy"))
    return figure


def effort_figure(runs: Mapping[str, History]) -> Picture:
    figure = Picture(11, 3.5)
    titles = {
        "iterations": "iterations or sweeps",
        "factorizations": "factorisations",
        "seconds": "seconds",
    }
    for axes, (name, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        for index, history in enumerate(runs.values()):
            axes.plot(history["step"], history[name].cumsum(), **_style(index))
        _label_axes(axes, list(runs) if name == "iterations" else [], "step", f"{title} so far")
    return figure


def fatigue_figure(history: History, load_ratio: float, thickness: float) -> Picture:
    figure, peaks = Picture(11, 4), at_peaks(history)
    growth, paris = figure.subplots(1, 2)
    growth.plot(peaks["cycle"], peaks["crack_size"], **_style(0))
    _label_axes(growth, [], "cycle", "crack_size")
    ranges, rates = growth_rates(history, load_ratio, thickness)
    if (shown := ranges > 0).sum() < 2:
        paris.text(0.5, 0.5, "too little growth for da/dN", ha="center")
        paris.set_axis_off()
        return figure
    paris.loglog(ranges[shown], rates[shown], **_style(0) | {"markersize": 4})
    exponent = np.polyfit(np.log(ranges[shown]), np.log(rates[shown]), 1)[0]
    paris.set(xlabel="ΔG", ylabel="da/dN", title=f"slope {exponent:.2f}")
    if ranges[shown].max() < 2 * ranges[shown].min():
        # So short a span has many labelled ticks, which overlap as powers of ten.
        paris.xaxis.set_minor_formatter("{x:.4g}")
        paris.xaxis.set_major_formatter("{x:.4g}")
    paris.grid(alpha=0.3, which="both")
    return figure


def nodes_figure(history: History) -> Picture:
    figure = Picture()
    axes = figure.add_subplot()
    axes.plot(history["step"], history["nodes"], **_style(0))
    axes.set_ylim(bottom=0)
    _label_axes(axes, [], "step", "nodes")
    return figure


def certificate_figure(runs: Mapping[str, History]) -> Picture:
    figure = Picture()
    axes = figure.add_subplot(yscale="log")
    for index, history in enumerate(runs.values()):
        axes.plot(history["step"], np.maximum(history["kkt_residual"], 1e-16), **_style(index))
    _label_axes(axes, list(runs), "step", "KKT residual of the exact problem")
    return figure

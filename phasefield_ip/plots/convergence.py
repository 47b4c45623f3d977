"""The plot of a series of runs."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from ..results.account import with_error
from ..results.curve_choice import curve_of
from .curves import draw_force
from .figures import Picture
from .labels import Labels
from .result import Result

_SIZES = {"band_size": "cell size in the crack, h / ℓ", "scale": "factor on the target"}


def convergence_figure(summary: Mapping[str, Any], results: Sequence[Result]) -> Picture:
    limits = [name for name in ("peak_force", "life") if name in summary]
    figure, labels = Picture(5.2 * (1 + len(limits)), 4), Labels(results[0].summary)
    curves, *panels = figure.subplots(1, 1 + len(limits))
    runs = enumerate(zip(summary["runs"], results, strict=True), start=1)
    histories = {f"run {n}: {entry['kind']}": result.history for n, (entry, result) in runs}
    draw_force(curves, histories, curve_of(results[0].summary), labels, None)
    for axes, name in zip(panels, limits, strict=True):
        _draw_limit(axes, summary, name)
        axes.set_ylabel("life in cycles" if name == "life" else f"peak {labels('force')}")
    return figure


def _draw_limit(axes: Axes, summary: Mapping[str, Any], name: str) -> None:
    """Each run has the colour of its curve. One as given has no cell size, and is a line."""
    for index, entry in enumerate(summary["runs"]):
        if entry[name] is not None and entry["scale"]:
            axes.plot(entry[summary["against"]], entry[name], "o", color=f"C{index}")
        elif entry[name] is not None:
            axes.axhline(entry[name], color=f"C{index}", linestyle="--")
    if (value := summary[name]["value"]) is not None:
        error = summary[name]["error"]
        axes.axhspan(value - error, value + error, color="0.5", alpha=0.15)
        axes.errorbar(0, value, error, fmt="s", color="black", capsize=5)
        axes.set_title(with_error(value, error))
    axes.set_xlabel(_SIZES[summary["against"]])
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)

"""Plots of the history."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..parallel import Floats


def new_axes(width: float = 6.0, height: float = 4.0) -> tuple[Figure, Axes]:
    """A figure that needs no display and leaves pyplot's state alone."""
    figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
    return figure, figure.add_subplot()


def force_figure(history: dict[str, Floats]) -> Figure:
    figure, axes = new_axes()
    axes.plot(*(np.append(0, history[name]) for name in ("displacement", "force")), ".-")
    axes.set(xlabel="displacement", ylabel="force")
    axes.grid(alpha=0.3)
    return figure

"""Pictures of the fields."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from .curves import new_axes
from .frames import Frame


def damage_figure(frame: Frame) -> Figure:
    figure, axes = new_axes(6, 5)
    cells = frame.cells
    triangles = cells if cells.shape[1] == 3 else np.vstack([cells[:, :3], cells[:, [0, 2, 3]]])
    x, y, _ = frame.points.T
    colours = axes.tripcolor(
        Triangulation(x, y, triangles), frame.arrays["damage"], shading="gouraud"
    )
    colours.set_clim(0, 1)
    figure.colorbar(colours, label="damage")
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    return figure

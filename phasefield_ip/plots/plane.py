"""A field on a plane body, with its supports, loads and regions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from ..mesh.edge_splits import edge_keys
from ..results.frames import Frame
from ..results.sketch import Sketch
from ..runtime.parallel import Floats
from .figures import COLOUR_MAP
from .labels import Labels

SYMBOL = 0.02
"""The size of a support's triangle, as a share of the body. An arrow is three times as long."""

_CRACKED = 0.5
"""The damage above which a node belongs to the crack of a close-up."""
_SMALL_CRACK = 0.2
"""The share of the body below which a crack gets a close-up."""
_LOOKS = 10
"""The steps in which edges fade. Their widths have as many for a factor of e²."""


def close_up(frame: Frame) -> Floats | None:
    """A square round the crack, as its two corners, if that is small."""
    cracked = frame.points[frame.arrays["damage"] > _CRACKED, :2]
    if len(cracked) < 2:
        return None
    ends = np.array([cracked.min(axis=0), cracked.max(axis=0)])
    if (size := np.ptp(ends, axis=0).max()) > _SMALL_CRACK * np.ptp(frame.points, axis=0).max():
        return None
    return np.asarray(ends.mean(axis=0) + np.array([[-0.8], [0.8]]) * size)


def draw_field(axes: Axes, shape: Frame, scale: Normalize, box: Floats, *, mesh: bool) -> None:
    if len(cells := shape.cells):
        parts = [cells] if cells.shape[1] == 3 else [cells[:, :3], cells[:, [0, 2, 3]]]
        triangles = Triangulation(shape.points[:, 0], shape.points[:, 1], np.vstack(parts))
        shown = shape.arrays["shown"]
        axes.tripcolor(triangles, shown, shading="gouraud", cmap=COLOUR_MAP, norm=scale)
        if mesh:
            axes.add_collection(_mesh_lines(shape, np.ptp(box, axis=0).max()), autolim=False)


def _mesh_lines(shape: Frame, extent: float) -> LineCollection:
    """White hairlines that fade out in the crack. Short edges are thinner, so that the field stays
    visible under the finest cells."""
    pairs = np.stack([shape.cells, np.roll(shape.cells, 1, axis=1)], axis=2).reshape(-1, 2)
    edges = pairs[np.unique(edge_keys(pairs), return_index=True)[1]]
    ends, damage = shape.points[edges, :2], shape.arrays["damage"][edges].mean(axis=1).clip(0, 1)
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    # Matplotlib spends its time on each line, so the edges of one look form one line with gaps.
    widths = np.rint(_LOOKS * np.log(np.clip(27 * lengths / extent, 1e-3, 0.45)) / 2)
    looks, which = np.unique(widths + 1j * np.rint(_LOOKS * damage), return_inverse=True)
    ends = np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    lines = [ends[which == index].reshape(-1, 2) for index in range(len(looks))]
    colours = [(1, 1, 1, 0.55 * (1 - look.imag / _LOOKS) ** 2) for look in looks]
    widths = np.exp(2 * looks.real / _LOOKS)
    return LineCollection(lines, colors=colours, linewidths=widths, snap=False)


def set_axes(axes: Axes, box: Floats, labels: Labels) -> None:
    """The shorter side gets fewer ticks, and a tiny or a huge body a common power of ten."""
    axes.set(aspect="equal", xlim=box[:, 0], ylim=box[:, 1])
    sides = np.ptp(box[:, :2], axis=0)
    for axis, name, side in zip((axes.xaxis, axes.yaxis), "xy", sides, strict=True):
        axis.set_label_text(labels(name), parse_math=False)
        ticks = max(round(5 * side / sides.max()), 2)
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    axes.tick_params(labelsize=8)


def draw_sketch(axes: Axes, sketch: Sketch, frame: Frame, magnify: float) -> None:
    """Draw it on the deformed body: each point moves with its nearest node."""
    from scipy.spatial import KDTree

    nodes, size = KDTree(frame.points[:, :2]), SYMBOL * np.ptp(frame.points, axis=0).max()

    def moved(points: Floats) -> Floats:
        return np.asarray(
            points + magnify * frame.arrays["displacement"][nodes.query(points)[1], :2]
        )

    if len(sketch.borders):
        lines = LineCollection(list(moved(sketch.borders)), colors="#ff9d9d", linewidths=0.8)
        axes.add_collection(lines)
    if len(sketch.supports):
        tips, out = moved(sketch.supports[:, 0]), size * sketch.supports[:, 1]
        across = 0.6 * out[:, ::-1] * (1, -1)
        triangles = np.stack([tips, tips + out + across, tips + out - across], axis=1)
        axes.add_collection(PolyCollection(list(triangles), fc="white", ec="0.25", linewidths=0.6))
    if len(sketch.loads):
        points, arrows = moved(sketch.loads[:, 0]), 3 * size * sketch.loads[:, 1]
        # An arrow that pushes ends on the surface, and one that pulls starts there.
        ahead, behind = (nodes.query(sketch.loads[:, 0] + way * arrows)[0] for way in (1, -1))
        starts = points - arrows * (ahead < behind)[:, None]
        style = {"color": "#d62728", "width": 0.15 * size, "units": "xy", "scale_units": "xy"}
        axes.quiver(*starts.T, *arrows.T, angles="xy", scale=1, **style)  # type: ignore[arg-type]

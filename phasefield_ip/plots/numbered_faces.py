"""A picture of a CAD part with the number of each face, or in 2D of each edge."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from scipy import ndimage

from ..mesh.data import MeshData
from ..runtime.parallel import Floats, Indices
from .figures import Picture

_VIEWS = np.array([[1, 0.8, 0.7], [-1, -0.8, -0.7], [-0.7, 0.8, 1], [0.7, -0.8, -1]])
"""The directions to the eye: two pairs of opposites, so that every outer face is turned to two."""
_PIXELS = 800
"""Along each side of a view."""
_LABEL = {"ha": "center", "va": "center", "fontsize": 9, "fontweight": "bold"}


def numbered_faces(part: MeshData) -> Picture:
    faces = {g.label: part.points[g.members] for g in part.groups if g.dim == part.dim - 1}
    if part.dim == 2:
        picture = Picture(8, 6.5)
        _draw_edges(picture.add_subplot(), part, faces)
        return picture
    picture = Picture(11, 10)
    seen: set[str] = set()
    for axes, eye in zip(picture.subplots(2, 2).flat, _VIEWS, strict=True):
        seen |= _draw_faces(axes, faces, eye / np.linalg.norm(eye))
    if hidden := [label for label in faces if label not in seen]:
        picture.supxlabel(f"Not in sight: {', '.join(hidden)}", wrap=True)
    return picture


def _colours(count: int) -> Floats:
    return np.asarray(colormaps["tab20"](np.arange(count) * 3 % 20)[:, :3])


def _label(axes: Axes, place: Floats, text: str, colour: Floats) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour, "alpha": 0.9}
    axes.text(place[0], place[1], text, _LABEL, bbox=box)


def _draw_edges(axes: Axes, part: MeshData, edges: dict[str, Floats]) -> None:
    axes.add_collection(PolyCollection(list(part.points[part.cells]), color="0.92"))
    for (label, lines), colour in zip(edges.items(), _colours(len(edges)), strict=True):
        axes.add_collection(LineCollection(list(lines), colors=[colour], linewidths=3))
        middles = lines.mean(axis=1)
        central = np.linalg.norm(middles - middles.mean(axis=0), axis=1).argmin()
        _label(axes, middles[central], label, colour)
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    axes.autoscale()


def _draw_faces(axes: Axes, faces: dict[str, Floats], eye: Floats) -> set[str]:
    """Returns the faces that are in sight."""
    right = np.cross([0, 0, 1], eye)
    right /= np.linalg.norm(right)
    frame = np.column_stack([right, np.cross(eye, right), eye])
    corners = np.concatenate(list(faces.values())) @ frame
    owners = np.repeat(np.arange(len(faces)), list(map(len, faces.values())))
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    corners = (corners - (low + high) / 2) * 0.9 * _PIXELS / (high - low)[:2].max() + _PIXELS / 2
    nearest = _nearest_triangles(corners)
    shown = np.where(nearest < 0, -1, owners[nearest])
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = 0.7 + 0.3 * np.abs(normals[:, 2]) / np.linalg.norm(normals, axis=1)
    colours = _colours(len(faces))
    image = np.where(nearest[..., None] < 0, 1, (colours[owners] * light[:, None])[nearest])
    borders = (shown != np.roll(shown, 1, axis=0)) | (shown != np.roll(shown, 1, axis=1))
    image[borders] = 0.1
    axes.imshow(image, origin="lower")
    # Each number stands where its face is widest. A face behind an outline shows as a mere line.
    widths = ndimage.distance_transform_edt(~borders)
    numbers = np.unique(shown[(shown >= 0) & (widths > 1)])
    places = ndimage.maximum_position(widths, shown + 1, numbers + 1)
    labels = list(faces)
    for number, place in zip(numbers, places, strict=True):
        _label(axes, np.array(place[::-1]), labels[number], colours[number])
    for name, direction in zip("xyz", frame[:, :2] * 0.06 * _PIXELS, strict=True):
        origin = np.full(2, 0.04 * _PIXELS)
        axes.arrow(*origin, *direction, head_width=6, color="black", clip_on=False)
        x, y = origin + 1.5 * direction
        axes.text(x, y, name, _LABEL)
    axes.set_axis_off()
    return {labels[number] for number in numbers}


def _nearest_triangles(corners: Floats) -> Indices:
    """For each pixel, the triangle with the largest third coordinate, or −1.

    Matplotlib only sorts triangles by their centres, and VTK needs OpenGL.
    """
    nearest, depths = np.full((_PIXELS, _PIXELS), -1), np.full((_PIXELS, _PIXELS), -np.inf)
    sides = corners[:, 1:, :2] - corners[:, :1, :2]
    for number in np.flatnonzero(np.abs(np.linalg.det(sides)) > 1e-9):
        triangle = corners[number]
        low, high = triangle.min(axis=0).astype(int), triangle.max(axis=0).astype(int) + 1
        window = np.s_[low[1] : high[1], low[0] : high[0]]
        offsets = np.moveaxis(np.mgrid[window][::-1], 0, -1) - triangle[0, :2]
        weights = offsets @ np.linalg.inv(sides[number])
        depth = triangle[0, 2] + weights @ (triangle[1:, 2] - triangle[0, 2])
        inside = (weights.min(axis=2) >= -1e-9) & (weights.sum(axis=2) <= 1 + 1e-9)
        front = inside & (depth > depths[window])
        nearest[window][front], depths[window][front] = number, depth[front]
    return nearest

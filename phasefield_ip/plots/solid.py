"""Views of a 3D body. They are rendered in another process, as VTK crashes without OpenGL."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from matplotlib.image import imread

from ..errors import RenderingError
from ..results.frames import Frame
from ..runtime.parallel import Floats

SCRIPT = Path(__file__).with_name("scene.py")

_USUAL_DIRECTION = np.array([-0.7, 0.5, 1.0])
"""The direction to the camera that shows three faces of a box."""
_HIGH = 0.7
"""The share of a field's largest value above which the camera should see it."""
_MOST_TRIANGLES = 6000
"""The size of a crack that a browser can sort and fill in the time of one frame."""


def towards_camera(frame: Frame, values: Floats, *, crack: bool) -> list[float]:
    """The direction of the side with the largest values. A crack is not seen edge-on."""
    sizes, ends = np.abs(values), (frame.points.min(axis=0), frame.points.max(axis=0))
    points = frame.points[sizes > _HIGH * sizes.max()]
    if len(points) < 4:
        return list(_USUAL_DIRECTION)
    offset = (points.mean(axis=0) - np.mean(ends, axis=0)) / (ends[1] - ends[0])
    towards = np.copysign(_USUAL_DIRECTION, np.where(abs(offset) > 0.15, offset, _USUAL_DIRECTION))
    if crack:
        normal = np.linalg.eigh(np.cov(points.T))[1][:, 0]
        along = normal @ towards
        towards += normal * np.copysign(max(0.8 - abs(along), 0), along)
    return list(towards)


def render(shapes: Iterable[Frame], **options: Any) -> Iterator[Floats]:
    """An image of each shape. The options are those of `scene.draw`."""
    with tempfile.TemporaryDirectory() as scratch:
        files = []
        for index, shape in enumerate(shapes):
            files.append(Path(scratch, f"{index}.vtu"))
            meshio.vtu.write(files[-1], shape.as_meshio(), compression=None)
        text = json.dumps(options, default=np.ndarray.tolist)
        command = [sys.executable, "-P", *map(str, [SCRIPT, *files])]
        if status := subprocess.run(command, capture_output=True, input=text.encode()).returncode:
            raise RenderingError(
                f"pyvista cannot render on this machine (status {status}). It needs "
                "OpenGL; with no display, install libosmesa6 or libegl1"
            )
        for file in files:
            yield imread(file.with_suffix(".png"))


def turntable(frame: Frame) -> dict[str, list] | None:
    """The crack and the body's edges, for the report's script to turn. None without a crack."""
    import pyvista

    from .scene import crack_in

    skin, edges, crack = crack_in(pyvista.from_meshio(frame.as_meshio()))
    if not crack.n_cells:
        return None
    crack = crack.triangulate().clean()
    if crack.n_cells > _MOST_TRIANGLES:
        crack = crack.decimate(1 - _MOST_TRIANGLES / crack.n_cells)

    def in_ball_of_radius_1000(corners: Floats) -> list:
        return list(np.rint(2000 * (corners - skin.center) / skin.length).astype(int).tolist())

    return {
        "triangles": in_ball_of_radius_1000(crack.points[crack.regular_faces]),
        "lines": in_ball_of_radius_1000(edges.points[edges.lines.reshape(-1, 3)[:, 1:]]),
        "towards": towards_camera(frame, frame.arrays["damage"], crack=True),
    }

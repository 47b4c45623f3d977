"""3D pictures, made in a process of their own: VTK crashes where it finds no OpenGL."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import meshio
from matplotlib.image import imread

from ..errors import RenderingError
from ..results.frames import Frame
from ..runtime.parallel import Floats

SCRIPT = Path(__file__).with_name("scene.py")


def render(
    shapes: Iterable[Frame],
    box: Floats,
    limits: tuple[float, float],
    colour_map: str,
    *,
    crack: bool,
    mesh: bool,
) -> Iterator[Floats]:
    """An image of each shape's array `shown`, or of its crack surface, all from one viewpoint."""
    with tempfile.TemporaryDirectory() as scratch:
        files = []
        for index, shape in enumerate(shapes):
            files.append(Path(scratch) / f"{index}.vtu")
            meshio.vtu.write(files[-1], shape.as_meshio(), compression=None)
        options = {"box": box.tolist(), "limits": limits, "colours": colour_map, "crack": crack}
        options["mesh"] = mesh
        command = [sys.executable, "-P", str(SCRIPT), json.dumps(options), *map(str, files)]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode:
            raise RenderingError(
                f"pyvista cannot render on this machine (status {done.returncode}). It needs "
                "OpenGL; with no display, install libosmesa6 or libegl1"
            )
        for file in files:
            yield imread(file.with_suffix(".png"))

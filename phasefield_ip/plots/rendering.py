"""3D pictures, made in a process of their own: VTK crashes where it finds no OpenGL."""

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
from ..results.sketch import Sketch
from ..runtime.parallel import Floats

SCRIPT = Path(__file__).with_name("scene.py")


def render(
    shapes: Iterable[Frame], options: dict[str, Any], sketch: Sketch | None
) -> Iterator[Floats]:
    """An image of each shape's array `shown`, or of its crack surface, all from one viewpoint."""
    with tempfile.TemporaryDirectory() as scratch:
        files = []
        for index, shape in enumerate(shapes):
            files.append(Path(scratch) / f"{index}.vtu")
            meshio.vtu.write(files[-1], shape.as_meshio(), compression=None)
        scene = Path(scratch) / "scene.json"
        drawn = {name: getattr(sketch, name, []) for name in ("supports", "loads", "borders")}
        scene.write_text(json.dumps(options | drawn, default=np.ndarray.tolist), encoding="utf-8")
        command = [sys.executable, "-P", str(SCRIPT), str(scene), *map(str, files)]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode:
            raise RenderingError(
                f"pyvista cannot render on this machine (status {done.returncode}). It needs "
                "OpenGL; with no display, install libosmesa6 or libegl1"
            )
        for file in files:
            yield imread(file.with_suffix(".png"))

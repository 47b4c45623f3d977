"""Use an installed phasefield-ip as a new user would, in the present folder, and check the results.

    python try_installation.py [TRIAL...]

The trials are demo, solid, notebook and jupyterlab; all of them if none is named.
"""

import csv
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from http import HTTPStatus
from http.client import HTTPConnection
from pathlib import Path

from matplotlib.image import imread

NOTEBOOK = Path(__file__).resolve().parent.parent / "demos" / "1_first_crack.ipynb"

_SAME_PEAK = 0.01
"""Ranks refine and solvers round in different orders, so peaks agree only so closely."""

_START_SECONDS = 60

_SOLID_GEOMETRY = """\
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 3, 0.6};
Box(2) = {0, 1.45, 0, 0.8, 0.1, 0.6};
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Physical Volume("steel") = {3};
Mesh.MeshSizeMax = 0.15;
"""
_SOLID_CASE = """\
mesh = { file = "solid.geo" }
model = { damage = "AT1" }
material = [{ young_modulus = 210e3, poisson_ratio = 0.3, toughness = 2.7, length_scale = 0.3 }]
boundary = [
    { on = { y = 0.0 }, fix = ["x", "y", "z"] },
    { on = { y = 3.0 }, displacement = { y = 1.0 } },
]
loading = { path = [0.0, 0.012], step = 0.001 }
"""


def call(*command: str) -> None:
    print("$", *command, flush=True)
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL)


def broken(case: str, folder: str, *options: str, launcher: tuple[str, ...] = ()) -> float:
    """The peak force of a case, which must break its specimen and draw it."""
    call(*launcher, "phasefield-ip", "run", case, "-o", folder, "--overwrite", *options)
    with Path(folder, "history.csv").open() as file:
        forces = [float(row["force"]) for row in csv.DictReader(file)]
    assert forces[-1] < max(forces) / 2, f"{folder}: the force has not fallen"
    colours = imread(Path(folder, "damage.png"))[..., :3]
    assert (colours.std(axis=-1) > 0.1).mean() > 0.01, f"{folder}: the picture is blank"
    return max(forces)


def demo() -> None:
    """The plate of `make demo`, on one rank and on two."""
    call("phasefield-ip", "doctor")
    call("phasefield-ip", "example", "plate")
    one = broken("plate.toml", "plate-1")
    two = broken("plate.toml", "plate-2", launcher=("mpirun", "-n", "2"))
    assert math.isclose(one, two, rel_tol=_SAME_PEAK), (one, two)


def solid() -> None:
    """A 3D crack by both linear solvers, drawn with no display."""
    Path("solid.geo").write_text(_SOLID_GEOMETRY)
    Path("solid.toml").write_text(_SOLID_CASE)
    direct, iterative = (
        broken("solid.toml", f"solid-{linear}", f"--set=solver.linear={linear}")
        for linear in ("direct", "iterative")
    )
    assert math.isclose(direct, iterative, rel_tol=_SAME_PEAK), (direct, iterative)


def notebook() -> None:
    copy = Path(NOTEBOOK.name)
    copy.write_bytes(NOTEBOOK.read_bytes())
    call("jupyter", "execute", "--inplace", str(copy))
    cells = json.loads(copy.read_bytes())["cells"]
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) >= 2, "the notebook shows no pictures"


def status(port: int, path: str) -> int:
    connection = HTTPConnection("127.0.0.1", port, timeout=_START_SECONDS)
    connection.request("GET", path)
    return connection.getresponse().status


def started_server(runtime: Path) -> tuple[int, str]:
    """Its port and token, once it answers."""
    for _ in range(_START_SECONDS):
        time.sleep(1)
        with suppress(ValueError, ConnectionRefusedError):
            (file,) = runtime.glob("jpserver-*.json")
            server = json.loads(file.read_bytes())
            status(server["port"], "/api")
            return server["port"], server["token"]
    raise TimeoutError("JupyterLab has not started")


def jupyterlab() -> None:
    """It starts on the loopback address, and serves files only to those who have its token."""
    command = ["jupyter", "lab", "--ip=127.0.0.1", "--no-browser"]
    with (
        tempfile.TemporaryDirectory() as runtime,
        subprocess.Popen(command, env=os.environ | {"JUPYTER_RUNTIME_DIR": runtime}) as process,
    ):
        try:
            port, token = started_server(Path(runtime))
            assert status(port, "/api/contents") == HTTPStatus.FORBIDDEN
            assert status(port, f"/api/contents?token={token}") == HTTPStatus.OK
            assert status(port, f"/lab?token={token}") == HTTPStatus.OK
        finally:
            process.terminate()


TRIALS = {trial.__name__: trial for trial in (demo, solid, notebook, jupyterlab)}

if __name__ == "__main__":
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        os.environ.pop(name, None)
    chosen = sys.argv[1:] or list(TRIALS)
    for name in chosen:
        TRIALS[name]()
    print("Passed:", *chosen)

"""What the peers' scripts read of a notched-tension case file.

It must be AT2 with no split, in N and mm, with a `.msh` file whose `bottom` is fixed and whose
`top` is pulled along y. They are run as `python SCRIPT CASE.toml FOLDER [STEPS]`.
"""

import sys
import tomllib
from itertools import pairwise
from pathlib import Path

import numpy as np

path, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve()
case = tomllib.loads(path.read_text())
(material,), loading = case["material"], case["loading"]
mesh_file = str(path.parent / case["mesh"]["file"])
lengths = np.broadcast_to(loading["step"], len(loading["path"]) - 1)
legs = (
    np.linspace(a, b, round(abs(b - a) / length) + 1)[1:]
    for (a, b), length in zip(pairwise(loading["path"]), lengths, strict=True)
)
loads = np.tile(np.concatenate(list(legs)), loading.get("cycles", 1))
loads = loads[: int(sys.argv[3])] if sys.argv[3:] else loads
folder.mkdir(parents=True, exist_ok=True)


def save(forces) -> None:
    np.savetxt(folder / "history.csv", np.abs(forces), header="force", comments="")

"""The copy of a `.geo` script that makes a coarser mesh, to foresee the size of the true one."""

import re
from pathlib import Path

from .geo_staging import STRING, Staging
from .gmsh_child.forecast import COARSENING, REFINEMENTS
from .gmsh_child.meshing import EXIT_MARK

_CELLS_ACROSS = {2: 30, 3: 10}
"""A trial has at least these along the model's diagonal, so that it finds where fields are fine."""

_FACTOR = f'GetNumber("{COARSENING}")'
_COARSEN = (
    "trial_factor = Mesh.MeshSizeFactor; trial_max = Mesh.MeshSizeMax; "
    f"If ({_FACTOR} > 1) BoundingBox; trial_volumes[] = Volume{{:}}; "
    f"Mesh.MeshSizeFactor *= {_FACTOR}; Mesh.FlexibleTransfinite = 1; "
    "Mesh.MeshSizeMax = Min(trial_max, General.BoundingBoxSize / Mesh.MeshSizeFactor"
    f" / (#trial_volumes[] ? {_CELLS_ACROSS[3]} : {_CELLS_ACROSS[2]})); EndIf "
)
_RESTORE = (
    " Mesh.MeshSizeFactor = trial_factor; Mesh.MeshSizeMax = trial_max; "
    f'SetNumber("{REFINEMENTS}", 0);'
)
_ASKS_FOR_CELLS = re.compile(
    rf'(?P<exit>General\.AbortOnError = 2; Error\("{EXIT_MARK}[^"]*")|{STRING}'
    r"|(?P<refine>\bRefineMesh\s*;)"
    r"|(?P<mesh>(?<![\w.])Mesh\b\s*[\w(][^;{]*;)"
    r"|\bLayers\s*\{\s*(?:\{(?P<counts>[^{}]*)\}|(?P<count>[^{},]*)(?=\}))"
)


class TrialStaging(Staging):
    def for_trials(self, script: Path) -> dict[str, str]:
        staged = self.stage(script)
        with staged.open("a", encoding="utf-8") as file:
            file.write(_COARSEN + "\n")
        return {"script": str(staged), "folder": str(self.written)}

    def rewritten(self, code: str) -> str:
        return _ASKS_FOR_CELLS.sub(_coarser, code)


def _coarser(found: re.Match[str]) -> str:
    match found.lastgroup:
        case "exit":
            return _COARSEN + found[0]
        case "refine":
            return f'SetNumber("{REFINEMENTS}", GetNumber("{REFINEMENTS}") + 1);'
        case "mesh":
            return _COARSEN + found[0] + _RESTORE
        case "count":
            return f"Layers{{Ceil(({found['count']}) / {_FACTOR})"
        case "counts" if not re.search(r"\[\s*\]|\(\s*\)|:", found["counts"]):
            counts = re.split(r",(?![^(]*\))", found["counts"])
            return "Layers{{" + ", ".join(f"Ceil(({n}) / {_FACTOR})" for n in counts) + "}"
    return found[0]

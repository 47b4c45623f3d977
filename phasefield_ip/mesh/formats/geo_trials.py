"""The copy of a `.geo` script that makes a coarser mesh, to foresee the size of the true one."""

import re
from pathlib import Path
from typing import Any

from .geo_staging import STRING, Staging
from .gmsh_child.forecast import COARSENING, LAYERING, REFINEMENTS, SOLID_CELLS, SURFACE_CELLS
from .gmsh_child.meshing import EXIT_MARK

_CELLS_ACROSS = {2: 30, 3: 10}
"""A trial has at least these along the model's diagonal, so that it finds where fields are fine."""

_FACTOR, _LAYERING = f'GetNumber("{COARSENING}")', f'GetNumber("{LAYERING}")'
_COARSEN = (
    "trial_factor = Mesh.MeshSizeFactor; trial_max = Mesh.MeshSizeMax; "
    f"If ({_FACTOR} > 1) Mesh.MeshSizeFactor *= {_FACTOR}; Mesh.FlexibleTransfinite = 1; EndIf "
    f"If ({_FACTOR} > 1 && {_LAYERING} != {_FACTOR}) BoundingBox; trial_volumes[] = Volume{{:}}; "
    "Mesh.MeshSizeMax = Min(trial_max, General.BoundingBoxSize / Mesh.MeshSizeFactor"
    f" / (#trial_volumes[] ? {_CELLS_ACROSS[3]} : {_CELLS_ACROSS[2]})); EndIf "
)
_RESTORE = (
    " Mesh.MeshSizeFactor = trial_factor; Mesh.MeshSizeMax = trial_max; "
    f'SetNumber("{REFINEMENTS}", 0); '
    f'SetNumber("{SURFACE_CELLS}", Mesh.NbTriangles + Mesh.NbQuadrangles); '
    f'SetNumber("{SOLID_CELLS}", Mesh.NbTetrahedra + Mesh.NbHexahedra + Mesh.NbPrisms);'
)
_ASKS_FOR_CELLS = re.compile(
    rf'(?P<end>\bAbort\s*;|General\.AbortOnError = 2; Error\("{EXIT_MARK}[^"]*")|{STRING}'
    r"|(?P<refine>\bRefineMesh\s*;)"
    r"|(?P<mesh>(?<![\w.])Mesh\b\s*[\w(][^;{]*;)"
    r"|\bLayers\s*\{\s*(?:(?P<count>[^{},]*)(?=\})|\{(?P<counts>[^{}]*)\}|(?P<list>[^{},]*)(?=,))"
)


class TrialStaging(Staging):
    _has_layers = False

    def for_trials(self, script: Path) -> dict[str, Any]:
        staged = self.stage(script)
        with staged.open("a", encoding="utf-8") as file:
            file.write(_COARSEN + "\n")
        return {"script": str(staged), "folder": str(self.written), "layers": self._has_layers}

    def rewritten(self, code: str) -> str:
        self._has_layers |= "Layers" in code
        return _ASKS_FOR_CELLS.sub(_coarser, code)


def _coarser(found: re.Match[str]) -> str:
    match found.lastgroup:
        case "end":
            return _COARSEN + found[0]
        case "refine":
            return f'SetNumber("{REFINEMENTS}", GetNumber("{REFINEMENTS}") + 1);'
        case "mesh":
            return _COARSEN + found[0] + _RESTORE
        case "count":
            return "Layers{" + _fewer(found["count"])
        case "list":
            return "Layers{" + _fewer(found["list"])
        case "counts":
            counts = re.split(r",(?![^(]*\))", found["counts"])
            return "Layers{{" + ", ".join(map(_fewer, counts)) + "}"
    return found[0]


def _fewer(layers: str) -> str:
    """gmsh can scale a list, but not round it."""
    is_list = re.search(r"\[\s*\]|\(\s*\)", layers)
    return f"(1 / {_LAYERING}) * {layers}" if is_list else f"Ceil(({layers}) / {_LAYERING})"

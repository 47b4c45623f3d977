"""Foreseeing how many cells a script asks for, from trial meshes that are F times coarser.

The count is close to N(F) = c₀ + c₁/F + c₂/F² + c₃/F³ with no c below zero, which is convex on
logarithmic axes. So the line through two trials, continued to F = 1, stays below the true count.
"""

import math
import re
from collections.abc import Callable
from typing import Any

from .meshing import EXIT_MARK, STRING, complete_mesh, run_script

COARSENING, LAYERING = "trial coarsening", "trial layering"
"""The ONELAB numbers that give a script's trial copy F, and what to divide its layers by."""
REFINEMENTS, SURFACE_CELLS, SOLID_CELLS = "trial refinements", "trial faces", "trial solids"
"""The ONELAB numbers in which a trial counts its `RefineMesh`, and the cells of its last `Mesh`."""

_STEP, _STEPS = 4, 15
"""The factor by which F falls, and how often: from 10⁹ to 4. It only halves once N grows."""
_RESOLVED = 8000
"""The fewest cells from which to extrapolate: several times the thousand that any trial has."""
_NEARBY = 1.25
"""The ratio of the F that give the slope: cheap trials, whose counts still differ clearly."""
_CELLS_ACROSS = {2: 30, 3: 10}
"""The fewest cells of a trial along the model's diagonal, so that it finds the fine places."""
_FACTOR, _LAYERING = f'GetNumber("{COARSENING}")', f'GetNumber("{LAYERING}")'
COARSEN = (
    "trial_factor = Mesh.MeshSizeFactor; trial_max = Mesh.MeshSizeMax; "
    f"If ({_FACTOR} > 1) Mesh.MeshSizeFactor *= {_FACTOR}; Mesh.FlexibleTransfinite = 1; EndIf "
    f"If ({_FACTOR} > 1 && {_LAYERING} != {_FACTOR}) BoundingBox; trial_volumes[] = Volume{{:}}; "
    "Mesh.MeshSizeMax = Min(trial_max, General.BoundingBoxSize / Mesh.MeshSizeFactor"
    f" / (#trial_volumes[] ? {_CELLS_ACROSS[3]} : {_CELLS_ACROSS[2]})); EndIf "
)
"""The code that coarsens the next mesh. It ends a trial script, and precedes each `Mesh`."""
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

type Trial = tuple[int, int, int]
"""The cells, their dimension, and how many times the script would then refine them."""


def coarsened(code: str) -> str:
    """A script's code for trials: with larger cells and fewer layers, and without refinements."""
    return _ASKS_FOR_CELLS.sub(_coarser, code)


def _coarser(found: re.Match[str]) -> str:
    match found.lastgroup:
        case "end":
            return COARSEN + found[0]
        case "refine":
            return f'SetNumber("{REFINEMENTS}", GetNumber("{REFINEMENTS}") + 1);'
        case "mesh":
            return COARSEN + found[0] + _RESTORE
        case "count" | "list":
            return "Layers{" + _fewer(found["count"] or found["list"] or "")
        case "counts":
            counts = re.split(r",(?![^(]*\))", found["counts"])
            return "Layers{{" + ", ".join(map(_fewer, counts)) + "}"
    return found[0]


def _fewer(layers: str) -> str:
    """gmsh can scale a list, but not round it."""
    is_list = re.search(r"\[\s*\]|\(\s*\)", layers)
    return f"(1 / {_LAYERING}) * {layers}" if is_list else f"Ceil(({layers}) / {_LAYERING})"


def trial(gmsh: Any, script: str, coarsening: float, layered: bool) -> Trial:
    """A trial has either its share of the layers, or a single layer of evenly small cells.

    Both at once would multiply to more cells than the script asks for.
    """
    counters = (REFINEMENTS, SURFACE_CELLS, SOLID_CELLS)
    numbers = {COARSENING: coarsening, LAYERING: coarsening if layered else _STEP ** (2 * _STEPS)}
    for name, value in (dict.fromkeys(counters, 0) | numbers).items():
        gmsh.onelab.setNumber(name, [value])
    run_script(gmsh, script)
    refinements, surface_cells, solid_cells = (int(gmsh.onelab.getNumber(n)[0]) for n in counters)
    if (dim := gmsh.model.getDimension()) < 2:  # The script has saved its model and cleared it.
        return (solid_cells, 3, refinements) if solid_cells else (surface_cells, 2, refinements)
    complete_mesh(gmsh)
    return sum(map(len, gmsh.model.mesh.getElements(dim)[1])), dim, refinements


def cells_beyond(limit: float, run_trial: Callable[[float], Trial | None]) -> float | None:
    """A count above the limit that the mesh will reach. None if the trials show no such count."""
    fewest, refinements = math.inf, 0
    coarsening, growing = float(_STEP ** (_STEPS + 1)), False
    while coarsening > _STEP:
        coarsening = max(coarsening / (2 if growing else _STEP), _STEP)
        if not (found := run_trial(coarsening)) or not found[0]:
            continue
        cells, dim, refinements = found
        fewest = min(fewest, cells)
        # Until then, the cells are mostly those that every trial has.
        growing = cells >= 2 * fewest
        most = _refined(cells * coarsening**dim, dim, refinements)
        if growing and cells >= _RESOLVED and most > limit:
            slope = min(_slope(cells, coarsening, run_trial), dim)
            if (expected := _refined(cells * coarsening**slope, dim, refinements)) > limit:
                return expected
    # Without refinements, this last trial would be the true mesh over again.
    expected = _refined(*found) if refinements and (found := run_trial(1)) else 0
    return expected if expected > limit else None


def _slope(cells: int, coarsening: float, run_trial: Callable[[float], Trial | None]) -> float:
    """−d log N / d log F. The smaller of two, since N jumps where a trial first finds a feature."""
    nearby = [run_trial(coarsening * _NEARBY**power) for power in (1, 2)]
    counts = [cells, *(found[0] if found and found[0] else cells for found in nearby)]
    return max(math.log(min(counts[0] / counts[1], counts[1] / counts[2]), _NEARBY), 0)


def _refined(cells: float, dim: int, refinements: int) -> float:
    return cells * 2.0 ** min(dim * refinements, 300)

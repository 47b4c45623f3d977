"""Foreseeing how many cells a script asks for, from trial meshes that are F times coarser.

The count is close to N(F) = c₀ + c₁/F + c₂/F² + c₃/F³ with no c below zero, which is convex on
logarithmic axes. So the line through two trials, continued to F = 1, stays below the true count.
"""

import math
from collections.abc import Callable
from typing import Any

from .meshing import complete_mesh, run_script

COARSENING, LAYERING = "trial coarsening", "trial layering"
"""The ONELAB numbers that give a script's trial copy F, and what to divide its layers by."""
REFINEMENTS, SURFACE_CELLS, SOLID_CELLS = "trial refinements", "trial faces", "trial solids"
"""Those in which it counts its `RefineMesh`, and the cells of its last `Mesh`."""

_STEP, _STEPS = 4, 15
"""F falls by this factor, from 10⁹ down to 4. Once the count grows, F only halves, to save time."""
_RESOLVED = 8000
"""Cells. It is several times the thousand or so that a trial is given to find fine places."""
_NEARBY = 1.25
"""The ratio of the F that give the slope: cheap trials, whose counts still differ clearly."""

type Trial = tuple[int, int, int]
"""The cells, their dimension, and how many times the script would then refine them."""


def trial(gmsh: Any, script: str, coarsening: float, layered: bool) -> Trial:
    """A trial has either its share of the layers, or a single layer of evenly small cells.

    Both at once would multiply to more cells than the script asks for.
    """
    numbers = {COARSENING: coarsening, LAYERING: coarsening if layered else _STEP ** (2 * _STEPS)}
    for name, value in (
        dict.fromkeys((REFINEMENTS, SURFACE_CELLS, SOLID_CELLS), 0) | numbers
    ).items():
        gmsh.onelab.setNumber(name, [value])
    run_script(gmsh, script)
    refinements, surface_cells, solid_cells = (
        int(gmsh.onelab.getNumber(name)[0]) for name in (REFINEMENTS, SURFACE_CELLS, SOLID_CELLS)
    )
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
        if (
            growing
            and cells >= _RESOLVED
            and _refined(cells * coarsening**dim, dim, refinements) > limit
        ):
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

"""Foreseeing how many cells a script asks for, from trial meshes that are F times coarser.

The count is close to N(F) = c₀ + c₁/F + c₂/F² + c₃/F³ with no c below zero, which is convex on
logarithmic axes. So the line through two trials, continued to F = 1, stays below the true count.
"""

import math
from collections.abc import Callable
from typing import Any

from .meshing import complete_mesh, run_script

COARSENING, REFINEMENTS = "trial coarsening", "trial refinements"
"""The ONELAB numbers through which a script's trial copy gets F, and counts its `RefineMesh`."""

_STEP, _STEPS = 4, 15
"""F falls by this factor, from 10⁹. A trial then has at most 64 times the cells of the last."""

type Trial = tuple[int, int, int]
"""The cells, their dimension, and how many times the script would then refine them."""


def trial(gmsh: Any, script: str, coarsening: float) -> Trial:
    gmsh.onelab.setNumber(COARSENING, [coarsening])
    gmsh.onelab.setNumber(REFINEMENTS, [0])
    run_script(gmsh, script)
    dim, refinements = gmsh.model.getDimension(), int(gmsh.onelab.getNumber(REFINEMENTS)[0])
    complete_mesh(gmsh)
    return sum(map(len, gmsh.model.mesh.getElements(dim)[1])), dim, refinements


def cells_beyond(limit: float, run_trial: Callable[[float], Trial | None]) -> float | None:
    """A count above the limit that the mesh will reach. None if the trials show no such count."""
    counts: list[int] = []
    for power in range(_STEPS, -1, -1):
        if not (found := run_trial(_STEP**power)) or not found[0]:
            counts.clear()
            continue
        cells, dim, refinements = found
        counts.append(cells)
        # Until they have doubled, the cells are mostly those that every trial is given.
        if power and cells < 2 * min(counts):
            continue
        growth = min(max(cells / counts[-2], 1), _STEP**dim) if power else 1
        logarithm = math.log2(cells) + power * math.log2(growth) + dim * refinements
        if logarithm > math.log2(limit):
            return float(2 ** min(logarithm, 1000))
    return None

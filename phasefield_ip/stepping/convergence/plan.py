"""Which runs a series has, judged from its first: the job on its own settings."""

import math
from dataclasses import replace

import numpy as np

from ...body.body import Body
from ...plots.result import Result
from ...problem.accuracy import LOOSEST_TARGET, Accuracy
from ...problem.adaptivity import Adaptivity
from ...problem.loading import Loading
from ...problem.peak import Peak, as_rows
from ...problem.problem import Problem
from ...runtime.parallel import smallest
from ..adaptivity.sizes import cells_per_length, finest_sizes

_COARSER = math.sqrt(2)
"""The factor on the cell size of the coarser run, which halves the cells of a triangle mesh."""

_FINER = {2: (2**-0.5, 0.5), 3: (2**-0.5,)}
"""The factors of the finer runs. In 3D the one run has three times the nodes already."""

_FINER_ALONE = {2: (2**-0.5, 0.5), 3: (2 ** (-1 / 3), 2 ** (-2 / 3))}
"""The factors where there is no coarser run: one bisection of each cell, and two."""

_COARSEST = 0.5
"""The largest h / ℓ that resolves a crack, and so belongs in a series."""

_PAST_PEAK, _CLEARLY_BELOW = 0.8, 0.9
"""The share of the peak at which a further run stops, and the share that must part the first run's
peak from any other, so that no finer run can mistake the two."""


def band_size(result: Result) -> float:
    """h / ℓ in the crack that decides the peak, or 0 if there is none."""
    if "band_size" not in result.history:
        return 0.0
    sizes = result.history["band_size"][result.summary["peak_step"] - 1 :]
    return float(next(iter(sizes[sizes > 0]), 0.0))


def planned_size(body: Body) -> float:
    """The least h / ℓ to which a crack's cells are refined; infinite if nothing can break."""
    finest = finest_sizes(body.nodes, body.problem, body.materials)
    return smallest(body.comm, (finest.crack / finest.length_scale)[body.breakable])


def factors(dim: int, planned: float, found: float) -> list[tuple[float, float]]:
    """The further runs, coarsest first, as factors on the crack's cell size and on the target.

    Bisection leaves cells between 2^(−1/d) and 1 times the `planned` size. If those `found` are
    smaller, they are the user's own: finer runs must start from them, and none can be coarser.
    """
    start = min(found / planned * 2 ** (1 / (2 * dim)), 1.0) if found else 1.0
    if start < 2 ** (-1 / dim) or _COARSEST < _COARSER * planned < math.inf:
        return [(start * factor, factor) for factor in _FINER_ALONE[dim]]
    return [(factor, factor) for factor in (_COARSER, *_FINER[dim])]


def scaled(problem: Problem, size: float, target: float) -> Problem:
    """The problem with these factors on its cell size along a crack and on its target."""
    if problem.cell_size:
        adaptivity = Adaptivity(cell_size=size * problem.cell_size)
    else:
        adaptivity = Adaptivity(cells_per_length=cells_per_length(problem) / size)
    accuracy = Accuracy(target=min(target * problem.accuracy.target, LOOSEST_TARGET))
    return replace(problem, adaptivity=adaptivity, accuracy=accuracy)


def shortened(loading: Loading, first: Result) -> Loading:
    """The loading of the further runs. They stop soon after the peak, if the first run shows that
    the force neither dips before it nor comes back after it."""
    if loading.cycles or not first.peak_force or (loading.stop_below or 0) >= _PAST_PEAK:
        return loading
    shares, peak = first.history["force"] / first.peak_force, first.summary["peak_step"]
    earlier = Peak()
    for row in list(as_rows(first.history))[:peak]:
        earlier.add(row)
        if earlier.is_below(_CLEARLY_BELOW):
            return loading
    fallen = np.maximum.accumulate(shares[peak:] < _CLEARLY_BELOW)
    if (np.abs(shares[peak:][fallen]) > _CLEARLY_BELOW).any():
        return loading
    return replace(loading, stop_below=_PAST_PEAK)

"""Anderson acceleration (Anderson, 1965) and over-relaxation of the staggered sweeps.

Neither is part of the paper. An extrapolated point is accepted only if it lowers the energy.
"""

import numpy as np

from ..fem.objective import Objective
from ..fem.variables import Point
from ..optimize.problem import BoundedProblem
from ..runtime.parallel import Floats, Mask

_MEMORY = 6
"""The depth of Anderson's method. It is small because older sweeps describe another crack state,
and make the least-squares problem ill-conditioned."""

_RELAXATIONS = (1, 2, 4, 8, 16, 32, 64)
"""The over-relaxations that are tried in turn, in multiples of the last sweep's change."""

_RANK_TOLERANCE = 1e-12
"""The relative singular value of the Gram matrix below which it is near round-off."""


class Acceleration:
    """Tries Anderson's extrapolation after each sweep, and over-relaxation if that fails.

    Only the `moving` unknowns are extrapolated, and they are kept within their bounds.
    """

    def __init__(self, whole: Objective, problem: BoundedProblem, moving: Mask) -> None:
        self._whole, self._problem, self._moving = whole, problem, moving
        self._start = whole.start
        self._sweep_results: list[Floats] = []
        self._changes: list[Floats] = []

    def after_sweep(self, point: Point) -> Point:
        end = self._whole.vector_of(point)
        change = (end - self._start) * self._moving
        self._sweep_results = [*self._sweep_results[-_MEMORY:], end]
        self._changes = [*self._changes[-_MEMORY:], change / self._problem.variable_scale]
        best = (self._whole.value(end), end)
        extrapolated = self._trial(end, self._anderson()) if len(self._changes) > 2 else best
        if extrapolated[0] < best[0]:
            best = extrapolated
        elif len(self._changes) > 1:
            for length in _RELAXATIONS:
                relaxed = self._trial(end, length * (end - self._sweep_results[-2]))
                if not relaxed[0] < best[0]:
                    break
                best = relaxed
        self._start = best[1]
        moved = self._whole.point_at(self._start)
        return point | {name: moved[name] for name in self._whole.names}

    def _trial(self, end: Floats, step: Floats) -> tuple[float, Floats]:
        inside = np.clip(end + step, self._problem.lower, self._problem.upper)
        x = np.where(self._moving, inside, end)
        return self._whole.value(x), x

    def _anderson(self) -> Floats:
        """The step to the combination of the last sweeps with the least fixed-point residual."""
        comm, differences = self._whole.comm, np.diff(self._changes, axis=0)
        gram = comm.allreduce(differences @ differences.T)
        right_side = comm.allreduce(differences @ self._changes[-1])
        weights = np.linalg.lstsq(gram, right_side, _RANK_TOLERANCE)[0]
        return np.asarray(-comm.bcast(weights) @ np.diff(self._sweep_results, axis=0))

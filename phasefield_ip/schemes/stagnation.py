"""Detecting early that a minimisation has stopped making progress."""

from collections import deque

import numpy as np

from ..optimize.interior_point import Progress
from ..optimize.problem import NotConverged
from ..runtime.parallel import Floats, Mask, largest

_BLOCKED_LENGTH = 0.02
"""The step length that shows a kink. A smooth energy seldom needs more than 3 halvings."""

_MOST_BLOCKED, _RECENT = 6, 12
"""The number of blocked steps, among how many of the latest, that means stagnation. Up to three
often pass on their own, which is far cheaper than continuation."""

_CRACK_ADVANCE = 0.1
"""The rise of the damage at some node that a running crack exceeds in every few iterations."""

_RESIDUAL_PROGRESS = 0.5
"""The share to which the residual must fall as progress, so that fluctuations do not count."""


class Stagnation(NotConverged):
    def __init__(self, residual: float, x: Floats) -> None:
        super().__init__(f"the residual stagnates at {residual:.2g}")
        self.x = x


class StagnationWatch:
    """A monitor that raises `Stagnation` after `patience` iterations without progress.

    Progress means that the residual halves, that the crack advances, or that an unknown moves
    `far`. With `at_kinks`, it also raises once the line search has been blocked repeatedly.
    """

    def __init__(
        self, damage: Mask, patience: int, *, at_kinks: bool, far: Floats | float = np.inf
    ) -> None:
        self._far = far
        self._last: Floats | None = None
        self._damage, self._patience, self._at_kinks = damage, patience, at_kinks
        self._blocked = deque[bool](maxlen=_RECENT)
        self._residual, self._peak_damage, self._idle_iterations = np.inf, np.zeros(damage.sum()), 0

    def __call__(self, progress: Progress) -> None:
        point = progress.point
        comm, damage = point.interior.comm, point.x[self._damage]
        residual = largest(comm, progress.residuals)
        self._idle_iterations += 1
        self._last = point.x if self._last is None else self._last
        if largest(comm, damage - self._peak_damage) > _CRACK_ADVANCE:
            self._peak_damage = np.maximum(self._peak_damage, damage)
            self._residual, self._idle_iterations = residual, 0
        elif residual < _RESIDUAL_PROGRESS * self._residual:
            self._residual, self._idle_iterations = residual, 0
        elif largest(comm, np.abs(point.x - self._last) / self._far) > 1:
            self._last, self._idle_iterations = point.x, 0
        self._blocked.append(point.primal_length < _BLOCKED_LENGTH)
        if self._idle_iterations >= self._patience or (
            self._at_kinks and sum(self._blocked) >= _MOST_BLOCKED
        ):
            raise Stagnation(residual, point.x)

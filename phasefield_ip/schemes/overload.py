"""Noticing that the applied forces are more than the body can carry.

The energy then has no minimum, or only one in which the forces hang on the residual stiffness.
"""

import numpy as np

from ..fem.state import DISPLACEMENT
from ..optimize.problem import NotConverged
from ..parallel import largest
from .base import Scheme, displacement_only

_RUNAWAY = 1e4
"""Times the elastic displacement at the same load."""


class Overload(NotConverged):
    pass


class OverloadWatch:
    """Must be built on the unloaded body."""

    def __init__(self, scheme: Scheme) -> None:
        self._body = body = scheme.body
        self._elastic = np.inf
        if body.total_force:
            body.state.target = load = body.gentle_load
            elastic = displacement_only(body.whole, Scheme.bounded(scheme, body.whole))
            scheme.minimize(elastic, DISPLACEMENT, tolerance=1e-3, max_iterations=200)
            self._elastic = self._largest_displacement() / load
            body.state.roll_back()

    def _largest_displacement(self) -> float:
        return largest(self._body.comm, np.abs(self._body.state.nodal(DISPLACEMENT)))

    def check_iterate(self) -> None:
        state = self._body.state
        load = max(abs(state.target), state.largest_load)
        if (
            self._body.total_force
            and self._largest_displacement() > _RUNAWAY * self._elastic * load
        ):
            raise Overload

    def check_solution(self) -> None:
        """A spring stores half the work of its force; the residual stiffness must not be one."""
        body = self._body
        if not body.total_force:
            return
        x, stiffness = body.whole.position(), body.energy.residual_stiffness
        with_it, given = body.whole.value(x), float(stiffness.value)
        stiffness.value = 0.0
        stored = with_it - body.whole.value(x)
        stiffness.value = given
        work = body.state.target * body.applied_work()
        if 0.25 * work < stored < 0.75 * work:
            raise Overload

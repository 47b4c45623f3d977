"""Where the search of a load step starts."""

import numpy as np

from ..fem.body import Body
from ..fem.state import DAMAGE, DISPLACEMENT
from ..parallel import largest

_MOST_DAMAGE_CHANGE = 0.2
"""A step that changed the damage by more was a jump, and says nothing about the next one."""


def extrapolate(body: Body) -> bool:
    """Continue the last step's trend if it has one, and say whether it had.

    Otherwise only the displacement is guessed, and the caller still has to balance it.
    """
    state = body.state
    ratio = (state.target - state.load) / state.load_change if state.load_change else 0.0
    damage_change = largest(body.comm, np.abs(state.change[DAMAGE]))
    if ratio > 0 and max(ratio, 1) * damage_change <= _MOST_DAMAGE_CHANGE:
        for name, change in state.change.items():
            state.nodal(name)[:] += ratio * change
        state.nodal(DAMAGE).clip(max=1, out=state.nodal(DAMAGE))
        return True
    if state.load and not state.plastic:
        state.nodal(DISPLACEMENT)[:] *= state.target / state.load
    return False

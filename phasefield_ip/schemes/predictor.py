"""Where the search of a load step starts."""

import numpy as np

from ..fem.body import Body
from ..fem.state import DAMAGE, DISPLACEMENT
from ..parallel import Floats, largest

_MOST_DAMAGE_CHANGE = 0.2
"""A step that changed the damage by more was a jump, and says nothing about the next one."""

_SHRINKING = 0.5


def extrapolate(body: Body) -> bool:
    """Continue the trend of the last steps if they have one, and say whether they had.

    Otherwise only the displacement is guessed, and the caller still has to balance it.
    """
    state = body.state
    ahead, smooth = state.target - state.load, 0
    for load_change, change in zip(state.load_changes, state.changes[DAMAGE], strict=True):
        ratio = ahead / load_change if load_change else 0.0
        if ratio <= 0 or max(ratio, 1) * largest(body.comm, np.abs(change)) > _MOST_DAMAGE_CHANGE:
            break
        smooth += 1
    if not smooth:
        if state.load and not state.plastic:
            state.nodal(DISPLACEMENT)[:] *= state.target / state.load
        return False
    terms = {
        name: _newton_terms(changes[:smooth], state.load_changes[:smooth], ahead)
        for name, changes in state.changes.items()
    }
    # Terms that stop shrinking show that the path is not smooth enough for their order.
    sizes = np.array([[largest(body.comm, np.abs(t)) for t in some] for some in terms.values()])
    shrinking = (sizes[:, 1:] <= _SHRINKING * sizes[:, :-1]).all(axis=0)
    order = 1 + int(np.cumprod(shrinking).sum())
    for name, some in terms.items():
        previous = state.nodal(name, previous=True)
        lowest = -np.inf if name == DISPLACEMENT else previous
        highest = 1 if name == DAMAGE else np.inf
        state.nodal(name)[:] = np.clip(previous + sum(some[:order]), lowest, highest)
    return True


def _newton_terms(changes: Floats, load_changes: Floats, ahead: float) -> list[Floats]:
    """The terms, from the linear one on, of the polynomial through the last steps."""
    loads = -np.append(0, np.cumsum(load_changes))
    differences, weight, terms = changes / load_changes[:, None, None], 1.0, []
    for order in range(1, len(loads)):
        weight *= ahead - loads[order - 1]
        terms.append(weight * differences[0])
        spans = loads[order + 1 :] - loads[: -order - 1]
        differences = np.diff(differences, axis=0) / spans[:, None, None]
    return terms

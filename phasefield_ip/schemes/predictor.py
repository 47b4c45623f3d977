"""The predictor: polynomial extrapolation of the last load steps, in Newton's form.

The paper starts from the last converged state instead.
"""

import numpy as np

from ..body.load_step import LoadStep
from ..fem.variables import Point
from ..physics.fields import DAMAGE
from ..runtime.parallel import Floats, largest

MOST_DAMAGE_CHANGE = 0.2
"""The change of damage above which a step counts as unstable crack growth, which says nothing about
the next step."""

_SHRINKING = 0.5
"""The largest ratio of a term of the polynomial to the one before. All higher terms together are
then no larger than the linear one."""


def predict(step: LoadStep) -> tuple[Point, bool]:
    """A first guess, and whether it continues a smooth trend of the last steps.

    If it does not, only the displacement is guessed, and it is not yet in equilibrium.
    """
    body, start = step.body, step.start
    next_increment, smooth_steps = step.load - start.load, 0
    damage_increments = start.increments[DAMAGE].swapaxes(0, 1)
    for load_increment, increment in zip(start.load_increments, damage_increments, strict=True):
        ratio = next_increment / load_increment if load_increment and step.keeps_direction else 0.0
        change = largest(body.comm, np.abs(increment))
        if ratio <= 0 or max(ratio, 1) * change > MOST_DAMAGE_CHANGE:
            break
        smooth_steps += 1
    if not smooth_steps:
        scale = step.load / start.load if start.load and body.is_homogeneous else 1.0
        return body.scaled(start.fields, scale), False
    weights = _newton_weights(np.array(start.load_increments[:smooth_steps]), next_increment)
    terms = {
        name: np.tensordot(weights, increments[:, :smooth_steps], (1, 1))
        for name, increments in start.increments.items()
    }
    # Terms that stop shrinking show that the path is not smooth enough for their order.
    sizes = np.array(
        [[largest(body.comm, np.abs(t)) for t in field_terms] for field_terms in terms.values()]
    )
    shrinking = (sizes[:, 1:] <= _SHRINKING * sizes[:, :-1]).all(axis=0)
    order = 1 + int(np.cumprod(shrinking).sum())
    guess = {name: last + sum(terms[name][:order]) for name, last in start.fields.items()}
    return step.within_bounds(guess), True


def _newton_weights(load_changes: Floats, next_increment: float) -> Floats:
    """The divided-difference terms of the polynomial through the last steps, from degree 1 up.

    Each row gives one term as a combination of what those steps added to a field.
    """
    loads = -np.append(0, np.cumsum(load_changes))
    differences, product, rows = np.diag(1 / load_changes), 1.0, []
    for order in range(1, len(loads)):
        product *= next_increment - loads[order - 1]
        rows.append(product * differences[0])
        spans = loads[order + 1 :] - loads[: -order - 1]
        differences = np.diff(differences, axis=0) / spans[:, None]
    return np.array(rows)

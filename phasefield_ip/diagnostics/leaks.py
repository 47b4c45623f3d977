"""A pressurised crack whose broken material lies open on a free surface."""

from ..fem.body import Body
from ..fem.energy import RESIDUAL_STIFFNESS
from ..fem.fields import DISPLACEMENT
from ..fem.load_step import LoadStep
from ..fem.state import State
from ..runtime.parallel import largest

_MOST_SHARE = 0.01
"""Of the fluid's work p V. The residual stiffness of a sealed crack stores about a millionth."""


class Leaks:
    """Only the residual stiffness holds such material back, so it stores energy there."""

    topic = "the fluid pushes broken material"

    def __init__(self, body: Body) -> None:
        self._body = body

    def after_step(self, state: State) -> str | None:
        body, point = self._body, state.fields
        if not body.problem.pressurized_crack:
            return None
        step = LoadStep(body, state)
        stored = step.energy(point) - step.energy(point, {RESIDUAL_STIFFNESS: 0.0})
        work = abs(step.crack_pressure * step.crack_volume(point))
        if not work or stored <= _MOST_SHARE * work:
            return None
        squares = (point[DISPLACEMENT] ** 2).sum(axis=1)
        place = body.nodes.position_of(body.nodes.points[squares == largest(body.comm, squares)])
        return (
            f"{self.topic} out of the body at {place}, so crack_volume is too large. "
            "Give that surface the crack's pressure, or hold it"
        )

"""The levels of a cycle at which the part is driven furthest, and its failure there."""

from collections import Counter
from dataclasses import dataclass

from ..body.body import Body
from ..measures.load_cell import load_cell
from ..problem.places import AXES
from .intact_response import Response

_LEAST_REVERSAL = 0.01
"""The share of the largest force below which one of the other sign is taken for unloading."""

_MORE_OPENING = 1.02
"""The ratio of releasable energies above which one sense of the load opens cracks. A split makes a
greater difference between tension and compression, and an uneven mesh a smaller one."""

_MAIN_REACTION = 0.5
"""The share of the largest reaction from which one carries load. Poisson's effect gives less."""

_SAME = 1e-4
"""The relative difference up to which responses are equal."""

_BROKEN, _BROKEN_IF_DUCTILE = 0.05, 1e-3
"""The share of the intact part's force that a part must once have carried, or it broke before its
peak was seen; and the share if it is ductile, as yielding alone can go below the first."""


@dataclass(frozen=True)
class Extreme:
    index: int
    """Its index among the levels of the cycle."""
    intact: float
    """What the intact part reads there."""
    column: str


class Extremes:
    """The `peak` is the end of the cycle that opens cracks, or if both do alike, the larger. The
    `valley` is the other end.

    They are found from the intact part's force at each level of the cycle. If no support or load
    cell takes a force, as in a free body with an eigenstrain, its elastic energy stands in.
    """

    def __init__(self, body: Body, responses: list[Response]) -> None:
        has_force = any(each.force for each in responses)
        column = "force" if has_force else "elastic_energy"
        readings = [each.reading(column) for each in responses]
        high, low = (_extreme(sign, column, readings, responses) for sign in (1, -1))
        if abs(low.intact) > (1 + _SAME) * abs(high.intact):
            high, low = low, high
        self.reverses = low.intact * high.intact < -_LEAST_REVERSAL * high.intact**2
        """Whether the force changes its sign within the cycle."""
        # The load cell leaves out a force that is held beside the one that cycles.
        partial = load_cell(body).reads_applied_force and bool(body.problem.amplitudes)
        if partial and responses[low.index].energy > (1 + _SAME) * responses[high.index].energy:
            high, low = low, high
        opens = responses[low.index].opening > _MORE_OPENING * responses[high.index].opening
        if opens and (self.reverses or partial):
            high, low = low, high
        self.peak, self.valley = high, low
        self.others = _other_paths(body, high.index, responses[high.index])
        """Reactions at the peak, for a part that breaks across another axis than the machine's."""
        self.load_ratio = low.intact / high.intact if high.intact else 0.0
        if (partial or not has_force) and (most := responses[high.index].energy):
            self.load_ratio = (min(each.energy for each in responses) / most) ** 0.5
        self._broken = _BROKEN_IF_DUCTILE if body.problem.ductile else _BROKEN

    def has_failed(self, extreme: Extreme, reading: float, carried: float, share: float) -> bool:
        """Whether a reading at an extreme is below this share of what the part carried there.

        `carried` is the most so far, as a share of the intact part's reading at the peak.
        """
        if not (extreme.intact and (extreme is not self.valley or self.reverses)):
            return False
        return reading / extreme.intact < share * (carried if carried > self._broken else 1.0)


def _extreme(sign: int, column: str, readings: list[float], responses: list[Response]) -> Extreme:
    """The extreme of this sign. Of equal readings, as of a held force, that with most energy."""
    least = max(sign * each for each in readings) - _SAME * max(map(abs, readings))
    equal = [index for index, each in enumerate(readings) if sign * each >= least]
    most = max(responses[index].energy for index in equal)
    index = next(index for index in equal if responses[index].energy >= (1 - _SAME) * most)
    return Extreme(index, readings[index], column)


def _other_paths(body: Body, index: int, response: Response) -> list[Extreme]:
    """The main reactions of places that are moved along one axis, or if an eigenstrain alone
    drives the part, of all supports. Plastic flow can relax these in a part that is whole."""
    if body.problem.ductile:
        return []
    moved = {(each.name, each.axis) for each in body.dirichlet.constraints if each.value}
    axes = Counter(name for name, _ in moved)
    actuators = {f"reaction_{name}_{AXES[axis]}" for name, axis in moved if axes[name] == 1}
    forces = {name: v for name, v in response.reactions.items() if name.startswith("reaction_")}
    least = _MAIN_REACTION * max(map(abs, forces.values()), default=0)
    return [
        Extreme(index, value, name)
        for name, value in forces.items()
        if abs(value) > least and (name in actuators or load_cell(body).reads_nothing)
    ]

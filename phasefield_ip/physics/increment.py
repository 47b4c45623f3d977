"""A load increment: from a converged state to the next load and time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..fem.state import State
from ..fem.variables import Point
from ..problem.amplitudes import LoadLevel
from ..runtime.parallel import Floats


@dataclass(frozen=True)
class Increment:
    start: State
    level: LoadLevel
    time: float
    """The time at its end: from `[loading] time`, or else the distance along the load path."""
    scale: float
    """A factor on every load, which serves to find the elastic response."""
    largest_levels: Sequence[LoadLevel]
    """Load levels that include the largest loads so far."""
    history: Point
    """The history variables: as sub-problems have advanced them, or else as they start."""
    constants: Mapping[str, Floats]
    """The terms' constants in each local cell, by the names of their symbols."""
    estimate: Point
    """The fields that anything lagged is taken from: as last solved for, or else as they start."""

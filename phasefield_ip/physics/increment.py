"""The way from a converged state to the next load and time."""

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
    """At its end: that of `[loading] time`, or else the distance along the load path."""
    scale: float
    """A factor on every load, which serves to find the elastic response."""
    largest_levels: Sequence[LoadLevel]
    """Among these are the largest loads so far."""
    history: Point
    """The history variables: as sub-problems have advanced them, or else as they start."""
    constants: Mapping[str, Floats]
    """Those of the terms in each local cell, by the names of their symbols."""

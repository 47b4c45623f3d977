"""What the choice of a step's length keeps of the steps before. A state carries it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..problem.amplitudes import LoadLevel
from ..runtime.parallel import Floats
from .readings import Readings

_STRAIGHT = 1e-6
"""The relative difference up to which two directions are the same."""


def position(level: LoadLevel) -> Floats:
    """The loads and the time. Their units differ, so lengths compare only along one line."""
    return np.array([*level.loads, level.time])


@dataclass(frozen=True)
class Pace:
    at: list[float] = field(default_factory=list)
    """The `position` at which the last step ended."""
    heading: list[float] = field(default_factory=list)
    """The unit vector along that step."""
    travelled: float = 0.0
    """The length of the way since the loads last turned."""
    length: float | None = None
    """The length to try next, or None for all the way."""
    readings: Readings = field(default_factory=dict)
    slopes: Readings = field(default_factory=dict)
    """The trend of the readings, per unit length; empty if there is none."""
    fracture_rate: float = 0.0
    """The fracture energy that the last step added, per unit length."""
    extremes: dict[str, float] = field(default_factory=dict)
    most_energy: float = 0.0
    """The largest elastic energy so far."""

    def along(self, start: Floats, heading: Floats) -> "Pace":
        """The pace for a step from there. A trend ends where the loads turn."""
        fresh = Pace(extremes=self.extremes, most_energy=self.most_energy)
        if self.at != start.tolist():
            return fresh
        if np.allclose(self.heading, heading, rtol=_STRAIGHT, atol=0):
            return self
        return replace(fresh, readings=self.readings)

"""A converged state: all that one load step leaves to the next."""

from dataclasses import dataclass, field
from typing import Any

from ..problem.amplitudes import LoadLevel
from .variables import Point

STEPS_KEPT = 4
"""The number of past increments kept, and so the highest degree of the predictor's polynomial.
Checkpoints store this many, so changing it changes their format."""


@dataclass(frozen=True)
class State:
    fields: Point
    history: Point
    """The history variables."""
    increments: Point
    """What the last steps added to each field, indexed by node, step (latest first), component."""
    load_increments: tuple[float, ...] = (0.0,) * STEPS_KEPT
    load: float = 0.0
    largest_load: float = 0.0
    time: float = 0.0
    time_step: float = 0.0
    """How long the last step took."""
    work: float = 0.0
    """The external work so far."""
    conjugate_force: float = 0.0
    """The force that is work-conjugate to the load parameter, R · dū/d(load)."""
    factors: tuple[float, ...] = ()
    """The factors of the problem's amplitudes."""
    factor_rates: tuple[float, ...] = ()
    """The factors' changes per unit load, in the steps that `load_increments` lists."""
    rotations: tuple[float, ...] = ()
    """The grips' finite rotations. The fields do not show whole revolutions."""
    cycle_start: Point = field(default_factory=dict)
    """If cycles are skipped, the fields and history variables as the last solved cycle began."""
    pace: dict[str, Any] = field(default_factory=dict)
    """What the choice of the next step's length needs to know of the last ones, as JSON values."""
    perturbed: "tuple[State, ...]" = ()
    """The states of runs with slightly other constants, which carry the sensitivities."""

    @property
    def level(self) -> LoadLevel:
        return LoadLevel(self.load, self.factors, self.time)

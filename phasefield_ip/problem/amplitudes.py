"""Loads with a history of their own, and the levels of all loads along the path."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..user_input.formulas import Value, names_load, number_or_formula
from ..user_input.validation import number

type Amplitude = float | tuple[float, ...]
"""One factor that is held from the first step, or one for each point of the load path."""


class LoadLevel(NamedTuple):
    """The load parameter, the factor of each of the problem's `amplitudes`, and the time.

    A step to a level whose time has passed takes no time.
    """

    load: float
    factors: tuple[float, ...] = ()
    time: float = 0.0

    def factor_of(self, amplitude: Any, amplitudes: Sequence[Amplitude]) -> float:
        """What multiplies an entry with this amplitude, or with None."""
        if amplitude is None:
            return self.load
        return self.factors[amplitudes.index(amplitude)] if self.factors else 0.0

    def with_held_factors(self, amplitudes: Sequence[Amplitude]) -> "LoadLevel":
        """This level; or if unloaded, the one just after it, when each amplitude has its first
        value."""
        if self.load or any(self.factors) or self.time:
            return self
        return LoadLevel(0.0, tuple(float(np.ravel(amplitude)[0]) for amplitude in amplitudes))

    @property
    def loads(self) -> tuple[float, ...]:
        return (self.load, *self.factors)

    def towards(self, other: "LoadLevel", share: float) -> "LoadLevel":
        pairs = zip((*self.loads, self.time), (*other.loads, other.time), strict=True)
        load, *factors, time = (own + share * (theirs - own) for own, theirs in pairs)
        return LoadLevel(load, tuple(factors), time)

    def __str__(self) -> str:
        factors = ", ".join(f"{factor:.6g}" for factor in self.factors)
        return f"{self.load:.6g}" + (f" (amplitude {factors})" if factors else "")


def checked_amplitude(given: Any) -> Amplitude:
    if isinstance(given, list | tuple | np.ndarray):
        return tuple(number("each value of amplitude", value) for value in given)
    return number("amplitude", given)


def checked_load(name: str, value: Any, amplitude: Any) -> Value:
    checked = number_or_formula(name, value)
    if names_load(checked) and amplitude is not None:
        raise InputError(f"{name} names load, so it cannot have an amplitude too")
    return checked


def factors_at(amplitude: Amplitude, positions: Sequence[float], points: int) -> list[float]:
    """An amplitude's factors at positions: a path point's index plus a share of the next leg."""
    if not isinstance(amplitude, tuple):
        return [amplitude] * len(positions)
    if len(amplitude) != points:
        raise InputError(
            f"amplitude lists {len(amplitude)} values, but path has {points} points; give one for "
            "each point, or a single number to hold"
        )
    return [float(factor) for factor in np.interp(positions, range(points), amplitude)]

"""Gauges, as users state them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..user_input.validation import flag, number, positive, store_checked
from .places import Place, checked_place

type Coordinates = tuple[float, ...]
"""A point. After checking, a point is always a tuple and a place never is."""


@dataclass(frozen=True)
class Gauge:
    """Records the displacement `at` a point, or its mean over a place, less that at `minus`.

    With `advance`, the direction in which a crack would grow, it records the energy release rate
    instead. `at` is then a region round the crack's tip, and in 3D `front_length` is the length of
    the crack's front in that region.

    An `extensometer` between two points also records the engineering and the true curve.
    """

    name: str
    at: Sequence[float] | Place
    _: KW_ONLY
    minus: Sequence[float] | Place | None = None
    advance: Sequence[float] | None = None
    front_length: float | None = None
    extensometer: bool | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and self.name.isprintable()):
            raise InputError(f"name must be some text on one line, not {self.name!r}")
        store_checked(self, at=_point_or_place("at", self.at))
        if self.minus is not None:
            store_checked(self, minus=_point_or_place("minus", self.minus))
        if self.extensometer is not None and flag("extensometer", self.extensometer):
            ends = (self.at, self.minus)
            if not all(isinstance(end, tuple) for end in ends) or self.at == self.minus:
                raise InputError(
                    "an extensometer needs two points of the specimen that differ: at, and minus"
                )
        if self.advance is not None:
            self._check_release_rate()
        elif self.front_length is not None:
            raise InputError("front_length applies only to a gauge with advance")

    def _check_release_rate(self) -> None:
        advance = _coordinates("advance", self.advance)
        if not any(advance):
            raise InputError("advance must be a direction, as in [1, 0], and cannot be zero")
        store_checked(self, advance=advance)
        if self.minus is not None:
            raise InputError("minus cannot go with advance; use two gauges")
        if isinstance(self.at, tuple):
            raise InputError(
                "at must be a region round the crack's tip when advance is given, "
                "as in { x = [1, 3], y = [-1, 1] }, and not a point"
            )
        if self.front_length is not None:
            store_checked(self, front_length=positive("front_length", self.front_length))


def _point_or_place(name: str, given: Any) -> Coordinates | Place:
    """A checked point or place. A list of numbers is a point, and not a list of groups."""
    numbers = isinstance(given, list | tuple) and given and all(isinstance(c, Real) for c in given)
    if numbers or isinstance(given, np.ndarray):
        return _coordinates(name, given)
    return checked_place(name, given)


def _coordinates(name: str, given: Any) -> Coordinates:
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(values, list | tuple) or len(values) not in (2, 3):
        raise InputError(f"{name} must have two or three coordinates, as in [1, 0], not {given!r}")
    return tuple(number(f"each coordinate of {name}", value) for value in values)


def checked_gauges(gauges: Any, dim: int) -> tuple[Gauge, ...]:
    if not isinstance(gauges, Sequence) or not all(isinstance(g, Gauge) for g in gauges):
        raise InputError("gauges must be a list of Gauge objects")
    names = [gauge.name for gauge in gauges]
    for gauge in gauges:
        label = f"gauge {gauge.name!r}"
        if names.count(gauge.name) > 1:
            raise InputError(f"two gauges have the name {gauge.name!r}")
        for key in ("at", "minus", "advance"):
            if isinstance(value := getattr(gauge, key), tuple) and len(value) != dim:
                raise InputError(f"{label}: {key} needs {dim} coordinates in a {dim}D mesh")
        if dim == 2 and gauge.front_length:
            raise InputError(f"{label}: front_length applies only in 3D, and the mesh is 2D")
        if dim == 3 and gauge.advance and not gauge.front_length:
            raise InputError(f"{label} needs front_length, the length of crack front in its region")
    return tuple(gauges)

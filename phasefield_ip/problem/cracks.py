"""Initial cracks, as users state them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import InputError
from ..user_input.formulas import Value, names_position
from ..user_input.validation import number, store_checked
from .amplitudes import checked_amplitude, checked_load
from .places import Place, checked_place


@dataclass(frozen=True)
class Crack:
    """A line through `points` in 2D, a flat polygon with these corners in 3D, or a group.

    Every cell that it cuts is broken right through, since damage 1 on a single row of nodes would
    still carry load. If it runs along cell faces, the cells on one side are broken. A crack that
    is too short to cut any right through breaks those whose middle it reaches.

    A fluid's `pressure`, times the load or the `amplitude`, acts in the whole crack as it grows.
    """

    points: Sequence[Sequence[float]] | None = None
    on: Place | None = None
    _: KW_ONLY
    pressure: Value | None = None
    amplitude: float | Sequence[float] | None = None

    def _check_pressure(self) -> None:
        if self.pressure is None:
            if self.amplitude is not None:
                raise InputError("a crack's amplitude needs a pressure")
            return
        if self.amplitude is not None:
            store_checked(self, amplitude=checked_amplitude(self.amplitude))
        store_checked(self, pressure=checked_load("pressure", self.pressure, self.amplitude))
        if names_position(self.pressure):
            raise InputError("a crack's pressure is uniform: a number, or a formula of load alone")

    def __post_init__(self) -> None:
        self._check_pressure()
        if (self.points is None) == (self.on is None):
            raise InputError("give a crack either points or on")
        if self.on is not None:
            store_checked(self, on=checked_place("on", self.on))
            return
        given: Any = self.points
        try:
            points = tuple(tuple(number("each coordinate", c) for c in point) for point in given)
        except TypeError:
            points = ()
        if len(set(points)) < 2 or len({len(point) for point in points}) > 1:
            raise InputError(f"points must list two or more, as in [[0, 1], [2, 1]], not {given!r}")
        store_checked(self, points=points)

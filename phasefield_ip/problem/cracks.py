"""Initial cracks, as users state them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..user_input.validation import number, store_checked
from .places import Place, checked_place
from .terms import REGISTERED, Extensible


@dataclass(frozen=True, init=False)
class Crack(Extensible):
    """A line through `points` in 2D, a flat polygon with these corners in 3D, or a group.

    Every cell that it cuts is broken right through, since damage 1 on a single row of nodes would
    still carry load. If it runs along cell faces, the cells on one side are broken. A crack that
    is too short to cut any right through breaks those whose middle it reaches.
    """

    points: Sequence[Sequence[float]] | None = None
    on: Place | None = None

    @classmethod
    def added_keys(cls) -> Sequence[str]:
        return [key for term in REGISTERED for key in term.crack_keys]

    def __post_init__(self) -> None:
        super().__post_init__()
        for term in REGISTERED:
            store_checked(self, added=term.checked_crack(self.added))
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

"""Supports and loads, as users state them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import InputError
from ..validation import choice, number, settle

AXES = ("x", "y", "z")

type Place = str | int | Sequence["Place"]
"""A group's name or number, or a list of them."""


@dataclass(frozen=True)
class Boundary:
    on: Place
    _: KW_ONLY
    name: str | None = None
    """Names the columns of the history; by default the group's name."""

    def __post_init__(self) -> None:
        check_place(self.on)
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"name must be some text, not {self.name!r}")


@dataclass(frozen=True)
class Fix(Boundary):
    """Holds the given components at zero: all of them by default."""

    components: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.components is not None:
            if not isinstance(self.components, Sequence) or not self.components:
                raise InputError(f'fix must list axes, as in ["x", "y"], not {self.components!r}')
            settle(self, components=tuple(choice("fix", axis, AXES) for axis in self.components))


@dataclass(frozen=True, kw_only=True)
class _Vector(Boundary):
    x: float | None = None
    y: float | None = None
    z: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        kind = type(self).__name__.lower()
        if not self.vector:
            raise InputError(f"a {kind} needs at least one of x, y and z")
        settle(self, **{a: number(f"{kind} {a}", value) for a, value in self.vector.items()})

    @property
    def vector(self) -> dict[str, float]:
        """The components that were given."""
        return {axis: getattr(self, axis) for axis in AXES if getattr(self, axis) is not None}


@dataclass(frozen=True, kw_only=True)
class Displacement(_Vector):
    """Moves each given component by its value times the load, and leaves the others free."""


def check_place(place: Any) -> None:
    if isinstance(place, list | tuple) and place:
        for part in place:
            check_place(part)
    elif isinstance(place, bool) or not isinstance(place, str | int):
        raise InputError(f"on must be a group's name or number, or a list of them, not {place!r}")

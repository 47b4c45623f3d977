"""How users say where on a mesh something applies."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, cast

from ..errors import InputError
from ..mesh.data import Group
from ..user_input.conditions import Condition, condition
from ..user_input.text import folded
from ..user_input.validation import choice, number

AXES = ("x", "y", "z")

type Place = str | int | Mapping[str, float | Sequence[float]] | Sequence[Place]
"""A group's name or number; coordinates, each one value or a range; a formula that compares; or a
list of places."""


def parts_of(place: Place | Sequence[Place | None] | None) -> Iterator[Place]:
    """The places in a list, and in the lists within it."""
    if isinstance(place, list | tuple):
        for part in place:
            yield from parts_of(part)
    elif place is not None:
        yield cast(Place, place)


def formula_of(place: Place, groups: Sequence[Group], dim: int) -> Condition | None:
    """The formula that a place is: a text that compares, unless a group has that name."""
    if not isinstance(place, str) or not re.search("[<>]|[=!]=", place):
        return None
    if any(folded(group.name or "") == folded(place) for group in groups if not group.implied):
        return None
    if (found := condition(place)).names_z and dim == 2:
        raise InputError(f"the place {place!r:.80} uses z, but the mesh is 2D")
    return found


def checked_place(name: str, place: Any) -> Place:
    if isinstance(place, str):
        return place
    if isinstance(place, Integral) and not isinstance(place, bool):
        return int(place)
    if isinstance(place, list | tuple) and place:
        return [checked_place(name, part) for part in place]
    if isinstance(place, Mapping) and place:
        return {
            choice(f"each key of {name}", a, AXES): _span(f"{name} {a}", place[a]) for a in place
        }
    raise InputError(
        f"{name} must be a group's name or number, coordinates such as {{ y = 0.0 }}, "
        f'a formula such as "x^2 + y^2 < 4", '
        f"or a list of these, not {place!r}"
    )


def _span(name: str, span: Any) -> float | list[float]:
    if not isinstance(span, list | tuple):
        return number(name, span)
    if len(span) != 2:
        raise InputError(f"{name} must be one value or a range of two, not {span!r}")
    return [number(name, end) for end in span]

"""Dirichlet conditions (supports) and applied loads, as users state them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self, cast

from ..errors import InputError
from ..user_input.formulas import Value, names_position
from ..user_input.validation import choice, number, store_checked
from .amplitudes import checked_amplitude, checked_load
from .places import AXES, Place, checked_place


@dataclass(frozen=True)
class Boundary:
    key: ClassVar[str]
    """The key of this kind of entry in a case file."""
    on_faces: ClassVar[bool] = False
    """Whether it acts on the facets of its place, and not on the nodes."""
    on: Place
    _: KW_ONLY
    name: str | None = None
    """The name of its columns in the history; by default the group's name."""

    def __post_init__(self) -> None:
        if self.on is not None or not isinstance(self, BodyForce):
            store_checked(self, on=checked_place("on", self.on))
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"name must be some text, not {self.name!r}")

    @classmethod
    def from_case(cls, on: Place, value: Any, **shared: Any) -> Self:
        """Build the entry from the value of its key in a case file."""
        return cast(Callable[..., Self], cls)(on, value, **shared)

    def case_value(self) -> Any:
        return getattr(self, self.key)

    @property
    def load_values(self) -> list[Value]:
        """The values that the load or the amplitude drives."""
        return []


@dataclass(frozen=True)
class Fix(Boundary):
    """A Dirichlet condition that sets the given displacement components, by default all, to 0."""

    key = "fix"
    components: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.components is not None:
            if not isinstance(self.components, Sequence) or not self.components:
                raise InputError(f'fix must list axes, as in ["x", "y"], not {self.components!r}')
            store_checked(
                self, components=tuple(choice("fix", axis, AXES) for axis in self.components)
            )


@dataclass(frozen=True)
class Unbreakable(Boundary):
    """A Dirichlet condition that sets the damage to 0, so that no crack runs along these nodes."""

    key = "breakable"

    def case_value(self) -> Any:
        return False


@dataclass(frozen=True, kw_only=True)
class LoadEntry(Boundary):
    amplitude: float | Sequence[float] | None = None
    """The entry's own factor, in place of the load: one value for each point of the load path, or
    one number that is held from the first step."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.amplitude is not None:
            store_checked(self, amplitude=checked_amplitude(self.amplitude))

    def _checked(self, name: str, value: Any) -> Value:
        return checked_load(name, value, self.amplitude)


@dataclass(frozen=True, kw_only=True)
class Vector(LoadEntry):
    """A load with components, each a number, a formula or a function. One that names the load is
    taken as it stands, and any other is multiplied by the load."""

    x: Value | None = None
    y: Value | None = None
    z: Value | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.vector:
            raise InputError(f"a {self.key} needs at least one of x, y and z")
        for axis, value in self.vector.items():
            store_checked(self, **{axis: self._checked(f"{self.key} {axis}", value)})

    def case_value(self) -> Any:
        return self.vector

    @property
    def load_values(self) -> list[Value]:
        return list(self.vector.values())

    @property
    def vector(self) -> dict[str, Any]:
        """The components that were given."""
        return {axis: getattr(self, axis) for axis in AXES if getattr(self, axis) is not None}


@dataclass(frozen=True, kw_only=True)
class Displacement(Vector):
    """A prescribed displacement, times the load. The other components are free."""

    key = "displacement"


@dataclass(frozen=True, kw_only=True)
class Traction(Vector):
    """A force for each unit of surface area, times the load."""

    key = "traction"
    on_faces = True


@dataclass(frozen=True)
class BodyForce(Vector):
    """A force for each unit of volume, times the load: on a region, or by default everywhere."""

    key = "body_force"
    on: Place | None = None  # type: ignore[assignment]


@dataclass(frozen=True)
class Pressure(LoadEntry):
    """Pushes on the surface with `pressure` times the load."""

    key = "pressure"
    on_faces = True
    pressure: Value = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        store_checked(self, pressure=self._checked("pressure", self.pressure))

    @property
    def load_values(self) -> list[Value]:
        return [self.pressure]


@dataclass(frozen=True)
class Roller(Boundary):
    """A frictionless support on a plane of any slope: no displacement along the `normal`.

    By default the normal is that of the place, which must then be flat.
    """

    key = "roller"
    normal: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.normal is not None:
            store_checked(self, normal=_coordinates("a roller's normal", self.normal))
            if not any(self.normal):
                raise InputError("a roller's normal must not be zero")

    def case_value(self) -> Any:
        return self.normal or True


@dataclass(frozen=True, kw_only=True)
class Rigid(LoadEntry):
    """A pin or a grip: the place moves as one rigid body about its `center`, by default its
    centroid. What is not prescribed is free.

    Each value is by axis, as in `{"y": 1.0}`, and is times the load. In 2D, `rotation` and `moment`
    may be single numbers. Rotations are in radians. `force` is the total.
    """

    key = "rigid"
    displacement: Mapping[str, Value] | None = None
    rotation: Mapping[str, Value] | Value | None = None
    force: Mapping[str, Value] | None = None
    moment: Mapping[str, Value] | Value | None = None
    center: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("displacement", "rotation", "force", "moment"):
            if (given := getattr(self, name)) is not None:
                store_checked(self, **{name: self._by_axis(name, given)})
        if self.center is not None:
            store_checked(self, center=_coordinates("center", self.center))

    @property
    def load_values(self) -> list[Value]:
        parts: list[Any] = [self.displacement, self.rotation, self.force, self.moment]
        return [value for part in parts for value in (part or {}).values()]

    def _by_axis(self, name: str, given: Any) -> dict[str, Value]:
        if not isinstance(given, Mapping):
            if name in ("displacement", "force"):
                raise InputError(f"{name} must be by axis, as in {{ y = 1.0 }}, not {given!r}")
            given = {"z": given}
        values = {}
        for axis, value in given.items():
            values[choice(f"each key of {name}", axis, AXES)] = checked = self._checked(name, value)
            if not callable(checked) and names_position(checked):
                raise InputError(f"the {name} of a rigid boundary cannot depend on x, y or z")
        return values


def _coordinates(name: str, given: Any) -> tuple[float, ...]:
    if (
        isinstance(given, str | Mapping)
        or not hasattr(given, "__len__")
        or len(given) not in (2, 3)
    ):
        raise InputError(f"{name} must list two or three coordinates, not {given!r}")
    return tuple(number(f"each coordinate of {name}", value) for value in given)


def applied_values(boundary: Boundary) -> list[Value]:
    """The values of an entry's forces, as opposed to its prescribed motion."""
    if isinstance(boundary, Rigid):
        parts: list[Any] = [boundary.force or {}, boundary.moment or {}]
        return [value for part in parts for value in part.values()]
    return boundary.load_values if isinstance(boundary, Pressure | Traction | BodyForce) else []


def amplitude_of(boundary: Boundary) -> Any:
    """An entry's amplitude; None if it follows the load parameter, or has no value to scale."""
    return boundary.amplitude if isinstance(boundary, LoadEntry) else None

"""Temperatures, as users state them. Each is the change from the stress-free state."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from ..user_input.formulas import Value, names_load, number_or_formula
from ..user_input.validation import positive, store_checked
from .amplitudes import checked_amplitude, checked_load
from .boundaries import Boundary, LoadEntry
from .material import Material


@dataclass(frozen=True)
class Temperature:
    """A given `change` of temperature, which is a load like any other; or with conduction, the
    `initial` temperature."""

    change: Value | None = None
    _: KW_ONLY
    amplitude: float | Sequence[float] | None = None
    initial: Value | None = None

    def __post_init__(self) -> None:
        if (self.change is None) == (self.initial is None):
            raise InputError("give a temperature either change or initial")
        if self.amplitude is not None:
            store_checked(self, amplitude=checked_amplitude(self.amplitude))
        if self.change is not None:
            store_checked(self, change=checked_load("change", self.change, self.amplitude))
            return
        store_checked(self, initial=(initial := number_or_formula("initial", self.initial)))
        if names_load(initial) or self.amplitude is not None:
            raise InputError("initial cannot depend on the load or on an amplitude")


@dataclass(frozen=True)
class SurfaceTemperature(LoadEntry):
    """Prescribes the temperature of a place, times the load or the amplitude."""

    key = "temperature"
    temperature: Value = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checked = checked_load("temperature", self.temperature, self.amplitude)
        store_checked(self, temperature=checked)


@dataclass(frozen=True, kw_only=True)
class Convection(SurfaceTemperature):
    """The surface gains the heat flux `coefficient` × (`temperature` − T) from its surroundings."""

    key = "convection"
    coefficient: float

    def __post_init__(self) -> None:
        super().__post_init__()
        store_checked(self, coefficient=positive("coefficient", self.coefficient))


def check_heat(
    temperature: Temperature | None, materials: Sequence[Material], boundaries: Sequence[Boundary]
) -> None:
    if temperature is not None and not isinstance(temperature, Temperature):
        raise InputError(f"temperature must be a Temperature object, not {temperature!r}")
    conducting = [material.conductivity is not None for material in materials]
    given = temperature is not None and temperature.change is not None
    if any(conducting) and not all(conducting):
        raise InputError(
            f"material {conducting.index(False)} needs conductivity and heat_capacity, as the "
            "others have them"
        )
    if any(conducting) and given:
        raise InputError(
            "the temperature's change is not available with conductivity, which solves for it; "
            "give initial, or leave conductivity out"
        )
    on_surface = any(isinstance(boundary, SurfaceTemperature) for boundary in boundaries)
    if not any(conducting) and (on_surface or (temperature and not given)):
        raise InputError(
            "a boundary's temperature, convection and an initial temperature need materials with "
            "conductivity and heat_capacity"
        )
    if given and not any(material.thermal_expansion for material in materials):
        raise InputError("a temperature's change needs a material with thermal_expansion")

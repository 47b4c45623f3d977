"""A material as users give it."""

from dataclasses import dataclass
from typing import Any

from dolfinx import fem

from ..errors import InputError
from ..user_input.formulas import Value, names_load, number_or_formula
from ..user_input.validation import flag, non_negative, number, positive, store_checked
from .hardening import checked_hardening
from .places import Place, checked_place

_ELASTIC_PAIRS = (("young_modulus", "poisson_ratio"), ("bulk_modulus", "shear_modulus"))
_FRACTURE_PAIRS = (("toughness", "length_scale"), ("w0", "eta_d"))
_PLASTIC_EXTRAS = ("plastic_length_scale", "eta_p", "hardening_modulus")

_NOT_CONSTANTS = ("region", "breakable", "hardening")

type Constant = Value | fem.Function | None


@dataclass(frozen=True, kw_only=True)
class Material:
    """An isotropic material, brittle unless it has a `yield_stress`.

    Give `young_modulus` with `poisson_ratio`, or `bulk_modulus` with `shear_modulus`; and
    `toughness` (Gc) with `length_scale` (ℓ), or the paper's `w0` with `eta_d`.
    `region` is a cell group, by name or number, or a box of coordinates; without it the material
    fills the rest of the body. One that is not `breakable` needs no fracture constants.

    A constant may vary in space: as a formula, a function f(x), or a scalar DOLFINx function. Each
    cell takes the value at its centre.
    """

    region: Place | None = None
    young_modulus: Constant = None
    poisson_ratio: Constant = None
    bulk_modulus: Constant = None
    shear_modulus: Constant = None
    toughness: Constant = None
    length_scale: Constant = None
    w0: Constant = None
    eta_d: Constant = None
    yield_stress: Constant = None
    plastic_length_scale: Constant = None
    eta_p: Constant = None
    hardening_modulus: Constant = None
    tensile_strength: Constant = None
    compressive_strength: Constant = None
    breakable: bool = True
    hardening: Any = None
    """Pairs of plastic strain and flow stress, a file of them, or a law with its constants."""
    fatigue_threshold: Constant = None
    thermal_expansion: Constant = None
    conductivity: Constant = None
    heat_capacity: Constant = None
    """For each unit of volume."""

    def __post_init__(self) -> None:
        if self.region is not None:
            store_checked(self, region=checked_place("region", self.region))
        flag("breakable", self.breakable)
        for name, value in list(vars(self).items()):
            if name not in _NOT_CONSTANTS and value is not None:
                store_checked(self, **{name: _checked_constant(name, value)})
        if isinstance(self.poisson_ratio, float) and not -1 < self.poisson_ratio < 0.5:
            raise InputError(
                f"poisson_ratio must lie above -1 and below 0.5, not {self.poisson_ratio}"
            )
        if self.hardening is not None:
            self._check_hardening()
        self._require_one_of(_ELASTIC_PAIRS)
        if self.breakable:
            self._require_one_of(_FRACTURE_PAIRS)
        if (self.conductivity is None) != (self.heat_capacity is None):
            raise InputError("give conductivity with heat_capacity, or neither")
        if self.plastic_length_scale is not None and self.eta_p is not None:
            raise InputError("give plastic_length_scale or eta_p, not both")
        for name in _PLASTIC_EXTRAS:
            if self.yield_stress is None and getattr(self, name):
                raise InputError(
                    f"{name} needs a yield_stress; without one the material is brittle"
                )

    @property
    def fields(self) -> dict[str, Any]:
        """The constants that vary in space."""
        given = {name: value for name, value in vars(self).items() if name not in _NOT_CONSTANTS}
        return {name: v for name, v in given.items() if isinstance(v, str) or callable(v)}

    def _check_hardening(self) -> None:
        if self.hardening_modulus:
            raise InputError("give hardening or hardening_modulus, not both")
        hardening = checked_hardening(self.hardening, self.yield_stress, self.young_modulus)
        store_checked(self, hardening=hardening)
        if not isinstance(self.hardening, dict):
            store_checked(self, yield_stress=self.hardening[0][1])

    def _require_one_of(self, pairs: tuple[tuple[str, str], ...]) -> None:
        given = tuple(name for pair in pairs for name in pair if getattr(self, name) is not None)
        if given not in pairs:
            wanted = ", or ".join(" with ".join(pair) for pair in pairs)
            raise InputError(f"give {wanted}; found {', '.join(given) or 'neither'}")


def _checked_constant(name: str, value: Any) -> Constant:
    if isinstance(value, fem.Function):
        if value.ufl_shape:
            raise InputError(
                f"{name} must be a scalar function, not one of shape {value.ufl_shape}"
            )
        return value
    if isinstance(value, fem.Constant):
        raise InputError(f"{name} cannot be a DOLFINx constant; give a number or a function")
    checked = number_or_formula(name, value)
    if names_load(checked):
        raise InputError(f"{name} cannot depend on the load")
    if not isinstance(checked, float):
        return checked
    check = non_negative if name in _PLASTIC_EXTRAS else positive
    return (number if name in ("poisson_ratio", "thermal_expansion") else check)(name, checked)

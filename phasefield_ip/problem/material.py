"""A material as users give it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

from ..errors import InputError
from ..user_input.validation import choice, flag, non_negative, number, positive, store_checked
from .elasticity import HENCKY, NEO_HOOKE, StoredEnergy, moduli_of
from .hardening import checked_hardening
from .places import Place, checked_place
from .terms import (
    Constant,
    ConstantValue,
    Extensible,
    checked_constant,
    given_keys,
    named_variables,
    registered_constants,
)

_ELASTIC_PAIRS = (("young_modulus", "poisson_ratio"), ("bulk_modulus", "shear_modulus"))
_FRACTURE_PAIRS = (("toughness", "length_scale"), ("w0", "eta_d"))
_PLASTIC_EXTRAS = ("plastic_length_scale", "eta_p", "hardening_modulus")

_NOT_CONSTANTS = ("region", "breakable", "hardening", "elasticity")

type Given = ConstantValue | None

_LOCKS = 0.44
"""The Poisson's ratio above which linear cells lock: K exceeds 8 G, and their excess stiffness is
several times that of an ordinary solid."""

_STRETCHY = 0.1
"""The tensile strength, over Young's modulus, above which a brittle solid is a rubber."""

_SAME_MODULI = 0.01
"""The share by which typed moduli may differ from those of the user's stored energy."""


@dataclass(frozen=True, kw_only=True, init=False)
class Material(Extensible):
    """An isotropic material, brittle unless it has a `yield_stress`.

    Give `young_modulus` with `poisson_ratio`, or `bulk_modulus` with `shear_modulus`; and
    `toughness` with `tensile_strength` or `length_scale`, or the paper's `w0` with `eta_d`.
    `region` is a cell group, by name or number, or a box of coordinates; without it the material
    fills the rest of the body. One that is not `breakable` needs no fracture constants.

    A constant may vary in space: as a formula, a function f(x), or a scalar DOLFINx function. Each
    cell takes the value at its centre. It may also depend on the time, or on a field by its name.
    Further keywords are the constants of terms of the energy.
    """

    region: Place | None = None
    young_modulus: Given = None
    poisson_ratio: Given = None
    bulk_modulus: Given = None
    shear_modulus: Given = None
    toughness: Given = None
    length_scale: Given = None
    w0: Given = None
    eta_d: Given = None
    yield_stress: Given = None
    plastic_length_scale: Given = None
    eta_p: Given = None
    hardening_modulus: Given = None
    tensile_strength: Given = None
    compressive_strength: Given = None
    friction_angle: Given = None
    breakable: bool = True
    hardening: Any = None
    """Pairs of plastic strain and flow stress, a file of them, or a law with its constants."""
    elasticity: str | StoredEnergy | None = None
    """The stored energy at finite strain: "neo-Hooke", "Hencky", or a function of F that returns
    UFL. A function needs no elastic constants."""

    @classmethod
    def added_keys(cls) -> Sequence[str]:
        return list(registered_constants())

    def __post_init__(self) -> None:
        if self.region is not None:
            store_checked(self, region=checked_place("region", self.region))
        flag("breakable", self.breakable)
        for name, value in self.constants.items():
            checked = checked_constant(name, value, _check_of(name))
            if name in self.added:
                self.added[name] = checked
            else:
                store_checked(self, **{name: checked})
        if isinstance(self.poisson_ratio, float) and not -1 < self.poisson_ratio < 0.5:
            raise InputError(
                f"poisson_ratio must lie above -1 and below 0.5, not {self.poisson_ratio}"
            )
        if self.hardening is not None:
            self._check_hardening()
        if self.elasticity is not None:
            self._check_elasticity()
        self._require_one_of(_ELASTIC_PAIRS)
        if self.breakable and not self.lacks_length:
            self._require_one_of(_FRACTURE_PAIRS)
        if self.plastic_length_scale is not None and self.eta_p is not None:
            raise InputError("give plastic_length_scale or eta_p, not both")
        for name in _PLASTIC_EXTRAS:
            if self.yield_stress is None and getattr(self, name):
                raise InputError(
                    f"{name} needs a yield_stress; without one the material is brittle"
                )

    @property
    def constants(self) -> dict[str, Any]:
        """The constants that were given, by name."""
        return {name: v for name, v in given_keys(self).items() if name not in _NOT_CONSTANTS}

    @property
    def lacks_length(self) -> bool:
        """Whether it gives the toughness and the tensile strength, and leaves ℓ to be chosen."""
        lengths = (self.length_scale, self.w0, self.eta_d)
        has_both = self.toughness is not None and self.tensile_strength is not None
        return self.breakable and has_both and all(each is None for each in lengths)

    @property
    def varying(self) -> dict[str, Any]:
        """The constants that are not plain numbers."""
        return {name: v for name, v in self.constants.items() if not isinstance(v, float)}

    @property
    def nearly_incompressible(self) -> bool:
        """Whether its elasticity may lock linear cells. A ratio that varies is assumed to."""
        ratio = [self.poisson_ratio, self.bulk_modulus, self.shear_modulus]
        if any(value is not None and not isinstance(value, float) for value in ratio):
            return True
        nu, bulk, shear = cast(list[float], ratio)
        return (nu if bulk is None else (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)) > _LOCKS

    @property
    def is_rubber(self) -> bool:
        """Whether its stored energy is named, or it stretches too far for a strength surface."""
        if self.elasticity is not None or self.yield_stress is not None:
            return self.elasticity not in (None, HENCKY)
        strength, modulus = self.tensile_strength, self.young_modulus or self.shear_modulus
        if not (isinstance(strength, float) and isinstance(modulus, float)):
            return False
        return strength > _STRETCHY * modulus * (1 if self.young_modulus else 3)

    @property
    def spatial(self) -> dict[str, Any]:
        """The constants that vary with the position alone."""
        return {name: v for name, v in self.varying.items() if not named_variables(v)}

    def _check_elasticity(self) -> None:
        if not callable(self.elasticity):
            name = choice("elasticity", self.elasticity, (NEO_HOOKE, HENCKY))
            store_checked(self, elasticity=name)
        elif not any(name in self.constants for name in _ELASTIC_PAIRS[0]):
            moduli = dict(zip(_ELASTIC_PAIRS[1], moduli_of(self.elasticity), strict=True))
            for name, value in moduli.items():
                typed = getattr(self, name) or value
                if not isinstance(typed, float) or abs(typed / value - 1) > _SAME_MODULI:
                    raise InputError(f"elasticity has a {name} of {value:g}; leave that key out")
            store_checked(self, **moduli)
        else:
            raise InputError(
                "this elasticity sets the moduli; leave out young_modulus and poisson_ratio"
            )
        if self.elasticity != HENCKY and (self.yield_stress or self.hardening) is not None:
            raise InputError(
                'plasticity needs elasticity = "Hencky": flow along the trial strain minimises '
                "only an energy that is quadratic in the strain"
            )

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


def _check_of(name: str) -> Callable[[str, Any], float]:
    """The check of a constant's value. The problem checks those of a user's own term."""
    if name not in Material.__dataclass_fields__:
        return registered_constants().get(name, Constant()).check
    if name == "poisson_ratio":
        return number
    return non_negative if name in (*_PLASTIC_EXTRAS, "friction_angle") else positive

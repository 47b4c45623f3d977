"""A material as users give it, and the constants that the energy takes from it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..errors import InputError
from ..selection import Place, checked_place
from ..validation import flag, non_negative, number, positive, settle

type Expr = Any
"""A UFL expression, or a plain number in its place."""

_ELASTIC_PAIRS = (("young_modulus", "poisson_ratio"), ("bulk_modulus", "shear_modulus"))
_FRACTURE_PAIRS = (("toughness", "length_scale"), ("w0", "eta_d"))
_PLASTIC_EXTRAS = ("plastic_length_scale", "eta_p", "hardening_modulus")


class Constants(NamedTuple):
    """The constants of the energy: numbers for one material, UFL expressions for a body."""

    bulk_modulus: Expr
    shear_modulus: Expr
    w0: Expr
    eta_d_squared: Expr
    ductile: Expr
    """1 where the material can yield, else 0."""
    yield_stress: Expr
    eta_p_squared: Expr
    hardening_modulus: Expr
    a1: Expr
    """4 E w0 / f_t², which gives the cohesive model its tensile strength f_t."""

    @property
    def lame_lambda(self) -> Expr:
        return self.bulk_modulus - 2 * self.shear_modulus / 3

    @property
    def young_modulus(self) -> Expr:
        """E = 9KG / (3K + G)."""
        bulk, shear = self.bulk_modulus, self.shear_modulus
        return 9 * bulk * shear / (3 * bulk + shear)

    @property
    def length_scale(self) -> Expr:
        """ℓ = η_d / √(2 w0)."""
        return (self.eta_d_squared / (2 * self.w0)) ** 0.5


@dataclass(frozen=True, kw_only=True)
class Material:
    """An isotropic material, brittle unless it has a `yield_stress`.

    Give `young_modulus` with `poisson_ratio`, or `bulk_modulus` with `shear_modulus`; and
    `toughness` (Gc) with `length_scale` (ℓ), or the paper's `w0` with `eta_d`.
    `region` is a cell group, by name or number, or a box of coordinates; without it the material
    fills the rest of the body. One that is not `breakable` needs no fracture constants.
    """

    region: Place | None = None
    young_modulus: float | None = None
    poisson_ratio: float | None = None
    bulk_modulus: float | None = None
    shear_modulus: float | None = None
    toughness: float | None = None
    length_scale: float | None = None
    w0: float | None = None
    eta_d: float | None = None
    yield_stress: float | None = None
    plastic_length_scale: float | None = None
    eta_p: float | None = None
    hardening_modulus: float | None = None
    tensile_strength: float | None = None
    breakable: bool = True

    def __post_init__(self) -> None:
        if self.region is not None:
            settle(self, region=checked_place("region", self.region))
        flag("breakable", self.breakable)
        for name, value in list(vars(self).items()):
            if name not in ("region", "breakable") and value is not None:
                check = non_negative if name in _PLASTIC_EXTRAS else positive
                settle(self, **{name: (number if name == "poisson_ratio" else check)(name, value)})
        if self.poisson_ratio is not None and not -1 < self.poisson_ratio < 0.5:
            raise InputError(
                f"poisson_ratio must lie above -1 and below 0.5, not {self.poisson_ratio}"
            )
        self._require_one_of(_ELASTIC_PAIRS)
        if self.breakable:
            self._require_one_of(_FRACTURE_PAIRS)
        if self.plastic_length_scale is not None and self.eta_p is not None:
            raise InputError("give plastic_length_scale or eta_p, not both")
        for name in _PLASTIC_EXTRAS:
            if self.yield_stress is None and getattr(self, name):
                raise InputError(
                    f"{name} needs a yield_stress; without one the material is brittle"
                )

    def _require_one_of(self, pairs: tuple[tuple[str, str], ...]) -> None:
        given = tuple(name for pair in pairs for name in pair if getattr(self, name) is not None)
        if given not in pairs:
            wanted = ", or ".join(" with ".join(pair) for pair in pairs)
            raise InputError(f"give {wanted}; found {', '.join(given) or 'neither'}")


def constants_of(material: Material, normalization: float) -> Constants:
    """With c_w the `normalization`: w0 = Gc / (c_w ℓ), η_d² = 2 Gc ℓ / c_w, η_p² = ℓ_p² σ_p."""
    given: dict[str, Any] = vars(material)
    bulk, shear = given["bulk_modulus"], given["shear_modulus"]
    if bulk is None:
        young, poisson = given["young_modulus"], given["poisson_ratio"]
        bulk, shear = young / (3 - 6 * poisson), young / (2 + 2 * poisson)
    w0, eta_d = given["w0"], given["eta_d"]
    young = 9 * bulk * shear / (3 * bulk + shear)
    if not material.breakable:
        w0, eta_d = young, 0.0  # damage is held at 0 there, so these never act
    elif w0 is None:
        w0 = given["toughness"] / (normalization * given["length_scale"])
        eta_d = given["length_scale"] * math.sqrt(2 * w0)
    yield_stress = material.yield_stress or 0.0
    eta_p = material.eta_p or (material.plastic_length_scale or 0.0) * math.sqrt(yield_stress)
    return Constants(
        bulk_modulus=bulk,
        shear_modulus=shear,
        w0=w0,
        eta_d_squared=eta_d**2,
        ductile=float(yield_stress > 0),
        yield_stress=yield_stress,
        eta_p_squared=eta_p**2,
        hardening_modulus=material.hardening_modulus or 0.0,
        a1=4 * young * w0 / material.tensile_strength**2 if material.tensile_strength else 2.0,
    )

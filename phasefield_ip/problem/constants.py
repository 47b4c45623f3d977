"""The constants that the energy takes from a material and a damage model.

w0, η_d, σ_p and η_p are the symbols of Wambacq et al. (2021), section 2.1.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from ..errors import InputError
from ..runtime.parallel import Floats
from .cohesion import calibrated_a1, length_for_strength
from .elasticity import NEO_HOOKE, energy_at_strength
from .material import Material
from .model import Model

type Expr = Any
"""A UFL expression, or a plain number in its place."""

_NORMALIZATIONS = {"AT1": 8 / 3, "AT2": 2.0, "PF-CZM": math.pi}
"""c_w in closed form for w(α) / w0 = α, α² and 2α − α²; see `normalization`."""
_DISSIPATION_SLOPES = {"AT1": 1.0, "AT2": 0.0, "PF-CZM": 2.0}
"""The slope w′(0) / w0 of each damage model."""
_GAUSS_POINTS = 40
"""The number of Gauss points for c_w. It is a cheap scalar integral, so the rule is generous."""
_END_VALUE_TOLERANCE = 1e-3
"""How far a user's g(0), g(1) and w(0) may be off. It admits a small residual stiffness in g."""
_NEVER_CRUSHES = 1e-6
"""f_t / f_c of a material that gives no compressive strength, beside one that does."""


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
    """What gives the cohesive model its tensile strength f_t: 4 E w0 / f_t², or `calibrated_a1`."""
    star_convex_gamma: Expr
    """The γ that gives the star-convex split its compressive strength; 0 without one."""
    strength_ratio: Expr
    """f_t / f_c on Mohr and Coulomb's surface."""
    friction_ratio: Expr
    """(1 + sin φ) / (1 − sin φ) on that surface: the strength that a confining pressure adds."""
    breakable: Expr
    """1 where the material can break, else 0."""
    band_share: Expr
    """The share of Gc that a row of broken cells costs; 0 off a mesh, and as given."""

    @property
    def lame_lambda(self) -> Expr:
        return self.bulk_modulus - 2 * self.shear_modulus / 3

    @property
    def young_modulus(self) -> Expr:
        """E = 9KG / (3K + G)."""
        bulk, shear = self.bulk_modulus, self.shear_modulus
        return 9 * bulk * shear / (3 * bulk + shear)

    @property
    def poisson_ratio(self) -> Expr:
        """ν = (3K − 2G) / (6K + 2G)."""
        bulk, shear = self.bulk_modulus, self.shear_modulus
        return (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)

    @property
    def length_scale(self) -> Expr:
        """ℓ = η_d / √(2 w0)."""
        return (self.eta_d_squared / (2 * self.w0)) ** 0.5


def constants_of(
    material: Material,
    model: Model,
    fields: Mapping[str, Floats] | None = None,
    *,
    as_given: bool = False,
) -> Constants:
    """A material's constants: w0 = Gc / (c_w ℓ), η_d² = 2 Gc ℓ / c_w and η_p² = ℓ_p² σ_p.

    c_w is the `normalization`. `fields` are the values, in some cells, of constants that vary.
    """
    given: dict[str, Any] = material.constants | dict(fields or {})
    bulk, shear = given.get("bulk_modulus"), given.get("shear_modulus")
    if bulk is None or shear is None:
        young, poisson = given["young_modulus"], given["poisson_ratio"]
        bulk, shear = young / (3 - 6 * poisson), young / (2 + 2 * poisson)
    young = 9 * bulk * shear / (3 * bulk + shear)
    poisson = (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)
    tensile: Any = given.get("tensile_strength")
    may_stretch = model.is_finite or (model.kinematics == "auto" and not as_given)
    if tensile is not None and material.is_rubber and model.splits_volume_and_shape and may_stretch:
        # Damage starts at an energy, so this is the strength of a linear solid with the same.
        stored = energy_at_strength(material.elasticity or NEO_HOOKE, shear, tensile)
        tensile = np.sqrt(2 * young * stored)
    if material.lacks_length:
        irwin_length, tensile = young * given["toughness"] / tensile**2, None
        given["length_scale"] = length_for_strength(model, irwin_length, poisson)
    if not material.breakable:
        w0, eta_d = young, 0.0  # Placeholders: no damage acts there.
    elif "w0" in given:
        w0, eta_d = given["w0"], given["eta_d"]
    else:
        w0 = given["toughness"] / (normalization(model) * given["length_scale"])
        eta_d = given["length_scale"] * np.sqrt(2 * w0)
    yield_stress = given.get("yield_stress", 0.0)
    eta_p = given.get("eta_p", given.get("plastic_length_scale", 0.0) * np.sqrt(yield_stress))
    a1 = 2.0 if tensile is None else 4 * young * w0 / tensile**2
    if tensile is not None and not as_given:
        a1 = calibrated_a1(model, a1, poisson)
    gamma, ratio, friction = 0.0, _NEVER_CRUSHES, 1.0
    if material.breakable and "compressive_strength" in given:
        squared = squared_elastic_limit(model, young, w0, a1) / given["compressive_strength"] ** 2
        if model.has_strength_surface:
            ratio, sine = np.sqrt(squared), np.sin(np.radians(given.get("friction_angle", 0.0)))
            # Constants that divide by zero here are refused by their check.
            with np.errstate(divide="ignore"):
                friction = (1 + sine) / (1 - sine) if "friction_angle" in given else 1 / ratio
        else:
            gamma = _star_convex_gamma(bulk, shear, squared)
    return Constants(
        bulk_modulus=bulk,
        shear_modulus=shear,
        w0=w0,
        eta_d_squared=eta_d**2,
        ductile=float("yield_stress" in given),
        yield_stress=yield_stress,
        eta_p_squared=eta_p**2,
        hardening_modulus=given.get("hardening_modulus", 0.0),
        a1=a1,
        star_convex_gamma=gamma,
        strength_ratio=ratio,
        friction_ratio=friction,
        breakable=float(material.breakable),
        band_share=0.0,
    )


def _star_convex_gamma(bulk: Expr, shear: Expr, squared_ratio: Expr) -> Expr:
    """γ = 3K/G − (1 + 3K/G) (f_t / f_c)², with f_t the elastic limit in tension.

    It equates ψ₊ in uniaxial compression, f_c² (1/6G − γ/18K), to that in tension, f_t² / 2E.
    """
    greatest = 3 * bulk / shear
    return greatest - (1 + greatest) * squared_ratio


def squared_elastic_limit(model: Model, young: Expr, w0: Expr, a1: Expr) -> Expr:
    """f_t² = 2 E w0 w′(0) / −g′(0), where damage starts in uniaxial tension. With the built-in
    functions, that is E w0 for AT1 and 0 for AT2."""
    resistance, softening = _DISSIPATION_SLOPES[model.damage], a1
    if model.dissipation:
        resistance = _slope_at_zero("dissipation", model.dissipation)
    if model.degradation:
        softening = -_slope_at_zero("degradation", model.degradation)
        if softening <= 0:
            return math.inf
    return 2 * young * w0 * resistance / softening


def _slope_at_zero(name: str, function: Callable[[Expr], Expr]) -> float:
    return _evaluate(name, lambda damage: ufl.diff(function(damage), damage), 0)


def normalization(model: Model) -> float:
    """c_w = 4 ∫₀¹ √(w(α) / w0) dα, which makes a crack cost Gc for each unit of area."""
    if model.dissipation is None:
        return _NORMALIZATIONS[model.damage]
    # With α = s² the root is smooth at 0.
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    roots = (nodes + 1) / 2
    values = np.array([_evaluate("dissipation", model.dissipation, s * s) for s in roots.tolist()])
    if values.min() <= 0:
        raise InputError("dissipation must be positive for damage above 0")
    return float(4 * np.sum(weights * roots * np.sqrt(values)))


def check_own_terms(model: Model) -> None:
    for name, damage, wanted in ("degradation", 0, 1), ("degradation", 1, 0), ("dissipation", 0, 0):
        if function := getattr(model, name):
            found = _evaluate(name, function, damage)
            if not abs(found - wanted) < _END_VALUE_TOLERANCE:
                raise InputError(f"{name}({damage}) must be {wanted}, not {found:g}")


def _evaluate(name: str, function: Callable[[Expr], Expr], damage: float) -> float:
    try:
        value = ufl.as_ufl(function(ufl.variable(ufl.as_ufl(float(damage)))))
        if extract_coefficients(value):
            # UFL would never return from evaluating it.
            raise TypeError("it holds a function on the mesh")
        return float(value(()))
    except Exception as error:
        raise InputError(f"{name} must turn one UFL scalar into another: {error!r}") from error

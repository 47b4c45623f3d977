"""What the splits with a behaviour of their own in compression ask of a material."""

import math

from ..errors import InputError
from .constants import Constants, squared_elastic_limit
from .material import Material
from .model import Model

_ROUND_OFF = 1e-9
"""The tolerance on the limits of Poisson's ratio and γ, which are computed with round-off."""


def check_compression(name: str, material: Material, constants: Constants, model: Model) -> None:
    thin = model.split == "no-tension" and model.plane == "stress"
    if thin and constants.poisson_ratio < -_ROUND_OFF:
        raise InputError(
            f"{name} has a negative poisson_ratio, which the no-tension split cannot take in "
            "plane stress: the sheet would thicken as it is pulled, and so crack in its plane"
        )
    crushes = model.split in ("star-convex", "mohr-coulomb")
    if model.split == "auto":
        crushes = bool(material.compressive_strength) and material.yield_stress is None
    if material.friction_angle is not None and not (crushes and model.has_strength_surface):
        raise InputError(
            f'{name}: friction_angle needs a compressive_strength, and split = "mohr-coulomb"'
        )
    if not crushes:
        if material.compressive_strength:
            raise InputError(
                f'{name}: compressive_strength needs split = "star-convex" or "mohr-coulomb"'
            )
    elif material.breakable and not material.compressive_strength:
        raise InputError(f'{name} needs a compressive_strength for split = "{model.split}"')
    elif model.damage == "PF-CZM" and not material.tensile_strength:
        return  # The missing tensile strength has a message of its own.
    elif material.breakable:
        _check_strengths(name, material, constants, model)


def _check_strengths(name: str, material: Material, constants: Constants, model: Model) -> None:
    tensile = (
        squared_elastic_limit(model, constants.young_modulus, constants.w0, constants.a1) ** 0.5
    )
    if not 0 < tensile < math.inf:
        raise InputError(
            f'split = "{model.split}" scales the elastic limit up to the compressive_strength, '
            "and this model has no elastic limit: damage starts at once if w′(0) = 0, as with AT2, "
            'and never if g′(0) = 0. Use damage = "AT1" or "PF-CZM"'
        )
    if max(-constants.star_convex_gamma, constants.strength_ratio) > 1 + _ROUND_OFF:
        raise InputError(
            f"{name}: compressive_strength must be at least the tensile strength, {tensile:.6g}, "
            f"not {material.compressive_strength:g}; it has no upper limit"
        )
    ratio = constants.strength_ratio
    steepest = math.degrees(math.asin((1 - ratio) / (1 + ratio)))
    if isinstance(material.friction_angle, float) and material.friction_angle > steepest:
        raise InputError(
            f"{name}: friction_angle can be at most {steepest:.4g}°, that of the line through both "
            "strengths. A steeper line would let a bar break below its tensile strength"
        )

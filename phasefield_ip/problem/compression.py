"""What the no-tension and star-convex splits ask of a material."""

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
    if model.split != "star-convex":
        if material.compressive_strength:
            raise InputError(f'{name}: compressive_strength needs split = "star-convex"')
    elif material.breakable and not material.compressive_strength:
        raise InputError(f'{name} needs a compressive_strength for split = "star-convex"')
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
            'split = "star-convex" scales the elastic limit up to the compressive_strength, '
            "and this model has no elastic limit: damage starts at once if w′(0) = 0, as with AT2, "
            'and never if g′(0) = 0. Use damage = "AT1" or "PF-CZM"'
        )
    if constants.star_convex_gamma < -1 - _ROUND_OFF:
        raise InputError(
            f"{name}: compressive_strength must be at least the tensile strength, {tensile:.6g}, "
            f"not {material.compressive_strength:g}; it has no upper limit"
        )

"""The damage model and the length scale that a toughness and a tensile strength call for.

AT1's ℓ follows from the strength, as 3/8 of Irwin's length E Gc / f_t². If that is too wide for the
part, the cohesive model takes over, whose strength does not depend on ℓ.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..mesh.mesh import Mesh
from ..runtime.parallel import largest, smallest
from .constants import constants_of
from .material import Material
from .model import ChosenDamage, Model, Unstated

_LENGTHS_ACROSS = {2: 50, 3: 25}
"""The part's width over the widest ℓ, by dimension. A band is then a sixteenth of the width, or in
3D, where nodes cost far more, an eighth."""

_SLENDER = 10
"""The most by which a part's width counts as less than its length. It bounds the cells of a bar."""


def completed(
    mesh: Mesh, model: Model, materials: Sequence[Material]
) -> tuple[Model, tuple[Material, ...]]:
    """The model in place of "auto", and the materials with any ℓ that the cohesive model lacks."""
    typed = [each for each in materials if each.breakable and each.tensile_strength is not None]
    lacking = [each for each in typed if each.lacks_length]
    damage = model.damage
    if not typed or not (lacking or damage == "auto"):
        return replace(model, damage="AT2") if damage == "auto" else model, tuple(materials)
    if damage in ("auto", "PF-CZM"):
        widest = _widest_length(mesh, model)
        lengths = {id(each): _length_of_at1(each, model) for each in lacking}
        is_small = len(lacking) == len(typed) and max(lengths.values()) <= widest
        is_plain = model.softening == "linear" and not (model.degradation or model.dissipation)
        damage = "AT1" if damage == "auto" and is_small and is_plain else "PF-CZM"
        if damage == "PF-CZM":
            materials = [
                replace(m, length_scale=min(widest, lengths[id(m)])) if id(m) in lengths else m
                for m in materials
            ]
    return replace(model, damage=ChosenDamage(damage)), tuple(materials)


def _length_of_at1(material: Material, model: Model) -> float:
    needed = ("young_modulus", "bulk_modulus", "shear_modulus", "toughness", "tensile_strength")
    for name in (name for name in needed if name in material.varying):
        raise InputError(f"give a length_scale, since none can be chosen where {name} varies")
    keys = {name: getattr(material, name) for name in (*needed, "elasticity")}
    # The length does not depend on Poisson's ratio.
    uniform = Material(**keys, poisson_ratio=material.young_modulus and 0.0)
    plain = Model(damage="AT1", split="none", kinematics=model.kinematics)
    return float(constants_of(uniform, plain).length_scale)


def _widest_length(mesh: Mesh, model: Model) -> float:
    columns = mesh.domain.geometry.x.T[: mesh.dim]
    sides = np.array([largest(mesh.comm, x, -np.inf) - smallest(mesh.comm, x) for x in columns])
    sides[0] *= 2 if model.plane == "axisymmetric" else 1
    *_, width, length = np.sort(sides)
    return float(f"{max(width, length / _SLENDER) / _LENGTHS_ACROSS[mesh.dim]:.3g}")


def plane_description(model: Model) -> str | None:
    """What was chosen for a temperature, if anything."""
    if not (isinstance(model.plane, Unstated) and model.plane == "generalised"):
        return None
    return (
        "generalised plane strain, so that the body is free to expand along z; "
        'plane = "strain" holds it'
    )


def description(model: Model, materials: Sequence[Material]) -> str | None:
    """What was chosen for the strength, if anything."""
    if not isinstance(model.damage, ChosenDamage):
        return None
    uniform = (each for each in materials if each.breakable and not each.varying)
    lengths = " and ".join(f"{constants_of(each, model).length_scale:.3g}" for each in uniform)
    text = f"the damage model is {model.damage}" + (f", with ℓ = {lengths}" if lengths else "")
    return text + (f", and the split {model.split}" if isinstance(model.split, Unstated) else "")

"""The choice of model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from ..user_input.validation import choice, non_negative, positive, store_checked
from .material import Material

_CHOICES = {
    "damage": ("auto", "AT1", "AT2", "PF-CZM"),
    "split": (
        *("auto", "volumetric-deviatoric", "rankine", "mohr-coulomb"),
        *("spectral", "no-tension", "star-convex", "none"),
    ),
    "plane": ("strain", "generalised", "stress", "axisymmetric"),
    "kinematics": ("auto", "small", "finite"),
    "volumetric_integration": ("full", "reduced"),
    "plastic_flow": ("relaxed", "strict"),
    "softening": ("linear", "cornelissen"),
}


class Unstated:
    """Marks a value that the user left to the mesh file, or else to the default."""


class _UnstatedPlane(str, Unstated):
    pass


class ChosenDamage(str):
    """Marks a damage model that was chosen for a strength, or whose length scale was."""


class _ChosenSplit(str, Unstated):
    pass


class _UnstatedThickness(float, Unstated):
    pass


_PLANE, _THICKNESS = _UnstatedPlane("strain"), _UnstatedThickness(1.0)


@dataclass(frozen=True, kw_only=True)
class Model:
    """Which energy is minimised. The fields are the keys of a case file's `[model]`.

    In Python, three terms can be functions that return UFL: `degradation(α)`, `dissipation(α)`,
    and `split(strain, material)`, which returns the degraded and the intact energy density.

    A `plane` or `thickness` that is not given is that of an Abaqus deck, if the mesh is one. The
    plane is otherwise "strain", or "generalised" if the body expands with a temperature.
    """

    damage: str = "auto"
    split: str | Callable[[Any, Any], tuple[Any, Any]] = "auto"
    plane: str = _PLANE
    thickness: float = _THICKNESS
    kinematics: str = "auto"
    volumetric_integration: str = "full"
    plastic_flow: str = "relaxed"
    residual_stiffness: float = 1e-8
    softening: str = "linear"
    degradation: Callable[[Any], Any] | None = None
    dissipation: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        for name, options in _CHOICES.items():
            value = getattr(self, name)
            if not (
                isinstance(value, Unstated | ChosenDamage) or (name == "split" and callable(value))
            ):
                store_checked(self, **{name: choice(name, value, options)})
        if not isinstance(self.thickness, Unstated):
            store_checked(self, thickness=positive("thickness", self.thickness))
        store_checked(
            self, residual_stiffness=non_negative("residual_stiffness", self.residual_stiffness)
        )
        if self.residual_stiffness >= 1:
            raise InputError(f"residual_stiffness must be below 1, not {self.residual_stiffness}")
        for name in ("degradation", "dissipation"):
            if getattr(self, name) is not None and not callable(getattr(self, name)):
                raise InputError(f"{name} must be a Python function")
        if self.softening != "linear" and self.damage not in ("auto", "PF-CZM"):
            raise InputError('softening applies only to damage = "PF-CZM"')
        if self.plane == "axisymmetric" and self.thickness != 1:
            raise InputError('plane = "axisymmetric" is the whole circle, and has no thickness')

    @property
    def is_finite(self) -> bool:
        """Whether strains are finite now. A run that began with "auto" says so once they matter."""
        return self.kinematics == "finite"

    @property
    def splits_volume_and_shape(self) -> bool:
        """Whether the split needs only the energies of the two, which any stored energy has."""
        return self.split in ("volumetric-deviatoric", "star-convex", "none")

    @property
    def has_strength_surface(self) -> bool:
        return self.split in ("auto", "rankine", "mohr-coulomb")

    def with_split_for(self, materials: Sequence[Material], *, as_given: bool) -> "Model":
        """The model with the split that "auto" stands for. It stays so if the materials differ."""
        if self.split != "auto" and not isinstance(self.split, Unstated):
            return self
        splits = {_split_of(each) for each in materials if each.breakable and not as_given}
        chosen = "auto" if len(splits) > 1 else next(iter(splits), "volumetric-deviatoric")
        return replace(self, split=_ChosenSplit(chosen))

    def completed(self, plane: str | None, thickness: float | None) -> "Model":
        """The model, with this plane and thickness in place of any that were not given."""
        plane = _UnstatedPlane(plane or _PLANE) if isinstance(self.plane, Unstated) else self.plane
        if not isinstance(self.thickness, Unstated):
            return replace(self, plane=plane)
        thickness = thickness if thickness and plane != "axisymmetric" else _THICKNESS
        return replace(self, plane=plane, thickness=_UnstatedThickness(thickness))


def _split_of(material: Material) -> str:
    if material.tensile_strength is None or material.yield_stress is not None or material.is_rubber:
        return "volumetric-deviatoric"
    return "rankine" if material.compressive_strength is None else "mohr-coulomb"

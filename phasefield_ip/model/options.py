"""The choice of model."""

from dataclasses import dataclass

from ..errors import InputError
from ..validation import choice, non_negative, positive, settle


@dataclass(frozen=True, kw_only=True)
class Model:
    """Which energy is minimised. The fields are the keys of a case file's `[model]`."""

    damage: str = "AT2"
    split: str = "volumetric-deviatoric"
    plane: str = "strain"
    thickness: float = 1.0
    volumetric_integration: str = "full"
    plastic_flow: str = "relaxed"
    residual_stiffness: float = 1e-8

    def __post_init__(self) -> None:
        settle(
            self,
            damage=choice("damage", self.damage, ("AT1", "AT2")),
            split=choice("split", self.split, ("volumetric-deviatoric", "none")),
            plane=choice("plane", self.plane, ("strain",)),
            thickness=positive("thickness", self.thickness),
            volumetric_integration=choice(
                "volumetric_integration", self.volumetric_integration, ("full", "reduced")
            ),
            plastic_flow=choice("plastic_flow", self.plastic_flow, ("relaxed", "strict")),
            residual_stiffness=non_negative("residual_stiffness", self.residual_stiffness),
        )
        if self.residual_stiffness >= 1:
            raise InputError(f"residual_stiffness must be below 1, not {self.residual_stiffness}")

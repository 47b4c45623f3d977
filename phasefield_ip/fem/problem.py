"""What is to be solved, apart from the load path."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import InputError
from ..mesh.mesh import Mesh
from ..model.material import Material
from ..model.options import Model
from ..validation import settle
from .boundaries import Boundary


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A body with its materials, its supports and loads, and the model of its energy."""

    mesh: Mesh
    materials: Sequence[Material]
    boundaries: Sequence[Boundary]
    model: Model = field(default_factory=Model)

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise InputError(f"mesh must come from read_mesh or specimen, not be {self.mesh!r}")
        for name, kind in (("materials", Material), ("boundaries", Boundary)):
            items = getattr(self, name)
            if not isinstance(items, Sequence) or not all(isinstance(i, kind) for i in items):
                raise InputError(f"{name} must be a list of {kind.__name__} objects")
            if not items:
                raise InputError(f"the problem has no {name}")
            settle(self, **{name: tuple(items)})

    @property
    def ductile(self) -> bool:
        return any(material.yield_stress is not None for material in self.materials)

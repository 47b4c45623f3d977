"""The choice of an adaptive mesh."""

from dataclasses import dataclass

from ..errors import InputError
from ..user_input.validation import positive, store_checked


@dataclass(frozen=True, kw_only=True)
class Adaptivity:
    """Refines the mesh wherever the solution needs it, down to `cell_size`.

    That is the cell size along a crack, and by default a third of each material's length scale.
    `cells_per_length` gives it as ℓ / h instead, which suits materials of different ℓ.
    """

    cell_size: float | None = None
    cells_per_length: float | None = None

    def __post_init__(self) -> None:
        for name in ("cell_size", "cells_per_length"):
            if getattr(self, name) is not None:
                store_checked(self, **{name: positive(name, getattr(self, name))})
        if self.cell_size and self.cells_per_length:
            raise InputError("give either cell_size or cells_per_length, not both")

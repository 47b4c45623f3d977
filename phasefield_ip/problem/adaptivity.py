"""The choice of an adaptive mesh."""

from dataclasses import dataclass

from ..user_input.validation import positive, store_checked


@dataclass(frozen=True, kw_only=True)
class Adaptivity:
    """Refines the mesh wherever the solution needs it, down to `cell_size`.

    That is the cell size along a crack, and by default a third of each material's length scale.
    """

    cell_size: float | None = None

    def __post_init__(self) -> None:
        if self.cell_size is not None:
            store_checked(self, cell_size=positive("cell_size", self.cell_size))

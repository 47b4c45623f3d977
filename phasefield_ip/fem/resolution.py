"""Whether the cells are fine enough for the length scale."""

import math

import numpy as np

from ..parallel import anywhere, largest, smallest
from .body import Body
from .state import DAMAGE

_FINE = 0.5
_CRACKED = 0.9


class Resolution:
    """A cell's size h is the side of the square or cube that it fills, or is a simplex of."""

    def __init__(self, body: Body) -> None:
        self._body, dim = body, body.nodes.mesh.dim
        simplex = body.nodes.of_cells.shape[1] == dim + 1
        sizes = (body.cell_volumes * (math.factorial(dim) if simplex else 1)) ** (1 / dim)
        self._cells = np.flatnonzero(body.breakable)
        self._ratios = sizes[self._cells] / body.constants.length_scale[self._cells]
        self.finest = smallest(body.comm, self._ratios)
        """The least h / ℓ of the cells that can break."""
        self.coarsest = largest(body.comm, self._ratios)
        self._warned = False

    def before_run(self) -> str | None:
        if not _FINE * 1.001 < self.finest < math.inf:
            return None
        return (
            f"the cells are too coarse for the length scale: the smallest is {self.finest:.2g} ℓ, "
            "and a crack needs ℓ/2 or less, or it comes out too tough"
        )

    def after_step(self) -> str | None:
        """A warning, the first time that a crack grows into coarse cells."""
        if self._warned:
            return None
        nodes, damage = self._body.nodes, self._body.state.nodal(DAMAGE)[:, 0]
        corners = nodes.of_cells[self._cells]
        grown = ((damage > _CRACKED) & ~self._body.near_initial_crack)[corners].any(axis=1)
        coarse = grown & (self._ratios > _FINE * 1.001)
        if not anywhere(nodes.comm, coarse):
            return None
        self._warned = True
        return (
            "the crack has entered cells larger than ℓ/2 (up to "
            f"{largest(nodes.comm, self._ratios[coarse]):.2g} ℓ, as at "
            f"{nodes.position_of(nodes.points[corners[coarse]].mean(axis=1))}); refine them"
        )

"""Assembling a Hessian only in the cells where it changes, on top of a copy of the rest."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..runtime.parallel import Indices, Mask, anywhere, total
from ..runtime.short_rows import row_maxima
from .assembler import Inputs
from .nodes import Nodes

type Adder = Callable[[PETSc.Mat, Inputs], None]
"""Adds the Hessian of some cells to a matrix."""

_MOST_CHANGING = 0.6
"""The share of an assembly's cost above which a copy of the rest is not worth its memory."""

_MOST_IDLE = 0.25
"""The share of that cost which may go to cells that no longer change, before a new copy is made."""

_COST_OF_MODES = {2: 4.0, 3: 7.0}
"""The cost of a cell with edge modes, in linear cells."""

_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class LastingHessian:
    """`adder_on` binds the Hessian to some owned cells. It takes the `tied` ones all or none."""

    def __init__(self, nodes: Nodes, adder_on: Callable[[Mask], Adder], tied: Indices) -> None:
        self._nodes, self._adder_on, self._tied = nodes, adder_on, tied
        enriched = nodes.edges.enriched[: nodes.owned_cells]
        costs = np.where(enriched, _COST_OF_MODES[nodes.mesh.dim], 1.0)
        self._costs = costs / total(nodes.comm, costs)
        self._rest = PETSc.Mat()
        """The Hessian of the cells that are not `_active`."""
        self._add_active: Adder | None = None

    def update(self, matrix: PETSc.Mat, inputs: Inputs, changing: Mask) -> bool:
        """Fill the matrix, given the local nodes round which it may have changed since `keep`.
        Returns False if it is to be assembled whole instead."""
        if not self._rest:
            return False
        comm, needed = self._nodes.comm, self._cells_of(changing)
        if anywhere(comm, needed & ~self._active):
            more = self._cells_of(self._nodes.widened(changing)) & ~self._active
            if self._cost(self._active | more) > _MOST_CHANGING:
                return False
            self._take_out(more)
        elif self._cost(self._active) > 2 * self._cost(needed) + _MOST_IDLE:
            return False
        self._rest.copy(matrix, _SAME_PATTERN)
        self._add_active = self._add_active or self._adder_on(self._active)
        self._add_active(matrix, inputs)
        return True

    def keep(self, matrix: PETSc.Mat, inputs: Inputs, changing: Mask) -> None:
        """Copy what will last of a whole Hessian."""
        self.close()
        active = self._cells_of(self._nodes.widened(changing))
        if self._cost(active) <= _MOST_CHANGING:
            self._rest, self._kept_at = matrix.duplicate(copy=True), inputs
            self._rest.setLGMap(*matrix.getLGMap())
            self._active = np.zeros_like(active)
            self._take_out(active)

    def _take_out(self, cells: Mask) -> None:
        self._rest.scale(-1)
        self._adder_on(cells)(self._rest, self._kept_at)
        self._rest.scale(-1)
        self._active, self._add_active = self._active | cells, None

    def _cells_of(self, nodes: Mask) -> Mask:
        cells = row_maxima(nodes[self._nodes.of_cells[: self._nodes.owned_cells]])
        cells[self._tied] = anywhere(self._nodes.comm, cells[self._tied])
        return cells

    def _cost(self, cells: Mask) -> float:
        return total(self._nodes.comm, self._costs[cells])

    def close(self) -> None:
        self._rest.destroy()

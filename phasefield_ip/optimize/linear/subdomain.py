"""The overlapping subdomain of a Schwarz preconditioner, with its own factor."""

import numpy as np

from ...runtime.parallel import Floats, Mask, anywhere
from ...runtime.short_rows import row_maxima
from .direct import DirectSolver
from .system import LinearWork, NewtonMatrix, multiply, part_of


def with_overlap(system: NewtonMatrix, rows: Mask) -> Mask:
    """All unknowns of these rows' nodes, and of one ring of nodes round them.

    In 3D, a second ring costs more than the iterations that it saves.
    """
    if not anywhere(system.comm, rows):
        return rows
    matrix = system.hessian.sparse
    nodes = _whole_nodes(rows, matrix.getBlockSize())
    # Uneven weights keep the entries of a row from cancelling.
    weights = 1 + np.random.default_rng(0).random(len(rows))
    return _whole_nodes(nodes | (multiply(matrix, weights * nodes) != 0), matrix.getBlockSize())


def _whole_nodes(rows: Mask, width: int) -> Mask:
    return np.repeat(row_maxima(rows.reshape(-1, width)), width)


class SubdomainSolver(DirectSolver):
    """Factorises the submatrix of `rows`, which mark whole nodes. Solutions vanish elsewhere."""

    def __init__(self, work: LinearWork, rows: Mask) -> None:
        super().__init__(work, short_lived=True)
        self.rows, self._numbers = rows, np.flatnonzero(rows)

    def factorize(self, system: NewtonMatrix) -> int | None:
        width = system.hessian.sparse.getBlockSize()
        part = part_of(system.hessian.sparse, self._numbers[::width] // width)
        try:
            return super().factorize(system.restricted(self.rows, part))
        finally:
            part.destroy()

    def solve(self, right_side: Floats) -> Floats:
        solution = np.zeros_like(right_side)
        solution[self._numbers] = super().solve(right_side[self._numbers])
        return solution

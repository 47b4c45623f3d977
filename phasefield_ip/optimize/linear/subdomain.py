"""Direct solves on a subset of the nodes, and the choice of that subset."""

from dataclasses import dataclass

import numpy as np

from ...runtime.parallel import Floats, Mask, anywhere
from ...runtime.short_rows import row_maxima
from .direct import DirectSolver
from .system import LinearWork, NewtonMatrix, multiply, part_of


def whole_nodes(system: NewtonMatrix, rows: Mask) -> Mask:
    """All unknowns of these rows' nodes."""
    width = system.hessian.sparse.getBlockSize()
    return np.repeat(row_maxima(rows.reshape(-1, width)), width)


@dataclass(frozen=True)
class MarkedRows:
    """The `rows` that a subdomain must cover."""

    rows: Mask
    with_overlap: Mask
    """Their nodes and one ring of nodes round them. In 3D, a second ring costs more than the
    iterations that it saves."""

    @classmethod
    def of(cls, system: NewtonMatrix, rows: Mask) -> "MarkedRows":
        if not anywhere(system.comm, rows):
            return cls(rows, rows)
        nodes = whole_nodes(system, rows)
        # Uneven weights keep the entries of a row from cancelling.
        weights = 1 + np.random.default_rng(0).random(len(rows))
        reached = multiply(system.hessian.sparse, weights * nodes) != 0
        return cls(rows, whole_nodes(system, nodes | reached))

    def __or__(self, other: "MarkedRows") -> "MarkedRows":
        return MarkedRows(self.rows | other.rows, self.with_overlap | other.with_overlap)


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

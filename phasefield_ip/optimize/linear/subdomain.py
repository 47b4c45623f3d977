"""The part of a Newton matrix that has changed or is strongly coupled, with its own factor."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...runtime.hessian import Hessian
from ...runtime.parallel import Floats, Mask, anywhere, total
from ...runtime.short_rows import row_maxima
from .direct import DirectSolver
from .system import LinearWork, NewtonMatrix, multiply, part_of

_CHANGED = 1.2
"""The factor on a diagonal entry that counts as a change. Less costs under one iteration."""

_HELD = 10.0
"""An unknown whose barrier term is this many times its curvature is held by its bound. Its own
diagonal entry is then a good preconditioner."""

_SLACK = 1.3
"""The largest size, relative to a new one, at which a subdomain is kept with its analysis."""

_ANALYSIS = 1.5
"""A subdomain is also ordered and analysed, which adds about half to its factorisation."""


def is_held(system: NewtonMatrix, diagonal: Floats) -> Mask:
    return np.asarray(~system.free | (system.diagonal > _HELD * (diagonal - system.diagonal)))


def changed_unknowns(system: NewtonMatrix, diagonal: Floats, old: Floats) -> Mask:
    ratio = diagonal / old
    return ~is_held(system, diagonal) & ((ratio > _CHANGED) | (ratio < 1 / _CHANGED))


def whole_nodes(system: NewtonMatrix, rows: Mask) -> Mask:
    """All unknowns of these rows' nodes."""
    width = system.hessian.sparse.getBlockSize()
    return np.repeat(row_maxima(rows.reshape(-1, width)), width)


@dataclass(frozen=True)
class Seeds:
    """The `rows` that a subdomain must cover, and those that a new one takes."""

    rows: Mask
    with_ring: Mask
    """Their nodes and one ring of nodes round them. In 3D, a second ring costs more than the
    iterations that it saves."""

    @classmethod
    def of(cls, system: NewtonMatrix, rows: Mask) -> "Seeds":
        if not anywhere(system.hessian.sparse.comm.tompi4py(), rows):
            return cls.none(system)
        nodes = whole_nodes(system, rows)
        # Uneven weights keep the entries of a row from cancelling.
        weights = 1 + np.random.default_rng(0).random(len(rows))
        reached = multiply(system.hessian.sparse, weights * nodes) != 0
        return cls(rows, whole_nodes(system, nodes | reached))

    @classmethod
    def none(cls, system: NewtonMatrix) -> "Seeds":
        return cls(np.zeros_like(system.free), np.zeros_like(system.free))

    def __or__(self, other: "Seeds") -> "Seeds":
        return Seeds(self.rows | other.rows, self.with_ring | other.with_ring)


class SubdomainSolver:
    """`rows` marks whole nodes. Their pattern is analysed once."""

    def __init__(self, rows: Mask) -> None:
        self.rows, self._rows = rows, np.flatnonzero(rows)
        self._solver = DirectSolver(LinearWork(), short_lived=True)

    def can_replace(self, seeds: Seeds, comm: MPI.Comm) -> bool:
        """Whether it serves in place of a new subdomain round these `seeds`."""
        covers = not anywhere(comm, seeds.rows & ~self.rows)
        return covers and total(comm, self.rows) <= _SLACK * total(comm, seeds.with_ring)

    def factorize(self, matrix: PETSc.Mat, low_rank: tuple[Floats, ...]) -> int | None:
        """Returns the number of negative eigenvalues."""
        size, width = len(self._rows), matrix.getBlockSize()
        part = part_of(matrix, self._rows[::width] // width)
        hessian = Hessian(part, tuple(factor[self._rows] for factor in low_rank))
        system = NewtonMatrix(hessian, np.ones(size, dtype=bool), np.zeros(size))
        negative_modes = self._solver.factorize(system)
        part.destroy()
        return negative_modes

    @property
    def costs(self) -> tuple[float, float]:
        """Of making it, and of a solve."""
        factorization, solve = self._solver.costs
        return _ANALYSIS * factorization, solve

    def solve(self, residual: Floats) -> Floats:
        step = np.zeros_like(residual)
        step[self._rows] = self._solver.solve(residual[self._rows])
        return step

    def close(self) -> None:
        self._solver.close()

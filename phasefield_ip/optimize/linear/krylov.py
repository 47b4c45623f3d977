"""Conjugate gradients with algebraic multigrid, for systems too large to factorise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ...runtime.parallel import Floats, Mask, total
from .coarse_levels import PREFIX, Field
from .conjugate_gradients import ConjugateGradients, is_held
from .multigrid import Multigrid
from .recycling import RecycledSteps
from .system import LinearWork, NewtonMatrix

_MOST_ITERATIONS = 1000
"""The limit of one solve. It only bounds the cost, since a truncated solve still descends."""

_SET_UP_ITERATIONS, _PLAIN_SET_UP_ITERATIONS = 55, 15
"""The cost of building the coarse levels, in iterations; and that of plain aggregation."""

_RUNNING, _CONVERGING = 0.1, 0.02
"""The accuracy from which a solve gets plain aggregation, and that down to which it keeps it. A
moving front outdates any coarse levels within a few rough solves."""

_MOST_PLAIN_ITERATIONS = 20
"""The iterations of one solve that show plain aggregation to be too weak for a mesh."""

_LARGEST_SHARE, _ALWAYS_AFFORDABLE = 0.35, 40_000
"""The share and the number of unknowns that a subdomain must both exceed to be left to the
iteration. Ill-conditioned rows usually form a thin sheet, whose factor is cheap."""


class KrylovSolver(ConjugateGradients):
    """Multigrid, and a factor of the subdomain where the matrix is ill-conditioned.

    It cannot count eigenvalues. It reports one negative eigenvalue if it meets negative curvature.
    """

    counts_inertia = has_factor = False
    _options_prefix = PREFIX
    _latest_solves = 12
    """About one load step. Its last few solves take ten times the iterations of its first ones,
    with new coarse levels too, so over fewer solves they would seem stale in every step."""

    def __init__(
        self, work: LinearWork, fields: Sequence[Field], subdomain_work: LinearWork
    ) -> None:
        super().__init__(work, subdomain_work)
        self._fields, self._recycled = fields, RecycledSteps()
        self._multigrid: Multigrid | None = None
        self._plain_serves = True
        self.patience: int | None = None
        """The iterations after which a solve fails, for a caller that has another solver."""

    @property
    def has_broken_down(self) -> bool:
        """Whether the latest solve failed through a preconditioner that was new."""
        return not self._is_usable or self._indefinite_preconditioner

    def _prepare(self, system: NewtonMatrix) -> int | None:
        moving = ~is_held(system, self._diagonal) if system.block is None else ~system.block
        self._recycled.follow(self._matrix, system.free & moving)
        if system.right_side is None:
            # A random vector has a component in every mode, so a negative one is likely to show.
            noise = np.random.default_rng(self._comm.rank).normal(size=len(system.free))
            return self._solve_system(replace(system, right_side=noise * np.sqrt(self._diagonal)))
        negative = self._solve_system(system)
        if self._solved:
            self._recycled.add(self._solved[1])
        return negative

    def _solve_system(self, system: NewtonMatrix) -> int | None:
        rows = self._direct_rows(system)
        was_plain = self._multigrid is not None and self._multigrid.is_plain
        if was_plain:
            self._plain_serves = max(self._costs, default=0) <= _MOST_PLAIN_ITERATIONS
            self._is_usable &= self._plain_serves and system.accuracy >= _CONVERGING
        plain = self._plain_serves and system.accuracy >= _RUNNING
        self._rebuild_cost = _PLAIN_SET_UP_ITERATIONS if was_plain else _SET_UP_ITERATIONS
        if self._is_usable and not self._is_stale:
            negative = self._iterate(system, rows, 2 * _SET_UP_ITERATIONS)
            # An old preconditioner may itself be what is indefinite.
            if negative == 0 or (negative and not self._indefinite_preconditioner):
                return negative
            plain = False
        self._drop_multigrid()
        self._multigrid = Multigrid(self._matrix, system, self._fields, self.pattern, plain=plain)
        self.work.factorizations += 1
        self._mark_rebuilt()
        return self._iterate(system, rows, self.patience or _MOST_ITERATIONS)

    def _iterate(self, system: NewtonMatrix, rows: Mask, most: int) -> int | None:
        assert self._multigrid
        self._multigrid.follow(system, self._diagonal, subdomain=rows)
        return super()._iterate(system, rows, most)

    def _direct_rows(self, system: NewtonMatrix) -> Mask:
        if system.hessian.direct_rows is not None:
            rows = self._subdomain_rows(system, system.hessian.direct_rows, system.hessian.slivers)
            if total(self._comm, rows) <= max(_LARGEST_SHARE * system.size, _ALWAYS_AFFORDABLE):
                return rows
        return np.zeros_like(system.free)

    def _solve_cost(self) -> float:
        """The iterations. The subdomain does not count, since a rebuild leaves it as it is."""
        return float(self._ksp.getIterationNumber() + 1)

    def _failed(self) -> bool:
        """Conjugate gradients that were cut short still give a direction of descent. With an old
        hierarchy, a new one is tried first."""
        cut_short = self._ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        return super()._failed() and not (cut_short and len(self._costs) <= 1 and not self.patience)

    def _apply_whole(self, residual: Floats) -> Floats:
        assert self._multigrid
        return self._recycled.balanced(self._multigrid.cycle, residual)

    def _drop_multigrid(self) -> None:
        if self._multigrid:
            self._multigrid.close()
        self._multigrid = None

    def close(self) -> None:
        super().close()
        self._drop_multigrid()

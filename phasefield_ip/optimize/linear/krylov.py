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
from .subdomain import MarkedRows
from .system import LinearWork, NewtonMatrix, multiply

_MOST_ITERATIONS = 1000
"""The limit of one solve. It only bounds the cost, since a truncated solve still descends."""

_SET_UP_ITERATIONS = 55
"""The cost of building the coarse levels, in iterations."""

_STRONG_COUPLING = 0.03
"""The value of Σ a_ij² / (a_ii a_jj), over the unknowns j of the other block, above which row i is
solved directly. The coarse levels of each field miss that coupling."""

_PROBES = 3
"""The number of random vectors that estimate that sum. The overlap covers nodes that they miss."""

_COUPLED_SHARE, _MOST_COUPLED = 0.2, 40_000
"""The largest share and number of unknowns that are solved directly for their coupling."""

_ILL_CONDITIONED_SHARE = 0.35
"""The share of a large mesh above which ill-conditioned rows are left to the iteration. They
usually form a thin sheet, whose factor is cheap."""


class KrylovSolver(ConjugateGradients):
    """Multigrid, and a factor of the part that is ill-conditioned or strongly coupled.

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
        self._rebuild_cost = _SET_UP_ITERATIONS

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
        rows = self._subdomain_rows(self._strongly_coupled(system) | self._ill_conditioned(system))
        if self._is_usable and not self._is_stale:
            negative = self._iterate(system, rows, 2 * _SET_UP_ITERATIONS)
            # An old preconditioner may itself be what is indefinite.
            if negative == 0 or (negative and not self._indefinite_preconditioner):
                return negative
        self._drop_multigrid()
        self._multigrid = Multigrid(self._matrix, system, self._fields, self.pattern)
        self.work.factorizations += 1
        self._mark_rebuilt()
        return self._iterate(system, rows, _MOST_ITERATIONS)

    def _iterate(self, system: NewtonMatrix, rows: Mask, most: int) -> int | None:
        assert self._multigrid
        self._multigrid.follow(system, self._diagonal, subdomain=rows)
        return super()._iterate(system, rows, most)

    def _strongly_coupled(self, system: NewtonMatrix) -> MarkedRows:
        if system.block is None or not total(self._comm, system.block & system.free):
            return MarkedRows.of(system, np.zeros_like(system.free))
        random, scales = np.random.default_rng(self._comm.rank), system.free / self._diagonal**0.5
        probes = random.choice([-1, 1], (_PROBES, len(scales))) * scales * ~system.block
        images = [multiply(system.hessian.sparse, probe) * scales for probe in probes]
        strength, least = np.mean(np.square(images), axis=0) * system.block, _STRONG_COUPLING
        most = min(_COUPLED_SHARE * system.size, _MOST_COUPLED)
        while (
            total(self._comm, (marked := MarkedRows.of(system, strength > least)).with_overlap)
            > most
        ):
            least *= 2
        return marked

    def _ill_conditioned(self, system: NewtonMatrix) -> MarkedRows:
        none, rows = np.zeros_like(system.free), system.hessian.direct_rows
        marked = MarkedRows.of(system, none if rows is None else rows)
        most = max(_ILL_CONDITIONED_SHARE * system.size, _MOST_COUPLED)
        return marked if total(self._comm, marked.with_overlap) <= most else MarkedRows(none, none)

    def _solve_cost(self) -> float:
        """The iterations. The subdomain does not count, since a rebuild leaves it as it is."""
        return float(self._ksp.getIterationNumber() + 1)

    def _failed(self) -> bool:
        """Conjugate gradients that were cut short still give a direction of descent. With an old
        hierarchy, a new one is tried first."""
        cut_short = self._ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        return super()._failed() and not (cut_short and len(self._costs) <= 1)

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

"""Conjugate gradients on the present Newton matrix, preconditioned by one that is out of date.

A factor or a multigrid hierarchy of an earlier matrix is good except in a few places. There, a
subdomain of the present matrix is factorised. The two are combined as a symmetric multiplicative
Schwarz method (Toselli and Widlund, 2005): subdomain, whole, subdomain. Started from the solution
on the subdomain, every residual vanishes there, so the first of the three is done only once.

The preconditioner is rebuilt once the latest solves cost more than the mean since it was built,
the building included. Costs are counted and never timed, so a run repeats exactly.
"""

from statistics import fmean

import numpy as np
from petsc4py import PETSc

from ...runtime.hessian import Hessian
from ...runtime.parallel import Floats, Mask, anywhere, total
from .subdomain import SubdomainSolver, with_overlap
from .system import (
    LinearMap,
    LinearSolver,
    LinearWork,
    NewtonMatrix,
    hessian_times,
    part_of,
)

_REASON = PETSc.KSP.ConvergedReason
_NOT_DEFINITE = (_REASON.DIVERGED_INDEFINITE_MAT, _REASON.DIVERGED_INDEFINITE_PC)

_MOST_OVERSIZE = 1.3
"""The largest size, relative to a new one, at which a subdomain is kept with its analysis."""

_HELD = 10.0
"""The ratio of an unknown's barrier term to its curvature above which its bound holds it."""


def is_held(system: NewtonMatrix, diagonal: Floats) -> Mask:
    """The unknowns that are fixed or held by a bound. Their diagonal is a good preconditioner."""
    return np.asarray(~system.free | (system.diagonal > _HELD * (diagonal - system.diagonal)))


class ConjugateGradients(LinearSolver):
    """A subclass supplies the preconditioner of the whole matrix, and its costs."""

    _options_prefix: str
    _latest_solves: int
    """The number of solves whose mean cost tells whether the preconditioner is stale."""

    def __init__(self, work: LinearWork, subdomain_work: LinearWork) -> None:
        super().__init__(work)
        self._subdomain_work = subdomain_work
        self._subdomain: SubdomainSolver | None = None
        self._solved: tuple[Floats, Floats] | None = None
        self._indefinite_preconditioner = False
        self._is_usable = False
        """Whether there is a preconditioner that has not failed."""
        self._costs: list[float] = []
        """The cost of each solve since the preconditioner was built."""
        self._rebuild_cost = 0.0

    def _apply_whole(self, residual: Floats) -> Floats:
        raise NotImplementedError

    def _solve_cost(self) -> float:
        """The cost of the latest solve, in the same unit as that of a rebuild."""
        raise NotImplementedError

    def _matrix_like(self, hessian: PETSc.Mat) -> PETSc.Mat:
        """A duplicate of a SBAIJ matrix loses PETSc's product for its block size, and is up to
        three times slower. A submatrix has it."""
        if not hessian.getType().endswith("sbaij"):
            return hessian.duplicate()
        return part_of(hessian, np.arange(hessian.getLocalSize()[0] // hessian.getBlockSize()))

    def _mark_rebuilt(self) -> None:
        self._is_usable, self._costs = True, []

    @property
    def _is_stale(self) -> bool:
        if not (latest := self._costs[-self._latest_solves :]):
            return False
        return fmean(latest) > fmean(self._costs) + self._rebuild_cost / len(self._costs)

    def _subdomain_rows(self, system: NewtonMatrix, marked: Mask, more: Mask | None = None) -> Mask:
        """The marked rows with their overlap and some `more`, or the last subdomain if it covers
        them."""
        rows, last = with_overlap(system, marked), self._subdomain
        rows = rows if more is None else rows | more
        if not last or anywhere(self._comm, marked & ~last.rows):
            return rows
        too_large = total(self._comm, last.rows) > _MOST_OVERSIZE * total(self._comm, rows)
        return rows if too_large else last.rows

    def _iterate(self, system: NewtonMatrix, rows: Mask, most: int) -> int | None:
        """Solve for the system's right side, with a subdomain of these `rows`.

        Returns 0 on success, 1 on negative curvature, and None on failure.
        """
        assert system.right_side is not None
        if self._subdomain and anywhere(self._comm, rows != self._subdomain.rows):
            self._drop_subdomain()
        self._indefinite_preconditioner = False
        self._solved = None
        low_rank = tuple(factor * system.free for factor in system.hessian.low_rank)
        self._operator = Hessian(self._matrix, low_rank)
        if anywhere(self._comm, rows):
            self._subdomain = self._subdomain or SubdomainSolver(LinearWork(), rows)
            self._subdomain_work.factorizations += 1  # its seconds count with the whole solve's
            formed = NewtonMatrix(self._operator, np.ones_like(rows), np.zeros(len(rows)))
            if self._subdomain.factorize(formed) != 0:
                return 1
        if not self._ksp:
            self._ksp = self._new_ksp()
        self._accuracy = system.accuracy
        self._ksp.setTolerances(max_it=most)
        solution = self._apply(system.right_side)
        self._costs.append(self._solve_cost())
        self._indefinite_preconditioner = (
            self._ksp.getConvergedReason() == _REASON.DIVERGED_INDEFINITE_PC
        )
        if self._ksp.getConvergedReason() in _NOT_DEFINITE or self._goes_uphill:
            return 1
        if anywhere(self._comm, self._failed() or not np.isfinite(solution).all()):
            self._is_usable = False
            return None
        self._solved = (system.right_side, solution)
        return 0

    def solve(self, right_side: Floats) -> Floats:
        if self._solved is None or anywhere(self._comm, right_side != self._solved[0]):
            return self._solve_again(right_side)
        return self._solved[1]

    def _solve_again(self, right_side: Floats) -> Floats:
        return super().solve(right_side)

    def _apply(self, right_side: Floats) -> Floats:
        local, rest = self._on_subdomain(right_side * self._scaling)
        self._subdomain_energy = total(self._comm, local @ right_side)
        self._norms: list[float] = []
        iterated = super()._apply(rest)
        # PETSc notices only a curvature that changes sign, not one that is negative from the start.
        self._goes_uphill = total(self._comm, iterated @ rest) < 0
        solution = local + iterated
        self.work.krylov_iterations += self._ksp.getIterationNumber()
        if self._ksp.getConvergedReason() > 0:
            # The last test has preconditioned a residual, which gives one more step for nothing.
            step = self._last_step
            if (curvature := total(self._comm, step @ self._times(step))) > 0:
                solution += self._norms[-1] ** 2 / curvature * step * self._scaling
        return solution

    def _test(self, _: PETSc.KSP, iteration: int, norm: float) -> int | None:
        """Stop if one more step at the present rate leaves little enough of the error's energy."""
        self._norms.append(norm)
        rate = min(norm / self._norms[-2], 1) if iteration else 1
        allowed = self._accuracy**2 * (self._subdomain_energy + self._norms[0] ** 2)
        return int(_REASON.CONVERGED_RTOL) if (rate * norm) ** 2 <= allowed else None

    def _on_subdomain(self, residual: Floats) -> tuple[Floats, Floats]:
        """The subdomain's step, and the residual that it leaves."""
        if not self._subdomain:
            return np.zeros_like(residual), residual
        step = self._subdomain.solve(residual)
        return step, residual - self._times(step)

    def _precondition(self, residual: Floats) -> Floats:
        """The step for a residual that vanishes on the subdomain."""
        step = self._apply_whole(residual)
        # A step that is not finite should end the iteration, but the subdomain's solve would raise.
        if self._subdomain and not anywhere(self._comm, ~np.isfinite(step)):
            step += self._subdomain.solve(residual - self._times(step))
        self._last_step = step
        return step

    def _times(self, vector: Floats) -> Floats:
        return hessian_times(self._operator, vector)

    def _new_ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOptionsPrefix(self._options_prefix)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)  # an energy norm, whatever the units
        ksp.setConvergenceTest(self._test)
        ksp.setFromOptions()
        sizes = self._matrix.getSizes()
        operator = PETSc.Mat().createPython(sizes, LinearMap(self._times), self._comm)
        preconditioner = PETSc.PC().createPython(LinearMap(self._precondition), self._comm)
        ksp.setPC(preconditioner)
        ksp.setOperators(operator)
        for owned in (operator, preconditioner):
            owned.destroy()
        return ksp

    def _drop_subdomain(self) -> None:
        if self._subdomain:
            self._subdomain.close()
        self._subdomain = None

    def close(self) -> None:
        self._drop_subdomain()
        super().close()

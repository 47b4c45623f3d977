"""Sparse LDLᵀ factorisation by MUMPS.

By Sylvester's law of inertia, the negative pivots count the negative eigenvalues. The paper takes
the same count from MA57 (Section 3.1).
"""

import numpy as np
from petsc4py import PETSc

from ...runtime.parallel import Floats
from ..problem import NotConverged
from .system import OPTIONS_PREFIX, LinearSolver, LinearWork, NewtonMatrix

# These are values of MUMPS's status INFOG(1).
_SINGULAR = (-6, -10)
_ALLOCATION_FAILED = (-7, -13, -19)
_TOO_LITTLE_WORKSPACE = (-8, -9, -11, -14, -15, -17, -20)

_FIRST_EXTRA_WORKSPACE, _MOST_EXTRA_WORKSPACE = 30, 5000
"""ICNTL(14), in percent of MUMPS's own estimate. Pivoting adds fill that the estimate cannot
foresee. A factor that needs 50 times the estimate is taken to be out of reach."""

_ROUND_OFF = 1e-15
"""The dropping tolerance of the low-rank blocks. The matrix has a unit diagonal, so this drops only
round-off."""

_WORKSPACE_GROWTH = 3
"""The factor on the workspace at a retry. It is large, since a retry repeats the analysis."""

_PASSES, _OPERATIONS_PER_ENTRY = 7.0, 48.0
"""The cost model of a factorisation: the solves that move as much data, and the operations that
take as long as a solve takes for one entry. They are fitted to 2D and 3D matrices on one core, and
need only be roughly right."""

ANALYSIS = 1.5
"""The cost of ordering, analysing and factorising a matrix, relative to factorising alone."""

_FEW_ENTRIES = 400_000
"""The number of stored entries up to which nested dissection takes longer than it saves in a few
factorisations. It pays sooner on more ranks, since only its tree is balanced enough to share."""


class DirectSolver(LinearSolver):
    """LDLᵀ through a PETSc KSP. The pattern is analysed once, and the pivots give the inertia.

    Without `pivoting` it is faster and still counts negative pivots, but solves are stable only
    when there are none. A `short_lived` solver factorises only a few times. With `count_only`
    the factor is discarded as it is made, which takes a quarter of the memory.
    """

    counts_inertia = True

    def __init__(
        self,
        work: LinearWork,
        *,
        pivoting: bool = False,
        short_lived: bool = False,
        count_only: bool = False,
    ) -> None:
        super().__init__(work)
        self._pivoting, self._short_lived, self._count_only = pivoting, short_lived, count_only
        self._extra_workspace: int | None = None
        self._update: tuple[Floats, Floats] | None = None

    @property
    def costs(self) -> tuple[float, float]:
        """The costs of a factorisation and of a solve, in reads of one entry of the factor."""
        factor = self._ksp.getPC().getFactorMatrix()
        entries, operations = factor.getMumpsInfog(20), factor.getMumpsRinfog(1)
        # MUMPS gives a count beyond 32 bits in millions, with a minus sign.
        entries = entries if entries >= 0 else -1e6 * entries
        return _PASSES * entries + operations / _OPERATIONS_PER_ENTRY, float(entries)

    def _scales(self, diagonal: Floats) -> Floats:
        """Scale to a unit diagonal, so that the factorisation does not depend on the units."""
        return np.asarray(1 / np.sqrt(diagonal))

    def _prepare(self, system: NewtonMatrix) -> int | None:
        if not self._pivoting:
            self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        while (status := self._attempt()) in _TOO_LITTLE_WORKSPACE:
            self._extra_workspace = _WORKSPACE_GROWTH * (
                self._extra_workspace or _FIRST_EXTRA_WORKSPACE
            )
            if self._extra_workspace > _MOST_EXTRA_WORKSPACE:
                break
        if status in _SINGULAR:
            return None
        if status < 0:
            out_of_memory = status in (*_ALLOCATION_FAILED, *_TOO_LITTLE_WORKSPACE)
            cause = ", for lack of memory" if out_of_memory else ""
            raise NotConverged(f"MUMPS failed with INFOG(1) = {status}{cause}")
        negative = int(self._ksp.getPC().getFactorMatrix().getMumpsInfog(12))
        self._update = None
        if system.hessian.low_rank:
            factors = np.array(system.hessian.low_rank)
            images = np.array([self._apply(factor) for factor in factors])
            capacitance = np.eye(len(factors)) + self._comm.allreduce(factors @ images.T)
            self._update = images, np.linalg.solve(capacitance, factors)
            # By Haynsworth's inertia formula, each negative eigenvalue here removes one of A's.
            negative = max(negative - int((np.linalg.eigvalsh(capacitance) < 0).sum()), 0)
        return negative

    def _apply(self, right_side: Floats) -> Floats:
        """With a low-rank part, by Woodbury's formula."""
        solution = super()._apply(right_side)
        if self._update:
            images, weights = self._update
            solution -= self._comm.allreduce(weights @ solution) @ images
        return solution

    def _attempt(self) -> int:
        if not self._ksp:
            self._ksp = self._new_ksp()
        self.work.factorizations += 1
        pc = self._ksp.getPC()
        pc.setUp()
        status = int(pc.getFactorMatrix().getMumpsInfog(1))
        if status < 0:
            # After a failure PETSc would skip the next factorisation and keep stale results.
            self._ksp.destroy()
        return status

    def _new_ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._comm)
        # A retry has its own prefix, so that the user's options cannot undo its larger workspace.
        ksp.setOptionsPrefix(OPTIONS_PREFIX + ("retry_" if self._extra_workspace else "direct_"))
        ksp.setOperators(self._matrix)
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        factor = pc.getFactorMatrix()
        factor.setOptionsPrefix(ksp.getOptionsPrefix())  # a factor made this early inherits none
        entries = self._matrix.getInfo()["nz_used"]
        if self._short_lived and entries * self._comm.size <= _FEW_ENTRIES:
            factor.setMumpsIcntl(7, 2)  # approximate minimum fill
        elif not self._pivoting:
            # Block low-rank updates avoid OpenBLAS's slow dgemmt (its issue 4921) on large fronts.
            factor.setMumpsIcntl(35, 3)
            factor.setMumpsCntl(7, _ROUND_OFF)
        factor.setMumpsIcntl(31, int(self._count_only))
        factor.setMumpsIcntl(8, 0)  # the matrix is scaled already
        factor.setMumpsIcntl(13, 1)  # ScaLAPACK would leave the root's pivots uncounted
        factor.setMumpsIcntl(14, self._extra_workspace or _FIRST_EXTRA_WORKSPACE)
        return ksp

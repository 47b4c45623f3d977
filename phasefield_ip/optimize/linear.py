"""The symmetric system of a Newton step, and its factorisation by MUMPS."""

import time
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..parallel import Floats, Mask, anywhere
from .problem import NotConverged

OPTIONS_PREFIX = "phasefield_ip_"

_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
_SINGULAR = (-6, -10)
_TOO_LITTLE_WORKSPACE = (-8, -9, -11, -14, -15, -17, -20)
_MOST_EXTRA_WORKSPACE = 5000


@dataclass(frozen=True)
class NewtonMatrix:
    """H + diag(`diagonal`) on the `free` unknowns, with the entries that join `block` to the
    other unknowns scaled by `coupling`."""

    hessian: PETSc.Mat
    free: Mask
    diagonal: Floats
    block: Mask | None = None
    coupling: float = 1.0


def multiply(matrix: PETSc.Mat, vector: Floats) -> Floats:
    right, left = matrix.createVecs()
    right.array[:] = vector
    matrix.mult(right, left)
    product: Floats = left.array_r.copy()
    right.destroy()
    left.destroy()
    return product


@dataclass
class LinearWork:
    factorizations: int = 0
    inertia_factorizations: int = 0
    """Those of `factorizations` that the published method makes for their inertia alone."""
    factorization_seconds: float = 0.0


class DirectSolver:
    """LDLᵀ through a PETSc KSP. The pattern is analysed once, and the factor gives the inertia.

    Without `pivoting` it is faster and still counts negative pivots, but solves are stable only
    when there are none.
    """

    def __init__(self, work: LinearWork, *, pivoting: bool = False) -> None:
        self.work, self._pivoting = work, pivoting
        self._extra_workspace = 30
        self._matrix: PETSc.Mat = PETSc.Mat()
        self._ksp: PETSc.KSP = PETSc.KSP()

    def factorize(self, system: NewtonMatrix) -> int | None:
        """Return the number of negative eigenvalues, or None if the matrix is singular."""
        self._fill(system)
        started = time.perf_counter()
        try:
            while (status := self._attempt()) in _TOO_LITTLE_WORKSPACE:
                if self._extra_workspace >= _MOST_EXTRA_WORKSPACE:
                    break
                self._extra_workspace = max(2 * self._extra_workspace, 30)
        finally:
            self.work.factorization_seconds += time.perf_counter() - started
        if status in _SINGULAR:
            return None
        if status < 0:
            cause = " (out of memory)" if status in (-7, -13, *_TOO_LITTLE_WORKSPACE) else ""
            raise NotConverged(f"MUMPS failed with INFOG(1) = {status}{cause}")
        return int(self._ksp.getPC().getFactorMatrix().getMumpsInfog(12))

    def solve(self, right_side: Floats) -> Floats:
        self._right.array[:] = right_side * self._scaling
        self._ksp.solve(self._right, self._left)
        solution: Floats = self._left.array_r * self._scaling
        failed = self._ksp.getConvergedReason() < 0 or not np.isfinite(solution).all()
        if anywhere(self._comm, failed):
            raise NotConverged("a linear solve gave no finite answer")
        return solution

    def close(self) -> None:
        if self._matrix:
            for owned in (self._ksp, self._matrix, self._left, self._right):
                owned.destroy()

    def _fill(self, system: NewtonMatrix) -> None:
        """Write the system with a unit diagonal, so that no unit of measure reaches MUMPS."""
        hessian = system.hessian
        if not self._matrix:
            self._matrix = hessian.duplicate()
            self._left, self._right = hessian.createVecs()
            self._comm = hessian.getComm().tompi4py()
        matrix, vector = self._matrix, self._left
        hessian.getDiagonal(vector)
        diagonal = np.abs(vector.array_r) + system.diagonal
        if anywhere(self._comm, ~np.isfinite(diagonal)):
            raise NotConverged("the Hessian is not finite")
        self._scaling = system.free / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        hessian.copy(matrix, _SAME_PATTERN)
        if system.block is not None and system.coupling != 1:
            # With S = ±1 by block, S H S is H with its coupling negated.
            vector.array[:] = np.where(system.block, -1, 1)
            matrix.diagonalScale(vector, vector)
            matrix.scale((1 - system.coupling) / 2)
            matrix.axpy((1 + system.coupling) / 2, hessian, _SAME_PATTERN)
        vector.array[:] = self._scaling
        matrix.diagonalScale(vector, vector)
        vector.array[:] = np.where(system.free, system.diagonal * self._scaling**2, 1)
        matrix.setDiagonal(vector, PETSc.InsertMode.ADD)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        if not self._pivoting:
            matrix.setOption(PETSc.Mat.Option.SPD, True)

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
        ksp.setOptionsPrefix(OPTIONS_PREFIX)
        ksp.setOperators(self._matrix)
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
        pc.setFactorSetUpSolverType()
        factor = pc.getFactorMatrix()
        factor.setMumpsIcntl(8, 0)  # the matrix is scaled already
        factor.setMumpsIcntl(13, 1)  # ScaLAPACK would leave the root's pivots uncounted
        factor.setMumpsIcntl(14, self._extra_workspace)
        return ksp

"""Conjugate gradients with algebraic multigrid, for systems too large to factorise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...runtime.outer_product import outer_factor
from ...runtime.parallel import Floats, Indices, anywhere
from .system import OPTIONS_PREFIX, LinearSolver, LinearWork, NewtonMatrix

_REASON = PETSc.KSP.ConvergedReason
_NOT_DEFINITE = (_REASON.DIVERGED_INDEFINITE_MAT, _REASON.DIVERGED_INDEFINITE_PC)

_TOLERANCE = 1e-4
"""The relative residual of an inexact Newton step. The outer loop tests the true gradient, so this
affects the number of iterations and not the accuracy of the solution."""

_MOST_ITERATIONS = 1000
"""It only limits the cost of one solve, since a truncated solve still gives a descent direction."""

_REBUILD_FACTOR, _REBUILD_MARGIN = 2, 10
"""The multigrid hierarchy is rebuilt once a solve takes twice the iterations that it took when new.
The margin keeps small counts from causing a costly set-up."""


@dataclass(frozen=True)
class Field:
    """The owned unknowns of one field, `width` for each node, and its near-null space `modes`."""

    name: str
    rows: Indices
    width: int
    modes: Floats | None = None


class KrylovSolver(LinearSolver):
    """Conjugate gradients, preconditioned by one algebraic multigrid for each field.

    It cannot count eigenvalues. It reports one negative eigenvalue if it meets negative curvature.
    """

    counts_inertia = False

    def __init__(self, work: LinearWork, fields: Sequence[Field]) -> None:
        super().__init__(work)
        self._fields = fields
        self._solved: tuple[Floats, Floats] | None = None
        self._fresh_iterations = 0

    def solve(self, right_side: Floats) -> Floats:
        assert self._solved is not None
        if anywhere(self._comm, right_side != self._solved[0]):
            return super().solve(right_side)
        return self._solved[1]

    def _prepare(self, system: NewtonMatrix) -> int | None:
        if (
            self._ksp
            and self._ksp.getIterationNumber()
            > _REBUILD_FACTOR * self._fresh_iterations + _REBUILD_MARGIN
        ):
            self._ksp.destroy()
        fresh = not self._ksp
        if fresh:
            self._ksp = self._new_ksp()
        self._set_operator(outer_factor(system.hessian))
        self.work.factorizations += 1
        right_side = system.right_side
        if right_side is None:
            # A random vector has a component in every mode, so a negative one is likely to show.
            noise = np.random.default_rng(self._comm.rank).normal(size=len(system.free))
            self._matrix.getDiagonal(self._left)
            right_side = noise * np.sqrt(np.abs(self._left.array_r))
        solution = self._apply(right_side)
        if fresh:
            self._fresh_iterations = self._ksp.getIterationNumber()
        if self._ksp.getConvergedReason() in _NOT_DEFINITE:
            return 1
        if anywhere(self._comm, self._failed() or not np.isfinite(solution).all()):
            self._ksp.destroy()
            return None
        self._solved = (right_side, solution)
        return 0

    def _set_operator(self, factor: Floats | None) -> None:
        """The preconditioner leaves an outer product out, which costs about one iteration."""
        if factor is None:
            self._ksp.setOperators(self._matrix, self._matrix)
            return
        sizes = (self._matrix.getSizes()[0], (PETSc.DECIDE, 1))
        column = PETSc.Mat().createDense(sizes, comm=self._comm)
        column.getDenseArray()[:, 0] = factor * self._scaling
        column.assemble()
        operator = PETSc.Mat().createLRC(self._matrix, column, None, None)
        self._ksp.setOperators(operator, self._matrix)
        for owned in (operator, column):
            owned.destroy()

    def _apply(self, right_side: Floats) -> Floats:
        solution = super()._apply(right_side)
        self.work.krylov_iterations += self._ksp.getIterationNumber()
        return solution

    def _failed(self) -> bool:
        """Conjugate gradients that were cut short still give a direction of descent."""
        return super()._failed() and self._ksp.getConvergedReason() != _REASON.DIVERGED_MAX_IT

    def _new_ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOptionsPrefix(f"{OPTIONS_PREFIX}iterative_")
        ksp.setOperators(self._matrix)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)  # an energy norm, whatever the units
        ksp.setTolerances(rtol=_TOLERANCE, atol=0, divtol=1e100, max_it=_MOST_ITERATIONS)
        pc = ksp.getPC()
        if len(self._fields) == 1:
            self._set_multigrid(ksp, self._fields[0])
            return ksp
        pc.setType("fieldsplit")
        pc.setFieldSplitType(PETSc.PC.CompositeType.ADDITIVE)
        first = self._matrix.getOwnershipRange()[0]
        for field in self._fields:
            rows = PETSc.IS().createGeneral((first + field.rows).astype(PETSc.IntType), self._comm)
            rows.setBlockSize(field.width)
            pc.setFieldSplitIS((field.name, rows))
            rows.destroy()
        ksp.setFromOptions()
        if pc.getType() == "fieldsplit":
            pc.setUp()
            for part, field in zip(pc.getFieldSplitSubKSP(), self._fields, strict=True):
                part.setType("preonly")
                self._set_multigrid(part, field)
        return ksp

    def _set_multigrid(self, ksp: PETSc.KSP, field: Field) -> None:
        ksp.getPC().setType("gamg")
        if field.modes is not None:
            matrix = ksp.getOperators()[1]
            # PETSc wants the modes orthonormal.
            gram = self._comm.allreduce(field.modes @ field.modes.T)
            vectors = [matrix.createVecLeft() for _ in field.modes]
            orthonormal = np.linalg.solve(np.linalg.cholesky(gram), field.modes)
            for vector, mode in zip(vectors, orthonormal, strict=True):
                vector.array[:] = mode
            space = PETSc.NullSpace().create(vectors=vectors, comm=self._comm)
            matrix.setNearNullSpace(space)
            for owned in (space, *vectors):
                owned.destroy()
        ksp.setFromOptions()

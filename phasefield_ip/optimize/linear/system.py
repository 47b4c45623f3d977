"""The condensed Newton system, Eq. (20) of the paper, and the interface of its solvers."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...runtime.hessian import Hessian
from ...runtime.parallel import Floats, Indices, Mask, anywhere, total
from ..problem import NotConverged
from .shared_matrix import SharedPattern

OPTIONS_PREFIX = "phasefield_ip_"

ACCURATE = 1e-3
"""The default relative error of an iterative solve, as in a test of curvature."""

TRUSTED_CHANGE = 4.0
"""The factor by which a diagonal entry may change before an earlier matrix is wrong for its row. A
bound that becomes active or inactive changes it by orders of magnitude."""

_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


@dataclass(frozen=True)
class NewtonMatrix:
    """The matrix H + diag(`diagonal`) on the `free` unknowns.

    The entries between `block` and the other unknowns are multiplied by `coupling`.
    """

    hessian: Hessian
    free: Mask
    diagonal: Floats
    block: Mask | None = None
    coupling: float = 1.0
    right_side: Floats | None = None
    """The right-hand side, if known. A Krylov solver tests the curvature as it solves for it."""
    accuracy: float = ACCURATE
    """The relative error, in the energy norm, that an iterative solve may leave."""

    @property
    def comm(self) -> MPI.Comm:
        comm: MPI.Comm = self.hessian.sparse.comm.tompi4py()
        return comm

    @property
    def size(self) -> int:
        """The number of rows on all ranks."""
        return int(self.hessian.sparse.getSize()[0])

    def restricted(self, rows: Mask, sparse: PETSc.Mat) -> "NewtonMatrix":
        """The matrix on these `rows`, given that part of the sparse Hessian."""
        hessian = Hessian(sparse, tuple(factor[rows] for factor in self.hessian.low_rank))
        block = None if self.block is None else self.block[rows]
        return NewtonMatrix(hessian, self.free[rows], self.diagonal[rows], block, self.coupling)


@dataclass
class LinearWork:
    factorizations: int = 0
    """For a Krylov solver, the set-ups of its preconditioner."""
    inertia_factorizations: int = 0
    """Those of `factorizations` that the published method makes for their inertia alone."""
    factorization_seconds: float = 0.0
    inertia_seconds: float = 0.0
    krylov_iterations: int = 0


@dataclass
class LinearMap:
    """A function of arrays, as the context of a PETSc matrix or preconditioner of type python."""

    function: Callable[[Floats], Floats]

    def mult(self, _: PETSc.Object, vector: PETSc.Vec, image: PETSc.Vec) -> None:
        image.array[:] = self.function(vector.array_r)

    apply = mult


def multiply(matrix: PETSc.Mat, vector: Floats) -> Floats:
    right, left = matrix.createVecs()
    right.array[:] = vector
    matrix.mult(right, left)
    product: Floats = left.array_r.copy()
    right.destroy()
    left.destroy()
    return product


def hessian_times(hessian: Hessian, vector: Floats) -> Floats:
    product = multiply(hessian.sparse, vector)
    for factor in hessian.low_rank:
        product += factor * total(hessian.sparse.comm.tompi4py(), factor @ vector)
    return product


def diagonal_of(matrix: PETSc.Mat) -> Floats:
    vector = matrix.getDiagonal()
    diagonal: Floats = vector.array_r.copy()
    vector.destroy()
    return diagonal


def part_of(matrix: PETSc.Mat, own_nodes: Indices) -> PETSc.Mat:
    """The submatrix of some nodes, in the numbering of this rank."""
    width = matrix.getBlockSize()
    nodes = matrix.getOwnershipRange()[0] // width + own_nodes
    chosen = PETSc.IS().createBlock(width, nodes.astype(PETSc.IntType), matrix.comm)
    part = matrix.createSubMatrix(chosen, chosen)
    chosen.destroy()
    return part


def part_by_rows(whole: PETSc.Mat, own_rows: Indices, width: int = 1) -> PETSc.Mat:
    """The submatrix of single rows of an AIJ matrix, with blocks of this `width`."""
    numbers = whole.getOwnershipRange()[0] + own_rows
    chosen = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), whole.comm)
    chosen.setBlockSize(width)
    part = whole.createSubMatrix(chosen, chosen)
    chosen.destroy()
    return part


class LinearSolver:
    """Solves a sequence of Newton systems that share one sparsity pattern."""

    counts_inertia: bool
    """Whether `factorize` counts all negative eigenvalues."""
    has_factor = True
    """Whether it solves with a factor of the whole matrix, which quasi-Newton steps can reuse."""

    def __init__(self, work: LinearWork) -> None:
        self.work = work
        self.definite_diagonal: Floats | None = None
        """The last matrix's diagonal, infinite at fixed unknowns; None unless it was definite."""
        self.hessian_diagonal: Floats | None = None
        """The last Hessian's diagonal, from which a warm start estimates the curvature."""
        self._matrix: PETSc.Mat = PETSc.Mat()
        self._ksp: PETSc.KSP = PETSc.KSP()
        self.pattern = SharedPattern()

    def factorize(self, system: NewtonMatrix) -> int | None:
        """Return the number of negative eigenvalues found, or None if the matrix is singular."""
        self.definite_diagonal = None
        self._diagonal = diagonal = self._fill(system)
        started = time.perf_counter()
        negative = self._prepare(system)
        self.work.factorization_seconds += time.perf_counter() - started
        if negative == 0:
            self.definite_diagonal = np.where(system.free, diagonal, np.inf)
        return negative

    def count_negative(self, system: NewtonMatrix) -> int | None:
        """As `factorize`, for a caller that will not solve."""
        return self.factorize(system)

    def solve(self, right_side: Floats) -> Floats:
        solution = self._apply(right_side)
        if anywhere(self._comm, self._failed() or not np.isfinite(solution).all()):
            raise NotConverged(
                f"a linear solve failed (KSP status {self._ksp.getConvergedReason()})"
            )
        return solution

    def close(self) -> None:
        if self._matrix:
            for owned in (self._ksp, self._matrix, self._left, self._right):
                owned.destroy()

    def _prepare(self, system: NewtonMatrix) -> int | None:
        raise NotImplementedError

    def _matrix_like(self, hessian: PETSc.Mat) -> PETSc.Mat:
        return hessian.duplicate()

    def _scales(self, diagonal: Floats) -> Floats:
        """The diagonal of S, where the matrix A is solved as S A S."""
        return np.ones_like(diagonal)

    def _failed(self) -> bool:
        return bool(self._ksp.getConvergedReason() < 0)

    def _apply(self, right_side: Floats) -> Floats:
        self._right.array[:] = right_side * self._scaling
        self._ksp.solve(self._right, self._left)
        return np.asarray(self._left.array_r * self._scaling)

    def _fill(self, system: NewtonMatrix) -> Floats:
        """Form the system's sparse part, and return the magnitudes of its diagonal."""
        hessian = system.hessian.sparse
        if not self._matrix:
            self._matrix = self._matrix_like(hessian)
            self._left, self._right = hessian.createVecs()
            self._comm = system.comm
        matrix, vector = self._matrix, self._left
        hessian.getDiagonal(vector)
        self.hessian_diagonal = vector.array_r.copy()
        diagonal = np.abs(vector.array_r) + system.diagonal
        if anywhere(self._comm, ~np.isfinite(diagonal)):
            raise NotConverged("the Hessian is not finite")
        diagonal = np.where(diagonal > 0, diagonal, 1)
        scales = self._scales(diagonal)
        self._scaling = system.free * scales
        hessian.copy(matrix, _SAME_PATTERN)
        if system.block is not None and system.coupling != 1:
            # With S = ±1 by block, S H S is H with its coupling negated.
            vector.array[:] = np.where(system.block, -1, 1)
            matrix.diagonalScale(vector, vector)
            matrix.scale((1 - system.coupling) / 2)
            self.pattern.add(matrix, (1 + system.coupling) / 2, hessian)
        vector.array[:] = self._scaling
        matrix.diagonalScale(vector, vector)
        vector.array[:] = np.where(system.free, system.diagonal, diagonal) * scales**2
        matrix.setDiagonal(vector, PETSc.InsertMode.ADD)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return diagonal

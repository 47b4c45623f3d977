"""The coarse levels of one field, by PETSc's smoothed-aggregation multigrid, GAMG."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...runtime.parallel import Floats, Indices
from .system import OPTIONS_PREFIX, part_by_rows

PREFIX = f"{OPTIONS_PREFIX}iterative_"

_SMOOTHER = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
"""One symmetric Gauss-Seidel sweep. The default, Chebyshev's, needs an estimate of the largest
eigenvalue; on stretched cells that is too low, and the preconditioner becomes indefinite."""

_COARSEST = {"pc_gamg_coarse_eq_limit": 500}
"""The size of the coarsest level. It is quick to factorise, and a coarser one would describe
bending poorly."""

_AGGREGATES = {"pc_gamg_threshold": 0.003, "pc_gamg_aggressive_coarsening": 3}
"""The weakest link within an aggregate, and the levels that have large ones. Links across a very
soft layer are weaker, so that the coarse levels can move its two sides apart. Small aggregates
would leave a nearly full matrix, which takes as long to form as all the rest."""


@dataclass(frozen=True)
class Field:
    """The owned unknowns of one field, `width` for each node, and its near-null space `modes`."""

    name: str
    rows: Indices
    width: int
    modes: Floats | None = None


class CoarseLevels:
    """The levels of one field's GAMG, below the finest. Those of `plain` aggregation are made in a
    fifth of the time, and need about twice the iterations for an accurate solve."""

    def __init__(self, whole: PETSc.Mat, field: Field, *, alone: bool, plain: bool) -> None:
        self.rows = field.rows
        matrix = part_by_rows(whole, field.rows, field.width)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        if field.modes is not None:
            _set_near_null_space(matrix, field.modes)
        prefix = f"{PREFIX}fieldsplit_{field.name}_"
        self._ksp = _new_gamg(matrix, prefix, PREFIX if alone else prefix, plain)
        self._residual, self._correction = matrix.createVecs()
        matrix.destroy()
        pc = self._ksp.getPC()
        count = pc.getMGLevels() if pc.getType() == "gamg" else 1
        self._interpolations = [pc.getMGInterpolation(level) for level in range(1, count)]
        self._solvers = [pc.getMGSmoother(level) for level in range(count - 1)]
        self._vectors = [[each.createVecRight() for _ in range(3)] for each in self._interpolations]

    def correction(self, residual: Floats) -> Floats:
        self._residual.array[:] = residual
        if self._solvers:
            self._correction.zeroEntries()
            self._add_correction(len(self._solvers) - 1, self._residual, self._correction)
        else:
            # The field is too small to coarsen, or the user has chosen another preconditioner.
            self._ksp.solve(self._residual, self._correction)
        return np.asarray(self._correction.array_r)

    def _add_correction(self, level: int, finer_residual: PETSc.Vec, finer: PETSc.Vec) -> None:
        """A V-cycle from this level down. Level 0 is the coarsest, and is solved exactly."""
        solver, interpolation = self._solvers[level], self._interpolations[level]
        right_side, step, residual = self._vectors[level]
        interpolation.multTranspose(finer_residual, right_side)
        step.zeroEntries()
        solver.solve(right_side, step)
        if level:
            solver.getOperators()[0].mult(step, residual)
            residual.aypx(-1, right_side)
            self._add_correction(level - 1, residual, step)
            solver.solve(right_side, step)
        interpolation.multAdd(step, finer, finer)

    def close(self) -> None:
        vectors = (vector for level in self._vectors for vector in level)
        parts = (*self._solvers, *self._interpolations, self._residual, self._correction)
        for owned in (*vectors, *parts, self._ksp):
            owned.destroy()


def _new_gamg(matrix: PETSc.Mat, prefix: str, pc_prefix: str, plain: bool) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    pc = ksp.getPC()
    pc.setOptionsPrefix(pc_prefix)
    pc.setType("gamg")
    pc.setGAMGSmooths(int(not plain))
    options = PETSc.Options(pc.getOptionsPrefix())
    for name, value in (_SMOOTHER | _COARSEST | _AGGREGATES).items():
        if name not in options:
            options[name] = value
    ksp.setFromOptions()
    ksp.setUp()
    ksp.viewFromOptions("-ksp_view")  # PETSc would wait for a solve
    return ksp


def _set_near_null_space(matrix: PETSc.Mat, modes: Floats) -> None:
    comm = matrix.comm.tompi4py()
    # PETSc wants the modes orthonormal.
    orthonormal = np.linalg.solve(np.linalg.cholesky(comm.allreduce(modes @ modes.T)), modes)
    vectors = [matrix.createVecLeft() for _ in modes]
    for vector, mode in zip(vectors, orthonormal, strict=True):
        vector.array[:] = mode
    space = PETSc.NullSpace().create(vectors=vectors, comm=comm)
    matrix.setNearNullSpace(space)
    for owned in (space, *vectors):
        owned.destroy()

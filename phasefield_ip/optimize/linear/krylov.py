"""Conjugate gradients with algebraic multigrid, for systems too large to factorise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from ...runtime.parallel import Floats, Indices, Mask, total
from .conjugate_gradients import ConjugateGradients
from .patch import rows_round
from .system import OPTIONS_PREFIX, LinearWork, NewtonMatrix, multiply

_PREFIX = f"{OPTIONS_PREFIX}iterative_"

_MOST_ITERATIONS = 1000
"""It only limits the cost of one solve, since a truncated solve still gives a descent direction."""

_CYCLE_COST, _SET_UP_CYCLES = 3.0, 30
"""An iteration counts as three factor entries for each entry of the matrix, and a set-up as 30
iterations. They take about four times that. The low count renews the hierarchy sooner, which keeps
the patch small."""

_SMOOTHER = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
"""One symmetric Gauss-Seidel sweep. The default, Chebyshev's, needs an estimate of the largest
eigenvalue; on stretched cells that is too low, and the preconditioner becomes indefinite."""

_COARSEST = {"pc_gamg_coarse_eq_limit": 500}
"""A level this small is quick to factorise, and coarser ones would describe bending poorly."""

_STRONG_COUPLING = 0.03
"""Of Σ a_ij² / (a_ii a_jj), over the unknowns j of the other block. A multigrid for each field
misses that coupling, so the patch takes it."""

_PROBES = 3
"""The random vectors that estimate that sum. The patch's overlap covers the nodes that they
miss."""

_COUPLED_SHARE, _MOST_COUPLED = 0.2, 40_000
"""The strongest coupling fills at most this share of the unknowns, and this many."""


@dataclass(frozen=True)
class Field:
    """The owned unknowns of one field, `width` for each node, and its near-null space `modes`."""

    name: str
    rows: Indices
    width: int
    modes: Floats | None = None


class KrylovSolver(ConjugateGradients):
    """One algebraic multigrid for each field, and a factor of the part where they are coupled.

    It cannot count eigenvalues. It reports one negative eigenvalue if it meets negative curvature.
    """

    counts_inertia = False
    _overlap = 2

    def __init__(self, work: LinearWork, fields: Sequence[Field], patch_work: LinearWork) -> None:
        super().__init__(work, patch_work)
        self._fields, self._multigrid = fields, PETSc.PC()

    def _prepare(self, system: NewtonMatrix) -> int | None:
        if system.right_side is None:
            # A random vector has a component in every mode, so a negative one is likely to show.
            noise = np.random.default_rng(self._comm.rank).normal(size=len(system.free))
            system = replace(system, right_side=noise * np.sqrt(self._diagonal))
        coupled = self._strongly_coupled(system)
        rows = None if self._is_worn else self._patch_rows(system, coupled)
        if rows is not None:
            negative = self._iterate(system, rows, 2 * _SET_UP_CYCLES)
            # An old preconditioner may itself be what is indefinite.
            if negative == 0 or (negative and not self._blames_preconditioner):
                return negative
        self._renew(system)
        return self._iterate(system, rows_round(system, coupled, self._overlap), _MOST_ITERATIONS)

    def _strongly_coupled(self, system: NewtonMatrix) -> Mask:
        if system.block is None:
            return np.zeros_like(system.free)
        random, scales = np.random.default_rng(self._comm.rank), system.free / self._diagonal**0.5
        probes = random.choice([-1, 1], (_PROBES, len(scales))) * scales * ~system.block
        images = [multiply(system.hessian, probe, outer=False) * scales for probe in probes]
        strength, least = np.mean(np.square(images), axis=0) * system.block, _STRONG_COUPLING
        most = min(_COUPLED_SHARE * system.hessian.getSize()[0], _MOST_COUPLED)
        while total(self._comm, rows_round(system, strength > least, self._overlap)) > most:
            least *= 2
        return np.asarray(strength > least)

    def _watched(self, system: NewtonMatrix) -> Mask | bool:
        """A change in `system.block` needs no patch. That part of the matrix is well conditioned,
        and its strongly coupled unknowns are in the patch already."""
        return True if system.block is None else ~system.block

    def _configure(self, ksp: PETSc.KSP) -> None:
        ksp.setOptionsPrefix(_PREFIX)

    def _failed(self) -> bool:
        """Conjugate gradients that were cut short still give a direction of descent. With an old
        hierarchy, a new one is tried first."""
        cut_short = self._ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
        return super()._failed() and not (cut_short and len(self._costs) <= 1)

    def _apply_whole(self, residual: Floats) -> Floats:
        right, left = self._scratch
        right.array[:] = residual
        self._multigrid.apply(right, left)
        return np.array(left.array_r)

    def _renew(self, system: NewtonMatrix) -> None:
        self._multigrid.destroy()
        self._multigrid = pc = PETSc.PC().create(self._comm)
        pc.setOptionsPrefix(_PREFIX)
        # GAMG needs both triangles, and a matrix that does not change under its smoother.
        pc.setOperators(whole := self._matrix.convert("aij", PETSc.Mat()))
        whole.destroy()
        if len(self._fields) == 1:
            self._set_multigrid(pc, self._fields[0])
        else:
            self._split_by_field(pc)
        pc.setUp()
        pc.setReusePreconditioner(True)
        self.work.factorizations += 1
        self._application_cost = _CYCLE_COST * self._matrix.getInfo()["nz_used"]
        self._renewal_cost = _SET_UP_CYCLES * self._application_cost
        self._renewed(np.where(system.free, self._diagonal, np.inf))

    def _split_by_field(self, pc: PETSc.PC) -> None:
        pc.setType("fieldsplit")
        pc.setFieldSplitType(PETSc.PC.CompositeType.ADDITIVE)
        first = self._matrix.getOwnershipRange()[0]
        for field in self._fields:
            rows = PETSc.IS().createGeneral((first + field.rows).astype(PETSc.IntType), self._comm)
            rows.setBlockSize(field.width)
            pc.setFieldSplitIS((field.name, rows))
            rows.destroy()
        pc.setFromOptions()
        if pc.getType() == "fieldsplit":
            pc.setUp()
            for part, field in zip(pc.getFieldSplitSubKSP(), self._fields, strict=True):
                part.setType("preonly")
                self._set_multigrid(part.getPC(), field)
                part.setFromOptions()

    def _set_multigrid(self, pc: PETSc.PC, field: Field) -> None:
        pc.setType("gamg")
        options = PETSc.Options(pc.getOptionsPrefix())
        for name, value in (_SMOOTHER | _COARSEST).items():
            if name not in options:
                options[name] = value
        if field.modes is not None:
            matrix = pc.getOperators()[1]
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
        pc.setFromOptions()

    def close(self) -> None:
        super().close()
        self._multigrid.destroy()

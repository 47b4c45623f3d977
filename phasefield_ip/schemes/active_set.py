"""Alternate minimisation with PETSc's reduced-space active-set method (Benson and Munson, 2006).

It shares no minimisation algorithm with the interior-point schemes, so it can check them.
"""

import time

import numpy as np
from petsc4py import PETSc

from ..body.body import Body
from ..body.load_step import LoadStep
from ..fem.objective import Objective
from ..fem.variables import Point
from ..optimize.linear.system import OPTIONS_PREFIX, LinearMap, hessian_times
from ..optimize.problem import BoundedProblem, NotConverged
from ..physics.fields import DISPLACEMENT, STANDARD_FIELDS
from ..problem.solver import Solver
from ..runtime.hessian import Hessian
from .base import objective_of
from .effort import Recorder
from .staggered import Staggered

_MOST_NEWTON_ITERATIONS = 500
"""The most Newton iterations: ten times PETSc's default, because the active set may advance by only
one layer of nodes in each."""

_LINEAR_TOLERANCE = 1e-8
"""The relative residual of GMRES. It is far below what a Newton step gains."""

_REASON = PETSc.SNES.ConvergedReason


class ActiveSet(Staggered):
    """Newton with a line search for equilibrium; reduced-space active sets for κ and α."""

    extrapolates = False

    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        super().__init__(body, settings, recorder)
        self._snes: dict[str, _BlockSolver] = {}

    def solve_block(
        self, step: LoadStep, problem: BoundedProblem, tolerance: float
    ) -> tuple[Point, int]:
        objective, iterative = objective_of(problem), self.settings.linear == "iterative"
        # Equilibrium has no active set, and a cracked body needs our own multigrid. SNES seeks a
        # root, which need not be a minimum unless the energy is convex.
        is_equilibrium = objective.names == self.unbounded
        if is_equilibrium and (iterative or not self.body.potential.convex_at_fixed_damage):
            return super().solve_block(step, problem, tolerance)
        if (name := objective.names[0]) not in self._snes:
            self._snes[name] = _BlockSolver(objective, self.recorder, iterative=iterative)
        return self._snes[name].solve(step, problem, tolerance)

    def close(self) -> None:
        super().close()
        for solver in self._snes.values():
            solver.close()


class _BlockSolver:
    def __init__(self, objective: Objective, recorder: Recorder, *, iterative: bool) -> None:
        self._recorder = recorder
        self._name = objective.names[0]
        self._matrix = objective.hessian(objective.start).sparse
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._vectors = [self._matrix.createVecLeft() for _ in range(4)]
        self._snes = snes = PETSc.SNES().create(objective.comm)
        snes.setOptionsPrefix(f"{OPTIONS_PREFIX}{self._name}_")
        snes.setType("newtonls" if self._name == DISPLACEMENT else "vinewtonrsls")
        snes.setFunction(self._residual, self._vectors[1])
        snes.setConvergenceTest(self._test)
        snes.setTolerances(stol=0, max_it=_MOST_NEWTON_ITERATIONS)
        snes.setMaxFunctionEvaluations(-2)  # no limit
        # The energy is piecewise quadratic in α and in κ, or nearly so, and needs no line search.
        is_quadratic = self._name in STANDARD_FIELDS and self._name != DISPLACEMENT
        snes.getLineSearch().setType("basic" if is_quadratic else "bt")
        # Dissipation control adds a dense term of rank one, which costs one more GMRES iteration.
        product = LinearMap(lambda vector: hessian_times(self._hessian, vector))
        self._operator = PETSc.Mat().createPython(self._matrix.getSizes(), product, snes.comm)
        snes.setJacobian(self._jacobian, self._operator, self._matrix)
        ksp = snes.getKSP()
        ksp.setType("gmres" if iterative else "preonly")
        ksp.setTolerances(rtol=_LINEAR_TOLERANCE, atol=0)
        # A bounded field varies over a few cells, so its matrix is well conditioned.
        ksp.getPC().setType("jacobi" if iterative else "cholesky")
        ksp.getPC().setFactorSolverType("mumps")
        # By default, SNES takes whatever is within 1e-8 of a bound to be on it, in any units.
        options = PETSc.Options(snes.getOptionsPrefix())
        options["snes_vi_zero_tolerance"] = 0.0
        snes.setFromOptions()
        del options["snes_vi_zero_tolerance"]

    def solve(self, step: LoadStep, problem: BoundedProblem, tolerance: float) -> tuple[Point, int]:
        objective = objective_of(problem)
        self._step, self._objective, self._tolerance = step, objective, tolerance
        x, _, lower, upper = self._vectors
        self._problem, self._constrained = problem, problem.lower >= problem.upper
        x.array[:] = np.clip(objective.start, problem.lower, problem.upper)
        if self._name != DISPLACEMENT:
            lower.array[:], upper.array[:] = problem.lower, problem.upper.clip(max=PETSc.INFINITY)
            self._snes.setVariableBounds(lower, upper)
        if not objective.is_local:
            self._snes.getKSP().setType("gmres")
        self._stopped: BaseException | None = None
        self._snes.solve(None, x)
        if self._stopped:
            raise self._stopped
        if (reason := self._snes.getConvergedReason()) <= 0:
            names = {code: name for name, code in vars(_REASON).items() if isinstance(code, int)}
            raise NotConverged(f"SNES stopped on the {self._name} with {names.get(reason, reason)}")
        solution = np.clip(x.array_r, problem.lower, problem.upper)
        return objective.point_at(solution), int(self._snes.getIterationNumber())

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._gradient = self._objective.gradient(x.array_r)
        residual.array[:] = np.where(self._constrained, 0, self._gradient)

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, _: PETSc.Mat, matrix: PETSc.Mat) -> None:
        hessian = self._objective.hessian(x.array_r)
        low_rank = tuple(factor * ~self._constrained for factor in hessian.low_rank)
        self._hessian = Hessian(matrix, low_rank)
        rows = np.flatnonzero(self._constrained) + matrix.getOwnershipRange()[0]
        matrix.zeroRowsColumns(rows.astype(PETSc.IntType))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._assembled = time.perf_counter()
        self._recorder.effort.factorizations += 1

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """The convergence test of the interior-point schemes, so that their times compare."""
        x, problem = snes.getSolution().array_r, self._problem
        if iteration:
            self._recorder.effort.factorization_seconds += time.perf_counter() - self._assembled
            residuals = problem.kkt_residuals(x, self._gradient)
            try:
                self._recorder.iteration(self._step, self._objective, self._name, x, residuals)
            except BaseException as error:
                # An exception that passed through PETSc would leave SNES unusable, so it waits.
                self._stopped = error
                return int(_REASON.DIVERGED_MAX_IT)
        converged = problem.stationarity(x, self._gradient) <= self._tolerance
        return int(_REASON.CONVERGED_FNORM_ABS if converged else _REASON.ITERATING)

    def close(self) -> None:
        for owned in (self._snes, self._operator, *self._vectors):
            owned.destroy()

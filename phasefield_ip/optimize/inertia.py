"""Making the Newton matrix positive definite, so that its step goes downhill."""

from petsc4py import PETSc

from ..parallel import Floats
from .interior import Iterate
from .linear import DirectSolver, NewtonMatrix
from .problem import BoundedProblem, NotConverged

ROUNDING = 1e-14
"""The share of the diagonal that is always added, so that flat directions count as stable."""

_FIRST_WEAKENING, _LEAST_WEAKENING = 0.1, 0.01
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-8, 1e8


def curvature_of(problem: BoundedProblem, hessian: PETSc.Mat) -> Floats:
    """|Hᵢᵢ|, kept above zero."""
    vector = hessian.getDiagonal()
    curvature: Floats = abs(vector.array_r) + ROUNDING * problem.force / problem.size
    vector.destroy()
    return curvature


class WeakenedCoupling:
    """Scales the coupling of the two blocks by 1 − `weakening`; if no scaling helps, adds `shift`
    times the diagonal.

    Both follow the line search like a trust region: they fall after a full step and rise after a
    short one. Starting from the last values wastes few factorisations.
    """

    def __init__(self) -> None:
        self.weakening = 0.0
        self.shift = 0.0

    @property
    def amount(self) -> float:
        return self.weakening + self.shift

    def factorize(self, point: Iterate, hessian: PETSc.Mat, solver: DirectSolver) -> None:
        problem = point.interior.problem
        self._follow(point.primal_length)
        barrier = point.barrier_curvature()
        while True:
            diagonal = barrier + (ROUNDING + self.shift) * point.curvature
            system = NewtonMatrix(
                hessian, point.interior.free, diagonal, problem.block, 1 - self.weakening
            )
            if solver.factorize(system) == 0:
                return
            self._raise(has_blocks=problem.block is not None)

    def _follow(self, length: float) -> None:
        if length >= 1:
            self.weakening = self.weakening / 2 if self.weakening > _LEAST_WEAKENING else 0.0
            self.shift = self.shift / 4 if self.shift > _LEAST_SHIFT else 0.0
        elif length < 0.3:
            self.weakening = min(2 * self.weakening, 1.0)
            self.shift *= 2
            if length < 1e-3:
                self.shift = max(5 * self.shift, _LEAST_SHIFT)

    def _raise(self, *, has_blocks: bool) -> None:
        if has_blocks and self.weakening < 1 and not self.shift:
            self.weakening = min(3 * self.weakening, 1.0) or _FIRST_WEAKENING
        elif self.shift < _MOST_SHIFT:
            self.weakening = min(self.weakening, _FIRST_WEAKENING)
            self.shift = 8 * self.shift or _FIRST_SHIFT
        else:
            raise NotConverged("no shift made the Newton matrix positive definite")

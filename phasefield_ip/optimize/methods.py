"""The decisions of the interior-point loop, and the two sets of them that we ship."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from petsc4py import PETSc

from ..parallel import Floats, Mask
from . import barrier, line_search, starts, stopping
from .inertia import IdentityShift, WeakenedCoupling
from .interior import Interior, Iterate
from .linear import DirectSolver


class Correction(Protocol):
    @property
    def amount(self) -> float: ...

    def factorize(self, point: Iterate, hessian: PETSc.Mat, solver: DirectSolver) -> None: ...


@dataclass(frozen=True)
class Method:
    start: Callable[[Interior, Floats, PETSc.Mat, DirectSolver], Iterate]
    correction: Callable[[], Correction]
    barrier: Callable[[Iterate, DirectSolver], float]
    advance: Callable[[Iterate, Floats], Iterate]
    residuals: Callable[[Iterate], Floats]
    solution: Callable[[Iterate, float, float], Floats | None]


TUNED = Method(
    start=starts.warm_start,
    correction=WeakenedCoupling,
    barrier=barrier.follow_residual,
    advance=line_search.projected_search,
    residuals=Iterate.residuals,
    solution=stopping.exact_solution,
)


def published(stabilized: Mask | None = None) -> Method:
    """Algorithm 2 of Wambacq et al. (2021), with Algorithm 1 on the `stabilized` unknowns."""
    return Method(
        start=starts.affine_start,
        correction=lambda: IdentityShift(stabilized),
        barrier=barrier.cubic_centring,
        advance=line_search.damped_step,
        residuals=stopping.absolute_residuals,
        solution=stopping.interior_solution,
    )

"""The second derivative of an energy, as the assembler hands it to the optimiser."""

from dataclasses import dataclass

from petsc4py import PETSc

from .parallel import Floats, Mask


@dataclass(frozen=True)
class Hessian:
    """The symmetric matrix `sparse` + Σ v vᵀ. Arrays hold the entries that this rank owns."""

    sparse: PETSc.Mat
    """It stores its diagonal, and keeps its pattern from one assembly to the next."""
    low_rank: tuple[Floats, ...] = ()
    """The vectors v. Their outer products would be dense if they were assembled."""
    direct_rows: Mask | None = None
    """The rows that are too ill-conditioned for multigrid's smoother, and need a direct solve."""
    slivers: Mask | None = None
    """More such rows. They are whole cells, and need no overlap."""
    shifted: Floats | float = 1.0
    """Each row's share of a shift. One for a few rows should not slow all the others."""

"""A sparse matrix A that stands for A + v vᵀ, which would be dense if it were assembled."""

from petsc4py import PETSc

from .parallel import Floats

_KEY = "outer_factor"


def with_outer_factor(matrix: PETSc.Mat, factor: Floats | None) -> PETSc.Mat:
    """Attach the owned entries of v to the matrix, or with None remove them."""
    matrix.setAttr(_KEY, factor)
    return matrix


def outer_factor(matrix: PETSc.Mat) -> Floats | None:
    factor: Floats | None = matrix.getAttr(_KEY)
    return factor

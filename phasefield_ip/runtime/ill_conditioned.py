"""A Hessian's note of the nodes at which it is too ill-conditioned for a smoother."""

from petsc4py import PETSc

from .parallel import Mask

_KEY = "ill_conditioned_nodes"


def with_ill_conditioned_nodes(matrix: PETSc.Mat, nodes: Mask | None) -> PETSc.Mat:
    """Attach one flag for each owned block row."""
    matrix.setAttr(_KEY, nodes)
    return matrix


def ill_conditioned_nodes(matrix: PETSc.Mat) -> Mask | None:
    nodes: Mask | None = matrix.getAttr(_KEY)
    return nodes

"""PETSc matrices with one block of unknowns a node."""

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from ..runtime.parallel import Indices
from .nodes import Nodes
from .packing import ReadyForm


def _node_pairs(nodes: Nodes, cells: Indices) -> tuple[Indices, Indices]:
    """Every ordered pair of local nodes that share one of these cells."""
    corners = nodes.of_cells[cells]
    starts = np.arange(len(cells) + 1) * corners.shape[1]
    layout = (np.ones(corners.size, dtype=bool), corners.ravel(), starts)
    incidence = csr_array(layout, shape=(len(cells), nodes.size))
    rows, columns = (incidence.T @ incidence).nonzero()
    return rows, columns


def upper_matrix(
    nodes: Nodes, width: int, own: Indices, cells: Indices, *, spare_node: bool = False
) -> PETSc.Mat:
    """An empty upper-triangular matrix, all that MUMPS reads, on the `own` nodes of each rank.

    It takes the mesh's local node numbers, and drops the entries of other nodes. A `spare_node`
    comes last, with room for a full column.
    """
    comm, first = nodes.comm, sum(nodes.comm.allgather(len(own))[: nodes.comm.rank])
    numbers = np.zeros(nodes.size)
    numbers[own] = first + np.arange(len(own)) + 1
    numbering = (nodes.summed(numbers) - 1).astype(PETSc.IntType)

    rows, columns = _node_pairs(nodes, cells)
    upper = nodes.summed(np.bincount(rows, numbering[columns] >= numbering[rows], nodes.size))[own]
    size = len(own) + (spare_node and comm.rank == comm.size - 1)
    upper = np.append(upper + spare_node, 1)[:size]
    on_later_ranks = comm.allreduce(size) - first - size
    counts = (np.minimum(upper, most).astype(PETSc.IntType) for most in (size, on_later_ranks))

    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(((width * size, None),) * 2, bsize=width)
    matrix.setType("sbaij")
    matrix.setPreallocationNNZ(tuple(counts) if size else (0, 0))
    # DOLFINx ignores failed insertions, so PETSc must accept entries beyond the preallocation.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    mapping = PETSc.LGMap().create(numbering, bsize=width, comm=comm)
    matrix.setLGMap(mapping, mapping)
    mapping.destroy()
    return matrix


def assemble(matrix: PETSc.Mat, ready: ReadyForm) -> PETSc.Mat:
    if matrix.isAssembled():
        matrix.zeroEntries()
    dolfinx.fem.petsc.assemble_matrix(matrix, ready.form, coeffs=ready.coefficients)
    matrix.assemble()
    return matrix


def assemble_shared(matrix: PETSc.Mat, inner: ReadyForm, border: ReadyForm) -> PETSc.Mat:
    """Reassemble, on several ranks, an `upper_matrix` of all nodes that was assembled before.

    PETSc inserts into a parallel matrix far more slowly than into a rank's own block. So the
    `inner` cells, which have no ghost node, go straight into that block.
    """
    matrix.zeroEntries()
    for target, ready in ((matrix.getDiagonalBlock(), inner), (matrix, border)):
        dolfinx.fem.petsc.assemble_matrix(target, ready.form, coeffs=ready.coefficients)
    matrix.assemble()
    return matrix


def number_own_block(matrix: PETSc.Mat) -> None:
    """Let the rank's own block take the mesh's local numbers of the owned nodes."""
    own, width = matrix.getDiagonalBlock(), matrix.getBlockSize()
    numbering = np.arange(own.getSize()[0] // width, dtype=PETSc.IntType)
    mapping = PETSc.LGMap().create(numbering, bsize=width, comm=own.comm)
    own.setLGMap(mapping, mapping)
    mapping.destroy()

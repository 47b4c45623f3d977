"""PETSc matrices with equally wide blocks of unknowns."""

from collections.abc import Sequence

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array, csr_array

from ..runtime.lookup import first_number
from ..runtime.parallel import Indices
from .blocks import Blocks
from .packing import ReadyForm


def _block_pairs(blocks: Blocks, cells: Indices) -> tuple[Indices, Indices]:
    """Every ordered pair of local blocks that share one of these cells."""
    members = blocks.of_cells(cells)
    starts = np.arange(len(cells) + 1) * members.shape[1]
    is_real = members.ravel() < blocks.size - blocks.with_modes
    incidence = csr_array((is_real, members.ravel(), starts), shape=(len(cells), blocks.size))
    incidence.eliminate_zeros()
    rows, columns = (incidence.T @ incidence).nonzero()
    return rows, columns


def block_matrix(
    blocks: Blocks,
    width: int,
    own: Indices,
    cells: Indices,
    *,
    upper: bool = True,
    spare_block: bool = False,
    further: Indices | int = 0,
) -> PETSc.Mat:
    """An empty matrix on the `own` blocks of each rank. MUMPS reads only the `upper` triangle.

    It takes the local numbers of all blocks, and drops the entries of the others. A `spare_block`
    comes last, with room for a full column. Each row has room for `further` blocks too.
    """
    comm, first = blocks.comm, first_number(blocks.comm, len(own))
    numbers = np.zeros(blocks.size)
    numbers[own] = first + np.arange(len(own)) + 1
    numbering = (blocks.summed(numbers) - 1).astype(PETSc.IntType)

    rows, columns = _block_pairs(blocks, cells)
    stored = numbering[columns] >= upper * numbering[rows]
    lengths = blocks.summed(np.bincount(rows, stored, blocks.size))[own] + further
    size = len(own) + (spare_block and comm.rank == comm.size - 1)
    lengths = np.append(lengths + spare_block, 1)[:size]
    on_other_ranks = comm.allreduce(size) - upper * first - size
    counts = (np.minimum(lengths, most).astype(PETSc.IntType) for most in (size, on_other_ranks))

    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(((width * size, None),) * 2, bsize=width)
    matrix.setType("sbaij" if upper else "baij")
    matrix.setPreallocationNNZ(tuple(counts) if size else (0, 0))
    # DOLFINx ignores failed insertions, so PETSc must accept entries beyond the preallocation.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    if upper:
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    mapping = PETSc.LGMap().create(numbering, bsize=width, comm=comm)
    matrix.setLGMap(mapping, mapping)
    mapping.destroy()
    return matrix


def assemble(
    matrix: PETSc.Mat, forms: Sequence[ReadyForm], added: Sequence[bsr_array] = ()
) -> PETSc.Mat:
    if matrix.isAssembled():
        matrix.zeroEntries()
    return add(matrix, forms, added)


def add(matrix: PETSc.Mat, forms: Sequence[ReadyForm], added: Sequence[bsr_array]) -> PETSc.Mat:
    for ready in forms:
        dolfinx.fem.petsc.assemble_matrix(matrix, ready.form, coeffs=ready.coefficients)
    return _completed(matrix, added)


def assemble_shared(
    matrix: PETSc.Mat, forms: Sequence[ReadyForm], added: Sequence[bsr_array]
) -> PETSc.Mat:
    """Reassemble, on several ranks, a `block_matrix` of all blocks that was assembled before.

    PETSc inserts into a parallel matrix far more slowly than into a rank's own block. So the
    first form, whose cells have no ghost node, goes straight into that block.
    """
    inner, *others = forms
    matrix.zeroEntries()
    for target, ready in ((matrix.getDiagonalBlock(), inner), *((matrix, each) for each in others)):
        dolfinx.fem.petsc.assemble_matrix(target, ready.form, coeffs=ready.coefficients)
    return _completed(matrix, added)


def own_blocks(matrix: PETSc.Mat, width: int) -> bsr_array:
    """This rank's rows of an AIJ matrix, in blocks."""
    starts, columns, values = matrix.getValuesCSR()
    shape = len(starts) - 1, matrix.getSize()[1]
    return csr_array((values, columns, starts), shape=shape).tobsr((width, width))


def _completed(matrix: PETSc.Mat, added: Sequence[bsr_array]) -> PETSc.Mat:
    for part in added:
        indices = (each.astype(PETSc.IntType) for each in (part.indptr, part.indices))
        matrix.setValuesBlockedCSR(*indices, part.data, PETSc.InsertMode.ADD)
    matrix.assemble()
    return matrix


def number_own_block(matrix: PETSc.Mat) -> None:
    """Let the rank's own block take the mesh's local numbers of the owned nodes."""
    own, width = matrix.getDiagonalBlock(), matrix.getBlockSize()
    numbering = np.arange(own.getSize()[0] // width, dtype=PETSc.IntType)
    mapping = PETSc.LGMap().create(numbering, bsize=width, comm=own.comm)
    own.setLGMap(mapping, mapping)
    mapping.destroy()

"""Two operations that PETSc 3.25 does entry by entry on a parallel SBAIJ matrix.

Its sum and its conversion to AIJ each take over ten times as long as the serial ones, and the sum
is wrong if PETSc is told that the patterns agree. Here each rank's own block is handled at once,
and only the few entries between ranks node by node.
"""

import numpy as np
from petsc4py import PETSc

from ...runtime.parallel import Floats, Indices

_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN

_Csr = tuple[Indices, Indices, Floats]


class SharedPattern:
    """For matrices of one sparsity pattern. Those of any other type are left to PETSc."""

    def __init__(self) -> None:
        self._border: _Border | None = None

    def add(self, target: PETSc.Mat, factor: float, term: PETSc.Mat) -> None:
        if term.getType() != "mpisbaij":
            target.axpy(factor, term, _SAME_PATTERN)
            return
        target.getDiagonalBlock().axpy(factor, term.getDiagonalBlock(), _SAME_PATTERN)
        target.setOption(PETSc.Mat.Option.ROW_ORIENTED, True)  # a submatrix comes without it
        starts, columns, values = self._between_ranks(term)
        target.setValuesCSR(starts, columns, factor * values, PETSc.InsertMode.ADD)
        target.assemble()

    def both_triangles(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """A new AIJ matrix with the same entries. It may lose the block size."""
        if matrix.getType() != "mpisbaij":
            return matrix.convert("aij", PETSc.Mat())
        sizes, comm = matrix.getSizes(), matrix.comm
        own = matrix.getDiagonalBlock().convert("aij", PETSc.Mat())
        upper = PETSc.Mat().createAIJ(sizes, csr=self._between_ranks(matrix), comm=comm)
        between = upper.transpose(PETSc.Mat())
        between.axpy(1, upper)
        parts = own.getValuesCSR(), between.getValuesCSR()
        for owned in (own, upper, between):
            owned.destroy()
        return PETSc.Mat().createAIJWithArrays(sizes, parts, comm=comm)

    def _between_ranks(self, matrix: PETSc.Mat) -> _Csr:
        self._border = self._border or _Border(matrix)
        return self._border.entries_of(matrix)


class _Border:
    """The rows of each own node that is coupled to later ranks, with its columns on those."""

    def __init__(self, pattern: PETSc.Mat) -> None:
        (first, end), width = pattern.getOwnershipRange(), pattern.getBlockSize()
        pattern.setOption(PETSc.Mat.Option.GETROW_UPPERTRIANGULAR, True)
        self._nodes, lengths = [], np.zeros(end - first, dtype=PETSc.IntType)
        for row in range(first, end, width):
            columns = pattern.getRow(row)[0]
            if len(later := columns[columns >= end]):
                rows = np.arange(row, row + width, dtype=PETSc.IntType)
                self._nodes.append((rows, later))
                lengths[rows - first] = len(later)
        self._starts = np.append(0, np.cumsum(lengths)).astype(PETSc.IntType)
        self._columns = _joined([np.tile(later, width) for _, later in self._nodes], PETSc.IntType)

    def entries_of(self, matrix: PETSc.Mat) -> _Csr:
        values = [matrix.getValues(rows, columns).ravel() for rows, columns in self._nodes]
        return self._starts, self._columns, _joined(values, float)


def _joined(pieces: list[np.ndarray], kind: type) -> np.ndarray:
    """The last rank has no pieces."""
    return np.concatenate([np.empty(0, dtype=kind), *pieces])

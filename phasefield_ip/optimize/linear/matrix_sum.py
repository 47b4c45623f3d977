"""Adding matrices of one pattern.

PETSc 3.25 adds parallel SBAIJ matrices wrongly if it is told that their patterns agree. Otherwise
it goes entry by entry, which takes 40 times as long as a serial sum.
"""

import numpy as np
from petsc4py import PETSc

from ...runtime.parallel import Indices

_SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class MatrixSum:
    """Adds each rank's own block at once, and the few entries between ranks node by node."""

    def __init__(self, pattern: PETSc.Mat) -> None:
        is_shared = pattern.getType() == "mpisbaij"
        self._between_ranks = _entries_between_ranks(pattern) if is_shared else None

    def add(self, target: PETSc.Mat, factor: float, term: PETSc.Mat) -> None:
        if self._between_ranks is None:
            target.axpy(factor, term, _SAME_PATTERN)
            return
        target.getDiagonalBlock().axpy(factor, term.getDiagonalBlock(), _SAME_PATTERN)
        target.setOption(PETSc.Mat.Option.ROW_ORIENTED, True)  # a submatrix comes without it
        for rows, columns in self._between_ranks:
            values = factor * term.getValues(rows, columns)
            target.setValues(rows, columns, values, PETSc.InsertMode.ADD)
        target.assemble()


def _entries_between_ranks(matrix: PETSc.Mat) -> list[tuple[Indices, Indices]]:
    """The rows of each own node that is coupled to later ranks, with its columns on those."""
    (first, end), width = matrix.getOwnershipRange(), matrix.getBlockSize()
    matrix.setOption(PETSc.Mat.Option.GETROW_UPPERTRIANGULAR, True)
    entries = []
    for row in range(first, end, width):
        columns = matrix.getRow(row)[0]
        if len(later := columns[columns >= end]):
            rows = np.arange(row, row + width, dtype=PETSc.IntType)
            entries.append((rows, later))
    return entries

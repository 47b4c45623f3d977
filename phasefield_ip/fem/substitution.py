"""The chain rule for a Hessian whose form is not written in the optimiser's own unknowns.

Ties and the averaged dilatation make the form's fields z a fixed linear function of the unknowns,
z = T x. UFL derives the Hessian H in z, and the one in x is Tᵀ H T.
"""

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from ..runtime.parallel import Indices
from ..supports.ties import Ties, Triplets
from .averages import Patches
from .matrices import assemble
from .nodes import Nodes
from .packing import ReadyForm


class Substitution:
    """The unknowns have `width` components a node, of which the displacement comes first. With
    `patches`, z also has their dilatations."""

    def __init__(self, nodes: Nodes, width: int, ties: Ties, patches: Patches | None) -> None:
        self._nodes, self._width, dim = nodes, width, nodes.mesh.dim
        wide = width + (len(patches.names) if patches else 0)

        def unknowns(dofs: Indices) -> Indices:
            return width * (dofs // dim) + dofs % dim

        owned = nodes.numbers[: nodes.owned, None]
        same, shifted = ((each * owned + np.arange(width)).ravel() for each in (width, wide))
        parts: list[Triplets] = [(shifted, same, np.ones(len(same)))]
        for index in range(wide - width):
            assert patches
            rows, columns, values = patches.triplets(index)
            parts.append((wide * rows + width + index, unknowns(columns), values))
        self._map = self._matrix(wide, width, parts)
        if ties.exist:
            rows, columns, values = ties.triplets()
            parts = [(same, same, np.ones(len(same))), (unknowns(rows), unknowns(columns), values)]
            factors = self._map, self._matrix(width, width, parts)
            self._map = factors[0].matMult(factors[1])
            for factor in factors:
                factor.destroy()
        self._blocks, self._inner = PETSc.Mat(), PETSc.Mat()
        self._product: PETSc.Mat | None = None

    def _matrix(self, height: int, width: int, parts: list[Triplets]) -> PETSc.Mat:
        nodes = self._nodes
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        matrix = PETSc.Mat().create(nodes.comm)
        matrix.setSizes([(size * nodes.owned, None) for size in (height, width)], (height, width))
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        matrix.setValuesCOO(values)
        return matrix

    def hessian(self, ready: ReadyForm) -> PETSc.Mat:
        """PETSc inserts a cell far sooner by blocks, but multiplies only matrices of entries."""
        if not self._blocks:
            self._blocks = dolfinx.fem.petsc.create_matrix(ready.form, kind="baij")
        starts, columns, values = assemble(self._blocks, ready).getValuesCSR()
        if not self._inner:
            self._lay_out_inner(starts, columns)
        self._inner.setValuesCOO(values[self._kept])
        self._product = self._inner.ptap(self._map, self._product)
        return self._product

    def _lay_out_inner(self, starts: Indices, columns: Indices) -> None:
        """The vertex rule couples θ only to the fields at its own node. The zeros that a cell gives
        for other nodes are dropped, or the product would reach one more ring of cells."""
        width, wide = self._width, self._blocks.getBlockSize()
        rows = np.arange(*self._blocks.getOwnershipRange(), dtype=columns.dtype)
        rows = np.repeat(rows, np.diff(starts))
        without_dilatation = (rows % wide < width) & (columns % wide < width)
        self._kept = kept = without_dilatation | (rows // wide == columns // wide)
        """Which of the assembled entries, in the order of their rows, the inner matrix holds."""
        self._inner = self._matrix(wide, wide, [(rows[kept], columns[kept], np.zeros(kept.sum()))])

    def close(self) -> None:
        for matrix in (self._product, self._inner, self._blocks, self._map):
            if matrix:
                matrix.destroy()

"""The chain rule for a Hessian whose form is not written in the optimiser's own unknowns.

Ties and the averaged dilatation make the form's fields z a fixed linear function of the unknowns,
z = T x. UFL derives the Hessian H in z, and the one in x is Tᵀ H T.
"""

import numpy as np
from petsc4py import PETSc

from ..runtime.parallel import Indices
from .matrices import assemble, node_pairs
from .nodes import Nodes
from .packing import ReadyForm
from .patches import Patches
from .ties import Ties, Triplets


class Substitution:
    """The unknowns have `width` components a node, of which the displacement comes first. With
    `patches`, z has the dilatation as one more."""

    def __init__(self, nodes: Nodes, width: int, ties: Ties, patches: Patches | None) -> None:
        self._nodes, dim = nodes, nodes.mesh.dim
        wide = width + bool(patches)

        def unknowns(dofs: Indices) -> Indices:
            return width * (dofs // dim) + dofs % dim

        owned = nodes.numbers[: nodes.owned, None]
        same, shifted = ((each * owned + np.arange(width)).ravel() for each in (width, wide))
        parts: list[Triplets] = [(shifted, same, np.ones(len(same)))]
        if patches:
            rows, columns, values = patches.triplets()
            parts.append((wide * rows + width, unknowns(columns), values))
        self._map = self._matrix(wide, width, parts)
        if ties.exist:
            rows, columns, values = ties.triplets()
            parts = [(same, same, np.ones(len(same))), (unknowns(rows), unknowns(columns), values)]
            factors = self._map, self._matrix(width, width, parts)
            self._map = factors[0].matMult(factors[1])
            for factor in factors:
                factor.destroy()
        self._inner = self._form_matrix(width, wide)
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

    def _form_matrix(self, width: int, wide: int) -> PETSc.Mat:
        """The vertex rule couples θ only to the fields at its own node. The zeros that a cell gives
        for other nodes are dropped, or the product would reach one more ring of cells."""
        nodes = self._nodes
        pairs = node_pairs(nodes, np.arange(nodes.owned_cells))
        parts: list[Triplets] = []
        for (first, second), size in ((pairs, width), ((np.arange(nodes.owned),) * 2, wide)):
            down, across = np.indices((size, size)).reshape(2, -1)
            rows = (wide * nodes.numbers[first, None] + down).ravel()
            columns = (wide * nodes.numbers[second, None] + across).ravel()
            parts.append((rows, columns, np.zeros(len(rows))))
        matrix = self._matrix(wide, wide, parts)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
        mapping = PETSc.LGMap().create(nodes.numbers.astype(PETSc.IntType), wide, nodes.comm)
        matrix.setLGMap(mapping, mapping)
        mapping.destroy()
        return matrix

    def hessian(self, form: ReadyForm) -> PETSc.Mat:
        self._product = assemble(self._inner, form).ptap(self._map, self._product)
        return self._product

    def close(self) -> None:
        for matrix in (self._product, self._inner, self._map):
            if matrix:
                matrix.destroy()

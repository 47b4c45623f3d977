"""The chain rule for a form that is not written in the optimiser's own unknowns.

Ties and derived fields make the form's fields z a fixed linear function of the unknowns, z = T y.
UFL derives the gradient g and the Hessian H in z, and those in y are Tᵀ g and Tᵀ H T.

Large motions make z(y) nonlinear. T is then its derivative, and the Hessian gains g · ∂²z/∂y².
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array

from ..runtime.parallel import Floats, Indices
from .blocks import Blocks
from .constraints import DerivedField, Ties, Triplets, Uniform
from .matrices import assemble, block_matrix, own_blocks
from .packing import ReadyForm
from .turns import Turn
from .variables import Point


@dataclass
class Tangent:
    """What a z(y) that is not linear needs of a point. `pull_back` adds all that depends on g."""

    inputs: Mapping[str, Any]
    parameters: list[Floats]
    """Those of each turn."""
    of_curvature: Point = field(default_factory=dict)
    """The inputs of the derived fields' curvature."""
    forces: Point = field(default_factory=dict)
    """The forces at the owned nodes, for each field that has turns."""


class Substitution:
    """The map z = T y. At each node, z has the unknown fields and then the derived ones."""

    def __init__(
        self,
        blocks: Blocks,
        widths: Mapping[str, int],
        ties: Mapping[str, Ties],
        derived: Sequence[DerivedField],
    ) -> None:
        self._layout = blocks
        self.ties = {name: each for name, each in ties.items() if name in widths and each.exist}
        self.derived = [each for each in derived if each.source in widths]
        self.turns = [(n, turn) for n, each in ties.items() if n in widths for turn in each.turns]
        self._rates = [self._rates_of(turn, ties[name]) for name, turn in self.turns]
        self._turns_freely = any(len(dofs) for dofs, _ in self._rates)
        self.is_linear = not (self._turns_freely or any(each.curvature for each in self.derived))
        """Whether T is constant, but for the columns of fixed unknowns."""
        self.uniform = [name for name, each in self.ties.items() if isinstance(each, Uniform)]
        self._local_ties = {n: each for n, each in self.ties.items() if n not in self.uniform}
        self.is_local = not (self.derived or self._turns_freely or self.uniform)
        """Whether T is the identity, but for the rows of some tied nodes."""
        self.width = sum(widths.values())
        widths = {**widths, **{each.name: each.width for each in self.derived}}
        self.full_width, ends = sum(widths.values()), np.cumsum(list(widths.values())).tolist()
        self.columns = {n: slice(end - widths[n], end) for n, end in zip(widths, ends, strict=True)}
        self._map, self._blocks, self._inner = PETSc.Mat(), PETSc.Mat(), PETSc.Mat()
        self._product: PETSc.Mat | None = None
        self._folded, self._factors = PETSc.Mat(), list[PETSc.Mat]()

    def _rates_of(self, turn: Turn, ties: Ties) -> tuple[Indices, Floats]:
        """The free unknowns that a turn's parameters depend on, and the derivatives by them."""
        nodes = self._layout.nodes
        rates = np.zeros((len(turn.measure), *ties.fixed.shape))
        rates[:, turn.nodes] = turn.measure
        rates = np.array([((each + ties.to_masters(each)) * ~ties.fixed).ravel() for each in rates])
        own = np.flatnonzero(rates.any(axis=0))
        first = nodes.index_map.local_range[0] * ties.fixed.shape[1]
        dofs, values = zip(*nodes.comm.allgather((first + own, rates[:, own])), strict=True)
        return np.concatenate(dofs), np.hstack(values)

    def pull_back(self, gradient: Floats, at: Tangent) -> Floats:
        """Tᵀ g, with a row for each owned block. It overwrites g."""
        columns, nodal = self.columns, gradient[: self._layout.nodes.owned]
        for each in self.derived:
            derivatives = nodal[:, columns[each.name]]
            nodal[:, columns[each.source]] += each.to_source(derivatives, at.inputs)
            at.of_curvature |= each.curvature_inputs(derivatives)
        at.forces = {name: nodal[:, columns[name]].copy() for name, _ in self.turns}
        for (name, turn), parameters in zip(self.turns, at.parameters, strict=True):
            nodal[turn.nodes, columns[name]] += turn.added_forces(parameters, at.forces[name])
        for name, ties in self.ties.items():
            nodal[:, columns[name]] += ties.to_masters(nodal[:, columns[name]])
        return gradient[:, : self.width]

    def hessian(self, ready: Sequence[ReadyForm], at: Tangent) -> PETSc.Mat:
        """Tᵀ H T. PETSc assembles H far faster as BAIJ, but multiplies only AIJ matrices."""
        matrix = self._assembled(ready, np.arange(self._layout.nodes.owned_cells))
        if self._local_ties or self.derived or self._turns_freely:
            matrix = self._multiplied(matrix, at)
        if self._turns_freely:
            self._add_curvature_of_turns(matrix, at)
        return self._fold(matrix) if self.uniform else matrix

    @cached_property
    def tied_cells(self) -> Indices:
        nodes = self._layout.nodes
        tied = np.any([np.zeros(nodes.size), *(t.tied_nodes for t in self.ties.values())], axis=0)
        return np.flatnonzero(tied[nodes.of_cells[: nodes.owned_cells]].any(axis=1))

    def change_by_ties(self, ready: Sequence[ReadyForm]) -> list[bsr_array]:
        """Tᵀ H T − H = H C + (H C)ᵀ + (H C)ᵀ C, for forms on the `tied_cells`. If T = I + C
        `is_local`, no others change. One product would be slow, as a master's row is long."""
        width = self.width
        self._map = self._map or self._matrix(width, width, self._placed_ties(()))
        self._inner = self._assembled(ready, self.tied_cells).convert("aij", self._inner)
        columns = self._inner.matMult(self._map)
        rows = columns.transpose(PETSc.Mat())
        corner = rows.matMult(self._map)
        for part in (columns, corner):
            rows.axpy(1, part, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        blocks = own_blocks(rows, width)
        for part in (columns, rows, corner):
            part.destroy()
        return [blocks]

    def _assembled(self, ready: Sequence[ReadyForm], cells: Indices) -> PETSc.Mat:
        if not self._blocks:
            own = self._layout.owned_rows
            self._blocks = block_matrix(self._layout, self.full_width, own, cells, upper=False)
        return assemble(self._blocks, ready)

    def _add_curvature_of_turns(self, matrix: PETSc.Mat, at: Tangent) -> None:
        for (name, turn), q, (dofs, rates) in zip(
            self.turns, at.parameters, self._rates, strict=True
        ):
            block = rates.T @ turn.curvature(q, at.forces[name]) @ rates
            if self._layout.comm.rank == 0:
                places = self._placed(dofs, name, self.width).astype(PETSc.IntType)
                matrix.setValues(places, places, block, PETSc.InsertMode.ADD)
        matrix.assemble()

    def _multiplied(self, matrix: PETSc.Mat, at: Tangent) -> PETSc.Mat:
        starts, columns, values = matrix.getValuesCSR()
        if not (self._inner and self.is_linear):
            self._assemble_map(at)
        if not self._inner:
            self._lay_out_inner(starts, columns)
        self._inner.setValuesCOO(values[self._kept])
        self._product = self._inner.ptap(self._map, self._product)
        return self._product

    def _fold(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Add the rows and columns of each uniform field to its master's. PETSc's product would
        go through that dense row once for each node."""
        starts, columns, values = matrix.getValuesCSR()
        own = np.arange(*matrix.getOwnershipRange(), dtype=columns.dtype)
        if not self._folded:
            entries = np.repeat(own, np.diff(starts)), columns
            rows, columns = (np.append(self._masters_of(each), own) for each in entries)
            self._folded = self._matrix(self.width, self.width, [(rows, columns, 0.0 * rows)])
        # A Hessian stores its whole diagonal.
        self._folded.setValuesCOO(np.append(values, np.zeros(len(own))))
        return self._folded

    def _masters_of(self, dofs: Indices) -> Indices:
        """These global dofs, with its master, in the first block, for each of a uniform field."""
        blocks, columns = np.divmod(dofs, self.width)
        is_uniform = np.isin(columns, [self.columns[name].start for name in self.uniform])
        return np.where(is_uniform & self._layout.are_nodes(blocks), columns, dofs)

    def _placed(self, dofs: Indices, name: str, stride: int) -> Indices:
        """A field's own dofs, renumbered among those of all fields."""
        columns = self.columns[name]
        node, component = np.divmod(dofs, columns.stop - columns.start)
        return np.asarray(stride * self._layout.numbers_of_nodes(node) + columns.start + component)

    def _assemble_map(self, at: Tangent) -> None:
        """T is the product of the map that derives and the one that ties."""
        width, full, layout, placed = self.width, self.full_width, self._layout, self._placed
        owned = layout.first + np.arange(layout.owned)[:, None]
        same, shifted = ((stride * owned + np.arange(width)).ravel() for stride in (width, full))
        deriving: list[Triplets] = [(shifted, same, np.ones(len(same)))]
        for each in self.derived:
            rows, columns, values = each.triplets(at.inputs)
            rows, columns = placed(rows, each.name, full), placed(columns, each.source, width)
            deriving.append((rows, columns, values))
        tying = [(same, same, np.ones(len(same))), *self._placed_ties(self._slopes_of_turns(at))]
        factors = [(full, deriving), (width, tying)][: 1 + (len(tying) > 1)]
        for matrix, (_, parts) in zip(self._factors, factors, strict=False):
            matrix.setValuesCOO(np.concatenate([values for _, _, values in parts]))
        self._factors = self._factors or [self._matrix(rows, width, p) for rows, p in factors]
        first, *second = self._factors
        self._map = first.matMult(*second, result=self._map or None) if second else first

    def _placed_ties(self, more: Iterable[tuple[str, Triplets]]) -> list[Triplets]:
        ties = [(name, each.triplets) for name, each in self._local_ties.items()]
        return [
            (self._placed(rows, name, self.width), self._placed(columns, name, self.width), values)
            for name, (rows, columns, values) in (*ties, *more)
        ]

    def _slopes_of_turns(self, at: Tangent) -> Iterator[tuple[str, Triplets]]:
        numbers = self._layout.nodes.numbers
        for (name, turn), q, (dofs, rates) in zip(
            self.turns, at.parameters, self._rates, strict=True
        ):
            slopes, dim = turn.remainder_slopes(q), turn.shapes.shape[2]
            rows = (dim * numbers[turn.nodes, None] + np.arange(dim)).ravel()
            values = slopes.reshape(len(q), -1).T @ rates
            yield name, (rows.repeat(len(dofs)), np.tile(dofs, len(rows)), values.ravel())

    def _matrix(self, height: int, width: int, parts: list[Triplets]) -> PETSc.Mat:
        layout = self._layout
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        matrix = PETSc.Mat().create(layout.comm)
        matrix.setSizes([(size * layout.owned, None) for size in (height, width)], (height, width))
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        matrix.setValuesCOO(values)
        return matrix

    def _lay_out_inner(self, starts: Indices, columns: Indices) -> None:
        """Preallocate H without the zeros between a derived field and a cell's other nodes, which
        the vertex rule does not couple. With them, Tᵀ H T would reach one more ring of cells."""
        width, full = self.width, self.full_width
        rows = np.arange(*self._blocks.getOwnershipRange(), dtype=columns.dtype)
        rows = np.repeat(rows, np.diff(starts))
        among_unknowns = (rows % full < width) & (columns % full < width)
        self._kept = kept = among_unknowns | (rows // full == columns // full)
        """Whether H keeps each assembled entry, in the order of their rows."""
        self._inner = self._matrix(full, full, [(rows[kept], columns[kept], np.zeros(kept.sum()))])

    def close(self) -> None:
        for matrix in (
            self._folded,
            self._product,
            self._inner,
            self._blocks,
            self._map,
            *self._factors,
        ):
            if matrix:
                matrix.destroy()

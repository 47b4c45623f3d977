"""The gradient and Hessian that UFL derives from an energy, bound to one mesh."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc
from scipy.sparse import bsr_array

from ..problem.constants import Expr
from ..runtime.parallel import Floats, Indices, Mask, anywhere
from .assembler import Assembler, BoundForm, Inputs
from .blocks import Blocks
from .constraints import DerivedField, Ties
from .kernels import FormBuilder, WithSymbols
from .lasting_hessian import Adder, LastingHessian
from .matrices import add, assemble, assemble_shared, block_matrix, number_own_block
from .packing import ReadyForm
from .substitution import Substitution, Tangent
from .symbols import Location, Symbols


def _derivative(
    symbols: Symbols, form: ufl.Form, names: tuple[str, ...], location: Location, number: int
) -> ufl.Form:
    """The derivative by several fields, along one argument that has all their components."""
    fields, widths = tuple(symbols[name] for name in names), list(map(symbols.width, names))
    argument = ufl.Argument(symbols.space(location, sum(widths)), number)
    if len(fields) == 1:
        return ufl.derivative(form, fields[0], argument)
    components = iter(argument)
    directions: list[Expr] = []
    for field, width in zip(fields, widths, strict=True):
        parts = [next(components) for _ in range(width)]
        directions.append(ufl.as_vector(parts) if field.ufl_shape else parts[0])
    return ufl.derivative(form, fields, tuple(directions))


def _gradient(
    source: WithSymbols, energy: FormBuilder, names: tuple[str, ...], location: Location
) -> ufl.Form:
    return _derivative(source.symbols, energy(source), names, location, 0)


def _hessian(
    source: WithSymbols,
    energy: FormBuilder,
    names: tuple[str, ...],
    location: Location,
    *more: FormBuilder,
) -> ufl.Form:
    form = sum((each(source) for each in more), energy(source))
    gradient = _derivative(source.symbols, form, names, location, 0)
    return _derivative(source.symbols, gradient, names, location, 1)


def ready(forms: Sequence[BoundForm], inputs: Inputs) -> list[ReadyForm]:
    return [form.packed(inputs) for form in forms]


class Derivatives:
    """The bound forms of an energy in the fields `names`, and the storage to assemble them in.

    The Hessian is that of the `tangent` energy, which is usually the same one. `ties` and `derived`
    cover all fields, not only `names`. Each derivative is a list of forms to add up: one for the
    linear cells, and one for those with edge modes if the mesh has any.
    """

    def __init__(
        self,
        assembler: Assembler,
        names: tuple[str, ...],
        energy: FormBuilder,
        tangent: FormBuilder,
        full_matrix: bool,
        ties: Mapping[str, Ties],
        derived: Sequence[DerivedField],
    ) -> None:
        self.assembler, self.names, self._full_matrix = assembler, names, full_matrix
        self._energy, self._tangent, self.derived = energy, tangent, derived
        widths = {name: assembler.symbols.width(name) for name in names}
        self.with_modes = next((name for name in names if name in assembler.symbols.modes_of), None)
        """The field among these that has edge modes, if any."""
        self.blocks = Blocks(assembler.nodes, with_modes=bool(self.with_modes))
        self.substitution = substitution = Substitution(self.blocks, widths, ties, derived)
        self.width, self._varied = substitution.width, tuple(substitution.columns)
        self.columns = {name: substitution.columns[name] for name in names}
        self._matrix = PETSc.Mat()
        self._lasting: LastingHessian | None = None
        self.vector = la.vector(assembler.nodes.index_map, substitution.full_width)
        """A ghosted work vector for the nodal fields that the forms are differentiated by."""

    def _forms(
        self,
        order: int,
        linear_cells: Sequence[Indices | slice] = (),
        enriched_cells: Indices | slice | None = None,
    ) -> list[BoundForm]:
        """The derivative of this order, by default on all owned cells."""
        assembler, workspace = self.assembler, self.assembler.workspace

        def built(location: Location) -> tuple[Any, ...]:
            if not order:
                return (self._energy,)
            builder, energy = ((_gradient, self._energy), (_hessian, self._tangent))[order - 1]
            return builder, energy, self._varied, location

        parts = linear_cells or [workspace.linear]
        more = [field.curvature for field in self.substitution.derived if field.curvature]
        linear = (*built("nodes"), *(more if order == 2 else ()))
        forms = [assembler.form_on(cells, *linear, linear=True) for cells in parts]
        if assembler.nodes.edges.exist:
            cells = workspace.enriched if enriched_cells is None else enriched_cells
            location: Location = "nodes and edges" if self.with_modes else "nodes"
            forms.append(assembler.form_on(cells, *built(location)))
        return forms

    @cached_property
    def value(self) -> list[BoundForm]:
        return self._forms(0)

    @cached_property
    def gradient(self) -> list[BoundForm]:
        return self._forms(1)

    @cached_property
    def hessian(self) -> list[BoundForm]:
        return self._forms(2)

    def forms_on(self, cells: Indices) -> list[list[BoundForm]]:
        """The value, gradient and Hessian on some owned cells."""
        return [self._forms_on(order, cells) for order in range(3)]

    def _forms_on(self, order: int, cells: Indices) -> list[BoundForm]:
        enriched = self.assembler.nodes.edges.enriched[cells]
        return self._forms(order, [cells[~enriched]], cells[enriched])

    def assemble_gradient(self, forms: Sequence[ReadyForm]) -> Floats:
        """A row for each owned block, which the next assembly may overwrite."""
        vector, blocks = self.vector, self.blocks
        entries = np.empty(blocks.size * vector.block_size) if blocks.with_modes else vector.array
        entries[:] = 0
        for form, coefficients in forms:
            fem.assemble_vector(entries, form, coeffs=coefficients)
        rows = entries.reshape(-1, vector.block_size)
        if blocks.with_modes:
            return blocks.summed(rows)[blocks.owned_rows]
        vector.scatter_reverse(la.InsertMode.add)
        return np.asarray(rows[: blocks.owned])

    def _new_matrix(self, changes: Sequence[bsr_array]) -> PETSc.Mat:
        if self._full_matrix:
            return dolfinx.fem.petsc.create_matrix(self.hessian[0].form)
        blocks, cells = self.blocks, np.arange(self.assembler.nodes.owned_cells)
        further = sum(np.diff(each.indptr) for each in changes)
        matrix = block_matrix(blocks, self.width, blocks.owned_rows, cells, further=further)
        if blocks.comm.size > 1:
            number_own_block(matrix)
        return matrix

    @cached_property
    def _tied_hessian(self) -> list[BoundForm]:
        return self._forms_on(2, self.substitution.tied_cells)

    @cached_property
    def _inner_and_other_hessians(self) -> list[BoundForm]:
        workspace = self.assembler.workspace
        return self._forms(2, [workspace.inner, workspace.border])

    def assemble_hessian(self, inputs: Inputs, at: Tangent, changing: Mask | None) -> PETSc.Mat:
        """If the nodes are given round which it is `changing`, the other cells may keep what they
        had in an earlier such call."""
        substitution = self.substitution
        if not substitution.is_local or (substitution.ties and self._full_matrix):
            return substitution.hessian(ready(self.hessian, {**inputs, **at.of_curvature}), at)
        if changing is None:
            return self._whole_hessian(inputs)
        nodes, tied = self.assembler.nodes, substitution.tied_cells
        self._lasting = self._lasting or LastingHessian(nodes, self._adder_on, tied)
        if not self._lasting.update(self._matrix, inputs, changing):
            self._lasting.keep(self._whole_hessian(inputs), inputs, changing)
        return self._matrix

    def _whole_hessian(self, inputs: Inputs) -> PETSc.Mat:
        changes = self._change_by_ties(inputs) if self.substitution.ties else []
        matrix = self._matrix = self._matrix or self._new_matrix(changes)
        if matrix.getType() == "mpisbaij" and matrix.isAssembled():
            return assemble_shared(matrix, ready(self._inner_and_other_hessians, inputs), changes)
        return assemble(matrix, ready(self.hessian, inputs), changes)

    def _change_by_ties(self, inputs: Inputs) -> list[bsr_array]:
        return self.substitution.change_by_ties(ready(self._tied_hessian, inputs))

    def _adder_on(self, chosen: Mask) -> Adder:
        forms = self._forms_on(2, np.flatnonzero(chosen))
        has_ties = anywhere(self.blocks.comm, chosen[self.substitution.tied_cells])

        def add_to(matrix: PETSc.Mat, inputs: Inputs) -> None:
            changes = self._change_by_ties(inputs) if has_ties else []
            add(matrix, ready(forms, inputs), changes)

        return add_to

    def close(self) -> None:
        self._matrix.destroy()
        self.substitution.close()
        if self._lasting:
            self._lasting.close()
        self._lasting = None  # It refers back to this object.

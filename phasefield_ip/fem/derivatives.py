"""The gradient and Hessian that UFL derives from an energy, bound to one mesh."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import la
from petsc4py import PETSc

from ..problem.constants import Expr
from ..runtime.parallel import Indices
from .assembler import Assembler, BoundForm, Inputs
from .constraints import DerivedField, Ties
from .kernels import FormBuilder, WithSymbols
from .matrices import assemble, assemble_shared, number_own_block, upper_matrix
from .substitution import Substitution
from .symbols import Symbols


def _derivative(symbols: Symbols, form: ufl.Form, names: tuple[str, ...], number: int) -> ufl.Form:
    """The derivative by several fields, along one argument that has all their components."""
    fields, widths = tuple(symbols[name] for name in names), list(map(symbols.width, names))
    argument = ufl.Argument(symbols.space("nodes", sum(widths)), number)
    if len(fields) == 1:
        return ufl.derivative(form, fields[0], argument)
    components = iter(argument)
    directions: list[Expr] = []
    for field, width in zip(fields, widths, strict=True):
        parts = [next(components) for _ in range(width)]
        directions.append(ufl.as_vector(parts) if field.ufl_shape else parts[0])
    return ufl.derivative(form, fields, tuple(directions))


def _gradient(source: WithSymbols, energy: FormBuilder, names: tuple[str, ...]) -> ufl.Form:
    return _derivative(source.symbols, energy(source), names, 0)


def _hessian(source: WithSymbols, energy: FormBuilder, names: tuple[str, ...]) -> ufl.Form:
    return _derivative(source.symbols, _gradient(source, energy, names), names, 1)


class Derivatives:
    """The bound forms of an energy in the fields `names`, and the storage to assemble them in.

    The Hessian is that of the `tangent` energy, which is usually the same one. `ties` and `derived`
    cover all fields, not only `names`.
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
        self.substitution = substitution = Substitution(assembler.nodes, widths, ties, derived)
        self.width, self._varied = substitution.width, tuple(substitution.columns)
        self.columns = {name: substitution.columns[name] for name in names}
        self.vector = la.vector(assembler.nodes.index_map, substitution.full_width)
        """A ghosted work vector for the fields that the forms are differentiated by."""

    @cached_property
    def value(self) -> BoundForm:
        return self.assembler.form(self._energy)

    @cached_property
    def gradient(self) -> BoundForm:
        return self.assembler.form(_gradient, self._energy, self._varied)

    @cached_property
    def hessian(self) -> BoundForm:
        return self.assembler.form(_hessian, self._tangent, self._varied)

    def forms_on(self, cells: Indices) -> tuple[BoundForm, BoundForm, BoundForm]:
        """The value, gradient and Hessian on some owned cells."""
        return (
            self.assembler.form_on(cells, self._energy),
            self.assembler.form_on(cells, _gradient, self._energy, self.names),
            self.assembler.form_on(cells, _hessian, self._tangent, self.names),
        )

    @cached_property
    def _matrix(self) -> PETSc.Mat:
        if self._full_matrix:
            return dolfinx.fem.petsc.create_matrix(self.hessian.form)
        nodes = self.assembler.nodes
        own, cells = np.arange(nodes.owned), np.arange(nodes.owned_cells)
        matrix = upper_matrix(nodes, self.width, own, cells)
        if nodes.comm.size > 1:
            number_own_block(matrix)
        return matrix

    @cached_property
    def _inner_and_border_hessians(self) -> list[BoundForm]:
        """The Hessian's forms on the owned cells without a ghost node, and on those with one."""
        inner = self.assembler.nodes.inner_cells
        return [
            self.assembler.form_on(cells, _hessian, self._tangent, self._varied)
            for cells in (slice(inner), slice(inner, None))
        ]

    def assemble_hessian(self, inputs: Inputs) -> PETSc.Mat:
        if not self.substitution.is_identity:
            return self.substitution.hessian(self.hessian.packed(inputs))
        if self._matrix.getType() == "mpisbaij" and self._matrix.isAssembled():
            forms = (form.packed(inputs) for form in self._inner_and_border_hessians)
            return assemble_shared(self._matrix, *forms)
        return assemble(self._matrix, self.hessian.packed(inputs))

    def close(self) -> None:
        if "_matrix" in vars(self):
            self._matrix.destroy()
        self.substitution.close()

"""The gradient and Hessian that UFL derives from an energy, bound to one mesh."""

from functools import cached_property

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import la
from petsc4py import PETSc

from ..body.formulation import FormBuilder
from ..physics.fields import DISPLACEMENT
from ..physics.potential import Energy
from ..problem.constants import Expr
from ..runtime.parallel import Indices
from ..supports.ties import Ties
from .assembler import Assembler, BoundForm, Inputs
from .averages import Patches
from .matrices import assemble, assemble_shared, number_own_block, upper_matrix
from .substitution import Substitution


def _derivative(energy: Energy, form: ufl.Form, names: tuple[str, ...], number: int) -> ufl.Form:
    """The derivative by several fields, along one argument that has all their components."""
    fields = tuple(energy.symbols[name] for name in names)
    widths = [int(np.prod(field.ufl_shape)) for field in fields]
    argument = ufl.Argument(energy.symbols.space("nodes", sum(widths)), number)
    if len(fields) == 1:
        return ufl.derivative(form, fields[0], argument)
    components = iter(argument)
    directions: list[Expr] = []
    for field, width in zip(fields, widths, strict=True):
        parts = [next(components) for _ in range(width)]
        directions.append(ufl.as_vector(parts) if field.ufl_shape else parts[0])
    return ufl.derivative(form, fields, tuple(directions))


def _gradient(energy: Energy, builder: FormBuilder, names: tuple[str, ...]) -> ufl.Form:
    return _derivative(energy, builder(energy), names, 0)


def _hessian(energy: Energy, builder: FormBuilder, names: tuple[str, ...]) -> ufl.Form:
    return _derivative(energy, _gradient(energy, builder, names), names, 1)


class Derivatives:
    """The bound forms of an energy in the fields `names`, and the storage to assemble them in.

    The Hessian is that of the `tangent` energy, which is usually the same one.
    """

    def __init__(
        self,
        assembler: Assembler,
        names: tuple[str, ...],
        energy: FormBuilder,
        tangent: FormBuilder,
        full_matrix: bool,
        ties: Ties,
        patches: Patches | None,
    ) -> None:
        self.assembler, self.names, self._full_matrix = assembler, names, full_matrix
        edges = np.cumsum([0, *(assembler.formulation.widths[name] for name in names)])
        self.columns = {name: slice(edges[i], edges[i + 1]) for i, name in enumerate(names)}
        self.width = int(edges[-1])
        self._energy, self._tangent = energy, tangent
        self.ties, self.patches = ties, patches
        self.is_tied = DISPLACEMENT in names and ties.exist
        self.varies_dilatation = DISPLACEMENT in names and patches is not None
        dilatations = patches.names if patches and self.varies_dilatation else ()
        self._varied = (*names, *dilatations)
        self.vector = la.vector(assembler.nodes.index_map, self.width + len(dilatations))
        """It has the fields that the forms are differentiated by."""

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
        """On the owned cells without a ghost node, and on those with one."""
        inner = self.assembler.nodes.inner_cells
        return [
            self.assembler.form_on(cells, _hessian, self._tangent, self._varied)
            for cells in (slice(inner), slice(inner, None))
        ]

    @cached_property
    def _substitution(self) -> Substitution:
        return Substitution(self.assembler.nodes, self.width, self.ties, self.patches)

    def assemble_hessian(self, inputs: Inputs) -> PETSc.Mat:
        if self.is_tied or self.varies_dilatation:
            matrix = self._substitution.hessian(self.hessian.packed(inputs))
        elif self._matrix.getType() == "mpisbaij" and self._matrix.isAssembled():
            forms = (form.packed(inputs) for form in self._inner_and_border_hessians)
            matrix = assemble_shared(self._matrix, *forms)
        else:
            matrix = assemble(self._matrix, self.hessian.packed(inputs))
        return matrix

    def close(self) -> None:
        if "_matrix" in vars(self):
            self._matrix.destroy()
        if "_substitution" in vars(self):
            self._substitution.close()

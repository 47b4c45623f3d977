"""An energy as a function of some of the fields, with the gradient and Hessian that UFL derives."""

from copy import copy
from functools import cached_property

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from ..problem.constants import Expr
from ..runtime.outer_product import with_outer_factor
from ..runtime.parallel import Floats, Indices, Mask, total
from .assembler import Assembler, BoundForm, Inputs
from .energy import Energy
from .fields import DILATATION, DISPLACEMENT, Point
from .formulation import Recipe
from .matrices import assemble, upper_matrix
from .patches import Patches
from .substitution import Substitution
from .ties import Ties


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


def _gradient(energy: Energy, recipe: Recipe, names: tuple[str, ...]) -> ufl.Form:
    return _derivative(energy, recipe(energy), names, 0)


def _hessian(energy: Energy, recipe: Recipe, names: tuple[str, ...]) -> ufl.Form:
    return _derivative(energy, _gradient(energy, recipe, names), names, 1)


class Derivatives:
    """The bound forms of an energy in the fields `names`, and the storage to assemble them in.

    The Hessian is that of the `tangent` energy, which is usually the same one.
    """

    def __init__(
        self,
        assembler: Assembler,
        names: tuple[str, ...],
        energy: Recipe,
        tangent: Recipe,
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
        self._varied = (*names, DILATATION) if self.varies_dilatation else names
        self.vector = la.vector(assembler.nodes.index_map, self.width + self.varies_dilatation)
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
        return upper_matrix(nodes, self.width, np.arange(nodes.owned), np.arange(nodes.owned_cells))

    @cached_property
    def _substitution(self) -> Substitution:
        return Substitution(self.assembler.nodes, self.width, self.ties, self.patches)

    def assemble_hessian(self, form: fem.Form) -> PETSc.Mat:
        if self.is_tied or self.varies_dilatation:
            return with_outer_factor(self._substitution.hessian(form), None)
        return with_outer_factor(assemble(self._matrix, form), None)

    def close(self) -> None:
        if "_matrix" in vars(self):
            self._matrix.destroy()
        if "_substitution" in vars(self):
            self._substitution.close()


def with_dilatation(point: Point, patches: Patches | None) -> Point:
    """The point, with the averaged dilatation that its displacement gives."""
    return point | {DILATATION: patches.dilatation(point[DISPLACEMENT])} if patches else point


class Objective:
    """The energy less the work of the nodal `forces`, with the other fields as in `point`.

    Its vectors have the owned nodes one after another, each with all its components. With ties,
    they hold the unknowns y of `ties.py` in place of the displacement.
    """

    is_local = True
    """Whether it is a sum over the cells."""

    def __init__(
        self, derivatives: Derivatives, point: Point, parameters: Inputs, forces: Floats
    ) -> None:
        self.derivatives, self.names = derivatives, derivatives.names
        self.nodes = derivatives.assembler.nodes
        self.comm, self.width = self.nodes.comm, derivatives.width
        self.point = point
        self.inputs: Inputs = {**parameters, **with_dilatation(point, derivatives.patches)}
        unloaded = np.zeros((len(forces), 1))
        if derivatives.is_tied:
            forces = forces + derivatives.ties.to_masters(forces)
        self.forces = self.pack({n: forces if n == DISPLACEMENT else unloaded for n in self.names})

    def pack(self, nodal: Point) -> Floats:
        """Join arrays with one row a node, one for each field, into a vector."""
        rows = np.empty((self.nodes.owned, self.width))
        for name, columns in self.derivatives.columns.items():
            rows[:, columns] = nodal[name][: len(rows)]
        return rows.ravel()

    def unpack(self, vector: Floats) -> Point:
        rows = vector.reshape(-1, self.width)
        return {name: rows[:, columns] for name, columns in self.derivatives.columns.items()}

    def rows_of(self, name: str) -> Mask:
        """The entries of a vector that belong to one field."""
        row = np.zeros(self.width, dtype=bool)
        row[self.derivatives.columns.get(name, slice(0))] = True
        return np.tile(row, self.nodes.owned)

    @cached_property
    def start(self) -> Floats:
        """The vector of the point that this objective was made at."""
        return self.vector_of(self.point)

    def vector_of(self, point: Point) -> Floats:
        if not self.derivatives.is_tied:
            return self.pack(point)
        unknowns = self.derivatives.ties.unknowns(point[DISPLACEMENT][: self.nodes.owned])
        return self.pack(point | {DISPLACEMENT: unknowns})

    def nodal_residual(self, gradient: Floats) -> Floats:
        """The derivative by the displacement of each owned node, tied or not."""
        forces = self.unpack(gradient)[DISPLACEMENT]
        if self.derivatives.is_tied:
            return forces - self.derivatives.ties.to_masters(forces)
        return forces

    def point_at(self, x: Floats) -> Point:
        """The point, with this objective's fields taken from `x`."""
        return self.point | {name: rows.copy() for name, rows in self._ghosted(x).items()}

    def starting_at(self, x: Floats) -> "Objective":
        moved = copy(self)
        moved.point, moved.start = self.point_at(x), x
        return moved

    def _ghosted(self, x: Floats) -> Point:
        derivatives, vector = self.derivatives, self.derivatives.vector
        rows = vector.array.reshape(-1, vector.block_size)
        rows[: self.nodes.owned, : self.width] = x.reshape(-1, self.width)
        point = {name: rows[:, columns] for name, columns in derivatives.columns.items()}
        if derivatives.is_tied:
            owned = point[DISPLACEMENT][: self.nodes.owned]
            owned += derivatives.ties.from_masters(owned)
        vector.scatter_forward()
        return point

    def _form_at(self, form: BoundForm, x: Floats, changes: Inputs | None = None) -> fem.Form:
        patches = self.derivatives.patches if self.derivatives.varies_dilatation else None
        point = with_dilatation(self._ghosted(x), patches)
        return form.given({**self.inputs, **point, **(changes or {})})

    def value(self, x: Floats) -> float:
        stored = fem.assemble_scalar(self._form_at(self.derivatives.value, x))
        return total(self.comm, stored - self.forces @ x)

    def gradient(self, x: Floats) -> Floats:
        form, vector = self._form_at(self.derivatives.gradient, x), self.derivatives.vector
        vector.array[:] = 0
        fem.assemble_vector(vector.array, form)
        vector.scatter_reverse(la.InsertMode.add)
        derivatives, dim = self.derivatives, self.nodes.mesh.dim
        rows = vector.array.reshape(-1, vector.block_size)[: self.nodes.owned]
        if derivatives.patches and derivatives.varies_dilatation:
            rows[:, :dim] += derivatives.patches.forces(rows[:, -1])
        if derivatives.is_tied:
            rows[:, :dim] += derivatives.ties.to_masters(rows[:, :dim])
        return np.asarray(rows[:, : self.width].ravel() - self.forces)

    def hessian(self, x: Floats) -> PETSc.Mat:
        return self.derivatives.assemble_hessian(self._form_at(self.derivatives.hessian, x))

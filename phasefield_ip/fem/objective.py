"""An energy as a function of some of the fields: value, gradient and Hessian."""

from collections.abc import Sequence
from functools import cached_property

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from ..model.material import Expr
from ..parallel import Floats, Indices, Mask, total
from .kernels import Kernel
from .matrices import assemble, upper_matrix
from .state import DISPLACEMENT, State


class Objective:
    """`energy` as a function of the named fields, the others being held as they are.

    Its vectors have the owned nodes one after another, each with all its components. A `tangent`
    is an energy whose Hessian stands in for the true one. The work of the nodal `forces`, times
    the load, is taken off.
    """

    def __init__(
        self,
        energy: ufl.Form,
        state: State,
        names: Sequence[str],
        forces: Floats,
        tangent: ufl.Form | None = None,
    ) -> None:
        self.state, self.names = state, tuple(names)
        self.comm = state.nodes.comm
        edges = np.cumsum([0, *(state.widths[name] for name in names)])
        self.columns = {name: slice(edges[i], edges[i + 1]) for i, name in enumerate(names)}
        self.width = int(edges[-1])
        space, domain = state.nodes.space(self.width), state.nodes.mesh.domain
        gradient = self._derivative(energy, ufl.TestFunction(space))
        self._kernels = [Kernel(form, domain) for form in (energy, gradient)]
        self._value, self._gradient = (kernel.over() for kernel in self._kernels)
        if tangent is not None:
            gradient = self._derivative(tangent, ufl.TestFunction(space))
        self._second_derivative = self._derivative(gradient, ufl.TrialFunction(space))
        self._vector = la.vector(state.nodes.index_map, self.width)
        self.latest_hessian = PETSc.Mat()
        self.upper_triangle_only = False
        """Set before the first Hessian, this halves its memory and the time to fill it."""
        unloaded = np.zeros((len(forces), 1))
        self.forces = self.pack({n: forces if n == DISPLACEMENT else unloaded for n in names})

    @cached_property
    def _hessian_kernel(self) -> Kernel:
        return Kernel(self._second_derivative, self.state.nodes.mesh.domain)

    @cached_property
    def _hessian(self) -> fem.Form:
        return self._hessian_kernel.over()

    def forms_over(self, cells: Indices) -> list[fem.Form]:
        """Value, gradient and Hessian on some owned cells."""
        return [kernel.over(cells) for kernel in (*self._kernels, self._hessian_kernel)]

    def _derivative(self, form: ufl.Form, argument: Expr) -> ufl.Form:
        fields = tuple(self.state.fields[name] for name in self.names)
        if len(fields) == 1:
            return ufl.derivative(form, fields[0], argument)
        directions = []
        for field, columns in zip(fields, self.columns.values(), strict=True):
            parts = [argument[i] for i in range(columns.start, columns.stop)]
            directions.append(ufl.as_vector(parts) if field.ufl_shape else parts[0])
        return ufl.derivative(form, fields, tuple(directions))

    def pack(self, nodal: dict[str, Floats]) -> Floats:
        """Join arrays with one row a node, one for each field, into a vector."""
        rows = np.empty((self.state.nodes.owned, self.width))
        for name, columns in self.columns.items():
            rows[:, columns] = nodal[name][: len(rows)]
        return rows.ravel()

    def unpack(self, vector: Floats) -> dict[str, Floats]:
        rows = vector.reshape(-1, self.width)
        return {name: rows[:, columns] for name, columns in self.columns.items()}

    def rows_of(self, name: str) -> Mask:
        """The entries of a vector that belong to one field."""
        row = np.zeros(self.width, dtype=bool)
        row[self.columns.get(name, slice(0))] = True
        return np.tile(row, self.state.nodes.owned)

    def position(self) -> Floats:
        return self.pack({name: self.state.nodal(name) for name in self.names})

    def move_to(self, x: Floats) -> None:
        self._vector.array[: len(x)] = x
        self._vector.scatter_forward()
        for name, values in self.unpack(self._vector.array).items():
            self.state.nodal(name)[:] = values

    def value(self, x: Floats) -> float:
        self.move_to(x)
        return total(
            self.comm, fem.assemble_scalar(self._value) - self.state.target * (self.forces @ x)
        )

    def gradient(self, x: Floats) -> Floats:
        self.move_to(x)
        self._vector.array[:] = 0
        fem.assemble_vector(self._vector.array, self._gradient)
        self._vector.scatter_reverse(la.InsertMode.add)
        return np.asarray(self._vector.array[: len(x)] - self.state.target * self.forces)

    def hessian(self, x: Floats) -> PETSc.Mat:
        self.move_to(x)
        if not self.latest_hessian and self.upper_triangle_only:
            nodes = self.state.nodes
            everything = np.arange(nodes.owned), np.arange(nodes.owned_cells)
            self.latest_hessian = upper_matrix(nodes, self.width, *everything)
        elif not self.latest_hessian:
            self.latest_hessian = dolfinx.fem.petsc.create_matrix(self._hessian)
        return assemble(self.latest_hessian, self._hessian)

    def close(self) -> None:
        self.latest_hessian.destroy()

"""Binding compiled forms to a mesh, and assembling them for given values of their symbols."""

from collections.abc import Callable, Collection, Hashable, Mapping

import numpy as np
import ufl
from dolfinx import fem

from ..body.formulation import FormBuilder, Formulation
from ..physics.potential import Energy
from ..problem.constants import Expr
from ..runtime.parallel import Floats, Indices, total
from .kernels import Kernel
from .nodes import Nodes
from .packing import PackedCoefficients, ReadyForm
from .symbols import Location, Symbols, element

type Inputs = Mapping[str, Floats | float]
"""The values of symbols by name: one row for each local node or cell, or a constant."""


class Workspace:
    """The DOLFINx functions that kernels read. They are scratch space, and hold no state."""

    def __init__(self, symbols: Symbols, nodes: Nodes) -> None:
        self.symbols, self.nodes = symbols, nodes
        self._spaces: dict[tuple[Location, int], fem.FunctionSpace] = {}
        self._functions: dict[str, fem.Function | fem.Constant] = {}
        self._contents: dict[str, object] = {}
        self._packed: dict[tuple[Expr, ...], PackedCoefficients] = {}

    def packed(self, coefficients: tuple[Expr, ...]) -> PackedCoefficients:
        if coefficients not in self._packed:
            self._packed[coefficients] = PackedCoefficients(self.symbols, self.nodes, coefficients)
        return self._packed[coefficients]

    def space(self, location: Location, components: int) -> fem.FunctionSpace:
        if location == "nodes":
            return self.nodes.space(components)
        if (key := (location, components)) not in self._spaces:
            self._spaces[key] = fem.functionspace(
                self.nodes.mesh.domain, element(self.symbols.cell, *key)
            )
        return self._spaces[key]

    def function_of(self, symbol: Expr) -> fem.Function | fem.Constant:
        if (name := self.symbols.names.get(symbol)) is None:
            return symbol  # It comes from the user's own energy, and holds its own values.
        if name not in self._functions:
            layout = self.symbols.layouts.get(symbol)
            self._functions[name] = (
                fem.Function(self.space(*layout))
                if layout
                else fem.Constant(self.nodes.mesh.domain, np.zeros(symbol.ufl_shape))
            )
        return self._functions[name]

    def fill(self, name: str, values: Floats | float) -> None:
        """Copy values into a symbol's function. Inputs are immutable, so a repeat is skipped."""
        if self._contents.get(name) is values:
            return
        target, self._contents[name] = self._functions[name], values
        if isinstance(target, fem.Constant):
            target.value = values
            return
        dofmap = target.function_space.dofmap
        rows = target.x.array.reshape(-1, dofmap.bs)
        if np.isscalar(values) or self.symbols.layouts[self.symbols[name]][0] == "nodes":
            rows[:] = np.reshape(values, (-1, dofmap.bs)) if np.ndim(values) else values
        else:
            rows[dofmap.list.ravel()] = np.reshape(values, (-1, dofmap.bs))

    def fill_nodes(self, name: str, owned_nodes: Indices, values: Floats) -> None:
        """Set a field on some nodes only, to assemble a form over their cells."""
        self._contents[name], vector = None, self._functions[name].x
        vector.array.reshape(-1, values.shape[1])[owned_nodes] = values
        vector.scatter_forward()


class BoundForm:
    """A kernel on some owned cells or exterior facets of one mesh, or on a slice of its cells'
    assembly order."""

    def __init__(self, kernel: Kernel, workspace: Workspace, entities: Indices | slice) -> None:
        self._workspace, form, symbols = workspace, kernel.form, workspace.symbols
        domain = workspace.nodes.mesh.domain
        self._kernel = kernel
        self._packed_rows: slice | None = None
        if isinstance(entities, slice):
            # The user's own energy may hold functions, which only DOLFINx can pack.
            if {*form.coefficients()} <= symbols.names.keys():
                self._packed_rows = entities
            entities = workspace.nodes.assembly_order[entities]
        entities = entities.astype(np.int32)
        if kernel.integral_type == fem.IntegralType.exterior_facet:
            domain.topology.create_connectivity(symbols.dim, symbols.dim - 1)
            entities = fem.compute_integration_domains(
                kernel.integral_type, domain.topology, entities
            )
        self.spaces = [
            workspace.space(*symbols.layouts[argument.ufl_function_space()])
            for argument in form.arguments()
        ]
        self.form = fem.create_form(
            kernel.compiled,
            self.spaces,
            domain,
            {kernel.integral_type: [(i, entities) for i in kernel.integral_ids]},
            {symbol: workspace.function_of(symbol) for symbol in form.coefficients()},
            {symbol: workspace.function_of(symbol) for symbol in form.constants()},
        )
        used = (*form.coefficients(), *form.constants())
        self._inputs = {symbols.names[symbol] for symbol in used if symbol in symbols.names}

    def given(self, inputs: Inputs, *, filled: Collection[str] = ()) -> fem.Form:
        """The form, ready to assemble. Every symbol needs an input unless it was just `filled`."""
        for name in self._inputs.difference(filled):
            self._workspace.fill(name, inputs[name])
        return self.form

    def packed(self, inputs: Inputs) -> ReadyForm:
        """As `given`, for a slice that is assembled often: it keeps what has not changed."""
        if self._packed_rows is None:
            return ReadyForm(self.given(inputs))
        kernel, names = self._kernel, self._workspace.symbols.names
        rows = self._workspace.packed(kernel.coefficients).at(inputs)[self._packed_rows]
        self.given(inputs, filled=[names[symbol] for symbol in kernel.form.coefficients()])
        return ReadyForm(self.form, {(kernel.integral_type, i): rows for i in kernel.integral_ids})


class Assembler:
    """Assembles the forms of a formulation on one mesh. A result depends on its inputs alone."""

    def __init__(self, formulation: Formulation, nodes: Nodes) -> None:
        self.formulation, self.nodes = formulation, nodes
        self.workspace = Workspace(formulation.symbols, nodes)
        self._forms: dict[Hashable, BoundForm] = {}
        self._quadrature_weights: Floats | None = None

    def form(self, builder: FormBuilder, *arguments: Hashable) -> BoundForm:
        if (key := (builder, *arguments)) not in self._forms:
            self._forms[key] = self.form_on(slice(None), builder, *arguments)
        return self._forms[key]

    def form_on(
        self, entities: Indices | slice, builder: FormBuilder, *arguments: Hashable
    ) -> BoundForm:
        return BoundForm(self.formulation.kernel(builder, *arguments), self.workspace, entities)

    def scalar(self, form: BoundForm, inputs: Inputs) -> float:
        return total(self.nodes.comm, fem.assemble_scalar(form.given(inputs)))

    def at_nodes(self, form: BoundForm, inputs: Inputs) -> Floats:
        """A linear form, with one row for each local node."""
        shares = np.array(fem.assemble_vector(form.given(inputs)).array)
        return self.nodes.summed(shares.reshape(-1, form.spaces[0].dofmap.bs))

    def in_cells(self, form: BoundForm, inputs: Inputs) -> Floats:
        """A linear form on a discontinuous space, indexed by local cell, point and component."""
        vector, dofmap = fem.assemble_vector(form.given(inputs)), form.spaces[0].dofmap
        vector.scatter_forward()
        return np.array(vector.array).reshape(-1, dofmap.bs)[dofmap.list]

    def cell_volumes(self) -> Floats:
        return self.in_cells(self.form(_volumes), {})[:, 0, 0]

    def at_quadrature_points(self, expression: Callable[[Energy], Expr], inputs: Inputs) -> Floats:
        """A scalar or a vector, indexed by local cell, quadrature point and component."""
        if self._quadrature_weights is None:
            self._quadrature_weights = self.in_cells(self.form(_sampled, _one), {})
        return self.in_cells(self.form(_sampled, expression), inputs) / self._quadrature_weights


def _volumes(energy: Energy) -> ufl.Form:
    return ufl.TestFunction(energy.symbols.space("cells")) * ufl.dx


def _one(energy: Energy) -> Expr:
    return ufl.as_ufl(1.0)


def _sampled(energy: Energy, expression: Callable[[Energy], Expr]) -> ufl.Form:
    """Each test function of the quadrature space picks out one point, times its weight."""
    values = expression(energy)
    space = energy.symbols.space("quadrature", int(np.prod(values.ufl_shape)))
    return ufl.inner(values, ufl.TestFunction(space)) * energy.symbols.dx

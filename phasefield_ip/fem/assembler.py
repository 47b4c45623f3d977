"""Binding compiled forms to a mesh, and assembling them for given values of their symbols."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import ufl
from dolfinx import fem

from ..problem.constants import Expr
from ..runtime.parallel import Floats, Indices, total
from ..runtime.short_rows import row_maxima
from .edge_modes import padded
from .kernels import FormBuilder, Forms, Kernel, WithSymbols
from .nodes import Nodes
from .packing import PackedCoefficients, ReadyForm
from .symbols import Location, element
from .user_functions import Interpolant

type Inputs = Mapping[str, Floats | float]
"""The values of symbols by name: one row for each local node or cell, or a constant."""

_CELL, _FACET = fem.IntegralType.cell, fem.IntegralType.exterior_facet


class Workspace:
    """The DOLFINx functions that kernels read. They are scratch space, and hold no state."""

    def __init__(self, forms: Forms, nodes: Nodes) -> None:
        self.symbols, self.nodes, self._originals = forms.symbols, nodes, forms.stand_ins.originals
        self.interpolants: dict[Expr, Interpolant] = {}
        """The user's functions of another mesh, interpolated on this one."""
        self.surfaces: dict[str, Indices] = {}
        """The facets of each named surface, as pairs of a cell and a local facet number."""
        self._spaces: dict[tuple[Location, int], fem.FunctionSpace] = {}
        self._functions: dict[str, fem.Function | fem.Constant] = {}
        self._contents: dict[str, object] = {}
        self._packed = WeakValueDictionary[Hashable, PackedCoefficients]()
        """They are large, and last as long as a form that reads them."""
        has_ghost = row_maxima(nodes.of_cells[: nodes.owned_cells]) >= nodes.owned
        kinds = np.where(nodes.edges.enriched[: nodes.owned_cells], 2, has_ghost)
        self.order: Indices = np.argsort(kinds, kind="stable")
        """The owned cells in the order of assembly, of which the slices below are parts."""
        inner, linear = int((kinds == 0).sum()), int((kinds < 2).sum())
        self.linear, self.enriched = slice(0, linear), slice(linear, len(kinds))
        self.inner, self.border = slice(0, inner), slice(inner, linear)
        """The linear cells without a ghost node, and those with one."""

    def packed(self, coefficients: tuple[Expr, ...], cells: slice) -> PackedCoefficients:
        if (packed := self._packed.get(key := (coefficients, cells))) is None:
            packed = PackedCoefficients(self.symbols, self.nodes, coefficients, self.order[cells])
            self._packed[key] = packed
        return packed

    def space(self, location: Location, components: int) -> fem.FunctionSpace:
        nodes, key = self.nodes, (location, components)
        if location == "nodes":
            return nodes.space(components)
        if key not in self._spaces and location in ("edges", "nodes and edges"):
            first_edge = 0 if location == "edges" else nodes.size
            self._spaces[key] = nodes.edges.space(element(self.symbols.cell, *key), first_edge)
        elif key not in self._spaces:
            shapes = element(self.symbols.cell, *key)
            self._spaces[key] = fem.functionspace(nodes.mesh.domain, shapes)
        return self._spaces[key]

    def function_of(self, symbol: Expr) -> fem.Function | fem.Constant:
        if (name := self.symbols.names.get(symbol)) is None:
            return self._user_function(symbol)
        if name not in self._functions:
            layout = self.symbols.layouts.get(symbol)
            self._functions[name] = (
                fem.Function(self.space(*layout))
                if layout
                else fem.Constant(self.nodes.mesh.domain, np.zeros(symbol.ufl_shape))
            )
        return self._functions[name]

    def _user_function(self, symbol: Expr) -> fem.Function | fem.Constant:
        """The function or constant for a symbol of the user's energy. It has its own values."""
        original = self._originals.get(symbol, symbol)
        if original is symbol or isinstance(original, fem.Constant):
            return original
        if symbol not in self.interpolants:
            self.interpolants[symbol] = Interpolant(self.nodes, symbol, original)
        return self.interpolants[symbol].function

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
        location = self.symbols.layouts[self.symbols[name]][0]
        if np.isscalar(values):
            rows[:] = values
        elif location in ("nodes", "edges"):
            values = np.reshape(values, (-1, dofmap.bs))
            rows[:] = values if location == "nodes" else padded(values)
        else:
            rows[dofmap.list.ravel()] = np.reshape(values, (-1, dofmap.bs))

    def fill_nodes(self, name: str, owned_nodes: Indices, values: Floats) -> None:
        """Set a field on some nodes only, to assemble a form over their cells."""
        self._contents[name], vector = None, self._functions[name].x
        vector.array.reshape(-1, values.shape[1])[owned_nodes] = values
        vector.scatter_forward()


class BoundForm:
    """A kernel on some owned cells of one mesh, or on a slice of their assembly order. Its surface
    integrals are over the facets of those cells."""

    def __init__(self, kernel: Kernel, workspace: Workspace, cells: Indices | slice) -> None:
        self._workspace, form, symbols = workspace, kernel.form, workspace.symbols
        self._kernel, nodes = kernel, workspace.nodes
        # The user's own energy may hold functions, which only DOLFINx can pack.
        self._packs = isinstance(cells, slice) and {*form.coefficients()} <= symbols.names.keys()
        chosen = (workspace.order[cells] if isinstance(cells, slice) else cells).astype("i4")
        self._packed_cells, first = slice(None), 0
        if isinstance(cells, slice):
            # The inner and the border cells share their packed coefficients with all linear ones.
            is_part = cells in (workspace.inner, workspace.border)
            self._packed_cells = workspace.linear if is_part else cells
            first = self._packed_cells.start or 0
            cells = cells if is_part else slice(None)
        domains: dict[Any, list] = {_CELL: [(i, chosen) for i in kernel.cell_integrals], _FACET: []}
        self._rows = {(_CELL, index): cells for index in range(len(kernel.cell_integrals))}
        """The rows of the packed coefficients that each integral reads."""
        for index, (number, surface) in enumerate(kernel.surface_integrals.items()):
            sides = workspace.surfaces[symbols.surfaces[surface]]
            sides = sides[np.isin(sides[:, 0], chosen)]
            domains[_FACET].append((number, sides.ravel()))
            self._rows[_FACET, index] = np.argsort(workspace.order)[sides[:, 0]] - first
        self.spaces = [
            workspace.space(*symbols.layouts[argument.ufl_function_space()])
            for argument in form.arguments()
        ]
        self.form = fem.create_form(
            kernel.compiled,
            self.spaces,
            nodes.mesh.domain,
            domains,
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
        """The form with packed coefficients. Unlike `given`, it repacks only what has changed."""
        if not self._packs:
            return ReadyForm(self.given(inputs))
        kernel, names = self._kernel, self._workspace.symbols.names
        self._packed = self._workspace.packed(kernel.coefficients, self._packed_cells)
        packed = self._packed.at(inputs)
        self.given(inputs, filled=[names[symbol] for symbol in kernel.form.coefficients()])
        return ReadyForm(self.form, {key: packed[rows] for key, rows in self._rows.items()})


class Assembler:
    """Assembles forms on one mesh. A result depends on its inputs alone."""

    def __init__(self, forms: Forms, nodes: Nodes) -> None:
        self._compiled, self.symbols, self.nodes = forms, forms.symbols, nodes
        self.workspace = Workspace(forms, nodes)
        self._forms: dict[Hashable, BoundForm] = {}
        self._weights: dict[Hashable, Floats] = {}

    def add_surface(self, name: str, outer_facets: Indices) -> None:
        """Set the facets that `Symbols.ds` integrates over under this name."""
        topology = self.nodes.mesh.domain.topology
        topology.create_connectivity(topology.dim, topology.dim - 1)
        sides = fem.compute_integration_domains(_FACET, topology, outer_facets.astype(np.int32))
        self.workspace.surfaces[name] = np.reshape(sides, (-1, 2))

    def form(self, builder: FormBuilder, *arguments: Hashable) -> BoundForm:
        if (key := (builder, *arguments)) not in self._forms:
            self._forms[key] = self.form_on(slice(None), builder, *arguments)
        return self._forms[key]

    def form_on(
        self,
        cells: Indices | slice,
        builder: FormBuilder,
        *arguments: Hashable,
        linear: bool = False,
    ) -> BoundForm:
        """A form on some cells. It is faster if they are known to be `linear`."""
        kernel = self._compiled.kernel(builder, *arguments, linear=linear)
        return BoundForm(kernel, self.workspace, cells)

    def scalar(self, form: BoundForm, inputs: Inputs) -> float:
        return total(self.nodes.comm, fem.assemble_scalar(form.given(inputs)))

    def at_nodes(self, form: BoundForm, inputs: Inputs) -> Floats:
        """Assemble a linear form, with one row for each local node."""
        shares = np.array(fem.assemble_vector(form.given(inputs)).array)
        return self.nodes.summed(shares.reshape(-1, form.spaces[0].dofmap.bs))

    def in_cells(self, form: BoundForm, inputs: Inputs) -> Floats:
        """Assemble a linear form on a discontinuous space, by local cell, point and component."""
        vector, dofmap = fem.assemble_vector(form.given(inputs)), form.spaces[0].dofmap
        vector.scatter_forward()
        return np.array(vector.array).reshape(-1, dofmap.bs)[dofmap.list]

    def cell_volumes(self) -> Floats:
        return self.in_cells(self.form(_volumes), {})[:, 0, 0]

    def evaluate(
        self,
        expression: Callable[..., Expr],
        inputs: Inputs,
        *arguments: Hashable,
        location: Location = "quadrature",
        surface: str | None = None,
    ) -> Floats:
        """Evaluate a scalar or a vector: at the quadrature points, or as the mean over each cell or
        round each node. With a `surface`, the means are over its facets, and 0 off it.

        `expression` builds it as a `FormBuilder` does a form.
        """
        assemble, where = (
            self.at_nodes if location == "nodes" else self.in_cells,
            (location, surface),
        )
        if where not in self._weights:
            weights = assemble(self.form(_weighted, *where, _one), {})
            self._weights[where] = np.where(weights, weights, 1)
        weighted = assemble(self.form(_weighted, *where, expression, *arguments), inputs)
        return weighted / self._weights[where]


def _volumes(source: WithSymbols) -> ufl.Form:
    return ufl.TestFunction(source.symbols.space("cells")) * ufl.dx


def _one(source: WithSymbols) -> Expr:
    return ufl.as_ufl(1.0)


def _weighted(
    source: WithSymbols,
    location: Location,
    surface: str | None,
    expression: Callable[..., Expr],
    *arguments: Hashable,
) -> ufl.Form:
    """The form ∫ expression · v, in which each test function v picks out one point or cell."""
    symbols, values = source.symbols, expression(source, *arguments)
    test = ufl.TestFunction(symbols.space(location, int(np.prod(values.ufl_shape))))
    if surface:
        return ufl.inner(values, test) * symbols.ds(surface, at_vertices=location == "nodes")
    return ufl.inner(values, test) * (symbols.at_vertices if location == "nodes" else symbols.dx)

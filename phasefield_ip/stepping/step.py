"""A load step as `steps` yields it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from dolfinx import fem

from ..body.body import Body
from ..fem.edge_modes import EDGE_MODES, padded
from ..fem.state import State
from ..measures.split_nodes import split_nodes
from ..measures.stress import nodal_stress
from ..physics.fields import DISPLACEMENT, PLASTIC_STRAIN, STANDARD_FIELDS
from ..problem.peak import ADDED
from ..problem.terms import REGISTERED
from ..results.history import Row
from ..runtime.parallel import Floats, Indices


@dataclass(frozen=True)
class Step:
    """A converged load step. The fields are copies, which later steps leave alone."""

    number: int
    load: float
    force: float
    row: Row
    """The step's row of the history, by column."""
    displacement: fem.Function
    damage: fem.Function
    plastic_strain: fem.Function
    """The equivalent plastic strain κ. Where it jumps between two materials, the larger value."""
    further: dict[str, fem.Function]
    """The fields and history variables of the other terms, which are attributes too."""
    _stress: tuple[Indices, Floats] = field(repr=False, compare=False)
    """The row of each corner of each owned cell among the stresses, and those."""
    _modes: tuple[Indices, Floats] | None = field(default=None, repr=False, compare=False)
    """The row of each edge of each cell among the edge modes, and those."""

    @cached_property
    def quadratic_displacement(self) -> fem.Function:
        """The displacement as a second-order function. `displacement` has its values at the nodes,
        and is straight between them. The first use is collective."""
        mesh, shape = self.displacement.function_space.mesh, self.displacement.ufl_shape
        function = fem.Function(fem.functionspace(mesh, ("Lagrange", 2, shape)), name=DISPLACEMENT)
        function.interpolate(self.displacement)
        if self._modes:
            rows, modes = self._modes
            middles = function.function_space.dofmap.list[:, -rows.shape[1] :]
            values = function.x.array.reshape(-1, *shape)
            values[middles] = values[middles] + modes[rows]
        return function

    @cached_property
    def stress(self) -> fem.Function:
        """The stress of the stored fields, as xx, yy, zz, xy, yz, xz. It is linear in each cell,
        and jumps only where materials meet. The first use is collective."""
        rows, stresses = self._stress
        space = fem.functionspace(self.damage.function_space.mesh, ("DG", 1, (6,)))
        function = fem.Function(space, name="stress")
        function.x.array.reshape(-1, 6)[space.dofmap.list[: len(rows)]] = stresses[rows]
        function.x.scatter_forward()
        return function

    @property
    def added(self) -> bool:
        """Whether the solver has put it between the loads that were asked for."""
        return bool(self.row.get(ADDED))

    def __getattr__(self, name: str) -> fem.Function | None:
        """None for the field of a registered term that is no part of this problem."""
        known = (each for term in REGISTERED for each in term().variable_names())
        if name in (further := vars(self).get("further", {})) or name in known:
            return further.get(name)
        raise AttributeError(f"a Step has no attribute {name!r}")


def snapshot(body: Body, state: State, row: Row) -> Step:
    functions, given = {}, state.fields | state.history
    for name in (*STANDARD_FIELDS, *(each.name for each in body.formulation.further_results)):
        values = given.get(name, np.zeros((body.nodes.size, 1)))
        if name == PLASTIC_STRAIN:
            values = (values * body.nodes_of_zones(values.shape[1])).max(axis=1, keepdims=True)
        functions[name] = fem.Function(body.nodes.space(values.shape[1]), name=name)
        functions[name].x.array[:] = values.ravel()
    for name in (each.name for each in body.formulation.results_in_cells):
        space = body.assembler.workspace.space("cells", 1)
        functions[name] = fem.Function(space, name=name)
        functions[name].x.array[space.dofmap.list[:, 0]] = given[name].mean(axis=(1, 2))
    standard = {name: functions.pop(name) for name in STANDARD_FIELDS}
    edges = body.nodes.edges
    modes = (edges.of_cells, padded(given[EDGE_MODES])) if edges.exist else None
    return Step(
        int(row["step"]),
        row["load"],
        row["force"],
        row,
        **standard,
        further=functions,
        # It cannot wait, since the user may change a constant's function before asking.
        _stress=(split_nodes(body).of_cells, nodal_stress(body, state)),
        _modes=modes,
    )

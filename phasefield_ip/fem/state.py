"""The unknown fields, and what the previous load step left behind."""

import copy
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..model.energy import Plastic
from ..model.material import Expr
from ..parallel import Floats
from .nodes import Nodes

DISPLACEMENT, DAMAGE, KAPPA = "displacement", "damage", "plastic_strain"

QUADRATURE_DEGREE = 2
"""Two Gauss points a direction; on simplices, exact for g(α) times a constant strain energy."""


_STEPS_KEPT = 4
_SAVED_NUMBERS = ("load", "largest_load", "work", "conjugate_force")


@dataclass(frozen=True)
class Saved:
    """All that a step leaves to the next, with one row for each local node or cell."""

    at_nodes: dict[str, Floats]
    in_cells: dict[str, Floats]
    numbers: dict[str, Any]

    def copy(self) -> "Saved":
        return copy.deepcopy(self)


class State:
    """`fields` are the unknowns; `previous` holds them as the last converged step left them."""

    def __init__(self, nodes: Nodes, ductile: bool) -> None:
        self.nodes = nodes
        dim = nodes.mesh.dim
        self.widths = {DISPLACEMENT: dim, DAMAGE: 1} | ({KAPPA: 1} if ductile else {})
        self.fields, self.previous = (
            {name: fem.Function(nodes.space(n), name=name) for name, n in self.widths.items()}
            for _ in range(2)
        )
        self.changes = {
            name: np.zeros((_STEPS_KEPT, nodes.size, n)) for name, n in self.widths.items()
        }
        """What the last steps added to each field, the latest first."""
        self.load_changes = np.zeros(_STEPS_KEPT)
        self.load = self.largest_load = 0.0
        self.work = self.conjugate_force = 0.0
        self.target = 0.0
        """The load being solved for; `load` is the last one that was."""
        self.plastic: Plastic | None = None
        self.memory: dict[str, fem.Function] = {}
        """Other values that outlive a step, at nodes or at quadrature points."""
        if ductile:
            stored = self.memory["plastic_tensor"] = self.quadrature_function(2 * dim - 1)
            self.plastic = Plastic(self.fields[KAPPA], self.previous[KAPPA], _deviator(stored))

    def quadrature_function(self, components: int) -> fem.Function:
        domain = self.nodes.mesh.domain
        element = basix.ufl.quadrature_element(
            domain.basix_cell(), value_shape=(components,), degree=QUADRATURE_DEGREE
        )
        return fem.Function(fem.functionspace(domain, element))

    @property
    def quadrature_points(self) -> Floats:
        cell = self.nodes.mesh.domain.basix_cell()
        return np.asarray(basix.make_quadrature(cell, QUADRATURE_DEGREE)[0])

    def nodal(self, name: str, *, previous: bool = False) -> Floats:
        """A view of a field, one row a node."""
        function = (self.previous if previous else self.fields)[name]
        values: Floats = function.x.array.reshape(-1, self.widths[name])
        return values

    def twin(self, name: str) -> fem.Function:
        """A field's own values under another name, which UFL therefore does not differentiate."""
        return fem.Function(self.fields[name].function_space, x=self.fields[name].x)

    def keep(self) -> None:
        """Make the present fields, solved at `target`, the start of the next step."""
        for name, changes in self.changes.items():
            changes[1:] = changes[:-1]
            changes[0] = self.nodal(name) - self.nodal(name, previous=True)
            self.nodal(name, previous=True)[:] = self.nodal(name)
        self.load_changes = np.append(self.target - self.load, self.load_changes[:-1])
        self.load = self.target
        self.largest_load = max(self.largest_load, abs(self.load))

    def saved(self) -> Saved:
        """Views of the last converged state."""
        at_nodes = {name: self.nodal(name, previous=True) for name in self.fields}
        at_nodes |= {f"{name}_changes": c.swapaxes(0, 1) for name, c in self.changes.items()}
        in_cells = {}
        for name, function in self.memory.items():
            dofmap = function.function_space.dofmap
            if function.function_space == self.nodes.scalar_space:
                at_nodes[name] = function.x.array
            else:
                in_cells[name] = function.x.array.reshape(
                    -1, dofmap.bs * dofmap.dof_layout.num_dofs
                )
        numbers: dict[str, Any] = {name: getattr(self, name) for name in _SAVED_NUMBERS}
        return Saved(at_nodes, in_cells, numbers | {"load_changes": self.load_changes.tolist()})

    def restore(self, saved: Saved) -> None:
        own = self.saved()
        for views, values in ((own.at_nodes, saved.at_nodes), (own.in_cells, saved.in_cells)):
            for name, view in views.items():
                view[:] = values[name]
        vars(self).update({name: saved.numbers[name] for name in _SAVED_NUMBERS})
        self.load_changes = np.array(saved.numbers["load_changes"])
        self.roll_back()

    def roll_back(self) -> None:
        self.target = self.load
        for name, function in self.fields.items():
            function.x.array[:] = self.previous[name].x.array


def deviator_components(tensor: Expr, dim: int) -> Expr:
    """The independent components of a symmetric deviator: xx, yy, xy, and in 3D yz, xz."""
    pairs = [(0, 0), (1, 1), (0, 1), (1, 2), (0, 2)][: 2 * dim - 1]
    return ufl.as_vector([tensor[pair] for pair in pairs])


def _deviator(components: Expr) -> Expr:
    xx, yy, xy, yz, xz = [*components, 0, 0][:5]
    return ufl.as_matrix([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]])

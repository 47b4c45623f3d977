"""The errors of the force at supports, which leave no trace in the stress of linear cells.

A cell with straight edges misses the bulge g of a curved prescribed displacement. The traction t
would do the work ∫ t · g on that, which is an error of first order. And a cell whose nodes are all
held has no way to deform between them.
"""

from collections.abc import Iterator, Mapping

import basix
import numpy as np

from ...body.body import Body
from ...body.load_step import LoadStep
from ...body.solution import Solution
from ...fem.places import is_facet_group, nodes_at
from ...fem.variables import Point
from ...mesh.mesh import QUADRATIC
from ...physics.fields import DISPLACEMENT
from ...problem.boundaries import Displacement, Fix, Rigid
from ...problem.places import Place
from ...runtime.parallel import Floats, Mask, total
from ...supports.mode_supports import bulges
from ...user_input.formulas import names_position
from .recovery import owned_volumes

_SHARE_OF_REACTION = {2: 2 / 3, 3: 1 / 9}
"""The force on a mode for each unit of that on a node, by dimension. It is ⅓ on a surface of
triangles, where about three cells share each edge."""


class SupportErrors:
    def __init__(self, body: Body) -> None:
        self._body, nodes, dirichlet = body, body.nodes, body.dirichlet
        self._is_linear = (nodes.mesh.orders != QUADRATIC) & (owned_volumes(body) > 0)
        pairs = np.array(basix.topology(body.formulation.symbols.cell)[1])
        self._curved = []
        for each in dirichlet.constraints:
            if names_position(each.value) and not each.adds_up:
                on = nodes.marked(each.nodes)[nodes.of_cells] & self._is_linear[:, None]
                cells, edges = np.nonzero(on[:, pairs].all(axis=2))
                self._curved.append((each, cells, nodes.of_cells[cells[:, None], pairs[edges]]))
        held = nodes.with_ghosts((dirichlet.constrained | dirichlet.bounded).astype(float)) > 0
        spanning = self._is_linear & ~_in_held_volume(body)
        self._held = held[nodes.of_cells].all(axis=1) & spanning[:, None]
        """The axes along which each cell is held at all its nodes, and not between them."""

    def at(self, step: LoadStep, point: Point, energy: float) -> Floats:
        """The relative error that each local cell causes, in a body with this energy."""
        body, nodes, factors = self._body, self._body.nodes, (step.load, *step.level.factors)
        # Faces that hold only their normal are planes of symmetry, unless a force acts along it.
        loaded = nodes.with_ghosts(np.abs(step.forces[DISPLACEMENT])) > 0
        blind = self._held.all(axis=1)
        blind |= (self._held & loaded[nodes.of_cells].any(axis=1)).any(axis=1)
        errors = blind * body.cell_volumes / total(body.comm, owned_volumes(body))
        if not self._curved:
            return np.asarray(errors)
        reactions = nodes.with_ghosts(Solution(step, point).residual) / body.problem.model.thickness
        for each, cells, ends in self._curved:
            gaps = bulges(nodes, each.value, nodes.points[ends], factors[each.load_case])
            works = np.abs(gaps * reactions[ends, each.axis].mean(axis=1))
            np.add.at(errors, cells, _SHARE_OF_REACTION[nodes.mesh.dim] * works / energy)
        return np.asarray(errors)


def _in_held_volume(body: Body) -> Mask:
    """The cells that lie wholly in the place of a support."""
    nodes, inside = body.nodes, np.zeros(len(body.materials), dtype=bool)
    for entry in body.problem.boundaries:
        for part in _parts(entry.on) if isinstance(entry, Fix | Displacement | Rigid) else ():
            if not is_facet_group(nodes, part):
                inside |= nodes_at(nodes, part)[nodes.of_cells].all(axis=1)
    return inside


def _parts(place: Place) -> Iterator[Place]:
    if isinstance(place, str | int | Mapping):
        yield place
    else:
        for part in place:
            yield from _parts(part)

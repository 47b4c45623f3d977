"""The supports of the edge modes.

A mode is held on the edges that lie in a support's place, and not on one that only joins two of its
nodes through the body. It is held at what the prescribed displacement has in the edge's middle
above the mean of its ends, so a curved formula is followed to second order.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE, facets_at, is_facet_group, nodes_at
from ..problem.amplitudes import LoadLevel
from ..problem.boundaries import Boundary, Rigid, Roller
from ..problem.places import Place
from ..runtime.parallel import Floats, Mask, together
from ..user_input.formulas import Value, names_position, values_at
from .dirichlet import Constraint, DirichletConditions
from .loads import Load


class ModeSupports:
    """`held` marks the components of the owned modes that are prescribed. `patches` marks the
    nodes round the points that carry a force."""

    def __init__(
        self,
        nodes: Nodes,
        boundaries: Sequence[Boundary],
        dirichlet: DirichletConditions,
        patches: Mask,
    ) -> None:
        edges = nodes.edges
        self.held: Mask = np.zeros((edges.owned, nodes.mesh.dim), dtype=bool)
        formulas: list[tuple[Constraint, Mask]] = []
        if edges.exist:
            self._hold_tied(nodes, boundaries, dirichlet, patches)
            for each in (each for each in dirichlet.constraints if not each.adds_up):
                on = nodes.marked(each.nodes)[edges.ends[: edges.owned]].all(axis=1)
                if each.entry >= 0:
                    on &= _edges_at(nodes, boundaries[each.entry].on)
                if names_position(each.value):
                    formulas.append((each, on & ~self.held[:, each.axis]))
                self.held[on, each.axis] = True
        self.by_case = [
            Load(partial(_modes, nodes, formulas, case), is_proportional=load.is_proportional)
            for case, load in enumerate((dirichlet.displacement, *dirichlet.by_amplitude))
        ]
        """The prescribed modes that follow the load, then those of each amplitude."""

    def at(self, level: LoadLevel) -> Floats:
        return np.asarray(sum(map(Load.values, self.by_case, (level.load, *level.factors))))

    def _hold_tied(
        self,
        nodes: Nodes,
        boundaries: Sequence[Boundary],
        dirichlet: DirichletConditions,
        patches: Mask,
    ) -> None:
        """Ties join nodes alone, so the edges stay straight in the components that they bind."""
        normals, stated = iter(dirichlet.rollers.normals), np.zeros(nodes.size, dtype=bool)
        for entry in (entry for entry in boundaries if isinstance(entry, Rigid | Roller)):
            axes = np.abs(next(normals)) > TOLERANCE if isinstance(entry, Roller) else True
            self.held |= _edges_at(nodes, entry.on)[:, None] & axes
            stated |= nodes_at(nodes, entry.on)
        ends, tied = nodes.edges.ends[: nodes.edges.owned], dirichlet.ties.tied_nodes
        self.held[tied[ends].all(axis=1) & (patches | ~stated)[ends].any(axis=1)] = True


def _edges_at(nodes: Nodes, place: Place | None) -> Mask:
    """The owned edges with a mode that lie in a place."""
    assert place is not None
    edges = nodes.edges
    if not isinstance(place, str | int | Mapping):
        return np.asarray(np.any([_edges_at(nodes, part) for part in place], axis=0))
    if not is_facet_group(nodes, place):
        return np.asarray(nodes_at(nodes, place)[edges.ends[: edges.owned]].all(axis=1))
    rows = edges.of_simplices(nodes.of_entities(nodes.mesh.dim - 1)[facets_at(nodes, place)])
    return edges.marked(rows[rows < edges.size])[: edges.owned]


def bulges(nodes: Nodes, value: Value, ends: Floats, load: float) -> Floats:
    """What a formula has in the middle of each edge above the mean of its `ends`. It is 0 where
    that is undefined, as it may be on a chord of a curved surface."""
    with together(nodes.comm):
        first, second, middle = (
            values_at(value, points, load) if len(points) else np.zeros(0)
            for points in (ends[:, 0], ends[:, 1], ends.mean(axis=1))
        )
    return np.asarray(np.nan_to_num(middle - (first + second) / 2, posinf=0, neginf=0))


def _modes(nodes: Nodes, formulas: list[tuple[Constraint, Mask]], case: int, load: float) -> Floats:
    modes = np.zeros((nodes.edges.owned, nodes.mesh.dim))
    for each, on in formulas:
        if each.load_case == case:
            ends = nodes.points[nodes.edges.ends[: nodes.edges.owned][on]]
            modes[on, each.axis] = bulges(nodes, each.value, ends, load)
    return modes

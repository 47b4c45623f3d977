"""The energy restricted to a subdomain, for nonlinear elimination.

The subdomain surrounds the largest residuals, and only its cells are assembled.
`optimize/elimination.py` holds the method. The constants below are heuristic, and affect the cost
of a step but not its convergence criterion.
"""

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy.spatial import KDTree

from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Indices, Mask, largest, total
from ..runtime.short_rows import row_maxima
from .assembler import BoundForm
from .edge_modes import EDGE_MODES
from .matrices import assemble, block_matrix
from .objective import Objective
from .packing import ReadyForm

_SEED_SHARE = 0.2
"""The fraction of the largest residual from which a node seeds the subdomain. It is low enough that
several separate spots are covered together."""
_RADII = {2: (4.0, 2.4), 3: (3.0, 2.1)}
"""The radius round each seed, in length scales, by dimension: wide enough for a field that
localises over one. The second is tried if the subdomain is too large."""
_MOST_UNKNOWNS = 20_000
"""The most unknowns of a subdomain, on any mesh: it is factorised in each of its iterations."""
_MOST_SEEDS = 2000
"""The most seeds. With more the residual is not localised, and every rank gathers them all."""


def subdomain_round(
    whole: Objective, length_scale: float, largest_share: float, x: Floats, residuals: Floats
) -> "Subdomain | None":
    """The nodes within a few length scales of the largest residuals, or None if too many."""
    nodes, comm = whole.nodes, whole.comm
    substitution = whole.derivatives.substitution
    if substitution.derived or not whole.is_local:
        return None  # Its terms reach beyond the cells of a node.
    nodal = row_maxima(residuals.reshape(-1, whole.width)[: nodes.owned])
    seeds = nodal >= _SEED_SHARE * largest(comm, nodal)
    most = min(largest_share * total(comm, whole.blocks.owned), _MOST_UNKNOWNS / whole.width)
    if total(comm, seeds) > min(most, _MOST_SEEDS):
        return None
    centres = np.concatenate(comm.allgather(nodes.points[: nodes.owned][seeds]))
    distance = _distances(nodes.points, centres, _RADII[nodes.mesh.dim][0] * length_scale)
    for tied in (ties.tied_nodes for ties in substitution.ties.values()):
        distance[nodes.widened(tied)] = np.inf
    for _, turn in substitution.turns:
        distance[nodes.widened(nodes.marked(turn.nodes))] = np.inf
    for radius in _RADII[nodes.mesh.dim]:
        inside = distance < radius * length_scale
        if 0 < total(comm, whole.blocks.touching(inside)[whole.blocks.owned_rows]) <= most:
            return Subdomain(whole, inside, x)
    return None


def _distances(points: Floats, centres: Floats, reach: float) -> Floats:
    """The distance from each point to the nearest centre; infinite beyond the `reach`."""
    low, high = centres.min(axis=0, initial=np.inf), centres.max(axis=0, initial=-np.inf)
    near = ~row_maxima((points < low - reach) | (points > high + reach))
    distances = np.full(len(points), np.inf)
    distances[near] = KDTree(centres).query(points[near], distance_upper_bound=reach)[0]
    return distances


class Subdomain:
    """The objective `whole` on the cells that touch the nodes `inside`, ghosts included.

    Its unknowns are those of all the blocks of these cells; the ones not inside form its `rim`.
    Its Hessian has `spare` more rows on the last rank, which it leaves empty. A uniform field
    keeps the value that it has `at` a vector of the whole objective, by default its start.
    """

    def __init__(self, whole: Objective, inside: Mask, at: Floats | None = None) -> None:
        self._whole, self.comm = whole, whole.comm
        uniform = whole.derivatives.substitution.uniform
        point = whole.point_at(at) if uniform and at is not None else whole.point
        self._inputs = {**whole.inputs, **{name: point[name] for name in uniform}}
        self._varied = tuple(name for name in whole.names if name not in uniform)
        nodes, blocks, width = whole.nodes, whole.blocks, whole.width
        cells = np.flatnonzero(row_maxima(inside[nodes.of_cells[: nodes.owned_cells]]))
        members, inside = blocks.of_cells(cells), blocks.touching(inside)
        self._chosen = np.flatnonzero(blocks.marked(members)[blocks.owned_rows])
        """Its places among the owned blocks."""
        own = blocks.owned_rows[self._chosen]
        self._nodes = own[own < nodes.size]
        self.rows: Indices = (width * self._chosen[:, None] + np.arange(width)).ravel()
        self.rim: Mask = np.repeat(~inside[own], width)
        outer = members[~inside[nodes.of_cells[cells]].all(axis=1)]
        self.beside_rim: Mask = (blocks.marked(outer) & inside)[own]
        self.spare = width
        self._value, self._gradient, self._hessian = whole.derivatives.forms_on(cells)
        self._forces = whole.forces[self.rows]
        self._matrix = block_matrix(blocks, width, own, cells, spare_block=True)
        # The first assembly fixes the pattern, so the spare column must be in it.
        matrix = self._matrix
        first, last = matrix.getOwnershipRange()[0] // width, matrix.getSize()[0] // width - 1
        rows = np.append(first + np.flatnonzero(self.beside_rim), last).astype(PETSc.IntType)
        matrix.setValuesBlocked(rows, [last], np.zeros(len(rows) * width**2), PETSc.InsertMode.ADD)

    def _forms_at(self, forms: list[BoundForm], x: Floats) -> list[ReadyForm]:
        whole, rows, inputs = self._whole, x.reshape(-1, self.spare), self._inputs
        derivatives, count = whole.derivatives, len(self._nodes)
        for name in self._varied:
            values = rows[:count, derivatives.columns[name]]
            derivatives.assembler.workspace.fill_nodes(name, self._nodes, values)
        if whole.blocks.with_modes and derivatives.with_modes:
            own = rows[count:, derivatives.columns[derivatives.with_modes]]
            modes = np.zeros((whole.nodes.edges.owned, own.shape[1]))
            modes[self._chosen[count:] - whole.nodes.owned] = own
            inputs = {**inputs, EDGE_MODES: whole.nodes.edges.with_ghosts(modes)}
        return [ReadyForm(form.given(inputs, filled=self._varied)) for form in forms]

    def value(self, x: Floats) -> float:
        stored = sum(fem.assemble_scalar(form) for form, _ in self._forms_at(self._value, x))
        return total(self.comm, stored - self._forces @ x)

    def gradient(self, x: Floats) -> Floats:
        rows = self._whole.derivatives.assemble_gradient(self._forms_at(self._gradient, x))
        return np.asarray(rows[self._chosen].ravel() - self._forces)

    def hessian(self, x: Floats) -> Hessian:
        return Hessian(assemble(self._matrix, self._forms_at(self._hessian, x)))

    def close(self) -> None:
        self._matrix.destroy()

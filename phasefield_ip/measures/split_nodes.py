"""The nodes, split where materials meet, for a quantity such as the stress that jumps there."""

import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array

from ..body.body import Body, once_per_body
from ..fem.nodes import Nodes
from ..fem.sampling import at_cell_centres
from ..problem.material import Material
from ..problem.problem import Problem
from ..runtime.parallel import Floats, Indices, Mask, largest, together
from ..user_input.formulas import Value, values_at

_FRACTURE_CONSTANTS = {"toughness", "length_scale", "w0", "eta_d"}
"""The constants that enter the stress only where they set a strength."""

_INTERVALS, _ABRUPT = 16, 0.3
"""The number of intervals from a cell's centre to a corner, and the share of the variation in one
that means a jump. One holds 0.12 of a parabola's, 0.25 of a root's, ⅓ of three jumps."""

_ROUND_OFF = 1e-9
"""The relative variation below which a constant is uniform."""


class SplitNodes:
    """A node has a copy for each material round it, and for each side of a constant's jump.

    `node` is the local node of each copy, and `of_cells` the copies at the owned cells' corners.
    """

    def __init__(self, body: Body) -> None:
        self._nodes = nodes = body.nodes
        corners = nodes.of_cells[: nodes.owned_cells]
        signatures = _signatures(body)
        if signatures.shape[1] == len(body.problem.materials) == 1:
            sides = np.zeros(corners.size, dtype=int)
        else:
            sides = _sides(nodes, corners.ravel(), signatures)
        self._most = int(largest(nodes.comm, sides)) + 1
        copies, inverse = np.unique(sides * nodes.size + corners.ravel(), return_inverse=True)
        self._side, self.node = np.divmod(copies, max(nodes.size, 1))
        self.of_cells: Indices = inverse.reshape(corners.shape)
        entries = (np.ones(corners.size), (inverse, np.arange(corners.size)))
        self._sum_by_copy = csr_array(entries, shape=(len(copies), corners.size))

    def summed(self, at_corners: Floats) -> Floats:
        """The sum at each copy, over all ranks, of values by cell, corner and component."""
        owned = at_corners[: len(self.of_cells)].reshape(-1, at_corners.shape[2])
        sums: Floats = self._sum_by_copy @ owned
        for side in range(self._most):
            shares, here = np.zeros((self._nodes.size, sums.shape[1])), self._side == side
            shares[self.node[here]] = sums[here]
            sums[here] = self._nodes.summed(shares)[self.node[here]]
        return sums


@once_per_body
def split_nodes(body: Body) -> SplitNodes:
    return SplitNodes(body)


def _signatures(body: Body) -> Floats:
    """A row for each corner of the owned cells; those that are equal at a node share a copy.

    It holds the material and, if a constant jumps on the way to that corner, the cell's value.
    """
    nodes, problem = body.nodes, body.problem
    materials = body.materials[: nodes.owned_cells]
    columns = [np.repeat(materials[:, None], nodes.of_cells.shape[1], axis=1).astype(float)]
    for name in sorted({n for each in problem.materials for n in _varying(each, problem)}):
        values, jumps = np.zeros(len(materials)), np.zeros(columns[0].shape, dtype=bool)
        for index, material in enumerate(problem.materials):
            if (value := material.spatial.get(name)) is not None:
                cells = np.flatnonzero(materials == index)
                values[cells] = at_cell_centres(nodes, value, cells, name)
                with together(nodes.comm):
                    jumps[cells] = _jumps(nodes, value, cells)
        # Single precision hides the round-off of an interpolation.
        rounded, power = np.frexp(values)
        columns.append(np.where(jumps, np.ldexp(rounded.astype("f4"), power)[:, None], np.inf))
    return np.stack(columns, axis=2).reshape(-1, len(columns))


def _varying(material: Material, problem: Problem) -> set[str]:
    """The constants that vary in space, and enter the stress."""
    sets_strength = problem.model.damage == "PF-CZM" or material.compressive_strength is not None
    inert = {name for name, each in problem.declared_constants.items() if not each.deforms}
    return material.spatial.keys() - inert - (set() if sets_strength else _FRACTURE_CONSTANTS)


def _jumps(nodes: Nodes, value: Value | fem.Function, cells: Indices) -> Mask:
    """Whether the value jumps between a cell's centre and its corner, by cell and corner."""
    corners, centres = nodes.points[nodes.of_cells[cells]], nodes.cell_centres[cells]
    if isinstance(value, fem.Function):
        return np.full(corners.shape[:2], value.ufl_element().discontinuous)
    found = []
    for corner in corners.swapaxes(0, 1):
        # It ends exactly on the node, so that all cells round that see one value there.
        way = np.linspace(centres, corner, _INTERVALS + 1)
        values = np.array([values_at(value, points, 1.0) for points in way])
        with np.errstate(invalid="ignore"):
            changes = np.abs(np.diff(values, axis=0))
        smooth = _ABRUPT * changes.sum(axis=0) + _ROUND_OFF * np.abs(values[0])
        found.append(~np.isfinite(values).all(axis=0) | (changes.max(axis=0) > smooth))
    return np.column_stack(found)


def _sides(nodes: Nodes, node: Indices, signatures: Floats) -> Indices:
    """Number the signatures at each node from 0, alike on all ranks that have it."""
    own = np.column_stack([nodes.numbers[node], signatures])
    shared = nodes.summed(np.ones(nodes.size))[node] > 1
    theirs = nodes.comm.allgather(np.unique(own[shared], axis=0))
    known, inverse = np.unique(np.concatenate([own, *theirs]), axis=0, return_inverse=True)
    sides = np.arange(len(known)) - np.searchsorted(known[:, 0], known[:, 0])
    return np.asarray(sides[inverse.ravel()[: len(own)]])

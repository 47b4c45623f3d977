"""The nodes, split where materials meet, for a quantity such as the stress that jumps there."""

from weakref import WeakKeyDictionary

import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array

from ..body.body import Body
from ..fem.nodes import Nodes
from ..physics.regions import cell_values
from ..problem.material import Material
from ..problem.model import Model
from ..runtime.parallel import Floats, Indices, Mask, largest, together
from ..user_input.formulas import Value, values_at

_NOT_IN_STRESS = {"conductivity", "heat_capacity", "fatigue_threshold"}
_OF_FRACTURE = {"toughness", "length_scale", "w0", "eta_d"}
"""These enter the stress only where they set a strength."""

_INTERVALS, _ABRUPT = 16, 0.3
"""A constant jumps if one of so many intervals between a cell's centre and its corner holds this
share of its variation. One holds 0.12 of a parabola's, 0.25 of a root's, and ⅓ of three jumps."""

_ROUND_OFF = 1e-9


class SplitNodes:
    """A node has a copy for each material round it, and for each side of a constant's jump.

    `node` is the local node of each copy, and `of_cells` the copies at the owned cells' corners.
    """

    def __init__(self, body: Body) -> None:
        self._nodes = nodes = body.nodes
        corners = nodes.of_cells[: nodes.owned_cells]
        kinds = _kinds(body)
        if kinds.shape[1] == len(body.problem.materials) == 1:
            sides = np.zeros(corners.size, dtype=int)
        else:
            sides = _sides(nodes, corners.ravel(), kinds)
        self._most = int(largest(nodes.comm, sides)) + 1
        copies, inverse = np.unique(sides * nodes.size + corners.ravel(), return_inverse=True)
        self._side, self.node = np.divmod(copies, max(nodes.size, 1))
        self.of_cells: Indices = inverse.reshape(corners.shape)
        entries = (np.ones(corners.size), (inverse, np.arange(corners.size)))
        self._sum_by_copy = csr_array(entries, shape=(len(copies), corners.size))

    def summed(self, at_corners: Floats) -> Floats:
        """For each copy, the sum over all ranks of values by cell, corner and component."""
        owned = at_corners[: len(self.of_cells)].reshape(-1, at_corners.shape[2])
        sums: Floats = self._sum_by_copy @ owned
        for side in range(self._most):
            shares, here = np.zeros((self._nodes.size, sums.shape[1])), self._side == side
            shares[self.node[here]] = sums[here]
            sums[here] = self._nodes.summed(shares)[self.node[here]]
        return sums


_SPLIT: WeakKeyDictionary[Body, SplitNodes] = WeakKeyDictionary()


def split_nodes(body: Body) -> SplitNodes:
    """Collective. It is made once for each body."""
    if body not in _SPLIT:
        _SPLIT[body] = SplitNodes(body)
    return _SPLIT[body]


def _kinds(body: Body) -> Floats:
    """A row for each corner of the owned cells; those that are equal at a node share a copy.

    It holds the material and, if a constant jumps on the way to that corner, the cell's value.
    """
    nodes, problem = body.nodes, body.problem
    materials = body.materials[: nodes.owned_cells]
    columns = [np.repeat(materials[:, None], nodes.of_cells.shape[1], axis=1).astype(float)]
    for name in sorted({n for each in problem.materials for n in _varying(each, problem.model)}):
        values = cell_values(nodes, problem, body.materials, name, 0.0)[: nodes.owned_cells]
        jumps = np.zeros(columns[0].shape, dtype=bool)
        for index, material in enumerate(problem.materials):
            if name in material.fields:
                cells = np.flatnonzero(materials == index)
                with together(nodes.comm):
                    jumps[cells] = _jumps(nodes, material.fields[name], cells)
        # Single precision hides the round-off of an interpolation.
        rounded, power = np.frexp(values)
        columns.append(np.where(jumps, np.ldexp(rounded.astype("f4"), power)[:, None], np.inf))
    return np.stack(columns, axis=2).reshape(-1, len(columns))


def _varying(material: Material, model: Model) -> set[str]:
    sets_strength = model.damage == "PF-CZM" or model.split == "star-convex"
    return material.fields.keys() - _NOT_IN_STRESS - (set() if sets_strength else _OF_FRACTURE)


def _jumps(nodes: Nodes, value: Value | fem.Function, cells: Indices) -> Mask:
    """By cell and corner: whether the value jumps between the centre and that corner."""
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


def _sides(nodes: Nodes, node: Indices, kinds: Floats) -> Indices:
    """Number the kinds at each node from 0, alike on all ranks that have it."""
    own = np.column_stack([nodes.numbers[node], kinds])
    shared = nodes.summed(np.ones(nodes.size))[node] > 1
    theirs = nodes.comm.allgather(np.unique(own[shared], axis=0))
    known, inverse = np.unique(np.concatenate([own, *theirs]), axis=0, return_inverse=True)
    sides = np.arange(len(known)) - np.searchsorted(known[:, 0], known[:, 0])
    return np.asarray(sides[inverse.ravel()[: len(own)]])

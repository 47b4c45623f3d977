"""The ties of the displacement that grips and rollers make."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import null_space, qr

from ..fem.constraints import Ties, Triplets
from ..fem.nodes import Nodes
from ..runtime.parallel import Floats, Mask, anywhere
from .grips import Grip
from .rigid_motion import rigid_modes
from .rollers import INDEPENDENT, Rollers

type SymmetryPlane = tuple[Mask, Floats]
"""A plane of symmetry: its owned nodes and its normal."""


class SupportTies:
    """The ties of grips and rollers. `fixed` marks the owned dofs with a Dirichlet condition."""

    def __init__(
        self,
        nodes: Nodes,
        grips: Sequence[Grip],
        rollers: Rollers,
        fixed: Mask,
        planes: list[SymmetryPlane],
    ) -> None:
        self._planes = [*planes, *zip(rollers.masks, rollers.normals, strict=True)]
        self._nodes, dim = nodes, nodes.mesh.dim
        self._size, self._first = nodes.owned * dim, nodes.index_map.local_range[0] * dim
        self.slaves: Mask = np.zeros_like(fixed)
        parts: list[Triplets] = [(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))]
        for each in rollers.eliminations:
            self.slaves[each.nodes[:, None], each.slaves] = True
            slave, master = np.nonzero(each.factors)
            dofs = (dim * each.nodes[:, None] + axes for axes in (each.slaves[slave], master))
            rows, columns = (self._first + part.ravel() for part in dofs)
            parts.append((rows, columns, np.tile(each.factors[slave, master], len(each.nodes))))
        self._on_rollers = self.slaves.copy()
        parts += [self._tie(grip, rollers, fixed) for grip in grips]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        self.ties = Ties(nodes, dim, (rows, columns, values))

    def _tie(self, grip: Grip, rollers: Rollers, fixed: Mask) -> Triplets:
        """A grip's ties. The masters are as many of its dofs as it has free modes.

        Every rank finds the same ones, from the nodes in the order of the input mesh.
        """
        nodes, dim = self._nodes, self._nodes.mesh.dim
        own = (nodes.input_numbers, nodes.numbers, nodes.points, fixed, rollers.masks.T)
        gathered = nodes.comm.allgather([part[grip.nodes] for part in own])
        inputs, *rest = map(np.concatenate, zip(*gathered, strict=True))
        numbers, points, held, rolling = (part[np.argsort(inputs)] for part in rest)
        size = np.abs(points - grip.center).max() or 1.0
        modes = rigid_modes((points - grip.center) / size)[~grip.prescribed]
        on, roller = np.nonzero(rolling)
        across = np.einsum("mnd,nd->nm", modes[:, on], rollers.normals[roller])
        free = _allowed(modes, np.vstack([modes[:, held].T, across, *self._tilts(grip)]))
        masters = qr(free, mode="r", pivoting=True)[1][: len(free)] if len(free) else np.arange(0)
        factors = np.linalg.solve(free[:, masters], free)
        dofs = (dim * numbers[:, None] + np.arange(dim)).ravel()
        is_slave = (dofs >= self._first) & (dofs < self._first + self._size) & ~held.ravel()
        is_slave[masters] = False
        rows = dofs[is_slave]
        self.slaves.ravel()[rows - self._first] = True
        columns = dofs[masters].repeat(len(rows))
        return np.tile(rows, len(masters)), columns, factors[:, is_slave].ravel()

    def _tilts(self, grip: Grip) -> Iterator[Floats]:
        """How far each mode turns the grip out of a plane of symmetry that it touches."""
        for mask, normal in self._planes:
            if anywhere(self._nodes.comm, mask & grip.mask):
                tangents = null_space(normal[None]).T
                turning = rigid_modes(tangents) - rigid_modes(0 * tangents)
                yield (turning[~grip.prescribed] @ normal).T

    def bounds(self, prescribed: Floats) -> Floats:
        """The values of the optimiser's fixed unknowns, given the prescribed displacements."""
        return np.where(self._on_rollers, 0, self.ties.unknowns(prescribed))


def _allowed(modes: Floats, conditions: Floats) -> Floats:
    """An orthonormal basis of the motions that meet the conditions, each as one row of dofs."""
    flat = modes.reshape(len(modes), modes.shape[1] * modes.shape[2])
    if not len(modes):
        return flat
    # The unit row keeps conditions that are only round-off from counting.
    gram = np.pad(conditions.T @ conditions, (0, 1))
    gram[-1, -1] = 1
    motions = null_space(gram, INDEPENDENT**2)[:-1].T @ flat
    if not len(motions):
        return np.asarray(motions)
    _, sizes, rows = np.linalg.svd(motions, full_matrices=False)
    return np.asarray(rows[sizes > INDEPENDENT])

"""Multi-point constraints, by master-slave elimination.

The displacement is u = (I + C) y, where C takes each slave's value from its masters. The optimiser
sees y, whose entry for a slave is fixed like any Dirichlet dof. No master is a slave, so C² = 0 and
y = (I − C) u.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import null_space, qr
from scipy.sparse import coo_array

from ..fem.nodes import Nodes
from ..runtime.parallel import Floats, Indices, Mask, anywhere
from .grips import Grip
from .rigid_motion import rigid_modes
from .rollers import INDEPENDENT, Rollers

type Triplets = tuple[Indices, Indices, Floats]
"""The rows, columns and values of a sparse matrix."""

type Mirror = tuple[Mask, Floats]
"""The owned nodes and the normal of a plane of symmetry."""


class Ties:
    """`fixed` marks the owned dofs with a Dirichlet condition of their own.

    The columns of C are the owned dofs, and then the masters of the grips, which all ranks share.
    """

    def __init__(
        self,
        nodes: Nodes,
        grips: Sequence[Grip],
        rollers: Rollers,
        fixed: Mask,
        mirrors: list[Mirror],
    ) -> None:
        self._mirrors = [*mirrors, *zip(rollers.masks, rollers.normals, strict=True)]
        self._nodes, dim = nodes, nodes.mesh.dim
        self._size, self._first = nodes.owned * dim, nodes.index_map.local_range[0] * dim
        self.exist = bool(grips or rollers.names)
        self.slaves: Mask = np.zeros_like(fixed)
        self._masters: Indices = np.empty(0, dtype=int)
        parts: list[Triplets] = [(self._masters, self._masters, np.empty(0))]
        for each in rollers.eliminations:
            self.slaves[each.nodes[:, None], each.slaves] = True
            slave, master = np.nonzero(each.factors)
            dofs = (dim * each.nodes[:, None] + axes for axes in (each.slaves[slave], master))
            rows, columns = (part.ravel() for part in dofs)
            parts.append((rows, columns, np.tile(each.factors[slave, master], len(each.nodes))))
        self._on_rollers = self.slaves.copy()
        parts += [self._tie(grip, rollers, fixed) for grip in grips]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        shape = (self._size, self._size + len(self._masters))
        self._matrix = coo_array((values, (rows, columns)), shape=shape)
        local = self._masters - self._first
        self._own_masters = (local >= 0) & (local < self._size)
        self._master_rows = local[self._own_masters]
        tied = np.any([np.zeros(nodes.owned), *(g.mask for g in grips), *rollers.masks], axis=0)
        self.tied_nodes: Mask = nodes.with_ghosts(tied.astype(float)) > 0

    def _tie(self, grip: Grip, rollers: Rollers, fixed: Mask) -> Triplets:
        """The masters are as many of the grip's dofs as it has free modes.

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
        rows = dofs[is_slave] - self._first
        self.slaves.ravel()[rows] = True
        columns = self._size + len(self._masters) + np.arange(len(masters))
        self._masters = np.append(self._masters, dofs[masters])
        return np.tile(rows, len(masters)), columns.repeat(len(rows)), factors[:, is_slave].ravel()

    def _tilts(self, grip: Grip) -> Iterator[Floats]:
        """How far each mode turns the grip out of a plane of symmetry that it touches."""
        for mask, normal in self._mirrors:
            if anywhere(self._nodes.comm, mask & grip.mask):
                tangents = null_space(normal[None]).T
                turning = rigid_modes(tangents) - rigid_modes(0 * tangents)
                yield (turning[~grip.prescribed] @ normal).T

    def from_masters(self, values: Floats) -> Floats:
        """C times values at the owned nodes."""
        masters = np.zeros(len(self._masters))
        masters[self._own_masters] = values.ravel()[self._master_rows]
        extended = np.append(values, self._nodes.comm.allreduce(masters))
        return np.asarray(self._matrix @ extended).reshape(values.shape)

    def to_masters(self, forces: Floats) -> Floats:
        """Cᵀ times forces at the owned nodes."""
        own, shared = np.split(np.atleast_1d(self._matrix.T @ forces.ravel()), [self._size])
        own[self._master_rows] += self._nodes.comm.allreduce(shared)[self._own_masters]
        return np.asarray(own).reshape(forces.shape)

    def unknowns(self, displacements: Floats) -> Floats:
        """y = (I − C) u."""
        return displacements - self.from_masters(displacements) if self.exist else displacements

    def bounds(self, prescribed: Floats) -> Floats:
        """The values of the fixed entries of y, given the prescribed displacements."""
        return np.where(self._on_rollers, 0, self.unknowns(prescribed))

    def triplets(self) -> Triplets:
        """Of C's owned rows, by global dof."""
        matrix = self._matrix
        numbers = np.append(self._first + np.arange(self._size), self._masters)
        return self._first + matrix.row, numbers[matrix.col], matrix.data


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

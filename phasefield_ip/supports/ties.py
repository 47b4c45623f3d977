"""The ties of the displacement that grips and rollers make."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import null_space, orth, qr

from ..fem.constraints import Ties, Triplets
from ..fem.nodes import Nodes
from ..runtime.parallel import Floats, Mask, anywhere
from .grips import Grip
from .points import from_all_ranks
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
        parts += [(self._tie_pin if g.hole else self._tie)(g, rollers, fixed) for g in grips]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        self.ties = Ties(nodes, dim, (rows, columns, values))
        for grip in (grip for grip in grips if grip.hole):
            # A pin's pressure acts at the nodes alone, also where only its force is given.
            self.ties.tied_nodes |= nodes.marked(grip.nodes)
        on_planes = np.any([np.zeros(nodes.owned), *(mask for mask, _ in self._planes)], axis=0)
        self.held_off_planes: Mask = fixed.any(axis=1) & ~on_planes
        """The owned nodes with a Dirichlet condition that lie on no plane of symmetry."""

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
        free = _allowed(
            modes,
            np.vstack(
                [modes[:, held].T, across, *(t[:, ~grip.prescribed] for t in self._tilts(grip))]
            ),
        )
        masters = qr(free, mode="r", pivoting=True)[1][: len(free)] if len(free) else np.arange(0)
        factors = np.linalg.solve(free[:, masters], free)
        dofs = (dim * numbers[:, None] + np.arange(dim)).ravel()
        is_slave = (dofs >= self._first) & (dofs < self._first + self._size) & ~held.ravel()
        is_slave[masters] = False
        rows = dofs[is_slave]
        self.slaves.ravel()[rows - self._first] = True
        columns = dofs[masters].repeat(len(rows))
        return np.tile(rows, len(masters)), columns, factors[:, is_slave].ravel()

    def _tie_pin(self, grip: Grip, rollers: Rollers, fixed: Mask) -> Triplets:
        """A pin's ties. The slaves are as many of the wall's dofs as it has prescribed modes."""
        nodes, dim = self._nodes, self._nodes.mesh.dim
        grip.fit = self._fit(grip)
        rows = np.zeros((np.count_nonzero(grip.prescribed), nodes.owned, dim))
        rows[:, grip.nodes] = grip.fit[grip.prescribed]
        for each in rollers.eliminations:
            rows[:, each.nodes] += rows[:, each.nodes[:, None], each.slaves] @ each.factors
        rows[:, self._on_rollers] = 0
        own = (nodes.input_numbers, nodes.numbers, fixed, rows.swapaxes(0, 1))
        inputs, *rest = from_all_ranks(nodes, *(part[grip.nodes] for part in own))
        numbers, held, rows = (part[np.argsort(inputs)] for part in rest)
        dofs = (dim * numbers[:, None] + np.arange(dim)).ravel()
        rows = rows.swapaxes(0, 1).reshape(-1, len(dofs))
        if len(rows := rows[rows.any(axis=1)]):
            rows = orth((rows / np.linalg.norm(rows, axis=1, keepdims=True)).T, INDEPENDENT).T
        if not len(rows):
            return dofs[:0], dofs[:0], np.empty(0)
        slaves = qr(rows * ~held.ravel(), mode="r", pivoting=True)[1][: len(rows)]
        factors = -np.linalg.solve(rows[:, slaves], rows)
        factors[:, slaves] = 0
        factors[(dofs[slaves] < self._first) | (dofs[slaves] >= self._first + self._size)] = 0
        slave, master = np.nonzero(factors)
        self.slaves.ravel()[dofs[slaves][slave] - self._first] = True
        return dofs[slaves][slave], dofs[master], factors[slave, master]

    def _fit(self, grip: Grip) -> Floats:
        """A pin's B, among the motions that keep the planes of symmetry."""
        assert grip.hole
        nodes, count, dim = self._nodes, len(grip.modes), self._nodes.mesh.dim
        scales = np.where(np.arange(count) < dim, 1, 1 / grip.hole.radius)
        shifts = [np.pad(normal, (0, count - dim)) for normal in self.planes_at(grip)]
        allowed = null_space(np.vstack([np.zeros(count), *shifts, *self._tilts(grip)]), INDEPENDENT)
        allowed = scales[:, None] * allowed
        modes = np.einsum("mk,mnd->knd", allowed, grip.modes)
        weighted = np.einsum(
            "knd,nde->kne", modes, grip.hole.metrics(nodes, grip.entries[0].on, grip.nodes)
        )
        gram = nodes.comm.allreduce(np.einsum("knd,lnd->kl", weighted, modes))
        amounts = allowed @ np.linalg.pinv(gram, INDEPENDENT, hermitian=True)
        amounts[np.abs(allowed).max(axis=1, initial=0) < INDEPENDENT * scales] = 0
        return np.asarray(np.einsum("mk,knd->mnd", amounts, weighted))

    def planes_at(self, grip: Grip) -> list[Floats]:
        """The normals of the planes of symmetry that a grip touches."""
        return [n for mask, n in self._planes if anywhere(self._nodes.comm, mask & grip.mask)]

    def _tilts(self, grip: Grip) -> Iterator[Floats]:
        """How far each mode turns the grip out of a plane of symmetry that it touches."""
        for normal in self.planes_at(grip):
            tangents = null_space(normal[None]).T
            turning = rigid_modes(tangents) - rigid_modes(0 * tangents)
            yield (turning @ normal).T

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

"""Linear constraints on a field, by master-slave elimination: x = T y + g.

T = I + C, where C takes each slave's value from its masters. The optimiser sees y. Its entry for a
slave, or for a dof with a Dirichlet condition, is fixed by two equal bounds, which gives g. No
master is a slave, so C² = 0 and y = (I − C) x.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..runtime.parallel import Floats, Indices, Mask, anywhere
from .nodes import Nodes
from .turns import Turn

type Triplets = tuple[Indices, Indices, Floats]
"""The rows, columns and values of a sparse matrix, by global dof."""


class Prescribed(NamedTuple):
    """The fixed entries of y and their values, by owned node and component."""

    fixed: Mask
    values: Floats


class Ties:
    """The matrix C for a field of `width` components. Each rank gives the rows of its slaves."""

    turns: Sequence[Turn] = ()
    """What finite rotations add to x."""
    fixed: Mask
    """The entries of y that are fixed. Only turns need them."""

    def __init__(self, nodes: Nodes, width: int, triplets: Triplets) -> None:
        self._comm, self.triplets = nodes.comm, triplets
        rows, columns, values = triplets
        self.exist = anywhere(nodes.comm, len(rows))
        first, size = nodes.index_map.local_range[0] * width, nodes.owned * width
        is_remote = (columns < first) | (columns >= first + size)
        shared = np.unique(np.concatenate(nodes.comm.allgather(np.unique(columns[is_remote]))))
        self._owns_shared = (shared >= first) & (shared < first + size)
        """Whether this rank owns each of the masters that are needed across ranks."""
        self._shared_dofs = shared[self._owns_shared] - first
        local = np.where(is_remote, size + np.searchsorted(shared, columns), columns - first)
        self._matrix = coo_array((values, (rows - first, local)), shape=(size, size + len(shared)))
        self._transposed = self._matrix.T
        tied = np.concatenate([rows - first, local[~is_remote], self._shared_dofs])
        self.tied_nodes: Mask = nodes.marked(tied // width)

    def from_masters(self, values: Floats) -> Floats:
        """C times values at the owned nodes."""
        shared = np.zeros(len(self._owns_shared))
        shared[self._owns_shared] = values.ravel()[self._shared_dofs]
        extended = np.append(values, self._comm.allreduce(shared))
        return np.asarray(self._matrix @ extended).reshape(values.shape)

    def to_masters(self, forces: Floats) -> Floats:
        """Cᵀ times forces at the owned nodes."""
        own, shared = np.split(np.atleast_1d(self._transposed @ forces.ravel()), [forces.size])
        own[self._shared_dofs] += self._comm.allreduce(shared)[self._owns_shared]
        return np.asarray(own).reshape(forces.shape)

    def unknowns(self, values: Floats) -> Floats:
        """y = (I − C) x."""
        return values - self.from_masters(values) if self.exist else values

    def nodal_forces(self, forces: Floats) -> Floats:
        """The forces on x, given those on y: (I − C)ᵀ times them."""
        return forces - self.to_masters(forces)


class Uniform(Ties):
    """The ties that give a scalar field one value: that of the mesh's first node, the `master`.

    A slave's own entry of y has no effect, so that its row of the Hessian is empty and causes no
    fill. Only the master counts among the `tied_nodes`: the others follow it, but do not move it.
    """

    def __init__(self, nodes: Nodes) -> None:
        self.master: Mask = nodes.numbers[: nodes.owned] == 0
        slaves = nodes.numbers[: nodes.owned][~self.master]
        columns, values = np.append(0 * slaves, slaves), np.repeat([1.0, -1.0], len(slaves))
        super().__init__(nodes, 1, (np.tile(slaves, 2), columns, values))
        self.tied_nodes = nodes.numbers == 0

    def unknowns(self, values: Floats) -> Floats:
        return np.where(self.master[:, None], values, 0.0)


class DerivedField:
    """A nodal field that is a fixed linear function of the unknown field `source`, z = P x.

    `matrix` has this rank's share of P, by local dof. The forms may use z only in a vertex rule.
    """

    curvature: Callable[[Any], Any] | None = None
    """If a subclass makes z nonlinear, the builder of a form whose Hessian is Σ ∂Π/∂z ∂²z/∂x²."""

    def __init__(
        self, nodes: Nodes, name: str, source: str, matrix: csr_array, widths: tuple[int, int]
    ) -> None:
        self._nodes, self._matrix, self.name, self.source = nodes, matrix, name, source
        self.width, self._source_width = widths

    def of(self, inputs: Mapping[str, Any]) -> Floats:
        """P x, from and at the local nodes. The `inputs` hold x."""
        shares = self._matrix @ inputs[self.source].ravel()
        return self._nodes.summed(shares.reshape(-1, self.width))

    def curvature_inputs(self, derivatives: Floats) -> dict[str, Floats]:
        """The inputs of the `curvature`, from the derivatives by z at the owned nodes."""
        return {}

    def to_source(self, derivatives: Floats, inputs: Mapping[str, Any]) -> Floats:
        """Pᵀ times the derivatives by z, from and at the owned nodes."""
        nodes = self._nodes
        shares = self._matrix.T @ nodes.with_ghosts(derivatives).ravel()
        return nodes.summed(shares.reshape(-1, self._source_width))[: nodes.owned]

    def _local_triplets(self, inputs: Mapping[str, Any]) -> Triplets:
        matrix = self._matrix.tocoo()
        return matrix.row, matrix.col, matrix.data

    def triplets(self, inputs: Mapping[str, Any]) -> Triplets:
        """P at this x. Its pattern is always the same."""
        (*local, values), numbers = self._local_triplets(inputs), self._nodes.numbers
        rows, columns = (
            width * numbers[dofs // width] + dofs % width
            for dofs, width in zip(local, (self.width, self._source_width), strict=True)
        )
        return rows, columns, values

"""Error estimates by recovery, after Zienkiewicz and Zhu (1987).

A field's error in a cell is estimated as its distance from the linear field of its nodal averages.
The averages are taken within each material, since the stress jumps between them. A uniform state
has no error, and neither has the linear stress of a quadratic displacement.
"""

import basix
import numpy as np
from scipy.sparse import csr_array

from ...body.body import Body
from ...problem.constants import Expr
from ...runtime.parallel import Floats, Mask


class Recovery:
    """Values are indexed by local cell, quadrature point and component. One point will do for a
    field that is constant in each cell."""

    def __init__(self, body: Body) -> None:
        self._nodes, symbols = body.nodes, body.formulation.symbols
        linear = basix.create_element(basix.ElementFamily.P, symbols.cell, 1)
        self._to_points = linear.tabulate(0, symbols.quadrature_points)[0, :, :, 0]
        self.to_corners = np.linalg.inv(self._to_points)
        self._is_simplex = symbols.is_simplex
        self._materials = [
            self._averaging(body.materials == index, owned_volumes(body))
            for index in range(len(body.problem.materials))
        ]

    def _averaging(self, inside: Mask, volumes: Floats) -> tuple[Mask, csr_array]:
        """The cells, and the matrix from their corners to this rank's share of the averages."""
        nodes, corners = self._nodes, self._nodes.of_cells[inside]
        weights = np.repeat(volumes[inside], corners.shape[1])
        weights /= nodes.summed(np.bincount(corners.ravel(), weights, nodes.size))[corners.ravel()]
        layout = (weights, corners.ravel(), np.arange(corners.size + 1))
        return inside, csr_array(layout, shape=(corners.size, nodes.size)).T

    def recovered(self, values: Floats) -> Floats:
        """The field of the nodal averages, at the quadrature points."""
        if not self._is_simplex:
            # Only the mean is accurate in these cells. The rest holds their spurious shear.
            values = values.mean(axis=1, keepdims=True)
        count = len(self._to_points)
        at_corners = self.to_corners @ values if values.shape[1] > 1 else values.repeat(count, 1)
        return np.asarray(self._to_points @ self._averaged(at_corners))

    def means_round_corners(self, values: Floats) -> Floats:
        """The mean round each node, weighted by its shape function, by cell and corner."""
        return self._averaged(self._to_points.T @ values)

    def _averaged(self, at_corners: Floats) -> Floats:
        nodes = self._nodes
        for inside, averaging in self._materials:
            own = at_corners[inside].reshape(-1, at_corners.shape[2])
            at_corners[inside] = nodes.summed(averaging @ own)[nodes.of_cells[inside]]
        return at_corners

    def squared_errors(self, values: Floats) -> Floats:
        """The mean of (v* − v)² by cell and component, with v* the recovered field."""
        return mean_squares(self.recovered(values) - values)


def as_vector(tensor: Expr, dim: int) -> list[Expr]:
    """A symmetric tensor's components, scaled so that they have its norm."""
    shears = [(0, 1), (1, 2), (0, 2)][: 2 * dim - 3]
    return [*(tensor[i, i] for i in range(3)), *(2**0.5 * tensor[pair] for pair in shears)]


def owned_volumes(body: Body) -> Floats:
    """The cells' volumes, and 0 for the ghosts that a user's own mesh may have."""
    return body.cell_volumes * (np.arange(len(body.cell_volumes)) < body.nodes.owned_cells)


def mean_squares(values: Floats) -> Floats:
    return np.asarray(np.einsum("cpk,cpk->ck", values, values) / values.shape[1])

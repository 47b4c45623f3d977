"""The sizes that the cells have, and which of the user's cells are fine enough as they are."""

import math
from collections.abc import Sequence

import basix
import numpy as np

from ...fem.nodes import Nodes
from ...mesh.nested import NestedMesh
from ...mesh.refinement import LONG_EDGE
from ...runtime.parallel import Floats

_SIZE_PER_TARGET = 14.0
"""The share by which cells may exceed ℓ/3, for each unit of the target. A crack's force goes as
√(1 + h / c_w ℓ), so at ℓ/3 it changes by 1 / (2 + 6 c_w) of the size's change, with c_w ≥ 2."""

_FEWEST_PER_LENGTH = 2
"""The least ℓ / h, whatever the target."""


def local_sizes(nodes: Nodes) -> Floats:
    """h of each local cell. Any cell has that of its simplices if it is a parallelepiped."""
    mesh, dim = nodes.mesh, nodes.mesh.dim
    if isinstance(mesh, NestedMesh):
        return mesh.local.sizes
    corners = nodes.points[nodes.of_cells]
    sides = (2 * basix.geometry(mesh.domain.basix_cell()) - 1).T @ corners / 2 ** (dim - 1)
    longest = np.linalg.norm(corners - corners[:, ::-1], axis=2).max(axis=1)
    by_volume = np.abs(np.linalg.det(sides)) ** (1 / dim)
    return np.maximum(by_volume, longest / (LONG_EDGE * math.sqrt(dim)))


def sparing_given_cells(
    nodes: Nodes, finest: Sequence[Floats], target: float, per_length: float
) -> list[Floats]:
    """The `finest` sizes, each raised to that of a cell of the user's which is nearly as fine.

    A mesher's sizes scatter, so a cell counts for no more than the mean of the cells round it.
    """
    mesh, sizes = nodes.mesh, local_sizes(nodes)
    volumes = sizes**mesh.dim
    sums, weights = (nodes.lumped(each)[nodes.of_cells] for each in (volumes * sizes, volumes))
    typical = np.minimum(sizes, sums.sum(axis=1) / weights.sum(axis=1))
    if isinstance(mesh, NestedMesh):
        typical[mesh.local.are_pieces] = np.inf
    excess = min(1 + _SIZE_PER_TARGET * target, per_length / _FEWEST_PER_LENGTH)
    return [np.where(typical <= excess * each, np.maximum(each, sizes), each) for each in finest]

"""Finding the weak cells that have no node of their own to break at.

A node's damage grows only once the cells round it reach their strength on average. So a weak layer
that is one cell thick is as strong as the mean of it and its neighbours, however even its stress.
"""

import numpy as np

from ...body.body import Body
from ...runtime.parallel import Mask


def in_thin_layers(body: Body) -> Mask:
    """The local cells whose corners all touch a cell that is stronger by more than the target.

    That is in the stress, which a layer across the load shares, or in the strain, along the load.
    """
    nodes, constants = body.nodes, body.constants
    critical = np.where(body.breakable, constants.w0 / constants.a1, np.inf)
    held = np.zeros(nodes.of_cells.shape, dtype=bool)
    for squared in (critical * constants.young_modulus, critical / constants.young_modulus):
        limits = squared * (1 + body.problem.accuracy.target) ** 2
        held |= nodes.largest_of_cells(squared)[nodes.of_cells] > limits[:, None]
    return np.asarray(held.all(axis=1))

"""The error in what drives a crack, which the energy of a large body hides.

Cells with the error e in energy, at the distance r from a tip, change its G by about e / r. In the
tip's own field that adds up to ∫ 2π q dr / r, in 2D and 3D alike, where q = r (e / V) / Gc. So q is
limited in each cell, whatever the number of cracks and the length of their fronts.
"""

import numpy as np
from scipy.spatial import KDTree

from ...body.body import Body
from ...fem.variables import Point
from ...measures.band import cracked_cells
from ...runtime.parallel import Floats, Mask, smallest

_ALLOWED = 1.5e-3
"""The largest q at the default target. Its mean is a third of that, and r spans a factor of 30 or
so, which leaves 1% in the force."""

_SMALL = 0.2
"""The size, as a share of r, below which a cell counts in proportion to its volume. A singular
corner of a clamp has a large q in a few such cells, and no effect on the crack."""


def tip_errors(
    body: Body, point: Point, errors: Floats, sizes: Floats, judged: Mask, toughness_share: float
) -> Floats:
    """An indicator, above 1 in the `judged` cells whose `errors` in energy hold a crack back."""
    nodes, cracked = body.nodes, cracked_cells(body, body.constants, point)
    indicator = np.zeros(len(errors))
    crack = np.concatenate(body.comm.allgather(nodes.cell_centres[cracked]))
    if len(crack):
        toughness = toughness_share * smallest(body.comm, body.toughness[cracked])
        distances = KDTree(crack).query(nodes.cell_centres[judged])[0]
        weights = np.maximum(_SMALL * distances / sizes[judged], 1) ** -nodes.mesh.dim
        densities = (errors / body.cell_volumes)[judged]
        indicator[judged] = weights * densities * distances / toughness / _ALLOWED
    return indicator

"""Adaptive quadrature of a load: facets and cells are halved until Gauss points suffice on them.

So a narrow patch or a sharp peak has its whole resultant, however coarse the mesh is. A form cannot
do that, as its quadrature rule is fixed.
"""

from collections.abc import Iterable

import numpy as np

from ..fem.nodes import Nodes
from ..mesh.subdivision import Pieces
from ..runtime.parallel import Floats, Mask, largest, together, total
from ..user_input.formulas import Value, check_repeatable, names_position, range_over, values_at

_SMOOTH = 0.1
"""The share of its largest value by which a load with no jump may vary over one piece."""

_MOST_HALVINGS = 20
"""The limit on halvings. It places a jump within a millionth of its edge."""

_MOST_PIECES = 2**16
"""The limit on the pieces of one halving, over all ranks. A jump along a line on a face is then
placed within about 10⁻⁴ of its length, and a jump across a volume within about 1%."""

_SAMPLES, _LEAST_SAMPLES = 2**16, 4
"""How often a Python function is sampled in each halving: in all, and at least in each piece."""


def subdivided(
    nodes: Nodes, corners: Floats, dim: int, values: Iterable[Value], load: float
) -> Pieces:
    """The entities with these corners, cut for all components of a load. It is collective."""
    pieces = Pieces.uncut(dim, corners)
    varying = [value for value in values if not isinstance(value, float) and names_position(value)]
    if not varying:
        return pieces
    with together(nodes.comm):
        for value in varying:
            check_repeatable(value, corners.mean(axis=1), load)
    done, scale = pieces[:0], 0.0
    for _ in range(_MOST_HALVINGS):
        samples = max(_SAMPLES // max(int(total(nodes.comm, len(pieces))), 1), _LEAST_SAMPLES)
        corners = pieces.corners
        with together(nodes.comm):
            ranges = [range_over(value, corners, load, samples) for value in varying]
            central = np.abs([values_at(value, corners.mean(axis=1), load) for value in varying])
        scale = max(scale, largest(nodes.comm, central[np.isfinite(central)]))
        rough: Mask = np.any(
            [high > low + np.where(jumps, 0, _SMOOTH * scale) for low, high, jumps in ranges],
            axis=0,
        )
        if not 0 < 2**dim * total(nodes.comm, rough) <= _MOST_PIECES:
            break
        done, pieces = done.joined(pieces[~rough]), pieces[rough].halved()
    return done.joined(pieces)

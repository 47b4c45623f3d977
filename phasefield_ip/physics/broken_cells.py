"""The cells of a crack at finite strain, which hold no material and may turn inside out.

The faces of a crack are as jagged as its cells, so they could not part or slide far if those had to
keep J > 0. There the strain is sym(RᵀF) − I instead: the small strain, in a frame R that turns with
the material beside the crack. R lags, and the step is solved again until it has settled.
"""

import numpy as np
import ufl

from ..fem.variables import Point
from ..problem.constants import Expr
from ..runtime.parallel import Floats, anywhere
from .fields import DISPLACEMENT
from .part import Part
from .potential import Potential

_BROKEN, _BROKEN_AT_FIRST = 0.99, 0.9
"""The damage at all of its corners from which a cell is broken: g is then below 1e-4. The second
holds for the initial damage, where a crack's faces begin."""

_LEAST_WEIGHT = 1e-12
"""The weight of the unturned frame, which a cell takes if there is no material round it."""


def frames_of_broken_cells(part: Part, damage: Floats, fields: Point) -> Floats:
    """For each local cell: 1 and the entries of R if it is broken, and else zeros."""
    nodes, dim = part.nodes, part.nodes.mesh.dim
    cracked = (damage[:, 0] > _BROKEN) | (part.initial_damage > _BROKEN_AT_FIRST)
    broken = cracked[nodes.of_cells].all(axis=1) & (part.constants.breakable > 0)
    frames = np.zeros((len(broken), 1 + dim**2))
    if not anywhere(part.comm, broken):
        return frames
    gradients = part.assembler.evaluate(_gradient, fields, location="cells")[:, 0]
    weights = ~broken * (1 - damage[nodes.of_cells, 0].mean(axis=1)) ** 2
    means = (gradients + np.eye(dim).ravel()) * weights[:, None]
    for _ in range(2):
        at_nodes = np.column_stack([nodes.lumped(each) for each in means.T])
        means = at_nodes[nodes.of_cells].mean(axis=1)
    left, _, right = np.linalg.svd(means[broken].reshape(-1, dim, dim) + _LEAST_WEIGHT * np.eye(dim))
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    frames[broken, 0], frames[broken, 1:] = 1, (left @ right).reshape(-1, dim**2)
    return frames


def _gradient(potential: Potential) -> Expr:
    gradient = ufl.grad(potential.symbols[DISPLACEMENT])
    return ufl.as_vector([gradient[index] for index in np.ndindex(gradient.ufl_shape)])

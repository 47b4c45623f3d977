"""The cells of a crack at finite strain, which hold no material and may turn inside out.

The faces of a crack are as jagged as its cells, so they could not part or slide far if those had to
keep J > 0. There the strain is sym(RᵀF) − I instead: the small strain, in a frame R that turns with
the material beside the crack. R lags, and the step is solved again until it has settled.

A metal that has flowed far would be drawn into ever thinner slivers as its damage nears 1. Such a
cell tears instead: it keeps neither stress nor contact.
"""

import numpy as np
import ufl

from ..fem.variables import Point
from ..problem.constants import Expr
from ..runtime.parallel import Floats, Mask, anywhere
from .fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN
from .part import Part
from .potential import Potential

BROKEN_CELLS = "broken_cells"
"""The history variable that is 1 in these cells, and 2 in torn ones. It never falls."""
_CRACKED, _TORN = 1, 2

_BROKEN, _BROKEN_AT_FIRST = 0.99, 0.9
"""The damage at all of its corners from which a cell is broken: g is then below 1e-4. The second
holds for the initial damage, where a crack's faces begin."""

_TORN_DAMAGE, _TORN_STRAIN = 0.8, 0.5
"""The mean damage and plastic strain beyond which a cell tears. It has 4% of its stress left."""

_SQUASHED, _IN_BAND = 0.5, 0.5
"""The J below which small strains have squashed a cell, and the mean damage above which a brittle
one is then part of a crack's jagged face."""

_LEAST_WEIGHT = 1e-12
"""The weight of the unturned frame, which a cell takes if there is no material round it."""


def are_torn(damage: Floats, plastic_strain: Floats) -> Mask:
    """From the values by cell and corner."""
    has_flowed = plastic_strain.mean(axis=1) > _TORN_STRAIN
    return np.asarray(has_flowed & (damage.mean(axis=1) > _TORN_DAMAGE))


def broken_by(part: Part, fields: Point) -> Floats:
    """The history variable that these fields give."""
    damage = fields[DAMAGE][corners := part.nodes.of_cells, 0]
    is_initial = part.initial_damage[corners].min(axis=1) > _BROKEN_AT_FIRST
    states = _CRACKED * (is_initial | (damage.min(axis=1) > _BROKEN))
    if PLASTIC_STRAIN in fields:
        states[are_torn(damage, part.at_corners(fields[PLASTIC_STRAIN])) & ~is_initial] = _TORN
    return np.asarray(states * part.constants.breakable)[:, None, None]


def after_small_strains(part: Part, fields: Point) -> tuple[Floats, Mask]:
    """The history variable for a small-strain solution; and the other cells that it has squashed,
    which finite strains could soon no longer take over."""
    dim, states = part.nodes.mesh.dim, broken_by(part, fields)
    gradients = part.assembler.evaluate(_gradient, fields, location="cells").reshape(-1, dim, dim)
    squashed = np.linalg.det(gradients + np.eye(dim)) < _SQUASHED
    in_band = fields[DAMAGE][part.nodes.of_cells, 0].mean(axis=1) > _IN_BAND
    states[squashed & in_band & (part.constants.breakable > part.constants.ductile)] = _CRACKED
    return states, squashed & (states.ravel() == 0)


def frames_of_broken_cells(part: Part, states: Floats, fields: Point) -> Floats:
    """For each local cell: whether it is broken, whether it is torn, and if broken its R."""
    nodes, dim, damage, broken = part.nodes, part.nodes.mesh.dim, fields[DAMAGE], states.ravel() > 0
    frames = np.zeros((len(broken), 2 + dim**2))
    if not anywhere(part.comm, broken):
        return frames
    gradients = part.assembler.evaluate(_gradient, fields, location="cells")[:, 0]
    weights = ~broken * (1 - damage[nodes.of_cells, 0].mean(axis=1)) ** 2
    means = (gradients + np.eye(dim).ravel()) * weights[:, None]
    for _ in range(2):
        at_nodes = np.column_stack([nodes.lumped(each) for each in means.T])
        means = at_nodes[nodes.of_cells].mean(axis=1)
    left, _, right = np.linalg.svd(
        means[broken].reshape(-1, dim, dim) + _LEAST_WEIGHT * np.eye(dim)
    )
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    frames[broken, 2:] = (left @ right).reshape(-1, dim**2)
    frames[:, 0], frames[:, 1] = broken, states.ravel() == _TORN
    return frames


def _gradient(potential: Potential) -> Expr:
    gradient = ufl.grad(potential.symbols[DISPLACEMENT])
    return ufl.as_vector([gradient[index] for index in np.ndindex(gradient.ufl_shape)])

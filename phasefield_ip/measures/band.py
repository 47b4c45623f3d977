"""How well the cells resolve a crack's band."""

import math

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..fem.variables import Point
from ..physics.fields import DAMAGE
from ..problem.constants import Constants
from ..runtime.parallel import Mask, total

_SOFTENING = 0.5
"""a₁ α above which a node belongs to a crack. That is α = ¼ for AT1 and AT2."""


def cracked_cells(body: Body, constants: Constants, point: Point) -> Mask:
    damage = point[DAMAGE][body.nodes.of_cells, 0].max(axis=1)
    return np.asarray(body.breakable & (constants.a1 * damage > _SOFTENING))


def band_size(step: LoadStep, point: Point) -> float:
    """The mean h / ℓ of the cells in a crack's band, or 0 if there is no crack.

    A cell's size h is the edge of the square or cube that has its volume, or that splits into
    simplices of its volume.
    """
    body, constants = step.body, step.constants.of_materials
    nodes, dim = body.nodes, body.nodes.mesh.dim
    inside = cracked_cells(body, constants, point)[: nodes.owned_cells]
    cells = np.flatnonzero(inside)
    parts = math.factorial(dim) if nodes.of_cells.shape[1] == dim + 1 else 1
    sizes = (parts * body.cell_volumes[cells]) ** (1 / dim)
    lengths = Constants(*(each[cells] for each in constants)).length_scale
    return total(body.comm, sizes / lengths) / max(total(body.comm, inside), 1)

"""Which material each cell is made of."""

import numpy as np

from ..errors import InputError
from ..model.damage import normalization
from ..model.material import Constants, constants_of
from ..parallel import Indices, anywhere
from .problem import Problem


def cell_materials(problem: Problem) -> Indices:
    """For each local cell, its index in `problem.materials`."""
    mesh = problem.mesh
    cells = mesh.domain.topology.index_map(mesh.dim)
    owner = np.full(cells.size_local + cells.num_ghosts, -1)
    for index, material in enumerate(problem.materials):
        if material.region is None:
            owner[:] = index
        else:
            owner[mesh.find(material.region, range(mesh.dim, mesh.dim + 1)).members] = index
    if anywhere(mesh.domain.comm, owner < 0):
        raise InputError("some cells have no material")
    return owner


def cell_constants(problem: Problem) -> Constants:
    """The constants of the energy, each as an array over the local cells."""
    factor = normalization(problem.model)
    table = np.array([constants_of(material, factor) for material in problem.materials])
    return Constants(*table[cell_materials(problem)].T)

"""How much memory a problem will take, before any of it is taken."""

import math
from dataclasses import dataclass

from mpi4py import MPI

from .errors import InputError
from .fem.problem import Problem
from .machine import gigabytes, memory

_START_UP = 2e8
_MATRIX_ENTRY = 40
"""Bytes: the Hessian, its scaled copy and the solver's own, each with indices."""


@dataclass(frozen=True)
class Size:
    cells: int
    nodes: int
    unknowns: int
    memory: float
    """Bytes, over all ranks."""


def estimate(problem: Problem) -> Size:
    """Nested dissection fills about 3 n log₂ n nodal blocks in 2D, and 10 n^(4/3) in 3D."""
    topology, dim = problem.mesh.domain.topology, problem.mesh.dim
    cells, nodes = (int(topology.index_map(d).size_global) for d in (dim, 0))
    width = dim + 1 + problem.ductile
    fill = 3 * nodes * math.log2(nodes) if dim == 2 else 10 * nodes ** (4 / 3)
    matrices = width**2 * (_MATRIX_ENTRY * 3**dim * nodes + 10 * fill)
    ranks = problem.mesh.domain.comm.size
    return Size(cells, nodes, width * nodes, _START_UP * ranks + 1e3 * nodes * width + matrices)


def check_fits(size: Size, comm: MPI.Comm) -> None:
    available = sum(dict(comm.allgather((MPI.Get_processor_name(), memory()))).values())
    if size.memory > available:
        raise InputError(
            f"{size.unknowns:,} unknowns need about {gigabytes(size.memory)} of memory, and there "
            f"are {gigabytes(available)}; use a coarser mesh or more machines"
        )

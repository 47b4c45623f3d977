"""Estimating the memory that a problem needs, and choosing the linear solver by it.

The byte counts are approximate allowances, and a factor's fill is that of nested dissection.
"""

import math
from dataclasses import dataclass

from ..body.formulation import terms_of
from ..errors import InputError
from ..problem.problem import Problem
from ..problem.solver import Solver
from ..runtime.machine import gigabytes, memory_of_ranks

_BYTES_PER_RANK = 2e8
"""The memory that a rank needs for Python, PETSc and DOLFINx before it has any mesh."""

_MOST_DIRECT_UNKNOWNS_IN_3D = 100_000
"""The size at which `auto` changes to multigrid in 3D. The work of a factorisation grows with the
square of the unknowns, and that of multigrid about linearly."""

_LEAST_MULTIGRID_UNKNOWNS_IN_3D = 30_000
"""The size from which multigrid finds a Newton step sooner than a reused factor does."""

_BYTES_PER_UNKNOWN, _BYTES_PER_CELL = 600, 500
"""The bytes for the vectors of the optimiser and the state, and for the mesh and its data."""

_DIRECT_BYTES_PER_ENTRY, _KRYLOV_BYTES_PER_ENTRY = 20, 55
"""The bytes for all copies of an entry of the Hessian. Multigrid needs more, since it stores both
triangles and its coarse levels."""

_BYTES_PER_FACTOR_ENTRY = 10
"""The bytes for an entry of the factor: 8, and the rest for indices and workspace."""

_DIRECT_MEMORY_SHARE = 0.7
"""The share of the memory that a direct solve may plan on, which leaves room for an estimate that
is too low."""


class TooLargeForMemory(InputError):
    pass


@dataclass(frozen=True)
class Size:
    """A problem's size. The memory is in bytes, over all ranks."""

    cells: int
    nodes: int
    unknowns: int
    direct_memory: float
    krylov_memory: float
    available_memory: float


def estimate(problem: Problem) -> Size:
    """A problem's size. A factor has about 3 n log₂ n nodal blocks in 2D, 10 n^(4/3) in 3D."""
    domain, dim = problem.mesh.domain, problem.mesh.dim
    cells, nodes = (int(domain.topology.index_map(d).size_global) for d in (dim, 0))
    width = sum(field.components for term in terms_of(problem) for field in term.unknowns())
    is_simplex = domain.ufl_cell().is_simplex
    neighbours = 2 ** (dim + 1) - 1 if is_simplex else 3**dim
    entries = width**2 * neighbours * nodes
    fill = width**2 * (3 * nodes * math.log2(nodes) if dim == 2 else 10 * nodes ** (4 / 3))
    base = _BYTES_PER_RANK * problem.mesh.comm.size + _BYTES_PER_CELL * cells
    base += _BYTES_PER_UNKNOWN * nodes * width
    return Size(
        cells,
        nodes,
        width * nodes,
        direct_memory=base + _DIRECT_BYTES_PER_ENTRY * entries + _BYTES_PER_FACTOR_ENTRY * fill,
        krylov_memory=base + _KRYLOV_BYTES_PER_ENTRY * entries,
        available_memory=memory_of_ranks(problem.mesh.comm),
    )


def uses_krylov(solver: Solver, problem: Problem) -> bool:
    """Whether to iterate. `auto` does if a factor would be too slow, in 3D, or too large."""
    if solver.linear != "auto" or solver.prefers_direct:
        return solver.linear == "iterative"
    size = estimate(problem)
    slow = problem.mesh.dim == 3 and size.unknowns > _MOST_DIRECT_UNKNOWNS_IN_3D
    direct_budget = max(_DIRECT_MEMORY_SHARE * size.available_memory, size.krylov_memory)
    return slow or size.direct_memory > direct_budget


def mixes_solvers(solver: Solver, problem: Problem) -> bool:
    """Whether `auto` takes its Newton steps by multigrid, and factorises only to count modes."""
    if solver.linear != "auto" or solver.scheme != "monolithic" or solver.prefers_direct:
        return False
    large = problem.mesh.dim == 3 and estimate(problem).unknowns >= _LEAST_MULTIGRID_UNKNOWNS_IN_3D
    return large and not uses_krylov(solver, problem)


def memory_needed(solver: Solver, problem: Problem) -> float:
    """The estimated memory in bytes. Raises `InputError` if it exceeds what is available."""
    size = estimate(problem)
    needed = size.krylov_memory if uses_krylov(solver, problem) else size.direct_memory
    if needed > size.available_memory:
        advice = "" if problem.refines else "; use a coarser mesh or more machines"
        raise TooLargeForMemory(
            f"{size.unknowns:,} unknowns need about {gigabytes(needed)} of memory, and there are "
            f"{gigabytes(size.available_memory)}{advice}"
        )
    return needed

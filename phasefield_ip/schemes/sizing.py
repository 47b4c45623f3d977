"""Estimating the memory that a problem needs, and choosing the linear solver by it.

The byte counts are approximate allowances, and a factor's fill is that of nested dissection.
"""

import math
from dataclasses import dataclass

from ..body.formulation import terms_of
from ..errors import InputError
from ..fem.edge_modes import count_modes
from ..mesh.mesh import Mesh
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

_ENTRIES_OF_AN_EDGE = {2: 13, 3: 30}
"""The blocks of the Hessian that an edge's mode adds, by dimension."""

_WORK_IN_A_PLATE = 5.0
"""The work to factorise n blocks in t layers is this times (t n)^(3/2), where a cube's is n².
Plates measure about 4. With 5 the two agree for a cube, whose sides make it seem thinner."""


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
    modes: int
    """The edges with a mode."""
    bulk: float
    """The rows of the cube in which a factorisation is as much dearer than multigrid."""

    @property
    def has_room_for_factor(self) -> bool:
        budget = max(_DIRECT_MEMORY_SHARE * self.available_memory, self.krylov_memory)
        return self.direct_memory <= budget


def estimate(problem: Problem) -> Size:
    """A problem's size. Each node and each edge mode has a block of the same width.

    The factor of n blocks has about 3 n log₂ n in 2D, 3 t n log₂(n / t) in a plate of t layers, and
    10 n^(4/3) in a cube.
    """
    domain, dim = problem.mesh.domain, problem.mesh.dim
    cells, nodes = (int(domain.topology.index_map(d).size_global) for d in (dim, 0))
    width = sum(field.components for term in terms_of(problem) for field in term.unknowns())
    modes = count_modes(problem.mesh)
    blocks = bulk = float(nodes + modes)
    neighbours = 2 ** (dim + 1) - 1 if domain.ufl_cell().is_simplex else 3**dim
    entries = width**2 * (neighbours * nodes + _ENTRIES_OF_AN_EDGE[dim] * modes)
    fill = 3 * blocks * math.log2(blocks) if dim == 2 else 10 * blocks ** (4 / 3)
    if modes and dim == 3:
        layers = 1 + _layers_of_cells(problem.mesh) * (blocks / nodes) ** (1 / 3)
        fill = min(fill, 3 * layers * blocks * math.log2(blocks / layers))
        bulk = min(bulk, _WORK_IN_A_PLATE * layers**1.5 * blocks**0.5)
    base = _BYTES_PER_RANK * problem.mesh.comm.size + _BYTES_PER_CELL * cells
    base += _BYTES_PER_UNKNOWN * blocks * width
    factor = _BYTES_PER_FACTOR_ENTRY * width**2 * fill
    return Size(
        cells,
        nodes,
        width * nodes + dim * modes,
        direct_memory=base + _DIRECT_BYTES_PER_ENTRY * entries + factor,
        krylov_memory=base + _KRYLOV_BYTES_PER_ENTRY * entries,
        available_memory=memory_of_ranks(problem.mesh.comm),
        modes=modes,
        bulk=width * bulk,
    )


def _layers_of_cells(mesh: Mesh) -> float:
    """The thickness, in cells, of a plate with as many tetrahedra for each outer face. A plate of
    one layer has six for four."""
    topology = mesh.domain.topology
    topology.create_entities(2)
    faces, cells = (topology.index_map(dim).size_global for dim in (2, 3))
    return float(2 / 3 * cells / (2 * faces - 4 * cells))


def _is_large(problem: Problem, size: Size, least: float) -> bool:
    """Whether multigrid should be faster. In quadratic cells of rubber it never is, as its coarse
    levels lock."""
    is_rubber = any(material.nearly_incompressible for material in problem.materials)
    return problem.mesh.dim == 3 and size.bulk >= least and not (size.modes and is_rubber)


def uses_krylov(solver: Solver, problem: Problem) -> bool:
    """Whether to iterate. `auto` does if a factor would be too slow, in 3D, or too large."""
    if solver.linear != "auto" or solver.prefers_direct:
        return solver.linear == "iterative"
    size = estimate(problem)
    return _is_large(problem, size, _MOST_DIRECT_UNKNOWNS_IN_3D + 1) or not size.has_room_for_factor


def mixes_solvers(solver: Solver, problem: Problem) -> bool:
    """Whether `auto` takes its Newton steps by multigrid, and factorises only to count modes."""
    if solver.linear != "auto" or solver.scheme != "monolithic" or solver.prefers_direct:
        return False
    large = _is_large(problem, estimate(problem), _LEAST_MULTIGRID_UNKNOWNS_IN_3D)
    return large and not uses_krylov(solver, problem)


def cost_of_fallback(solver: Solver, problem: Problem) -> float | None:
    """The cost of the factor that `auto` may fall back on, as a multiple of that where multigrid
    begins. It has one for quadratic cells, which may be far too flat for multigrid."""
    size = estimate(problem)
    if solver.linear != "auto" or not (size.modes and size.has_room_for_factor):
        return None
    return size.bulk / _LEAST_MULTIGRID_UNKNOWNS_IN_3D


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

"""Edge modes, which make a field quadratic in some simplices and leave it linear in the others.

With λ the barycentric coordinates, the field is Σ λᵢ uᵢ + Σ 4 λᵢ λⱼ mᵢⱼ. The basis is hierarchical
(Szabó and Babuška, 1991): uᵢ is still the value at a node, and the mode mᵢⱼ is what the middle of
an edge has above the mean of its ends. Only the edges of quadratic cells have a mode.
"""

from functools import cache, cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import common, cpp, fem, graph
from mpi4py import MPI

from ..mesh.edge_splits import edge_keys
from ..mesh.mesh import QUADRATIC, Mesh
from ..runtime.lookup import rows_of_keys
from ..runtime.parallel import Floats, Indices, Mask, anywhere, total
from ..runtime.short_rows import row_maxima
from .distributed import Distributed

EDGE_MODES = "edge_modes"
"""The name of the modes among a point's values."""


def corner_pairs(corners: int) -> Indices:
    """The ends of the edges of a simplex with so many corners, in the order of Basix."""
    cell = (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)
    return np.array(basix.topology(cell[corners - 2])[1])


def mode_shapes(barycentric: Floats) -> Floats:
    """4 λᵢ λⱼ for each edge, along the last axis."""
    return np.asarray(4 * barycentric[..., corner_pairs(barycentric.shape[-1])].prod(axis=-1))


@cache
def mode_element(cell: basix.CellType, *, with_nodes: bool) -> Any:
    """The element of the modes, alone or after the linear basis. `Edges.space` joins the cells."""
    vertices, topology = basix.geometry(cell), basix.topology(cell)
    corners, pairs = len(vertices), corner_pairs(len(vertices))
    points, weights = basix.make_quadrature(cell, 4)
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    shapes = np.hstack([barycentric, mode_shapes(barycentric)])
    legendre = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, 2, points)
    functionals = np.eye(corners + len(pairs))
    functionals[corners + np.arange(len(pairs))[:, None], pairs] = -0.5
    kept = slice(0 if with_nodes else corners, None)
    places = [[np.zeros((0, corners - 1))] * len(entities) for entities in topology]
    matrices = [[np.zeros((0, 1, 0, 1))] * len(entities) for entities in topology]
    places[-1] = [np.vstack([vertices, vertices[pairs].mean(axis=1)])]
    matrices[-1] = [np.ascontiguousarray(functionals[kept, None, :, None])]
    return basix.ufl.custom_element(
        cell,
        (),
        np.ascontiguousarray(((legendre * weights) @ shapes).T[kept]),
        places,
        matrices,
        interpolation_nderivs=0,
        map_type=basix.MapType.identity,
        sobolev_space=basix.SobolevSpace.H1,
        discontinuous=False,
        embedded_subdegree=2 if with_nodes else -1,
        embedded_superdegree=2,
    )


def _all_edges(mesh: Mesh) -> tuple[Distributed, Indices, Mask]:
    """The edges of a mesh, those of each local cell, and whether each has a mode."""
    topology = mesh.domain.topology
    topology.create_entities(1)
    topology.create_connectivity(mesh.dim, 1)
    of_cells = topology.connectivity(mesh.dim, 1).array.reshape(-1, len(corner_pairs(mesh.dim + 1)))
    every = Distributed(topology.index_map(1))
    return every, of_cells, every.marked(of_cells[mesh.orders == QUADRATIC])


def count_modes(mesh: Mesh) -> int:
    """The number of edges with a mode, on all ranks."""
    if not anywhere(mesh.comm, mesh.orders == QUADRATIC):
        return 0
    every, _, has_mode = _all_edges(mesh)
    return int(total(mesh.comm, has_mode[: every.owned]))


class Edges(Distributed):
    """The edges that have a mode. Their arrays hold the owned ones, then the ghosts."""

    def __init__(self, mesh: Mesh, nodes_of_cells: Indices, input_numbers: Indices) -> None:
        self._mesh, self._nodes_of_cells = mesh, nodes_of_cells
        self._input_numbers = input_numbers
        self.exist = anywhere(mesh.comm, mesh.orders == QUADRATIC)
        self.ends: Indices = np.zeros((0, 2), dtype=np.int32)
        """The two local nodes of each."""
        self.enriched: Mask = np.zeros(len(nodes_of_cells), dtype=bool)
        """Whether each local cell has a mode: it is quadratic, or shares an edge with one."""
        if not self.exist:
            super().__init__(common.IndexMap(MPI.COMM_SELF, 0))
            return
        every, of_cells, has_mode = _all_edges(mesh)
        chosen = np.flatnonzero(has_mode).astype(np.int32)
        index_map, chosen = cpp.common.create_sub_index_map(every.index_map, chosen, False)
        super().__init__(index_map)
        rows = np.full(every.size, self.size, dtype=np.int32)
        rows[chosen] = np.arange(self.size)
        self.of_cells = rows[of_cells]
        self.enriched = row_maxima(self.of_cells < self.size)
        ends = np.zeros((self.size + 1, 2), dtype=np.int32)
        pairs = corner_pairs(mesh.dim + 1)
        ends[self.of_cells[self.enriched]] = nodes_of_cells[self.enriched][:, pairs]
        self.ends = ends[:-1]

    @cached_property
    def of_cells(self) -> Indices:
        """The row of each edge of each local cell, or `size` if it has no mode."""
        count = len(corner_pairs(self._mesh.dim + 1))
        return np.zeros((len(self._nodes_of_cells), count), dtype=np.int32)

    @cached_property
    def input_numbers(self) -> Indices:
        """A key for each, from its ends' numbers in the input mesh."""
        return edge_keys(self._input_numbers[self.ends])

    def of_simplices(self, corners: Indices) -> Indices:
        """As `of_cells`, for any simplices of the mesh, given their local nodes."""
        wanted = edge_keys(corners[:, corner_pairs(corners.shape[1])])
        return rows_of_keys(edge_keys(self.ends), wanted)

    def space(self, element: Any, first_edge: int) -> fem.FunctionSpace:
        """A space for assembly on this rank. Its rows are the local nodes, unless `first_edge` is
        0, then the local edges, and last one that all edges without a mode share."""
        domain, rows = self._mesh.domain, first_edge + self.of_cells
        rows = np.hstack([self._nodes_of_cells, rows]) if first_edge else rows
        compiled = fem.finiteelement(domain.topology.cell_type, element, np.float64)._cpp_object
        dofmap = cpp.fem.DofMap(
            cpp.fem.create_element_dof_layout(compiled, []),
            common.IndexMap(MPI.COMM_SELF, first_edge + self.size + 1),
            element.block_size,
            graph.adjacencylist(rows)._cpp_object,
            element.block_size,
        )
        space = cpp.fem.FunctionSpace_float64(domain._cpp_object, compiled, dofmap)
        return fem.FunctionSpace(domain, element, space)


def padded(modes: Floats) -> Floats:
    """The modes, with a last row of zeros for the edges that have none."""
    return np.concatenate([modes, np.zeros((1, *modes.shape[1:]))])

"""The nodes of a mesh, on which every unknown lives."""

from functools import cached_property

import numpy as np
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices

from ..mesh.data import Group
from ..mesh.mesh import Mesh, entity_corners
from ..problem.places import AXES
from ..runtime.parallel import Floats, Indices, Mask, largest, smallest
from ..runtime.short_rows import row_maxima
from .distributed import Distributed
from .edge_modes import Edges

_FLATTEST = 1e-15
"""The share of a cell's largest moment of inertia that is round-off in its least."""


class Nodes(Distributed):
    """First-order Lagrange nodes. Nodal arrays hold the owned nodes, then the ghosts."""

    def __init__(self, mesh: Mesh, *, axisymmetric: bool = False) -> None:
        self.mesh, self.axisymmetric = mesh, axisymmetric
        self.comm = mesh.comm
        self.scalar_space = fem.functionspace(mesh.domain, ("Lagrange", 1))
        super().__init__(self.scalar_space.dofmap.index_map)
        self.of_cells: Indices = self.scalar_space.dofmap.list
        self.owned_cells: int = mesh.domain.topology.index_map(mesh.dim).size_local
        self.cell_numbers: Indices = np.asarray(mesh.domain.topology.original_cell_index)
        """The local cells' numbers in the input mesh, as `input_numbers` are the nodes'."""
        geometry = mesh.domain.geometry
        self.of_geometry = np.zeros(len(geometry.x), dtype=np.int32)
        """The node at each point of the domain's geometry."""
        self.of_geometry[geometry.dofmaps[0]] = self.of_cells
        self.input_numbers: Indices = np.zeros(self.size, dtype=np.int64)
        self.input_numbers[self.of_cells] = geometry.input_global_indices[geometry.dofmaps[0]]
        self.points: Floats = np.zeros((self.size, mesh.dim))
        self.points[self.of_cells] = geometry.x[geometry.dofmaps[0], : mesh.dim]
        ends = [(smallest(self.comm, x), largest(self.comm, x, -np.inf)) for x in self.points.T]
        self.box: Floats = np.transpose(ends)
        self.extent = float(np.ptp(self.box, axis=0).max())
        self._corners = {mesh.dim: self.of_cells}
        self._spaces = {1: self.scalar_space}

    def space(self, components: int) -> fem.FunctionSpace:
        """A space with several components a node, whose nodes are numbered like these."""
        if components not in self._spaces:
            space = fem.functionspace(self.mesh.domain, ("Lagrange", 1, (components,)))
            if not np.array_equal(space.dofmap.list, self.of_cells):
                raise RuntimeError("DOLFINx numbered two first-order spaces differently")
            self._spaces[components] = space
        return self._spaces[components]

    @cached_property
    def edges(self) -> Edges:
        """The edges that have a mode. The first use is collective."""
        return Edges(self.mesh, self.of_cells, self.input_numbers)

    def circumference(self, points: Floats) -> Floats:
        """The factor from an area of the mesh to a volume: 2π x in axisymmetry, and else 1."""
        return 2 * np.pi * points[..., 0] if self.axisymmetric else np.ones(points.shape[:-1])

    @cached_property
    def cell_centres(self) -> Floats:
        return np.asarray(self.points[self.of_cells].mean(axis=1))

    @cached_property
    def inertia(self) -> tuple[Floats, Floats]:
        """The eigenvalues and axes of Σ (x − centre) ⊗ (x − centre) over each cell's corners."""
        offsets = self.points[self.of_cells] - self.cell_centres[:, None]
        moments, axes = np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets)
        return moments.clip(min=_FLATTEST * moments[:, -1:]), axes

    @property
    def aspect_ratios(self) -> Floats:
        """Each local cell's largest extent over its least, along its axes of inertia."""
        return np.asarray(np.sqrt(self.inertia[0][:, -1] / self.inertia[0][:, 0]))

    def largest_of_cells(self, values: Floats) -> Floats:
        """The largest of these cell values round each local node, and at least 0."""
        found = np.zeros(self.size)
        np.maximum.at(found, self.of_cells, values[:, None])
        shared = np.flatnonzero(self.summed(np.ones(self.size)) > 1)
        for numbers, theirs in self.comm.allgather((self.numbers[shared], found[shared])):
            _, here, there = np.intersect1d(self.numbers[shared], numbers, return_indices=True)
            found[shared[here]] = np.maximum(found[shared[here]], theirs[there])
        return found

    def widened(self, nodes: Mask) -> Mask:
        """These nodes, and all that share a cell with one."""
        return self.marked(self.of_cells[row_maxima(nodes[self.of_cells])])

    def of_entities(self, dim: int) -> Indices:
        """The corner nodes of every local entity of a dimension."""
        if dim not in self._corners:
            self._corners[dim] = self.of_geometry[entity_corners(self.mesh.domain, dim)]
        return self._corners[dim]

    @cached_property
    def outer_facets(self) -> Indices:
        """The exterior facets that this rank owns. The first use is collective."""
        topology = self.mesh.domain.topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        return np.asarray(exterior_facet_indices(topology))

    def of_group(self, group: Group) -> Mask:
        return self.marked(self.of_entities(group.dim)[group.members])

    def position_of(self, points: Floats) -> str:
        """The lexicographically first point over all ranks, formatted for a message."""
        lowest = min(self.comm.allgather(min(map(tuple, points.tolist()), default=(np.inf,))))
        return f"({', '.join(f'{coordinate:.4g}' for coordinate in lowest)})"

    @property
    def span(self) -> str:
        ends = zip(AXES, *self.box, strict=False)
        return ", ".join(f"{a} from {self.written(x)} to {self.written(y)}" for a, x, y in ends)

    def written(self, coordinate: float, share: float = 1e-4) -> str:
        """A coordinate as text: six digits, or enough to give it to `share` of the body's size."""
        texts = (f"{coordinate:.{digits}g}" for digits in range(6, 18))
        return next(text for text in texts if abs(float(text) - coordinate) <= share * self.extent)

    def lumped(self, cell_totals: Floats) -> Floats:
        """Share each cell's total equally among its corners: quadrature at the vertices."""
        cells = self.owned_cells
        corners = self.of_cells.shape[1]
        shares = np.repeat(cell_totals[:cells] / corners, corners)
        return self.summed(np.bincount(self.of_cells[:cells].ravel(), shares, self.size))

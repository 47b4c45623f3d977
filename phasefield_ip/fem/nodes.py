"""The nodes of a mesh, on which every unknown lives."""

import numpy as np
import ufl
from dolfinx import fem, la

from ..mesh.mesh import Mesh
from ..parallel import Floats, Indices, Mask
from .kernels import compile_form


class Nodes:
    """First-order Lagrange nodes. Nodal arrays hold the owned nodes, then the ghosts."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.comm = mesh.domain.comm
        self.scalar_space = fem.functionspace(mesh.domain, ("Lagrange", 1))
        self.index_map = self.scalar_space.dofmap.index_map
        self.owned: int = self.index_map.size_local
        self.size: int = self.owned + self.index_map.num_ghosts
        self.of_cells: Indices = self.scalar_space.dofmap.list
        self.points: Floats = np.zeros((self.size, mesh.dim))
        geometry = mesh.domain.geometry
        self.points[self.of_cells] = geometry.x[geometry.dofmaps[0], : mesh.dim]
        self._spaces = {1: self.scalar_space}

    def space(self, components: int) -> fem.FunctionSpace:
        """A space with several components a node, whose nodes are numbered like these."""
        if components not in self._spaces:
            space = fem.functionspace(self.mesh.domain, ("Lagrange", 1, (components,)))
            if not np.array_equal(space.dofmap.list, self.of_cells):
                raise RuntimeError("DOLFINx numbered the nodes of two first-order spaces apart")
            self._spaces[components] = space
        return self._spaces[components]

    def summed(self, shares: Floats) -> Floats:
        """Add up what each rank holds for a node, and give every rank the sum."""
        vector = la.vector(self.index_map, int(np.prod(shares.shape[1:])))
        vector.array[:] = shares.ravel()
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return np.array(vector.array).reshape(shares.shape)

    def marked(self, nodes: Indices) -> Mask:
        """A mask of the nodes that any rank lists."""
        marks = np.zeros(self.size)
        marks[nodes] = 1
        return self.summed(marks) > 0

    def of_entities(self, dim: int, entities: Indices) -> Mask:
        topology = self.mesh.domain.topology
        topology.create_connectivity(dim, topology.dim)
        return self.marked(
            fem.locate_dofs_topological(self.scalar_space, dim, entities, remote=False)
        )

    def integrate(self, form: fem.Form) -> Floats:
        """Assemble a linear form, as one row a node."""
        components = form.function_spaces[0].dofmap.bs
        return self.summed(np.array(fem.assemble_vector(form).array).reshape(-1, components))

    def cell_volumes(self) -> Floats:
        space = fem.functionspace(self.mesh.domain, ("DG", 0))
        volumes = fem.assemble_vector(compile_form(ufl.TestFunction(space) * ufl.dx, self.comm))
        volumes.scatter_forward()
        return np.array(volumes.array)[space.dofmap.list[:, 0]]

    def lumped(self, cell_totals: Floats) -> Floats:
        """Share each cell's total equally among its corners: quadrature at the vertices."""
        cells = self.mesh.domain.topology.index_map(self.mesh.dim).size_local
        corners = self.of_cells.shape[1]
        shares = np.repeat(cell_totals[:cells] / corners, corners)
        return self.summed(np.bincount(self.of_cells[:cells].ravel(), shares, self.size))

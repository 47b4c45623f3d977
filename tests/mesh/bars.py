"""The bar of 2 × 1 that the tests of mesh files write, and what they ask of it once it is read."""

import dolfinx
import numpy as np
from mpi4py import MPI
from support import block_data

from phasefield_ip.mesh.mesh import entity_corners, find_groups

BAR = block_data((4, 2), (2.0, 1.0), simplex=True)
POINTS = np.pad(BAR.points, ((0, 0), (0, 1)))


def x_of(mesh, key):
    """The values of x on a group of the boundary."""
    groups = find_groups(mesh, key, range(mesh.dim))
    nodes = [entity_corners(mesh.domain, group.dim)[group.members].ravel() for group in groups]
    return np.unique(mesh.domain.geometry.x[np.concatenate(nodes), 0].round(6)).tolist()


def cell_count(mesh):
    return mesh.domain.topology.index_map(mesh.dim).size_global


def sizes(data):
    """The numbers of nodes and cells, and of the members of each group."""
    return len(data.points), len(data.cells), {g.label: len(g.members) for g in data.groups}


def dolfinx_bar(kind):
    dim = 2 if kind in ("triangle", "quadrilateral") else 3
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    corners = np.array([[0, 0, 0], [2.0, 1, 1]])[:, :dim]
    domain = create(MPI.COMM_WORLD, corners, (4, 2, 1)[:dim], dolfinx.mesh.CellType[kind])
    domain.topology.create_connectivity(dim - 1, dim)
    return domain


def facet_tags(domain, name, x, value):
    dim = domain.topology.dim - 1
    facets = dolfinx.mesh.locate_entities(domain, dim, lambda p: np.isclose(p[0], x))
    tags = dolfinx.mesh.meshtags(domain, dim, facets, value)
    tags.name = name
    return tags


KINDS = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]

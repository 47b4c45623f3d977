"""Tractions, pressures and body forces, as nodal forces for a load of 1."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from ..errors import InputError
from ..parallel import Floats, Indices
from ..selection import AXES
from .boundaries import BodyForce, Boundary, Pressure, Traction
from .kernels import compile_marked
from .nodes import Nodes
from .places import cells_at, outer_facets_at


def unit_forces(nodes: Nodes, boundaries: tuple[Boundary, ...]) -> Floats:
    """One row for each owned node."""
    forces = np.zeros((nodes.owned, nodes.mesh.dim))
    for boundary in boundaries:
        if isinstance(boundary, Traction | Pressure | BodyForce):
            forces += _assemble(nodes, boundary)[: nodes.owned]
    return forces


def _assemble(nodes: Nodes, load: Traction | Pressure | BodyForce) -> Floats:
    domain, dim = nodes.mesh.domain, nodes.mesh.dim
    if isinstance(load, Pressure):
        density = -fem.Constant(domain, load.pressure) * ufl.FacetNormal(domain)
    elif dim == 2 and load.z is not None:
        raise InputError(f"a {load.key} has a z component, but the mesh is 2D")
    else:
        density = fem.Constant(domain, np.array([load.vector.get(a, 0.0) for a in AXES[:dim]]))
    if isinstance(load, BodyForce):
        everywhere = np.ones(len(nodes.of_cells), dtype=bool)
        cells = everywhere if load.on is None else cells_at(nodes, load.on)
        entities: Indices = np.flatnonzero(cells)
        measure, entity_dim = ufl.dx, dim
    else:
        measure, entity_dim, entities = ufl.ds, dim - 1, outer_facets_at(nodes, load.on)
    marks = np.ones(len(entities), dtype=np.int32)
    tags = dolfinx.mesh.meshtags(domain, entity_dim, entities.astype(np.int32), marks)
    work = ufl.dot(density, ufl.TestFunction(nodes.space(dim)))
    form = work * measure(1, domain=domain, subdomain_data=tags, degree=2)
    return nodes.integrate(compile_marked(form, nodes.comm))

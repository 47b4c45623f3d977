"""The surface through which a pressurised crack is open."""

import numpy as np

from ..fem.nodes import Nodes
from ..fem.places import outer_facets_at
from ..problem.boundaries import Boundary, Pressure
from ..runtime.parallel import Floats
from ..supports.dirichlet import DirichletConditions


def free_surface(
    nodes: Nodes, boundaries: tuple[Boundary, ...], dirichlet: DirichletConditions
) -> Floats:
    """1 at the local nodes of the outer facets that have no pressure and no support, and else 0."""
    facets, dim = nodes.outer_facets, nodes.mesh.dim
    for entry in boundaries:
        if isinstance(entry, Pressure):
            facets = np.setdiff1d(facets, outer_facets_at(nodes, entry.on))
    corners = nodes.of_entities(dim - 1)[facets]
    supports = np.column_stack([dirichlet.constrained, dirichlet.rollers.masks.T])
    is_held = nodes.with_ghosts(supports.astype(float))[corners].all(axis=1).any(axis=1)
    return nodes.marked(corners[~is_held]).astype(float)

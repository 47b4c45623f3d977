"""The energy release rate by the G-θ method (Destuynder and Djaoua, 1981).

Move each point x of the body to x + t θ(x), with θ the direction of advance round the crack's tip
and 0 far from it. G is the rate at which the elastic energy falls with t:

    G = ∫ σ : (∇u ∇θ) − ψ div θ,

for each unit of the front's length. ψ and σ are the degraded ones. The fracture energy is left
out, since it is what G is compared with.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import dolfinx
import numpy as np
import ufl

from ..errors import InputError
from ..problem.constants import Expr
from ..problem.gauges import Gauge
from ..problem.places import Place
from ..runtime.parallel import Floats, Mask, anywhere, smallest
from .assembler import Inputs
from .energy import Energy
from .facets import weighted_normals
from .fields import DISPLACEMENT
from .nodes import Nodes
from .places import TOLERANCE, nodes_at

if TYPE_CHECKING:
    from .body import Body

_THETA, _ADVANCE = "theta", "virtual_advance"

_PARALLEL = 0.1
"""A surface runs along the advance if its normal's cosine with that is below this (6°). It admits
a slit that is drawn as a thin wedge."""


class ReleaseRate:
    """θ is the unit direction at the region's nodes, and falls to 0 across the next cells."""

    def __init__(self, body: "Body", gauge: Gauge, region: Place) -> None:
        problem, nodes = body.problem, body.nodes
        if problem.ductile:
            raise InputError("the energy release rate is not available with plasticity")
        if problem.thermal or problem.pressurized_crack:
            raise InputError(
                "the energy release rate is not available with a temperature or a crack's pressure"
            )
        if problem.model.plane not in ("strain", "stress"):
            raise InputError(
                f'the energy release rate is not available with plane = "{problem.model.plane}"'
            )
        self._body, self._front_length = body, gauge.front_length or 1.0
        direction = np.array(gauge.advance) / np.linalg.norm(np.array(gauge.advance))
        self._inside = inside = nodes_at(nodes, region)
        _check_surfaces(nodes, inside, direction)
        self.check_unloaded(body.forces.rate(0.0))
        self._theta = inside[:, None] * direction
        corners = inside[nodes.of_cells[: nodes.owned_cells]]
        ring = np.flatnonzero(corners.any(axis=1) & ~corners.all(axis=1))
        self._form = body.assembler.form_on(ring, _release_rate)

    def check_unloaded(self, forces: Floats) -> None:
        """The formula has no term for the work of forces that move with θ."""
        nodes = self._body.nodes
        loaded = np.flatnonzero(self._inside[: nodes.owned] & forces.any(axis=1))
        if anywhere(nodes.comm, len(loaded)):
            raise InputError(
                "the energy release rate needs a region that is free of tractions, pressures and "
                f"body forces, and one acts at {nodes.position_of(nodes.points[loaded])}"
            )

    def read(self, inputs: Inputs) -> float:
        inputs = {**inputs, _THETA: self._theta, _ADVANCE: 0.0}
        return self._body.assembler.scalar(self._form, inputs) / self._front_length


def _check_surfaces(nodes: Nodes, inside: Mask, direction: Floats) -> None:
    """Refuse a θ that moves any surface but the root of a notch, as G would count that too."""
    topology = nodes.mesh.domain.topology
    facet_corners = nodes.of_entities(topology.dim - 1)
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    corners = facet_corners[facets]
    normals = weighted_normals(nodes, facets).sum(axis=1)
    cosines = normals @ direction / np.linalg.norm(normals, axis=1)
    # A notch's root faces backwards, lies wholly in the region, and is not the body's rear end.
    along = nodes.points @ direction
    rear = along <= smallest(nodes.comm, along) + TOLERANCE * nodes.extent
    root = (cosines < 0) & (inside & ~rear)[corners].all(axis=1)
    moved = corners[(np.abs(cosines) > _PARALLEL) & ~root]
    if anywhere(nodes.comm, inside[moved]):
        raise InputError(
            "the region reaches a surface that does not run along advance, at "
            f"{nodes.position_of(nodes.points[moved[inside[moved]]])}; keep it clear of that"
        )


def _release_rate(energy: Energy) -> ufl.Form:
    """To first order in t, the motion makes ∇u into ∇u (I − t ∇θ), and dx into (1 + t div θ) dx."""
    symbols, terms = energy.symbols, energy.densities
    theta = symbols.coefficient(_THETA, "nodes", symbols.dim)
    advance = ufl.variable(symbols.constant(_ADVANCE))
    gradient = ufl.grad(symbols[DISPLACEMENT])

    def released(density: Expr) -> Expr:
        moved = {gradient: gradient - advance * gradient * ufl.grad(theta)}
        density = ufl.replace(ufl.as_ufl(density), moved)
        return -ufl.diff(density * (1 + advance * ufl.div(theta)), advance)

    rates = {"volumetric": released(terms.volumetric), "elastic": released(terms.elastic)}
    return energy.integrate(replace(terms, plastic=0, fracture=0, **rates))

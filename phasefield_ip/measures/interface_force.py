"""Eshelby's force on the facets between cells whose constants, eigenstrains or histories differ.

A virtual extension moves each cell's data c with it, and so these facets through the material.
The energy then changes at the rate

    Σ ∫ ([ψ] − {σ} : [∇u]) θ · n,

where [ ] is the jump against n, and { } the mean. For an elastic interface the bracket is
½ ε⁺ : (C⁺ − C⁻) ε⁻. It serves graded materials and eigenstrains too, as a series of small jumps.

Each of the two cells takes ½ (A(c) − A(c′)) θ · n of that, with a prime for its neighbour and
A = ψ + ½ σ : (∇u′ − ∇u). So a rank needs no ghost cells, and equal data give exactly 0.
"""

from functools import cached_property
from itertools import repeat

import numpy as np
import ufl
from dolfinx import la

from ..body.body import Body
from ..fem.assembler import BoundForm, Inputs
from ..physics.crack_faces import CRACK_FACES
from ..physics.fields import DAMAGE
from ..physics.kinematics import AVERAGED_DILATATION, BROKEN_FRAMES, ENRICHED, IS_AVERAGED
from ..physics.plastic_tensor import PLASTIC_TENSOR
from ..physics.potential import Potential
from ..physics.zones import in_own_zone
from ..problem.constants import Expr
from ..runtime.parallel import Floats, Indices, anywhere
from .virtual_extension import (
    PARAMETER,
    coefficients_of,
    is_continuous,
    replaced,
    shaped,
    stacked,
    symbols_like,
    theta,
)

_OWN, _NEIGHBOUR, _SURFACE = "own_means", "neighbour_means", "moved facets"

_SHARP = 1.5
"""The ratio of Young's moduli above which an interface is sharp. A grading that the cells resolve
stays below it."""

_ROUND_OFF = 1e-12
"""The relative difference within which the means over two cells are equal."""


class InterfaceForce:
    """The configurational force on the inner facets of some owned `cells`."""

    def __init__(self, body: Body, cells: Indices) -> None:
        self._body, self._cells, nodes = body, cells, body.nodes
        topology, dim = nodes.mesh.domain.topology, nodes.mesh.dim
        topology.create_connectivity(dim, dim - 1)
        self._facets = topology.connectivity(dim, dim - 1).array.reshape(len(nodes.of_cells), -1)
        moduli = body.constants.young_modulus
        beyond = self._beyond(moduli[:, None])[..., 0]
        self._is_inner = beyond[cells] > 0
        is_sharp = beyond[cells] > _SHARP * moduli[cells, None]
        self.sharp = nodes.marked(nodes.of_entities(dim - 1)[self._facets[cells][is_sharp]])
        """The nodes of the facets with a large jump in stiffness."""
        self._first_datum = len(stacked(_gradients(body.potential)))

    def _beyond(self, values: Floats) -> Floats:
        """The neighbour's row of `values` across each facet of each cell, or 0."""
        topology = self._body.nodes.mesh.domain.topology
        vector = la.vector(topology.index_map(topology.dim - 1), values.shape[1])
        both = vector.array.reshape(-1, values.shape[1])
        owned = self._body.nodes.owned_cells
        np.add.at(both, self._facets[:owned], values[:owned, None])
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return np.asarray(both[self._facets] - values[:, None])

    @cached_property
    def _forms(self) -> list[BoundForm]:
        """A form for each side of the reference cell: a coefficient holds only one neighbour."""
        assembler, forms = self._body.assembler, []
        for side, is_inner in enumerate(self._is_inner.T):
            cells = self._cells[is_inner]
            sides = np.column_stack([cells, np.full(len(cells), side)])
            assembler.workspace.surfaces[_SURFACE] = sides.astype(np.int32)
            forms.append(assembler.form_on(cells, _half_rate))
        return forms

    def energy_rate(self, inputs: Inputs) -> float:
        assembler, first = self._body.assembler, self._first_datum
        means = assembler.evaluate(_cell_values, inputs, location="cells")[:, 0]
        # An index, such as a zone's, must stay whole.
        means = np.where(np.isclose(means, means.round(), _ROUND_OFF, 0), means.round(), means)
        beyond = self._beyond(means)
        own, other = means[self._cells, None, first:], beyond[self._cells, :, first:]
        differs = ~np.isclose(own, other, rtol=_ROUND_OFF, atol=0).all(axis=2)
        if not anywhere(self._body.comm, differs & self._is_inner):
            return 0.0
        return sum(
            assembler.scalar(form, {**inputs, _OWN: means, _NEIGHBOUR: beyond[:, side]})
            for side, form in enumerate(self._forms)
        )


def _gradients(potential: Potential) -> list[Expr]:
    """What jumps at an interface to keep equilibrium: the fields' gradients, and plastic strain."""
    symbols, names = potential.symbols, (f.name for f in potential.fields if f.name != DAMAGE)
    plastic = [symbols[PLASTIC_TENSOR]] if PLASTIC_TENSOR in symbols else []
    return [*(ufl.grad(symbols[name]) for name in names), *plastic]


def _cellwise(potential: Potential) -> list[Expr]:
    """All that may jump from cell to cell: first the gradients, then the data. The order of a
    cell is no datum of its material, and a crack's faces move with the crack."""
    names = potential.symbols.names
    data = (each for each in coefficients_of(potential) if not is_continuous(each))
    no_data = (ENRICHED, IS_AVERAGED, BROKEN_FRAMES, PLASTIC_TENSOR, CRACK_FACES)
    data = (each for each in data if names.get(each) not in no_data)
    return [*_gradients(potential), *data]


def _cell_values(potential: Potential) -> Expr:
    return stacked(_cellwise(potential))


def _half_rate(potential: Potential) -> ufl.Form:
    symbols, keys = potential.symbols, _cellwise(potential)
    own, other = (
        dict(zip(keys, symbols_like(symbols, name, "cells", keys), strict=True))
        for name in (_OWN, _NEIGHBOUR)
    )
    share = ufl.variable(symbols.constant(PARAMETER))
    between = {key: own[key] + share * (other[key] - own[key]) for key in _gradients(potential)}
    if potential.kinematics.averages:
        # The nodal dilatation jumps only between zones, and has a component for each.
        zoned = symbols[AVERAGED_DILATATION]
        here, there = (ufl.replace(in_own_zone(symbols, zoned), side) for side in (own, other))
        between[zoned] = shaped(repeat(here + share * (there - here)), zoned.ufl_shape)
    flux, form = ufl.dot(theta(symbols), ufl.FacetNormal(symbols.domain)), 0
    for density, rule in potential.strain_energy(potential.point):
        jump = replaced(density, own | between) - replaced(density, other | between)
        half = (jump + ufl.diff(jump, share) / 2) / 2 * flux
        if rule == potential.kinematics.at_nodes:
            circumference = 2 * np.pi * potential.point.x[0] if symbols.axisymmetric else 1
            form += circumference * half * symbols.ds(_SURFACE, at_vertices=True)
        else:
            form += half * symbols.ds(_SURFACE, degree=1)
    return form

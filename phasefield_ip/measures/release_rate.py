"""The energy release rate by the G-θ method (Destuynder and Djaoua, 1981).

Move each point x of the body to x + t θ(x), with θ the direction of advance round the crack's tip
and 0 far from it. G is the rate at which the potential energy falls with t, while the materials
and the body force b stay where they are:

    G = ∫ σ : (∇u ∇θ) − ψ div θ − b · ∇u θ + Σ ∫ ½ ε⁺ : (C⁺ − C⁻) ε⁻ θ · n⁺,

for each unit of the front's length. ψ, σ and the stiffness C are the degraded ones. The fracture
energy is left out, since it is what G is compared with.

Each cell has its own constants, which would move with it. The sum, over the facets between cells
that differ, takes out what that releases. It is Eshelby's force on an interface, and serves graded
materials too.
"""

import math

import numpy as np
import ufl
from dolfinx import la
from ufl.algorithms import extract_coefficients

from ..body.body import Body
from ..errors import InputError
from ..fem.assembler import Inputs
from ..fem.facets import adjacent_cells, weighted_normals
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..physics.potential import MATERIAL, Potential
from ..problem.constants import Constants, Expr
from ..problem.gauges import Gauge
from ..problem.places import Place
from ..runtime.parallel import Floats, Mask, anywhere
from .tip_region import TipRegion

_THETA, _ADVANCE, _BODY_FORCE = "theta", "virtual_advance", "body_force_along_advance"
_GRADIENT, _FLUX, _FACET_DAMAGE = "mean_gradient", "theta_flux", "facet_damage"
_OTHER_GRADIENT, _OTHER_MATERIAL = "neighbour_gradient", "neighbour_material"

_SHARP = 1.5
"""A ratio of Young's moduli across a facet. A grading that the cells resolve stays below it."""


class ReleaseRate:
    """θ is the unit direction at the region's nodes, and falls to 0 across the next cells."""

    def __init__(self, body: Body, gauge: Gauge, place: Place) -> None:
        problem = body.problem
        if problem.ductile:
            raise InputError("the energy release rate is not available with plasticity")
        if body.potential.straining_terms or body.generalised_loads or problem.terms:
            raise InputError(
                "the energy release rate is not available with a temperature or a crack's pressure"
            )
        if problem.model.plane not in ("strain", "stress"):
            raise InputError(
                f'the energy release rate is not available with plane = "{problem.model.plane}"'
            )
        if any(f.ufl_element() not in ufl.H1 for f in _own_functions(body.potential)):
            raise InputError(
                "the energy release rate needs the functions in your own split to be continuous"
            )
        self._body, self._front_length = body, gauge.front_length or 1.0
        direction = np.array(gauge.advance) / np.linalg.norm(np.array(gauge.advance))
        self._region = region = TipRegion(body, place, direction)
        self._direction = direction
        self._volumes = body.nodes.lumped(body.cell_volumes)
        self._form = body.assembler.form_on(region.cells, _release_rate)
        self._interfaces = _Interfaces(body, region.inside, direction)

    def read(self, inputs: Inputs, forces: Floats) -> float:
        """NaN unless the region holds a tip. The `forces` in the region are body forces."""
        region, damage = self._region, np.ravel(inputs[DAMAGE])
        if not region.holds_tip(damage):
            return math.nan
        # The strains at a sharp interface are too rough for its term, so it stays put if it can.
        moving = region.inside & (~self._interfaces.sharp | region.near_crack(damage))
        theta = moving[:, None] * self._direction
        densities = self._body.nodes.with_ghosts(forces) / self._volumes[:, None]
        along = densities[:, :, None] * theta[:, None]
        inputs = {**inputs, _THETA: theta, _ADVANCE: 0.0, _BODY_FORCE: along}
        released = self._body.assembler.scalar(self._form, inputs)
        return (released + self._interfaces.correction(inputs, moving)) / self._front_length


class _Interfaces:
    """The sum over facets. A rank may have no ghost cells to integrate over inner facets, so each
    cell is told what lies beyond each of its facets, and takes half of that facet's term."""

    def __init__(self, body: Body, inside: Mask, direction: Floats) -> None:
        self._body, nodes = body, body.nodes
        topology, dim = nodes.mesh.domain.topology, nodes.mesh.dim
        topology.create_connectivity(dim, dim - 1)
        links = topology.connectivity(dim, dim - 1)
        self._facets = facets = links.array.reshape(len(nodes.of_cells), -1)
        self._corners = corners = nodes.of_entities(dim - 1)[facets]
        material = np.asarray(body.parameters[MATERIAL])
        other = self._beyond(material)
        differs = other.any(axis=2) & (other != material[:, None]).any(axis=2)
        differs &= inside[corners].any(axis=2)
        differs[nodes.owned_cells :] = False
        self._other_material = np.where(differs[..., None], other, material[:, None])
        cells, sides = np.nonzero(differs)
        normals = weighted_normals(nodes, facets[cells, sides])
        normals[adjacent_cells(nodes, facets[cells, sides]) != cells] *= -1
        self._fluxes = np.zeros(corners.shape)
        """∫ Nᵢ d · n on each facet of each cell, over the cell's volume, with d the direction."""
        self._fluxes[cells, sides] = normals @ direction / body.cell_volumes[cells, None]
        ratios = Constants(*self._other_material.T).young_modulus / body.constants.young_modulus
        self.sharp = nodes.marked(corners[ratios.T > _SHARP])
        """The nodes of facets with a large jump in stiffness."""
        self._form = None
        if anywhere(nodes.comm, differs):
            self._form = body.assembler.form_on(np.unique(cells), _half_interface)

    def _beyond(self, values: Floats) -> Floats:
        """For each facet of each cell, the row of `values` of the cell on its other side, or 0."""
        topology = self._body.nodes.mesh.domain.topology
        vector = la.vector(topology.index_map(topology.dim - 1), values.shape[1])
        both = vector.array.reshape(-1, values.shape[1])
        owned = self._body.nodes.owned_cells
        np.add.at(both, self._facets[:owned], values[:owned, None])
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return np.asarray(both[self._facets] - values[:, None])

    def correction(self, inputs: Inputs, moving: Mask) -> float:
        if not self._form:
            return 0.0
        body, assembler = self._body, self._body.assembler
        gradients = assembler.in_cells(assembler.form(_weighted_gradient), inputs)[:, 0]
        gradients /= body.cell_volumes[:, None]
        by_facet = {
            _OTHER_GRADIENT: self._beyond(gradients),
            _OTHER_MATERIAL: self._other_material,
            _FLUX: (self._fluxes * moving[self._corners]).sum(axis=2),
            _FACET_DAMAGE: np.ravel(inputs[DAMAGE])[self._corners].mean(axis=2),
        }
        return sum(
            assembler.scalar(
                self._form,
                {**inputs, _GRADIENT: gradients, **{n: v[:, side] for n, v in by_facet.items()}},
            )
            for side in range(self._facets.shape[1])
        )


def _own_functions(potential: Potential) -> list[Expr]:
    """The functions on the mesh that the user's own split holds."""
    found = extract_coefficients(sum(d for d, _ in potential.strain_energy(potential.point)))
    return [function for function in found if function not in potential.symbols.names]


def _release_rate(potential: Potential) -> ufl.Form:
    """To first order in t, the motion makes ∇u into ∇u (I − t ∇θ), and dx into (1 + t div θ) dx.
    Whatever the user's own split takes from the position is read at x + t θ."""
    symbols, dim = potential.symbols, potential.symbols.dim
    theta = symbols.coefficient(_THETA, "nodes", dim)
    advance = ufl.variable(symbols.constant(_ADVANCE))
    gradient = ufl.grad(symbols[DISPLACEMENT])
    moved = {gradient: gradient - advance * gradient * ufl.grad(theta)}
    for field in (ufl.SpatialCoordinate(symbols.domain), *_own_functions(potential)):
        moved[field] = field + advance * ufl.dot(ufl.grad(field), theta)

    def released(density: Expr) -> Expr:
        density = ufl.replace(ufl.as_ufl(density), moved)
        return -ufl.diff(density * (1 + advance * ufl.div(theta)), advance)

    work = ufl.inner(_as_matrix(symbols.coefficient(_BODY_FORCE, "nodes", dim**2)), gradient)
    parts = potential.strain_energy(potential.point)
    return sum((rule(released(density)) for density, rule in parts), -work * symbols.dx)


def _half_interface(potential: Potential) -> ufl.Form:
    """¼ ε′ : (σ − σ′) θ · n, with ε′ the neighbour's strain, and σ′ the stress that its constants
    would give here."""
    symbols = potential.symbols
    share, material = ufl.variable(symbols.constant(_ADVANCE)), symbols[MATERIAL]
    own, other = (
        _as_matrix(symbols.coefficient(name, "cells", symbols.dim**2))
        for name in (_GRADIENT, _OTHER_GRADIENT)
    )
    at_facet = {
        ufl.grad(symbols[DISPLACEMENT]): own + share * other,
        symbols[DAMAGE]: symbols.coefficient(_FACET_DAMAGE, "cells"),
    }
    density = ufl.replace(sum(d for d, _ in potential.strain_energy(potential.point)), at_facet)
    beyond = symbols.coefficient(_OTHER_MATERIAL, *symbols.layouts[material])
    jump = ufl.diff(density - ufl.replace(density, {material: beyond}), share)
    return jump / 4 * symbols.coefficient(_FLUX, "cells") * ufl.dx(symbols.domain, degree=1)


def _weighted_gradient(potential: Potential) -> ufl.Form:
    symbols = potential.symbols
    test = ufl.TestFunction(symbols.space("cells", symbols.dim**2))
    return ufl.inner(ufl.grad(symbols[DISPLACEMENT]), _as_matrix(test)) * symbols.dx


def _as_matrix(rows: Expr) -> Expr:
    dim = math.isqrt(len(rows))
    return ufl.as_matrix([[rows[dim * i + j] for j in range(dim)] for i in range(dim)])

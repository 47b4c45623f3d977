"""The energy release rate by the G-θ method (Destuynder and Djaoua, 1981).

Move each point x of the body to x + t θ(x), with θ the direction of advance round the crack's tip
and 0 far from it. G is the rate at which the potential energy falls with t, for each unit of the
front's length. It is taken of all terms but the fracture energy, which is what G is compared with.
The crack moves, while materials, eigenstrains, loads and all other fields stay where they are.

For a uniform elastic body with a body force b, and with the degraded ψ and σ, this gives

    G = ∫ σ : (∇u ∇θ) − ψ div θ − b · ∇u θ.

With plasticity, the plastic strain moves too, and ψ includes the plastic work. That is Rice's J.
"""

import math

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import has_type

from ..body.body import Body
from ..errors import InputError
from ..fem.assembler import Inputs
from ..fem.places import outer_facets_at
from ..fem.symbols import previous
from ..physics.fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN
from ..physics.follower_pressure import FOLLOWER_PRESSURE
from ..physics.kinematics import AVERAGED_DILATATION, AVERAGED_EIGENSTRAIN, DILATATION, Rule
from ..physics.potential import Potential
from ..physics.term import Integrands, Term
from ..physics.zones import in_own_zone
from ..problem.constants import Expr
from ..problem.gauges import Gauge
from ..problem.places import Place
from ..runtime.parallel import Floats, anywhere
from .interface_force import InterfaceForce
from .tip_region import TipRegion
from .virtual_extension import (
    FIELD_RATES,
    PARAMETER,
    THETA,
    Names,
    VirtualExtension,
    field_rates,
    shaped,
)

_BODY_FORCE = "body_force_along_advance"
_DILATATION_RATE, _VOLUME_RATE = "nodal_dilatation_rate", "nodal_volume_rate"

_CONVECTED = (
    *(DISPLACEMENT, DAMAGE, previous(DAMAGE), PLASTIC_STRAIN, previous(PLASTIC_STRAIN)),
    *(DILATATION, AVERAGED_DILATATION, AVERAGED_EIGENSTRAIN),
)
"""The nodal symbols that move with the mesh. So do the body's parameters, which mark its parts."""


class ReleaseRate:
    """A gauge of G. θ is the unit advance at the region's nodes, and 0 one cell further out."""

    def __init__(self, body: Body, gauge: Gauge, place: Place) -> None:
        self.symbol = "J" if body.problem.ductile else "G"
        self._body, self._front_length, nodes = body, gauge.front_length or 1.0, body.nodes
        self._direction = np.array(gauge.advance) / np.linalg.norm(np.array(gauge.advance))
        self.region = region = TipRegion(body, place, self._direction)
        for term in body.potential.terms:
            if term.on_facets and term.name != FOLLOWER_PRESSURE:
                self._check_surface(term)
        self._convected = frozenset((*_CONVECTED, *body.parameters))
        self._volumes = nodes.lumped(body.cell_volumes * body.circumferences)
        # A nodal average changes in one more ring of cells than moves.
        averages = body.potential.kinematics.averages
        cells = region.cells_round(region.inside | region.rim) if averages else region.cells
        self._form = body.assembler.form_on(cells, _energy_rate, self._convected)
        self._interfaces = InterfaceForce(body, region.cells)

    def _check_surface(self, term: Term) -> None:
        """Refuse a term's surface that does not slide in itself, or whose energy has a gradient."""
        nodes, region, potential = self._body.nodes, self.region, self._body.potential
        integrands = potential.integrands(potential.point, [term])
        facets = nodes.outer_facets if term.on is None else outer_facets_at(nodes, term.on)
        touched = nodes.marked(nodes.of_entities(nodes.mesh.dim - 1)[facets])
        if _has_gradient(integrands):
            touched &= region.inside | region.rim
            reason = "whose energy depends on a gradient"
        else:
            touched &= region.geometric_tips
            reason = "and the crack's advance would change that surface"
        if integrands and anywhere(nodes.comm, touched):
            raise InputError(
                f"at {nodes.position_of(nodes.points[touched])} the region reaches the surface of "
                f"the term {term.name}, {reason}; keep them apart"
            )

    def read(self, inputs: Inputs, forces: Floats) -> float:
        """G, or NaN unless the region holds a tip. The `forces` in the region are body forces."""
        body, region, damage = self._body, self.region, np.ravel(inputs[DAMAGE])
        if not region.holds_tip(damage):
            return math.nan
        # The strains at a sharp interface are too rough for its term, so it stays put if it can.
        moving = region.inside & (~self._interfaces.sharp | region.near_crack(damage))
        theta = moving[:, None] * self._direction
        densities = body.nodes.with_ghosts(forces) / self._volumes[:, None]
        along = densities[:, :, None] * theta[:, None]
        inputs = {**inputs, THETA: theta, PARAMETER: 0.0, _BODY_FORCE: along}
        inputs[FIELD_RATES] = field_rates(body.assembler, inputs, self._convected)
        if body.potential.kinematics.averages:
            inputs |= self._rates_of_averages(inputs)
        released = self._interfaces.energy_rate(inputs) - body.assembler.scalar(self._form, inputs)
        return released / self._front_length / float(body.nodes.circumference(region.tip(damage)))

    def _rates_of_averages(self, inputs: Inputs) -> Inputs:
        """The rates of the nodes' dilatations, and the relative rates of their volumes."""
        assembler = self._body.assembler
        sums = assembler.at_nodes(assembler.form(_nodal_sums, self._convected), inputs)
        volumes, volume_rates, swelling_rates = np.split(sums, 3, axis=1)
        volumes = np.where(volumes, volumes, 1)
        dilatation_rates = (swelling_rates - inputs[AVERAGED_DILATATION] * volume_rates) / volumes
        return {_DILATATION_RATE: dilatation_rates, _VOLUME_RATE: volume_rates / volumes}


def _energy_rate(potential: Potential, convected: Names) -> ufl.Form:
    symbols, kinematics = potential.symbols, potential.kinematics
    extension = VirtualExtension(potential, convected)
    forces = symbols.coefficient(_BODY_FORCE, "nodes", symbols.dim**2)
    gradient = ufl.grad(symbols[DISPLACEMENT])
    form = ufl.inner(shaped(iter(forces), gradient.ufl_shape), gradient) * symbols.dx
    volume_rates: dict[Rule, Expr] = {}
    if kinematics.averages:
        dilatation_rate, volume_rate = (
            symbols.coefficient(name, "nodes", kinematics.zones)
            for name in (_DILATATION_RATE, _VOLUME_RATE)
        )
        extension.moved[symbols[AVERAGED_DILATATION]] += extension.t * dilatation_rate
        volume_rates[kinematics.at_nodes] = in_own_zone(symbols, volume_rate)
    for density, rule in potential.strain_energy(potential.point):
        form += rule(extension.rate(density, volume_rates.get(rule)))

    # A surface slides in itself, which is the same as shifting u and α along it.
    shifted = {
        field: field - extension.t * ufl.dot(ufl.grad(field), extension.theta)
        for field in (symbols[DISPLACEMENT], symbols[DAMAGE], symbols[previous(DAMAGE)])
    }
    for term in (term for term in potential.terms if term.on_facets):
        if not _has_gradient(integrands := potential.integrands(potential.point, [term])):
            for density, rule in integrands:
                form += rule(ufl.diff(ufl.replace(ufl.as_ufl(density), shifted), extension.t))
    return form


def _nodal_sums(potential: Potential, convected: Names) -> ufl.Form:
    """For each node and zone: ∫ N dV, its rate, and the rate of ∫ N tr ε dV.

    The last is less what the node's eigenstrain gains, as that stays in space.
    """
    symbols, kinematics = potential.symbols, potential.kinematics
    extension = VirtualExtension(potential, convected)
    tests = iter(ufl.TestFunction(symbols.space("nodes", 3 * kinematics.zones)))
    swelling = extension.rate(kinematics.averaged_swelling(symbols[DISPLACEMENT]))
    if AVERAGED_EIGENSTRAIN in symbols:
        swelling -= ufl.dot(ufl.grad(kinematics.averaged_eigenstrain()), extension.theta)
    share = kinematics.averaged_share
    return sum(
        in_own_zone(symbols, shaped(tests, (kinematics.zones,))) * share * density * symbols.dx
        for density in (1, extension.volume_rate, swelling)
    )


def _has_gradient(integrands: Integrands) -> bool:
    densities = (expand_derivatives(ufl.as_ufl(density)) for density, _ in integrands)
    return any(has_type(density, ufl.classes.Grad) for density in densities)

"""Recovery of the stress at the nodes, by the lumped L² projection σ_a = ∫ N_a ∂ψ/∂ε / ∫ N_a.

A term of ψ with a quadrature rule of its own is projected by itself, with that rule in both
integrals. On distorted cells the rules disagree on ∫ N_a, and a shared denominator would fail the
patch test.
"""

from dataclasses import replace

import ufl

from ..problem.constants import Expr
from ..runtime.parallel import Floats
from .body import Body
from .energy import Energy
from .load_step import LoadStep
from .state import State

_EXTRA_STRAIN = "extra_strain"


def nodal_stress(body: Body, state: State) -> Floats:
    """One row for each local node, in the order xx, yy, zz, xy, yz, xz."""
    assembler = body.assembler
    inputs = {**LoadStep(body, state).inputs(state.fields), _EXTRA_STRAIN: 0.0}

    def projected(reduced: bool) -> Floats:
        moments = assembler.at_nodes(assembler.form(_stress_moments, reduced), inputs)
        return moments / assembler.at_nodes(assembler.form(_shape_integrals, reduced), inputs)

    stress = projected(reduced=False)
    return stress + projected(reduced=True) if body.formulation.energy.reduced else stress


def _integrate(energy: Energy, density: Expr, reduced: bool) -> ufl.Form:
    return energy.integrate_reduced(density) if reduced else density * energy.dx


def _shape_integrals(energy: Energy, reduced: bool) -> ufl.Form:
    return _integrate(energy, ufl.TestFunction(energy.symbols.space("nodes")), reduced)


def _stress_moments(energy: Energy, reduced: bool) -> ufl.Form:
    """The stress is the energy's derivative by an extra strain, which stays zero."""
    extra = energy.symbols.coefficient(_EXTRA_STRAIN, "nodes", 6)
    xx, yy, zz, xy, yz, xz = (extra[i] / (1 if i < 3 else 2) for i in range(6))
    tensor = ufl.as_matrix([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    terms = energy.densities_at(energy.strain + tensor)
    if not energy.reduced:
        return ufl.derivative(energy.integrate(replace(terms, plastic=0, fracture=0)), extra)
    density = terms.volumetric if reduced else terms.elastic
    return ufl.derivative(_integrate(energy, density, reduced), extra)

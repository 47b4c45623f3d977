"""Recovery of the stress at the nodes, by the lumped L² projection σ_a = ∫ N_a ∂ψ/∂ε / ∫ N_a.

Both integrals are over one material, so a node on an interface has a stress for each side.

A term of ψ with a quadrature rule of its own is projected by itself, with that rule in both
integrals. On distorted cells the rules disagree on ∫ N_a, and a shared denominator would fail the
patch test.
"""

from dataclasses import replace

import numpy as np
import ufl

from ..body.body import Body
from ..body.load_step import LoadStep
from ..fem.state import State
from ..physics.laws.splits import Densities
from ..physics.potential import Energy
from ..runtime.parallel import Floats
from .interfaces import split_nodes

_EXTRA_STRAIN = "extra_strain"
_NO_TERMS = Densities(volumetric=ufl.zero(), elastic=0, plastic=0, fracture=0, driving=0)


def nodal_stress(body: Body, state: State) -> Floats:
    """One row for each copy of `split_nodes`, in the order xx, yy, zz, xy, yz, xz."""
    assembler, energy, copies = body.assembler, body.formulation.energy, split_nodes(body)
    inputs = {**LoadStep(body, state).inputs(state.fields), _EXTRA_STRAIN: 0.0}
    rules = [("elastic",), ("volumetric",)] if energy.reduced else [("elastic", "volumetric")]
    stress = np.zeros((len(copies.node), 6))
    for terms in rules + [("averaged",)] * bool(energy.averaged):
        moments = copies.summed(assembler.in_cells(assembler.form(_moments, terms), inputs))
        stress += moments[:, :6] / moments[:, 6:]
    return stress


def _moments(energy: Energy, names: tuple[str, ...]) -> ufl.Form:
    """∫ N_a σ of the terms that share a rule, and ∫ N_a, in each cell.

    The stress is the energy's derivative by an extra strain, which stays zero.
    """
    extra = energy.symbols.coefficient(_EXTRA_STRAIN, "corners", 7)
    xx, yy, zz, xy, yz, xz = (extra[i] / (1 if i < 3 else 2) for i in range(6))
    tensor = ufl.as_matrix([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    terms = energy.densities_at(energy.strain + tensor)
    density = sum(getattr(terms, name) for name in names) + extra[6]
    integrals = energy.integrate(replace(_NO_TERMS, **{names[0]: density})).integrals()
    return ufl.derivative(ufl.Form([each for each in integrals if each.integrand() != 0]), extra)

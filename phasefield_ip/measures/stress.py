"""Recovery of the stress at the nodes, by the lumped L² projection σ_a = ∫ N_a ∂ψ/∂ε / ∫ N_a.

Both integrals are over one material, so a node on an interface has a stress for each side.

A term of ψ with a quadrature rule of its own is projected by itself, with that rule in both
integrals. On distorted cells the rules disagree on ∫ N_a, and a shared denominator would fail the
patch test.
"""

import numpy as np
import ufl

from ..body.body import Body
from ..body.load_step import LoadStep
from ..fem.state import State
from ..physics.kinematics import Rule
from ..physics.potential import Potential
from ..runtime.parallel import Floats
from .split_nodes import split_nodes

_EXTRA_STRAIN = "extra_strain"


def nodal_stress(body: Body, state: State) -> Floats:
    """The stress at each copy of `split_nodes`, in the order xx, yy, zz, xy, yz, xz."""
    assembler, copies = body.assembler, split_nodes(body)
    inputs = {**LoadStep(body, state).inputs(state.fields), _EXTRA_STRAIN: 0.0}
    stress = np.zeros((len(copies.node), 6))
    potential = body.potential
    for rule in dict.fromkeys(rule for _, rule in potential.strain_energy(potential.point)):
        moments = copies.summed(assembler.in_cells(assembler.form(_moments, rule), inputs))
        stress += moments[:, :6] / moments[:, 6:]
    return stress


def _moments(potential: Potential, rule: Rule) -> ufl.Form:
    """∫ N_a σ of the terms that have this rule, and ∫ N_a, in each cell.

    The stress is the energy's derivative by an extra strain, which stays zero.
    """
    extra = potential.symbols.coefficient(_EXTRA_STRAIN, "corners", 7)
    xx, yy, zz, xy, yz, xz = (extra[i] / (1 if i < 3 else 2) for i in range(6))
    at = potential.at(extra_strain=ufl.as_matrix([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]))
    density = sum(density for density, own in potential.strain_energy(at) if own == rule)
    return ufl.derivative(rule(density + extra[6]), extra)

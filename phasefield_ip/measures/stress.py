"""Recovery of the stress at the nodes, by the lumped L² projection σ_a = ∫ N_a ∂ψ/∂ε / ∫ N_a.

Both integrals are over one material, so a node on an interface has a stress for each side.

A term of ψ with a quadrature rule of its own is projected by itself, with that rule in both
integrals. On distorted cells the rules disagree on ∫ N_a, and a shared denominator would fail the
patch test.

That projection would flatten the linear stress of a quadratic cell. So on a mesh with edge modes,
σ_a is the mean, with the weights ∫ N_a, of what each cell's own stress gives at that corner.
"""

import numpy as np
import ufl

from ..body.body import Body
from ..body.load_step import LoadStep
from ..fem.state import State
from ..physics.kinematics import Kinematics
from ..physics.potential import Potential
from ..runtime.parallel import Floats
from .split_nodes import split_nodes

_EXTRA_STRAIN, _FULL = "extra_strain", Kinematics.full.__name__


def nodal_stress(body: Body, state: State) -> Floats:
    """The stress at each copy of `split_nodes`, in the order xx, yy, zz, xy, yz, xz."""
    assembler, copies = body.assembler, split_nodes(body)
    inputs = {**LoadStep(body, state).inputs(state.fields), _EXTRA_STRAIN: 0.0}
    stress = np.zeros((len(copies.node), 6))
    potential = body.formulation.general
    rules = dict.fromkeys(rule.__name__ for _, rule in potential.strain_energy(potential.point))
    moments = {rule: assembler.in_cells(assembler.form(_moments, rule), inputs) for rule in rules}
    if body.nodes.edges.exist:
        moments = {_FULL: _of_corner_values(body, moments)}
    for sums in map(copies.summed, moments.values()):
        stress += sums[:, :6] / sums[:, 6:]
    return stress


def _of_corner_values(body: Body, moments: dict[str, Floats]) -> Floats:
    """The moments of the stress that each simplex has at its corners.

    The full rule has as many points as corners, so its moments give the stress at those points, and
    they a linear field. Any other rule has its points at the corners, or only one.
    """
    points = body.formulation.symbols.quadrature_points
    from_points = np.linalg.inv(np.column_stack([1 - points.sum(axis=1), points]))
    at_points, weights = from_points.T @ moments[_FULL], moments[_FULL][..., 6:]
    stress = from_points @ (at_points[..., :6] / at_points[..., 6:])
    for other in (each for rule, each in moments.items() if rule != _FULL):
        stress += other[..., :6] / np.where(other[..., 6:], other[..., 6:], 1)
    return np.concatenate([weights * stress, weights], axis=2)


def _moments(potential: Potential, name: str) -> ufl.Form:
    """∫ N_a σ of the terms that have the rule of this name, and ∫ N_a, in each cell.

    The stress is the energy's derivative by an extra strain, which stays zero. At finite strain,
    the second integral is over the deformed volume, which makes their ratio Cauchy's stress.
    """
    extra = potential.symbols.coefficient(_EXTRA_STRAIN, "corners", 7)
    xx, yy, zz, xy, yz, xz = (extra[i] / (1 if i < 3 else 2) for i in range(6))
    at = potential.at(extra_strain=ufl.as_matrix([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]))
    parts = [
        (density, rule) for density, rule in potential.strain_energy(at) if rule.__name__ == name
    ]
    dilatation = potential.point.before_flow.dilatation + sum(
        map(ufl.tr, potential.eigenstrains(at))
    )
    if name == Kinematics.at_nodes.__name__:
        dilatation = potential.kinematics.nodal_dilatation()
    volume = potential.kinematics.volume_ratio(dilatation) * extra[6]
    return ufl.derivative(parts[0][1](sum(density for density, _ in parts) + volume), extra)

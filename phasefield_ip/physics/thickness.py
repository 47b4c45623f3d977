"""Finding out whether the terms of a sheet depend on its strain through the thickness, ε_zz.

The closed form of ε_zz knows only the elastic law. It no longer makes σ_zz vanish if another energy
holds ε_zz, and it gives no rate.
"""

from collections.abc import Iterable
from dataclasses import replace

import ufl
from ufl.algorithms import expand_derivatives, expand_indices, extract_coefficients, strip_variables

from ..problem.constants import Expr
from .kinematics import ThicknessUse, along_z
from .potential import Potential


def thickness_use(potential: Potential) -> ThicknessUse:
    """It gives the terms a symbol for ε_zz and one for its rate, and looks for each in what they
    return. The elastic law and plastic flow do not enter through these methods."""
    if potential.model.plane != "stress":
        return ThicknessUse()
    at = potential.point
    strain, rate = (ufl.Coefficient(at.symbols.space("nodes")) for _ in range(2))
    at = replace(
        at,
        strain=at.kinematics.geometric_strain(at.displacement) + along_z(strain),
        extra_strain=along_z(rate),
        driving_energy=ufl.Coefficient(at.symbols.space("nodes")),
    )
    energies, others = [], []
    for term in potential.terms:
        energies += [term.energy(at), term.degraded_energy(at), term.toughness_factor(at)]
        others += [term.eigenstrain(at), *term.update(at).values(), *term.columns(at).values()]
    return ThicknessUse(_depend_on(strain, energies), _depend_on(rate, energies + others))


def _depend_on(symbol: Expr, values: Iterable[Expr]) -> bool:
    """Writing out the components drops those that a product such as n · ε n multiplies by 0."""
    holding = (each for each in map(ufl.as_ufl, values) if symbol in extract_coefficients(each))
    scalars = (strip_variables(expand_derivatives(ufl.inner(each, each))) for each in holding)
    return any(symbol in extract_coefficients(expand_indices(each)) for each in scalars)

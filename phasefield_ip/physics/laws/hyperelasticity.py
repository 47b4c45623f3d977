"""The stored energies W(F) of finite strain, in the terms of the small-strain laws.

Those laws have K θ² / 2 + G e², with θ the dilatation and e the norm of the deviator. Hencky's law
takes both from the logarithmic strain. Any other is divided alike, with θ = ln J:

    K θ² / 2 stands for W(J^⅓ I), and G e² for W(F) − W(J^⅓ I).

So the splits and the cures for locking serve them all. Neo-Hooke's is

    W = ½ G (J^−⅔ tr C − 3) + ½ K (ln J)².
"""

from collections.abc import Callable
from typing import Any

import ufl

from ...fem.symbols import Symbols
from ...problem.constants import Constants, Expr
from ...problem.elasticity import HENCKY, NEO_HOOKE, energy_at_rest
from ...problem.problem import Problem
from .logarithm import right_cauchy_green
from .splits import ElasticStrain, Law

MATERIAL_INDEX = "material_index"
"""The name of the symbol that holds the index of each cell's material."""

_NEWTON_STEPS = 2
"""The steps towards a sheet's dilatation. The first is exact at small strains. After the second, a
sheet with ν = 0.3 at twice its length has 1e-8 too much energy."""

_MOST_DILATATION = 2.0
"""The ln J beyond which a user's energy of the volume goes on as Hencky's does."""


class StoredEnergies:
    """The stored energy of each material. In 2D, an elastic strain's `gradient` has no zz."""

    def __init__(
        self, problem: Problem, symbols: Symbols, constants: Constants, broken: Expr
    ) -> None:
        """Where `broken` is 1, the strain is a small one, and so the energy is quadratic in it."""
        self._symbols, self._constants, self._broken = symbols, constants, broken
        self._laws = [problem.elasticity_of(material) for material in problem.materials]

    def _by_cell(self, value_of: Callable[[Any], Expr]) -> Expr:
        values = {law: value_of(law) for law in dict.fromkeys([HENCKY, *self._laws])}
        value = values[self._laws[0]]
        for index, law in enumerate(self._laws):
            if law != self._laws[0]:
                here = ufl.eq(self._symbols.coefficient(MATERIAL_INDEX, "cells"), index)
                value = ufl.conditional(here, values[law], value)
        return ufl.conditional(ufl.gt(self._broken, 0), values[HENCKY], value)

    def deviator_squared(self, strain: ElasticStrain) -> Expr | None:
        """What stands for e², unless all materials follow Hencky's law."""
        if {*self._laws} == {HENCKY}:
            return None

        # The branch that is not taken must stay finite too.
        tensor, dilatation = ((1 - self._broken) * each for each in strain[:2])
        whole = strain._replace(tensor=tensor, dilatation=dilatation)

        def of(law: Any) -> Expr:
            if law == HENCKY:
                deviator = ufl.dev(strain.tensor if HENCKY in self._laws else strain.if_broken)
                return ufl.inner(deviator, deviator)
            if law == NEO_HOOKE:
                return _isochoric(whole)
            changed = law(_elastic_gradient(whole)) - law(_swollen(dilatation))
            return changed / self._constants.shear_modulus

        return self._by_cell(of)

    def dilatation_squared(self, dilatation: Expr) -> Expr:
        """What stands for θ²."""
        # The dilatation round a node on a crack has no bound, and its exponential would overflow.
        bounded = dilatation / (1 + (dilatation / _MOST_DILATATION) ** 16) ** (1 / 16)

        def excess(law: Any) -> Expr:
            if not callable(law):
                return 0
            energy = law(_swollen(bounded)) - energy_at_rest(law)
            return 2 * energy / self._constants.bulk_modulus - bounded**2

        return dilatation**2 + self._by_cell(excess)

    def thickness_strain(self, law: Law, strain: Expr, gradient: Expr, degradation: Expr) -> Expr:
        """The ε_zz that makes σ_zz vanish, given the strain in the plane."""
        trace = (1 - self._broken) * (strain[0, 0] + strain[1, 1])
        return self._by_cell(
            lambda name: (
                self._of_rubber_sheet(law, trace, gradient, degradation)
                if name == NEO_HOOKE
                else law.thickness_strain(strain, degradation)
            )
        )

    def _of_rubber_sheet(self, law: Law, trace: Expr, gradient: Expr, degradation: Expr) -> Expr:
        """Newton's method on θ, from 0. The first slope tells whether the sheet is compressed."""
        constants, dilatation, bulk = self._constants, 0 * trace, None
        for _ in range(_NEWTON_STEPS):
            # UFL would drop a variable that is a literal 0.
            unknown = ufl.variable(trace + dilatation)
            isochoric = _isochoric_in_2d(gradient, trace, unknown - 2 * trace)
            slope = ufl.diff(degradation * constants.shear_modulus * isochoric, unknown)
            if bulk is None:
                opening = degradation * constants.bulk_modulus
                bulk = ufl.conditional(ufl.lt(slope, 0), opening, law.closing_bulk(degradation))
            dilatation -= (slope + bulk * dilatation) / (bulk + ufl.diff(slope, unknown))
        return dilatation - trace


def _isochoric(strain: ElasticStrain) -> Expr:
    """(J^−⅔ tr C − 3) / 2, written so that nothing cancels at a small strain."""
    gradient = strain.gradient
    if gradient.ufl_shape == (2, 2):
        across = strain.tensor[2, 2]
        return _isochoric_in_2d(gradient, strain.dilatation - across, across)
    squares = right_cauchy_green(gradient)
    mean, root = ufl.tr(squares) / 3, ufl.exp(2 / 3 * ufl.ln(ufl.det(gradient)))
    deviator = squares - mean * ufl.Identity(3)
    cubes = mean * ufl.inner(deviator, deviator) / 2 - ufl.det(deviator)
    return 1.5 * cubes / (root * (mean**2 + mean * root + root**2))


def _isochoric_in_2d(gradient: Expr, trace: Expr, across: Expr) -> Expr:
    """The same, from the strain's `trace` in the plane and the strain `across` it."""
    (a, b), (c, d) = ((gradient[row, 0], gradient[row, 1]) for row in range(2))
    sheared, ratio = (
        ((a - d) ** 2 + (b + c) ** 2) / (a * d - b * c),
        ufl.exp((trace - 2 * across) / 3),
    )
    return (sheared * ratio + (1 - 1 / ratio) ** 2 * (2 * ratio + 1)) / 2


def _elastic_gradient(strain: ElasticStrain) -> Expr:
    """The 3 × 3 gradient, scaled to the volume of the elastic strain."""
    gradient, dim = strain.gradient, strain.gradient.ufl_shape[0]
    across = strain.tensor[2, 2] if dim == 2 else 0
    scaled = ufl.exp((strain.dilatation - across - ufl.ln(ufl.det(gradient))) / dim) * gradient
    if dim == 3:
        return scaled
    rows = [[scaled[row, 0], scaled[row, 1], 0] for row in range(2)]
    return ufl.as_matrix([*rows, [0, 0, ufl.exp(across)]])


def _swollen(dilatation: Expr) -> Expr:
    return ufl.exp(dilatation / 3) * ufl.Identity(3)

"""Voids grow faster under hydrostatic tension, so a metal then breaks at a smaller strain.

Plastic work W drives damage with the weight exp(β (η − ⅓)), where η is the mean stress over the
flow stress. Rice and Tracey (1969) found β = 3/2. The weight is 1 in uniaxial tension.

To weigh the work would change the flow rule. So the fracture energy gets the factor
(ψ + W) / (ψ + D) instead, with D the weighted work and ψ the largest elastic energy so far. Damage
then starts where ψ + D reaches its threshold. The factor is frozen over a step, and does not change
at all while η does not.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import ufl

from ..errors import InputError
from ..fem.assembler import Inputs
from ..fem.variables import HistoryVariable
from ..problem.constants import Expr
from ..problem.problem import Problem
from ..problem.terms import Constant, register
from ..runtime.parallel import Floats
from ..user_input.validation import non_negative
from .fields import PLASTIC_STRAIN
from .material_point import MaterialPoint
from .plasticity import plastic_work
from .term import Term

VOID_GROWTH = "void_growth"
"""The history: W, D and ψ."""

_BROKEN = 0.01
"""The g below which work counts less and less, so that the factor stays as a crack opens."""

_RANGE = (-1.0, 4.0)
"""The η that count. The highest is that ahead of a crack in Prandtl's field. Damaged cells exceed
it, since their voids take up volume."""

_LEAST_ENERGY = 1e-9
"""The share of w₀ that keeps the factor at 1 in a cell that has not been loaded."""

_MOST_EXPONENT = 10.0
"""Fits to metals give 1 to 4. At 10, the weight at a crack's tip is already 10⁷."""


def _exponent(name: str, value: Any) -> float:
    if (exponent := non_negative(name, value)) > _MOST_EXPONENT:
        raise InputError(f"{name} must be at most {_MOST_EXPONENT:g}, not {value!r}; 1.5 is usual")
    return exponent


@register
class Triaxiality(Term):
    constants: ClassVar = {"triaxiality_exponent": Constant(1.5, _exponent, deforms=False)}
    history = (HistoryVariable(VOID_GROWTH, "cells", components=3, stored=False),)
    convex = has_schur_bound = proportional = homogeneous = True
    weakens_without_bound = False
    triaxiality_exponent: Expr

    @classmethod
    def applies_to(cls, problem: Problem) -> bool:
        tears = any(m.breakable and m.yield_stress is not None for m in problem.materials)
        return tears and (super().applies_to(problem) or not problem.accuracy.as_given)

    @classmethod
    def examples(cls, active: bool) -> dict[str, dict[str, Any]]:
        metal = {"yield_stress": 170.0 if active else 1e6, "hardening_modulus": 5e4}
        keys = {"plastic_length_scale": 0.3, "triaxiality_exponent": 1.5}
        return {"triaxiality": {"material": metal | keys}}

    def toughness_factor(self, at: MaterialPoint) -> Expr:
        work, weighted, elastic = at.void_growth
        elastic += _LEAST_ENERGY * at.material.w0
        return (elastic + work) / (elastic + weighted)

    def update(self, at: MaterialPoint) -> Mapping[str, Expr]:
        """This step's work, η and ψ. `updated` takes their means, as the pressure is rough."""
        material, kappa = at.material, ufl.variable(at.plastic_strain)
        work = plastic_work(self.problem, at, kappa)
        added = work - plastic_work(self.problem, at, at.previous(PLASTIC_STRAIN))
        flow_stress = ufl.diff(work, kappa) + (1 - material.ductile) * material.bulk_modulus
        triaxiality = material.bulk_modulus * at.dilatation / flow_stress
        elastic = ufl.min_value(at.driving_energy - work, material.w0 / material.a1)
        added *= ufl.min_value(at.degradation / _BROKEN, 1)
        return {VOID_GROWTH: ufl.as_vector([added, triaxiality, elastic])}

    def updated(self, name: str, inputs: Inputs, values: Floats) -> Floats:
        (added, triaxiality, elastic), (work, weighted, most) = values.T, np.transpose(inputs[name])
        exponent = np.asarray(inputs[self.symbol_name("triaxiality_exponent")])
        weight = np.exp(exponent * (triaxiality.clip(*_RANGE) - 1 / 3))
        return np.array([work + added, weighted + weight * added, np.maximum(most, elastic)]).T

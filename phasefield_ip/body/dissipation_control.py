"""A load step whose toughness rises steeply as the crack grows, so that no crack can run.

With F the fracture energy and z = (F − F*) / s, the energy is

    Π + s (exp z − 1 − z).

Its minimum is in equilibrium for a toughness of exp z times the true one. So at z = 0 it solves the
true problem, and it is a minimum there if the true energy has one among the states with that F, and
s is small enough. That holds on a snap-back too, where the true energy has a saddle.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..fem.assembler import Inputs
from ..fem.objective import Objective
from ..physics.fields import DAMAGE, Point
from ..physics.potential import TOUGHNESS_FACTOR, Energy
from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats
from .formulation import FormBuilder
from .load_step import LoadStep

_LARGEST_EXPONENT = 200.0
"""It keeps exp z finite at the trial points of a line search, which rejects them."""


class DissipationControl(LoadStep):
    """`growth` is both s and the fracture energy F* − F_n that the step is to add."""

    controls_dissipation = True

    def __init__(self, plain: LoadStep, growth: float) -> None:
        vars(self).update(vars(plain))
        self.plain, self.growth = plain, growth
        self._fracture = plain.objective(self.start.fields, [DAMAGE], Energy.fracture_part)
        self._wanted = self._fracture.value(self._fracture.start) + growth

    def objective(
        self,
        point: Point,
        names: Sequence[str] | None = None,
        energy: FormBuilder = Energy.total,
        **options: Any,
    ) -> Objective:
        plain = self.plain.objective(point, names, energy, **options)
        return plain if names else _Resisted(plain, self)

    def excess(self, damage: Floats) -> float:
        """z, for the damage at the owned nodes."""
        z = (self._fracture.value(damage) - self._wanted) / self.growth
        return min(z, _LARGEST_EXPONENT)

    def fracture_gradient(self, damage: Floats) -> Floats:
        return self._fracture.gradient(damage)


class _Resisted(Objective):
    """By the chain rule, the derivatives are UFL's for a toughness factor of exp z, and the Hessian
    has the further term (exp z / s) ∇F ∇Fᵀ."""

    is_local = False

    def __init__(self, plain: Objective, step: DissipationControl) -> None:
        super().__init__(plain.derivatives, plain.point, plain.inputs, step.forces)
        self._step, self._damage = step, self.rows_of(DAMAGE)

    def value(self, x: Floats) -> float:
        z = self._step.excess(x[self._damage])
        return super().value(x) + self._step.growth * (math.expm1(z) - z)

    def _derivative_inputs(self, x: Floats) -> Inputs:
        factor = math.exp(self._step.excess(x[self._damage]))
        return {**self._inputs_at(x), TOUGHNESS_FACTOR: factor}

    def hessian(self, x: Floats) -> Hessian:
        step, damage, factor = self._step, x[self._damage], np.zeros_like(x)
        stiffness = math.exp(step.excess(damage)) / step.growth
        factor[self._damage] = stiffness**0.5 * step.fracture_gradient(damage)
        return replace(super().hessian(x), low_rank=(factor,))

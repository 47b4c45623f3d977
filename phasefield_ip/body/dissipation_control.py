"""Dissipation control: a load step whose toughness rises steeply as the crack grows.

No crack can then grow unstably. With F the fracture energy and z = (F − F*) / s, the energy is

    Π + s (exp z − 1 − z).

Its minimum is in equilibrium for a toughness of exp z times the true one. So at z = 0 it solves the
true problem, and it is a minimum there if the true energy has one among the states with that F, and
s is small enough. That holds on a snap-back too, where the true energy has a saddle.
"""

import math
from dataclasses import replace

import numpy as np

from ..fem.assembler import Inputs
from ..fem.objective import Objective
from ..fem.variables import Point
from ..physics.potential import TOUGHNESS_FACTOR, Potential
from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats
from .load_step import LoadStep
from .step_objective import StepObjective

_LARGEST_EXPONENT = 200.0
"""The largest z. It keeps exp z finite at the trial points of a line search, which rejects them."""


class DissipationControl:
    """Makes a `step` add the fracture energy `growth` = F* − F_n, which is also s."""

    def __init__(self, step: LoadStep, growth: float) -> None:
        self.growth = growth
        names = step.body.potential.fields_of_fracture
        self._fracture = step.objective(step.start.fields, names, Potential.fracture_energy)
        self._wanted = self._fracture.value(self._fracture.start) + growth
        self.step = step.with_objectives(self._controlled)

    def _controlled(self, plain: Objective) -> Objective:
        if set(plain.names).isdisjoint(self._fracture.names):
            return plain
        return _Controlled(plain, self.step.forces, self)

    def excess(self, point: Point) -> float:
        """z at this point."""
        z = (self._fracture.value(self._fracture.vector_of(point)) - self._wanted) / self.growth
        return min(z, _LARGEST_EXPONENT)

    def fracture_gradient(self, point: Point) -> Point:
        """∇F, by field."""
        return self._fracture.unpack(self._fracture.gradient(self._fracture.vector_of(point)))


class _Controlled(StepObjective):
    """The controlled energy. By the chain rule, its derivatives are UFL's for a toughness factor of
    exp z, and its Hessian has the further term (exp z / s) ∇F ∇Fᵀ."""

    is_local = False

    def __init__(self, plain: Objective, forces: Point, control: DissipationControl) -> None:
        super().__init__(plain.derivatives, plain.point, plain.inputs, forces)
        self._control = control
        self.breakable = plain.breakable if isinstance(plain, StepObjective) else None

    def _point(self, x: Floats) -> Point:
        return self.point | self._evaluation_at(x).fields

    def value(self, x: Floats) -> float:
        z = self._control.excess(self._point(x))
        return super().value(x) + self._control.growth * (math.expm1(z) - z)

    def _derivative_inputs(self, x: Floats) -> Inputs:
        factor = math.exp(self._control.excess(self._point(x)))
        return {**self._inputs_at(x), TOUGHNESS_FACTOR: factor}

    def hessian(self, x: Floats) -> Hessian:
        control, point = self._control, self._point(x)
        others = dict.fromkeys(self.names, np.zeros((self.nodes.owned, 1)))
        gradient = self.pack(others | control.fracture_gradient(point))
        stiffness = math.exp(control.excess(point)) / control.growth
        return replace(super().hessian(x), low_rank=(stiffness**0.5 * gradient,))

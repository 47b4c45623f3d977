"""Von Mises gradient plasticity, with the flow rule substituted into the energy.

The derivative of the `strict` energy with respect to κ gives Eq. (9) of the paper (Section 2.3).
Throughout, e = dev ε − εp_n is the trial strain and Δκ = κ − κ_n. At finite strain, e is the
logarithmic strain of F exp(−εp_n), and all else stays as it is.
"""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import ufl

from ..fem.assembler import Inputs
from ..fem.constraints import Prescribed
from ..fem.variables import Field, HistoryVariable
from ..problem.constants import Expr
from ..problem.problem import Problem
from ..problem.terms import register
from ..runtime.parallel import Floats
from .fields import PLASTIC_STRAIN
from .increment import Increment
from .laws.elasticity import positive_part
from .laws.hardening import hardening_parameters, hardening_work
from .laws.hyperelasticity import MATERIAL_INDEX
from .laws.splits import ElasticStrain
from .material_point import MaterialPoint
from .plastic_tensor import PLASTIC_TENSOR, as_tensor, components_of, strain_of, stretch_of
from .term import Term
from .zones import zone_count

_CELL_MEAN_WEIGHT = 0.97
"""The weight of the cell's mean in the Δκ of a linear simplex. At 0, the cell's one strain must
yield at all its points, so the least Δκ would limit the flow, and the force would be too high by an
error of order h. At 1, κ could oscillate from node to node of a regular mesh."""

_RESIDUAL_SHEAR = 1e-7
"""The share of G that is kept where the relaxed energy is flat, so that its Hessian stays regular.
It lies far above round-off, and below the solver's default tolerance."""

_NORM_GUARD = 1e-9
"""The share of the yield strain that keeps |e| differentiable at e = 0. It enters squared, so at
yield it changes |e| by less than round-off."""


@register
class Plasticity(Term):
    """Von Mises plasticity. With `strict` flow, the elastic deviator has the norm |e| − √(3/2) Δκ.
    `relaxed` flow takes the positive part of that, which gives the energy's convex envelope."""

    fields = (Field(PLASTIC_STRAIN, irreversible=True, zoned=True),)
    proportional = True
    energy_column = "plastic_energy"
    _frozen: Mapping[Expr, Expr] | None = None
    _relaxed: bool

    @classmethod
    def applies_to(cls, problem: Problem) -> bool:
        return problem.ductile

    @classmethod
    def examples(cls, active: bool) -> dict[str, dict[str, Any]]:
        metal = {"yield_stress": 170.0 if active else 1e6, "hardening_modulus": 5e4}
        return {"plasticity": {"material": metal | {"plastic_length_scale": 0.3}}}

    def of_problem(self, problem: Problem) -> Self:
        term = super().of_problem(problem)
        term.convex = term._relaxed = problem.model.plastic_flow == "relaxed"
        return term

    def with_frozen_direction(self, frozen: Mapping[Expr, Expr], *, strict: bool) -> Self:
        """A copy whose flow direction is that of `frozen` fields, as in Eq. (16) of the paper."""
        term = copy(self)
        term._frozen, term._relaxed = frozen, self._relaxed and not strict
        return term

    def unknowns(self) -> Sequence[Field]:
        """κ: continuous if every ductile material has a gradient term, and else one a zone."""
        ductile = [each for each in self.problem.materials if each.yield_stress is not None]
        continuous = all(each.plastic_length_scale or each.eta_p for each in ductile)
        return [replace(self.fields[0], components=1 if continuous else zone_count(self.problem))]

    def history_variables(self) -> Sequence[HistoryVariable]:
        count = 2 * self.problem.mesh.dim - 1
        return [HistoryVariable(PLASTIC_TENSOR, components=count, stored=False, extrapolated=True)]

    def degraded_energy(self, at: MaterialPoint) -> Expr:
        """σ_p κ + ½ H κ² + ½ η_p² |∇κ|², and the work of any nonlinear hardening."""
        slope = ufl.grad(at.plastic_strain)
        local = plastic_work(self.problem, at, at.plastic_strain)
        return local + at.material.eta_p_squared / 2 * ufl.dot(slope, slope)

    def flow(self, at: MaterialPoint, strain: ElasticStrain) -> ElasticStrain:
        tensor, trial = _trial(at, strain)
        if self._frozen is not None:
            tensor -= self._increment(at, ufl.replace(_trial(at, at.before_flow)[1], self._frozen))
            return _after_flow(at, strain, tensor, ufl.inner(ufl.dev(tensor), ufl.dev(tensor)))
        residual = _RESIDUAL_SHEAR * self._relaxed
        squared = (1 - residual) * self._norms(at, trial)[1] ** 2 + residual * ufl.inner(
            trial, trial
        )
        return _after_flow(at, strain, tensor - self._increment(at, trial), squared)

    def update(self, at: MaterialPoint) -> Mapping[str, Expr]:
        increment, last = self._increment(at, _trial(at, at.before_flow)[1]), at.plastic_tensor
        return {PLASTIC_TENSOR: last + components_of(increment, len(last))}

    def updated(self, name: str, inputs: Inputs, values: Floats) -> Floats:
        if not self.problem.model.is_finite:
            return values
        last, values = np.asarray(inputs[name]), values.copy()
        cells = (values != last).any(axis=(1, 2))
        gradients = stretch_of((values - last)[cells]) @ stretch_of(last[cells])
        values[cells] = strain_of(gradients, last.shape[-1])
        return values

    def _increment(self, at: MaterialPoint, trial: Expr) -> Expr:
        """Δεp = √(3/2) Δκ e / |e|; relaxed flow caps its norm at |e|."""
        norm, elastic = self._norms(at, trial)
        return (1 - elastic / norm) * trial

    def _norms(self, at: MaterialPoint, trial: Expr) -> tuple[Expr, Expr]:
        """The norms of the trial and of the elastic strain deviator."""
        constants, growth = at.material, at.plastic_strain - at.previous(PLASTIC_STRAIN)
        if at.symbols.is_simplex:
            weight = _CELL_MEAN_WEIGHT * (1 - at.kinematics.enriched)
            growth += weight * (at.symbols.at_centre(growth) - growth)
        # A brittle region has no yield stress, so it takes a reference strain of 1.
        yield_strain = constants.yield_stress / constants.shear_modulus + (1 - constants.ductile)
        norm = ufl.sqrt(ufl.inner(trial, trial) + (_NORM_GUARD * yield_strain) ** 2)
        elastic = norm - math.sqrt(1.5) * constants.ductile * at.kinematics.solid_share * growth
        return norm, positive_part(elastic) if self._relaxed else elastic

    def prepare(self) -> None:
        for index, material in enumerate(self.problem.materials):
            if law := material.hardening:
                self.fixed_inputs[f"hardening_{index}"] = np.array(hardening_parameters(law))
        self._brittle = self.part.outside_ductile_zones(self.unknowns()[0].components)

    def prescribed(self, field: Field, increment: Increment) -> Prescribed:
        return Prescribed(self._brittle, increment.start.fields[field.name][: len(self._brittle)])

    def scales(self, field: Field, stress: Floats) -> tuple[Floats, Floats]:
        scales = self.part.scales
        return scales.strength / (3 * scales.shear_modulus), scales.strength * scales.volume


def plastic_work(problem: Problem, at: MaterialPoint, kappa: Expr) -> Expr:
    """The integral of the flow stress up to this κ."""
    constants = at.material
    energy = constants.yield_stress * kappa + constants.hardening_modulus / 2 * kappa**2
    for index, material in enumerate(problem.materials):
        if law := material.hardening:
            given = at.symbols.constant(f"hardening_{index}", (len(hardening_parameters(law)),))
            work = hardening_work(law, list(given), constants.yield_stress, kappa)
            here = ufl.eq(at.symbols.coefficient(MATERIAL_INDEX, "cells"), index)
            energy += ufl.conditional(here, work, 0)
    return energy


def _trial(at: MaterialPoint, strain: ElasticStrain) -> tuple[Expr, Expr]:
    """The elastic strain if nothing flows in this step, and its deviator e."""
    return at.kinematics.trial_strain(strain, as_tensor(at.plastic_tensor))


def _after_flow(
    at: MaterialPoint, before: ElasticStrain, tensor: Expr, squared: Expr
) -> ElasticStrain:
    """A material that cannot yield keeps its own stored energy."""
    if before.deviator_squared is not None:
        squared = ufl.conditional(ufl.gt(at.material.ductile, 0), squared, before.deviator_squared)
    return before._replace(tensor=tensor, deviator_squared=squared)

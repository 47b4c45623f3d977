"""What the kinematics need on a mesh: their unknowns, their inputs and the supports."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import ufl

from ..fem.assembler import Inputs
from ..fem.constraints import DerivedField, Prescribed, Ties, Uniform
from ..fem.variables import Field, HistoryVariable, Point
from ..problem.constants import Expr
from ..problem.problem import Problem
from ..runtime.parallel import Floats, largest, total
from .averaged_dilatation import averaged_dilatation
from .broken_cells import BROKEN_CELLS, broken_by, frames_of_broken_cells
from .fields import DISPLACEMENT
from .increment import Increment
from .kinematics import (
    AVERAGED_EIGENSTRAIN,
    BROKEN_FRAMES,
    CELL_DILATATION,
    CONTRACTION,
    DILATATION,
    ENRICHED,
    IS_AVERAGED,
    NODAL_WEIGHT,
    THICKNESS_STRAIN,
    ThicknessUse,
    has_closed_form,
)
from .laws.hyperelasticity import MATERIAL_INDEX
from .laws.splits import law_of
from .part import Part
from .potential import Potential
from .term import Term, is_zero
from .zones import ZONE, zone_count

_SETTLED_TURN = 0.01
"""The angle by which the frame of a broken cell may lag. That compresses it by 5e-5."""


class Deformation(Term):
    """The kinematics as a term: it adds no energy, but declares their unknowns and inputs."""

    thickness_use = ThicknessUse()

    def of_problem(self, problem: Problem) -> Self:
        term = super().of_problem(problem)
        term.convex = term.has_schur_bound = term.homogeneous = not problem.model.is_finite
        return term

    def unknowns(self) -> Sequence[Field]:
        problem = self.problem
        fields = [Field(DISPLACEMENT, components=problem.mesh.dim)]
        if problem.model.plane == "stress" and problem.ductile:
            fields += [Field(DILATATION, components=zone_count(problem), zoned=True, stored=False)]
        brittle = any(material.yield_stress is None for material in problem.materials)
        is_unknown = brittle and not has_closed_form(problem, self.thickness_use)
        if (problem.model.plane == "stress" and is_unknown) or problem.model.plane == "generalised":
            fields += [Field(THICKNESS_STRAIN, stored=False)]
        return fields

    def bind_kinematics(self, part: Part, potential: Potential) -> None:
        self.bind(part)
        self._kinematics, self.proportional = potential.kinematics, part.dirichlet.is_proportional
        self._has_eigenstrain = not is_zero(_eigenstrain(potential))
        self.fixed_inputs[ZONE] = part.zones.astype(float)
        self.fixed_inputs[ENRICHED] = (enriched := part.nodes.edges.enriched).astype(float)
        self.fixed_inputs[IS_AVERAGED] = ((part.zones >= 0) & ~enriched).astype(float)
        self.fixed_inputs[CONTRACTION] = self._contraction()
        self.fixed_inputs[MATERIAL_INDEX] = part.materials.astype(float)
        self.fixed_inputs[BROKEN_FRAMES], self._derived = 0.0, []
        if self._kinematics.averages:
            field, weights = averaged_dilatation(part, potential, self.fixed_inputs)
            self._derived, self.fixed_inputs[NODAL_WEIGHT] = [field], weights
        self.uniform = Uniform(part.nodes) if self.problem.model.plane == "generalised" else None
        """The ties of ε_zz in generalised plane strain."""

    def _contraction(self) -> Floats:
        """The r of ε_zz = t − r (ε_xx + ε_yy), where t is continuous and the trace is not.

        With the elastic r = λ / (λ + 2G), t is only what the other terms add, and cannot lock. A
        law that is not separable takes r = 0, as it would resist the thinning of an open crack.
        """
        lame, shear = self.part.constants.lame_lambda, self.part.constants.shear_modulus
        return np.asarray(law_of(self.problem.model).separable * lame / (lame + 2 * shear))

    def _frames(self, increment: Increment, fields: Point) -> Floats:
        return frames_of_broken_cells(self.part, increment.history[BROKEN_CELLS], fields)

    def history_variables(self) -> Sequence[HistoryVariable]:
        is_finite = self.problem.model.is_finite
        return [HistoryVariable(BROKEN_CELLS, "cells", stored=False)] if is_finite else []

    def advance(self, increment: Increment) -> Point:
        if not self._kinematics.is_finite:
            return {}
        known = increment.estimate.get(BROKEN_CELLS, increment.start.history[BROKEN_CELLS])
        return {BROKEN_CELLS: np.maximum(known, broken_by(self.part, increment.estimate))}

    def inputs(self, increment: Increment) -> Inputs:
        if not self._kinematics.is_finite:
            return {}
        return {BROKEN_FRAMES: self._frames(increment, increment.estimate)}

    def has_settled(self, increment: Increment, point: Point) -> bool:
        if not self._kinematics.is_finite:
            return True
        change = self._frames(increment, point) - self._frames(increment, increment.estimate)
        return largest(self.part.comm, np.abs(change)) < _SETTLED_TURN

    def derived_fields(self) -> Sequence[DerivedField]:
        return self._derived

    def averaged_eigenstrain(self, inputs: Inputs) -> Inputs:
        """The trace of the terms' eigenstrain, averaged round each node, as an input."""
        if not (self._derived and self._has_eigenstrain):
            return {}
        part, columns = self.part, []
        traces = part.assembler.evaluate(_eigenstrain, inputs, location="cells")[:, 0, 0]
        for zone in range(self._kinematics.zones):
            volumes = part.cell_volumes * part.circumferences * (part.zones == zone)
            volumes *= self.fixed_inputs[IS_AVERAGED]
            sums, totals = (part.nodes.lumped(volumes * each) for each in (traces, 1.0))
            columns.append(sums / np.where(totals, totals, 1))
        return {AVERAGED_EIGENSTRAIN: np.column_stack(columns)}

    def cell_dilatation(self, inputs: Inputs) -> Inputs:
        """Each cell's mean dilatation, which the driving energy needs with reduced integration."""
        assembler = self.part.assembler
        if not self._kinematics.uses_cell_means:
            return {}
        return {CELL_DILATATION: assembler.evaluate(_dilatation, inputs, location="cells")}

    def ties(self) -> Mapping[str, Ties]:
        uniform = {THICKNESS_STRAIN: self.uniform} if self.uniform else {}
        return {DISPLACEMENT: self.part.dirichlet.ties, **uniform}

    def prescribed(self, field: Field, increment: Increment) -> Prescribed:
        part, nodes = self.part, self.part.nodes
        if field.name == DISPLACEMENT:
            return part.dirichlet.prescribed(increment.scale * part.dirichlet.at(increment.level))
        if self.uniform:
            return Prescribed(~self.uniform.master[:, None], np.zeros((nodes.owned, 1)))
        if field.name == DILATATION:
            unused = part.outside_ductile_zones(field.components)
        else:
            unused = ~nodes.marked(nodes.of_cells[part.constants.ductile == 0])[: nodes.owned, None]
        return Prescribed(unused, increment.start.fields[field.name][: nodes.owned])

    def scales(self, field: Field, stress: Floats) -> tuple[Floats, Floats]:
        scales = self.part.scales
        length = scales.spacing if field.name == DISPLACEMENT else 1
        force = stress * scales.volume / length
        if self.uniform and field.name == THICKNESS_STRAIN:
            # The master's equation is the resultant of σ_zz over the whole section.
            force = np.where(self.uniform.master[:, None], total(self.part.comm, force), force)
        return stress / scales.young_modulus * length, force

    def typical_stress(self, increment: Increment) -> float:
        displacements = map(self.part.dirichlet.at, increment.largest_levels)
        return max(map(self.part.scales.stress_of_displacements, displacements))


def _eigenstrain(potential: Potential) -> Expr:
    return ufl.tr(potential.eigenstrains(potential.point)[0])


def _dilatation(potential: Potential) -> Expr:
    return potential.point.before_flow.dilatation

"""The tractions, pressures, body forces and loads on grips, with the energy −f · u."""

from typing import Any

from ..fem.edge_modes import EDGE_MODES
from ..fem.variables import Point
from ..problem.boundaries import BodyForce, Pressure, applied_values
from ..problem.problem import Problem
from ..problem.terms import register
from .fields import DISPLACEMENT
from .increment import Increment
from .term import Term


@register
class ExternalForces(Term):
    """The potential of the nodal forces f, which `supports/loads.py` integrates."""

    convex = has_schur_bound = homogeneous = True
    applies_forces = True

    @classmethod
    def applies_to(cls, problem: Problem) -> bool:
        return any(any(applied_values(boundary)) for boundary in problem.boundaries)

    @classmethod
    def examples(cls, active: bool) -> dict[str, dict[str, Any]]:
        loads = [BodyForce(y=5.0 * active), Pressure("right", 10.0 * active)]
        return {"applied forces": {"boundaries": loads}}

    def prepare(self) -> None:
        self.proportional = self.part.applied[0].is_proportional

    def forces(self, increment: Increment) -> Point:
        forces = {DISPLACEMENT: increment.scale * self.part.forces_at(increment.level)}
        if self.part.nodes.edges.exist:
            forces[EDGE_MODES] = increment.scale * self.part.mode_forces_at(increment.level)
        return forces

    def typical_stress(self, increment: Increment) -> float:
        forces = map(self.part.forces_at, increment.largest_levels)
        return max(map(self.part.scales.stress_of_forces, forces))

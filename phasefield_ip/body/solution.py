"""The solution of a load step, and the converged state that it makes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..fem.objective import Objective
from ..fem.state import State
from ..physics.fields import DISPLACEMENT, TEMPERATURE, Point
from ..runtime.parallel import Floats, total
from .load_step import LoadStep


@dataclass(frozen=True)
class Solution:
    step: LoadStep
    point: Point
    """The fields, and the new values of the scheme's own history variables."""
    negative_modes: int | None = None
    """None if the scheme does not count them."""
    perturbed: "tuple[Solution, ...]" = ()

    @cached_property
    def objective(self) -> Objective:
        return self.step.objective(self.point)

    @cached_property
    def gradient(self) -> Floats:
        return self.objective.gradient(self.objective.start)

    @cached_property
    def residual(self) -> Floats:
        """Of equilibrium at each owned node, for the full thickness."""
        return self.objective.nodal_residual(self.gradient) * self.step.body.problem.model.thickness

    @cached_property
    def _reactions(self) -> tuple[Floats, dict[str, float]]:
        return self.step.body.dirichlet.rollers.split(self.residual)

    @property
    def reactions(self) -> Floats:
        """The `residual` without the reactions of rollers, which do no work."""
        return self._reactions[0]

    @property
    def reaction_columns(self) -> dict[str, float]:
        return self.step.body.dirichlet.reactions(self.reactions) | self._reactions[1]

    @property
    def internal_forces(self) -> Floats:
        return self.reactions + self.step.forces * self.step.body.problem.model.thickness

    @cached_property
    def conjugate_force(self) -> float:
        """The reactions times the rate of the prescribed displacements, R · dū/d(load)."""
        body = self.step.body
        return total(body.comm, self.reactions * body.dirichlet.displacement.rate(self.step.load))

    @cached_property
    def work(self) -> float:
        """The external work so far, by the trapezoidal rule."""
        step, start, body = self.step, self.step.start, self.step.body
        if not body.problem.pressurized_crack:
            return self._work_at_nodes
        pressure = (body.crack_pressure(start.level) + step.crack_pressure) / 2
        filled = step.crack_volume(self.point) - step.crack_volume(start.fields)
        return self._work_at_nodes + pressure * filled * body.problem.model.thickness

    @property
    def _work_at_nodes(self) -> float:
        step, start, body = self.step, self.step.start, self.step.body
        moved = (self.point[DISPLACEMENT] - start.fields[DISPLACEMENT])[: body.nodes.owned]
        if start.factors or not body.is_proportional:
            # The reactions then have no single conjugate, so the internal forces do the work.
            before = Solution(LoadStep(body, start), start.fields)
            mean = (before.internal_forces + self.internal_forces) / 2
            return start.work + total(body.comm, mean * moved)
        mean_forces = (body.forces.values(start.load) + step.forces) / 2
        of_forces = total(body.comm, mean_forces * moved) * body.problem.model.thickness
        mean_reaction = (start.conjugate_force + self.conjugate_force) / 2
        return start.work + mean_reaction * (step.load - start.load) + of_forces

    def as_state(self) -> State:
        return self._state

    @cached_property
    def _state(self) -> State:
        step, start, body = self.step, self.step.start, self.step.body
        fields = {name: self.point[name] for name in start.fields}
        history = {name: self.point.get(name, values) for name, values in start.history.items()}
        if step.temperature is not None:
            history[TEMPERATURE] = step.temperature
        for variable in body.formulation.history_variables:
            if variable.increment:
                added = body.assembler.at_quadrature_points(variable.increment, step.inputs(fields))
                history[variable.name] = start.history[variable.name] + added
        increments = {
            name: np.concatenate([(fields[name] - start.fields[name])[:, None], old[:, :-1]], 1)
            for name, old in start.increments.items()
        }
        earlier = [change * step.keeps_direction for change in start.load_increments[:-1]]
        return State(
            fields,
            history,
            increments,
            load_increments=(step.load - start.load, *earlier),
            load=step.load,
            largest_load=step.largest_load,
            work=self.work,
            conjugate_force=self.conjugate_force,
            factors=step.level.factors,
            factor_rates=step.factor_rates,
            perturbed=tuple(neighbour.as_state() for neighbour in self.perturbed),
        )

"""The solution of a load step, and the converged state that it makes."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..fem.edge_modes import EDGE_MODES
from ..fem.nodes import Nodes
from ..fem.objective import Objective
from ..fem.state import State
from ..fem.variables import Point
from ..physics.fields import DISPLACEMENT
from ..physics.potential import Potential
from ..physics.rates import check_takes_time, previous_values
from ..runtime.parallel import Floats, total
from .load_step import LoadStep


def owned_rows(nodes: Nodes, values: Point) -> Floats:
    """A displacement, or the forces on it: at the owned nodes, then on the owned edge modes."""
    modes = values.get(EDGE_MODES, np.zeros((nodes.edges.owned, nodes.mesh.dim)))
    return np.vstack([values[DISPLACEMENT][: nodes.owned], modes[: nodes.edges.owned]])


@dataclass(frozen=True)
class Solution:
    step: LoadStep
    point: Point
    """The fields, and the new values of the scheme's own history variables."""
    negative_modes: int | None = None
    """The number of the Hessian's negative eigenvalues; None if the scheme does not count them."""
    perturbed: "tuple[Solution, ...]" = ()
    """The solutions for slightly other constants, which carry the sensitivities."""

    @cached_property
    def objective(self) -> Objective:
        return self.step.objective(self.point)

    @cached_property
    def gradient(self) -> Floats:
        return self.objective.gradient(self.objective.start)

    @cached_property
    def residual(self) -> Floats:
        """The out-of-balance force at each owned node, for the full thickness. That of a patch is
        gathered at its point."""
        body, residual = self.step.body, self.objective.nodal_residual(self.gradient, DISPLACEMENT)
        return body.dirichlet.means.gathered(residual) * body.problem.model.thickness

    @cached_property
    def _reactions(self) -> tuple[Floats, dict[str, float]]:
        return self.step.body.dirichlet.rollers.split(self.residual)

    @property
    def reactions(self) -> Floats:
        """The `residual` without the reactions of rollers, which do no work."""
        return self._reactions[0]

    @cached_property
    def mode_reactions(self) -> Floats:
        """The reactions on the owned edge modes, for the full thickness. They have no resultant."""
        body, held = self.step.body, self.step.body.mode_supports.held
        if not body.nodes.edges.exist:
            return np.zeros(held.shape)
        return held * self.objective.modes_in(self.gradient) * body.problem.model.thickness

    @property
    def reaction_columns(self) -> dict[str, float]:
        return self.step.body.dirichlet.reactions(self.reactions) | self._reactions[1]

    @property
    def internal_forces(self) -> Floats:
        """At the owned nodes, then on the owned edge modes."""
        body = self.step.body
        applied = owned_rows(body.nodes, self.step.forces) * body.problem.model.thickness
        reactions = np.vstack([body.dirichlet.means.spread(self.reactions), self.mode_reactions])
        return reactions + applied + self.follower_forces

    @cached_property
    def follower_forces(self) -> Floats:
        """What pressures gain by following the surface, in the same rows."""
        body, forces = self.step.body, self.step.follower_forces(self.point)
        return owned_rows(body.nodes, forces) * body.problem.model.thickness

    @cached_property
    def travels(self) -> Floats:
        """The displacements that the `internal_forces` do work on."""
        return owned_rows(self.step.body.nodes, self.step.linear_motion(self.point)[0])

    @cached_property
    def conjugate_force(self) -> float:
        """The reactions times the rate of the prescribed displacements, R · dū/d(load)."""
        body, load = self.step.body, self.step.load
        at_nodes = total(body.comm, self.reactions * body.dirichlet.displacement.rate(load))
        on_edges = self.mode_reactions * body.mode_supports.by_case[0].rate(load)
        return at_nodes + total(body.comm, on_edges)

    @cached_property
    def work(self) -> float:
        """The external work so far, by the trapezoidal rule."""
        step, start, body = self.step, self.step.start, self.step.body
        work = self._work_on_displacements
        for load in body.generalised_loads:
            mean = (load.magnitude(start.level) + step.magnitude(load)) / 2
            change = step.conjugate(load, self.point) - step.conjugate(load, start.fields)
            work += mean * change * body.problem.model.thickness
        return work

    @property
    def _work_on_displacements(self) -> float:
        step, start, body = self.step, self.step.start, self.step.body
        moved = self.travels - owned_rows(body.nodes, step.linear_motion(start.fields)[0])
        if start.factors or not body.is_proportional or body.follower:
            # The reactions then have no single conjugate, so the internal forces do the work.
            before = Solution(LoadStep(body, start), start.fields)
            mean = (before.internal_forces + self.internal_forces) / 2
            return start.work + total(body.comm, mean * moved)
        earlier = np.vstack([body.forces.values(start.load), body.mode_forces_at(start.level)])
        mean_forces = (earlier + owned_rows(body.nodes, step.forces)) / 2
        of_forces = total(body.comm, mean_forces * moved) * body.problem.model.thickness
        mean_reaction = (start.conjugate_force + self.conjugate_force) / 2
        return start.work + mean_reaction * (step.load - start.load) + of_forces

    @cached_property
    def history(self) -> Point:
        """The history variables at the step's end."""
        step, body = self.step, self.step.body
        history = {name: self.point.get(name, v) for name, v in step.increment.history.items()}
        fields = {name: self.point[name] for name in step.start.fields}
        for variable in body.formulation.history_variables:
            if not (term := body.potential.updates.get(variable.name)):
                continue
            name, location, inputs = variable.name, variable.location, step.inputs(fields)
            surface = term.name if term.on_facets else None
            mean = partial(body.assembler.evaluate, location=location, surface=surface)
            values = mean(Potential.update_of, inputs, term.name, name)
            if location == "nodes" and term.on is not None and not surface:
                # Round a node on the border of the term's place, only the cells inside count.
                inside = mean(Potential.place_of, inputs, term.name)
                values = history[name] + (values - history[name]) / np.where(inside, inside, 1)
            history[name] = term.updated(name, inputs, values)
        return history

    def as_state(self) -> State:
        return self._state

    @cached_property
    def _state(self) -> State:
        step, start, body = self.step, self.step.start, self.step.body
        check_takes_time(body.potential.rate_dependent, start, step.load, step.time)
        fields = {name: self.point[name] for name in start.fields}
        history = self.history | previous_values(start)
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
            time=step.time,
            time_step=step.time - start.time,
            work=self.work,
            conjugate_force=self.conjugate_force,
            factors=step.level.factors,
            factor_rates=step.factor_rates,
            rotations=tuple(step.linear_motion(self.point)[1].tolist()),
            cycle_start=start.cycle_start,
            pace=start.pace,
            perturbed=tuple(each.as_state() for each in self.perturbed),
        )

"""One load step: the bound-constrained minimisation from a converged state to a new load.

With Π the potential, and n the last converged step: minimise Π(u, α, κ) subject to α_n ≤ α ≤ 1 and
κ ≥ κ_n (Wambacq et al., 2021, section 2.3). A Dirichlet condition is a lower bound that equals the
upper bound.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl

from ..fem.assembler import Inputs
from ..fem.edge_modes import EDGE_MODES
from ..fem.kernels import FormBuilder
from ..fem.objective import Evaluation, Objective, with_derived
from ..fem.state import State
from ..fem.symbols import previous
from ..fem.turns import ROTATIONS, without_remainders
from ..fem.variables import Point
from ..physics.broken_cells import BROKEN_CELLS
from ..physics.diffusion_steps import diffused
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..physics.follower_pressure import FOLLOWER_PRESSURE
from ..physics.increment import Increment
from ..physics.material_point import LOAD, TIME_STEP
from ..physics.potential import Potential
from ..physics.rates import inputs_of_last_step
from ..physics.term import GeneralisedLoad
from ..problem.amplitudes import LoadLevel
from ..problem.terms import TIME
from ..runtime.parallel import Floats, largest, total
from .body import Body, CellConstants
from .step_objective import StepObjective

_LEAST_STRESS_SHARE = 0.01
"""The least stress that sets the scale of the damage equation, as a share of the strength. A
smaller one would ask for more digits than a crack's cells have."""

_SETTLED, MOST_LAGGED_SOLVES = 1e-6, 100
"""The relative change below which a constant that depends on a field has converged, and the most
fixed-point iterations for it."""


class Limits(NamedTuple):
    """The bounds, the variable scale and the gradient scale of each unknown."""

    lower: Floats
    upper: Floats
    variable_scale: Floats
    gradient_scale: Floats


_UNUSED = (0.0, 0.0, 1.0, 1.0)
"""The `Limits` of the entries that only fill an edge's block."""


def _of_follower(potential: Potential) -> ufl.Form:
    return potential.energy_of(FOLLOWER_PRESSURE)


class LoadStep:
    """A load step's objectives and bounds. Making it solves the terms' sub-problems, such as heat.

    By default the `level` is that of the `start`, which serves to measure that state. A number
    stands for that load, with the amplitudes as they are. Every load is multiplied by `scale`.
    Constants that depend on an unknown field take it from the `estimate`, or else from the start.
    """

    def __init__(
        self,
        body: Body,
        start: State,
        level: LoadLevel | float | None = None,
        scale: float = 1.0,
        estimate: Point | None = None,
    ) -> None:
        self.body, self.start, self.estimate = body, start, estimate
        only_measured = level is None
        if not isinstance(level, LoadLevel):
            load = start.load if level is None else level
            level = LoadLevel(load, start.factors, start.time + abs(load - start.load))
        self.level, self.load = level, level.load
        self.largest_load = max(abs(self.load), start.largest_load)
        self.time = max(level.time, start.time)
        as_solved = inputs_of_last_step(start, body.potential.updates) if only_measured else {}
        self.constants = self._constants_with(start.history | as_solved)
        self.increment = increment = Increment(
            start,
            level,
            self.time,
            scale,
            self._largest_levels(),
            start.history,
            self.constants.of_terms,
            estimate or start.fields,
        )
        if not only_measured:
            self.increment = increment = self._advanced(increment)

        last = {previous(name): values for name, values in (start.fields | start.history).items()}
        inputs = {**body.parameters, **self.constants.inputs, **increment.history, **last}
        inputs |= {LOAD: scale * self.load, TIME: self.time, TIME_STEP: self.time - start.time}
        if body.potential.rate_dependent and self.time == start.time:
            # Only a probe takes no time. It is loaded over all the time so far.
            inputs[TIME_STEP] = self.time or 1.0
        inputs |= {**as_solved, ROTATIONS: np.array(start.rotations)}
        self.forces: Point = {DISPLACEMENT: np.zeros((body.nodes.owned, body.nodes.mesh.dim))}
        for term in body.terms:
            inputs |= term.inputs(increment)
            for name, forces in term.forces(increment).items():
                self.forces[name] = self.forces.get(name, 0) + forces
        self._parameters = {**inputs, **body.deformation.averaged_eigenstrain(inputs)}
        if body.follower:
            self._parameters |= body.follower.lagged_inputs(self.inputs(increment.estimate))
        self.applied_stress = scale * max(t.typical_stress(increment) for t in body.terms) or np.inf
        """A typical stress at the largest load so far; infinite while there has been no load."""
        self._extend: Callable[[Objective], Objective] | None = None
        self._latest, self._limits = Evaluation(), dict[tuple[str, ...], Limits]()

    def _largest_levels(self) -> list[LoadLevel]:
        levels = [LoadLevel(self.largest_load)]
        if not self.body.is_proportional:
            # A formula need not be largest there, or even defined.
            levels = [LoadLevel(self.load), LoadLevel(self.start.load)]
        factors = (self.level.factors, self.start.factors)
        return levels + [LoadLevel(0.0, some) for some in factors if any(some)]

    def _constants_with(self, values: Point) -> CellConstants:
        known = self.start.fields | (self.estimate or {}) | values
        return self.body.constants_at(known, self.time)

    def _advanced(self, increment: Increment) -> Increment:
        """Solve the terms' sub-problems, and take the constants that their solutions give."""
        history = self._history_at(increment)
        history |= diffused(self.body.terms, increment, self._variables_within)
        self.constants = self._constants_with(history)
        return replace(increment, history=history, constants=self.constants.of_terms)

    def _history_at(self, increment: Increment) -> Point:
        history = dict(self.start.history)
        for term in self.body.terms:
            history |= term.advance(replace(increment, history=history))
        return history

    def _variables_within(self, so_far: Increment) -> Point:
        """The variables after a first part of the step. The unknown fields go linearly in time from
        the start to their estimate."""
        start, estimate = self.start, self.estimate or self.start.fields
        share = (so_far.time - start.time) / (self.time - start.time)
        fields = {n: old + share * (estimate[n] - old) for n, old in start.fields.items()}
        return fields | self._history_at(so_far)

    def _agree(self, old: Mapping, new: Mapping) -> bool:
        comm = self.body.comm
        columns = (
            pair
            for name in old
            if old[name] is not new[name]
            for pair in zip(*(np.atleast_2d(each[name].T) for each in (old, new)), strict=True)
        )
        return all(
            largest(comm, np.abs(a - b)) <= _SETTLED * largest(comm, np.abs(b)) for a, b in columns
        )

    def has_settled(self, point: Point) -> bool:
        """Whether all that lags, such as constants, is at this solution as it was solved with."""
        if not all(term.has_settled(self.increment, point) for term in self.body.terms):
            return False
        if self.body.problem.named_variables.isdisjoint(self.start.fields):
            return True
        found = self._constants_with(point | self.increment.history)
        return self._agree(self.constants.inputs, found.inputs)

    def estimate_at(self, point: Point) -> Point:
        """The estimate with which to solve the step again, from this point of it."""
        kept = (name for name in self.increment.history if name == BROKEN_CELLS)
        return point | {name: self.increment.history[name] for name in kept}

    def turned_to(self, guess: Point) -> "LoadStep":
        """The step with its broken cells in the frames of a first guess. In the start's frames, a
        crack that only turns would be compressed."""
        if self.estimate or not self.body.problem.model.is_finite:
            return self
        moved = self.start.fields | {n: guess[n] for n in (DISPLACEMENT, EDGE_MODES) if n in guess}
        if self.body.deformation.has_settled(self.increment, moved):
            return self
        return LoadStep(self.body, self.start, self.level, estimate=moved)

    def to(self, level: LoadLevel) -> "LoadStep":
        """The step from the same start to another level."""
        return LoadStep(self.body, self.start, level, estimate=self.estimate)

    def with_objectives(self, extend: Callable[[Objective], Objective]) -> "LoadStep":
        """The same step, in which `extend` adds to each objective in all fields."""
        extended = copy(self)
        extended._extend = extend
        return extended

    @property
    def has_schur_bound(self) -> bool:
        return self.body.potential.has_schur_bound and not self._extend

    @property
    def factor_rates(self) -> tuple[float, ...]:
        """The change of each amplitude for each unit of load; 0 if the load does not change."""
        change = self.load - self.start.load
        pairs = zip(self.start.factors, self.level.factors, strict=True)
        return tuple((end - begin) / change if change else 0.0 for begin, end in pairs)

    @property
    def keeps_direction(self) -> bool:
        """Whether the loads change in the same proportions as in the step before."""
        return bool(np.allclose(self.factor_rates, self.start.factor_rates, rtol=1e-6, atol=0))

    def inputs(self, point: Point) -> Inputs:
        inputs = {**self._parameters, **with_derived(point, self.body.derived, self._parameters)}
        return {**inputs, **self.body.deformation.cell_dilatation(inputs)}

    def objective(
        self,
        point: Point,
        names: Sequence[str] | None = None,
        energy: FormBuilder = Potential.total,
        *,
        tangent: FormBuilder | None = None,
        parameters: Inputs | None = None,
    ) -> Objective:
        """An energy as a function of the fields `names`, by default all, starting from `point`."""
        is_whole = not (names or parameters) and energy is Potential.total
        derivatives = self.body.derivatives(
            names or list(self.body.owners), energy, tangent or energy
        )
        inputs = {**self._parameters, **(parameters or {})}
        latest = self._latest if is_whole else None
        objective = StepObjective(derivatives, point, inputs, self.forces, latest)
        if is_whole and self.body.is_linear_where_intact:
            objective.breakable = ~self.body.fixed_damage
        return objective if names else self.extended(objective)

    def extended(self, objective: Objective) -> Objective:
        """The objective, plus what `with_objectives` adds."""
        return self._extend(objective) if self._extend else objective

    def energy(self, point: Point, parameters: Inputs | None = None) -> float:
        """The total potential energy, for each unit of thickness in 2D."""
        objective = self.objective(point, list(self.body.owners), parameters=parameters)
        return objective.value(objective.start)

    def is_inverted(self, point: Point) -> bool:
        """Whether a cell is turned inside out, which only finite strains can tell."""
        return self.body.problem.model.is_finite and not np.isfinite(self.energy(point))

    def energy_parts(self, point: Point) -> dict[str, float]:
        """Each term's energy by its column of the history, for each unit of thickness in 2D."""
        assembler, inputs = self.body.assembler, self.inputs(point)
        parts = dict.fromkeys(("elastic_energy", "fracture_energy", "plastic_energy"), 0.0)
        for name, column in self.body.potential.energy_columns.items():
            form = assembler.form(Potential.energy_of, name)
            parts[column] = parts.get(column, 0.0) + assembler.scalar(form, inputs)
        return parts

    def term_columns(self, point: Point) -> dict[str, float]:
        """The further columns of the terms, for each unit of thickness in 2D."""
        return {
            column: self._integral(name, column, point)
            for column, name in self.body.potential.further_columns.items()
        }

    def _integral(self, term: str, column: str, point: Point) -> float:
        assembler = self.body.assembler
        return assembler.scalar(
            assembler.form(Potential.column_of, term, column), self.inputs(point)
        )

    def magnitude(self, load: GeneralisedLoad) -> float:
        return self.increment.scale * load.magnitude(self.level)

    def conjugate(self, load: GeneralisedLoad, point: Point) -> float:
        """The work conjugate of a load, such as a crack's volume, per unit thickness in 2D."""
        return self._integral(load.name, load.conjugate_column, point)

    def linear_motion(self, point: Point) -> tuple[Point, Floats]:
        """The point as applied loads and reactions do work on it, with the rotation of each grip
        taken as small; and those rotations."""
        turns, near = self.body.dirichlet.ties.turns, np.array(self.start.rotations)
        linear, rotations = without_remainders(turns, point[DISPLACEMENT], near)
        return point | {DISPLACEMENT: linear}, rotations

    def follower_forces(self, point: Point) -> Point:
        """What pressures add to the `forces` by following the surface."""
        if not (term := self.body.follower):
            return {DISPLACEMENT: 0 * self.forces[DISPLACEMENT]}
        inputs = {**self._parameters, **term.inputs(replace(self.increment, estimate=point))}
        inputs |= term.lagged_inputs(self.inputs(point))
        derivatives = self.body.derivatives(
            [DISPLACEMENT], _of_follower, _of_follower, tied=False, derives=False
        )
        objective = Objective(derivatives, point, inputs, {})
        forces = -objective.gradient(objective.start)
        modes = {EDGE_MODES: objective.modes_in(forces)} if objective.blocks.with_modes else {}
        return objective.unpack(forces) | modes

    def work_of_forces(self, point: Point) -> float:
        """The work of the applied loads, f · u + p V, per unit thickness in 2D."""
        comm, loads = self.body.comm, self.body.generalised_loads
        moved = self.linear_motion(point)[0]
        work = sum(total(comm, f * moved[name][: len(f)]) for name, f in self.forces.items())
        return work + sum(self.magnitude(load) * self.conjugate(load, point) for load in loads)

    def within_bounds(self, point: Point) -> Point:
        """The nearest point that satisfies the bounds, irreversibility included."""
        return point | {
            name: np.clip(point[name], self._lower(name), field.upper)
            for name, field in self.body.formulation.fields.items()
            if field.is_bounded
        }

    def _lower(self, name: str) -> Floats:
        field, last = self.body.formulation.fields[name], self.start.fields[name]
        return (
            last.clip(min=field.lower) if field.irreversible else np.full(last.shape, field.lower)
        )

    def limits(self, objective: Objective) -> Limits:
        """The bounds and scales, ordered like the objective's vectors."""
        if objective.names not in self._limits:
            by_field = {name: self._field_limits(name) for name in objective.names}
            if objective.blocks.with_modes:
                by_field[EDGE_MODES] = self._mode_limits(by_field[DISPLACEMENT])
            by_kind = zip(zip(*by_field.values(), strict=True), _UNUSED, strict=True)
            self._limits[objective.names] = Limits(
                *(objective.pack(dict(zip(by_field, p, strict=True)), fill) for p, fill in by_kind)
            )
        return self._limits[objective.names]

    def _mode_limits(self, nodal: Limits) -> Limits:
        nodes, supports = self.body.nodes, self.body.mode_supports
        values = self.increment.scale * supports.at(self.level)
        free = np.where(supports.held, 0, np.inf)
        scales = (nodes.with_ghosts(each)[nodes.edges.ends].mean(axis=1) for each in nodal[2:])
        return Limits(values - free, values + free, *scales)

    def _field_limits(self, name: str) -> Limits:
        body, (field, term) = self.body, self.body.owners[name]
        fixed, values = term.prescribed(field, self.increment)
        lower = np.where(fixed, values, self._lower(name)[: body.nodes.owned])
        upper = np.where(fixed, values, field.upper)
        size, slope = term.scales(field, body.scales.strength.clip(max=self.applied_stress))
        if name == DAMAGE and body.potential.weakens:
            # The toughness falls until the present stress can break the body.
            slope = (
                slope
                * np.clip(self.applied_stress / body.scales.strength, _LEAST_STRESS_SHARE, 1) ** 2
            )
        return Limits(lower, upper, *(np.broadcast_to(each, lower.shape) for each in (size, slope)))

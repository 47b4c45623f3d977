"""One load step: the bound-constrained minimisation from a converged state to a new load.

With Π the energy less the work of the applied forces, and n the last converged step: minimise Π(u,
α, κ) subject to α_n ≤ α ≤ 1 and κ ≥ κ_n (Wambacq et al., 2021, section 2.3). A Dirichlet condition
is a lower bound that equals the upper bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fem.assembler import Inputs
from ..fem.objective import Evaluation, Objective, with_dilatation
from ..fem.state import State
from ..fem.symbols import previous
from ..physics.fields import DAMAGE, DISPLACEMENT, TEMPERATURE, Field, Point
from ..physics.potential import CRACK_PRESSURE, Energy
from ..problem.amplitudes import LoadLevel
from ..runtime.parallel import Floats, total
from .body import Body
from .formulation import FormBuilder

_LEAST_FATIGUE_STRESS = 0.01
"""As a share of the strength. A smaller scale would ask for more digits than a crack's cells
have."""


class Limits(NamedTuple):
    """The bounds, the variable scale and the gradient scale of each unknown."""

    lower: Floats
    upper: Floats
    variable_scale: Floats
    gradient_scale: Floats


class LoadStep:
    """By default the `level` is that of the `start`, which serves to measure that state.

    A number stands for that load, with the amplitudes as they are. Every load is multiplied by
    `scale`, which serves to find the elastic response.
    """

    controls_dissipation = False
    """Whether its objective is that of `crack_resistance.py`."""

    def __init__(
        self, body: Body, start: State, level: LoadLevel | float | None = None, scale: float = 1.0
    ) -> None:
        self.body, self.start = body, start
        only_measured = level is None
        if not isinstance(level, LoadLevel):
            level = LoadLevel(start.load if level is None else level, start.factors)
        self.level, self.load = level, level.load
        self.largest_load = max(abs(self.load), start.largest_load)
        self._displacements, self.forces = (scale * part for part in body.loads_at(level))
        levels = [LoadLevel(self.largest_load)]
        if not body.is_proportional:
            # A formula need not be largest there, or even defined.
            levels = [LoadLevel(self.load), LoadLevel(start.load)]
        levels += [LoadLevel(0.0, some) for some in (level.factors, start.factors) if any(some)]
        stress = max(body.stress_at(each) for each in levels)
        self.crack_pressure = scale * body.crack_pressure(level)
        last = {previous(name): values for name, values in start.fields.items()}
        self._parameters = {**body.parameters, **start.history, **last}
        self._parameters[CRACK_PRESSURE] = self.crack_pressure
        self._latest, self._limits = Evaluation(), dict[tuple[str, ...], Limits]()
        self.temperature: Floats | None = None
        if heat := body.heat:
            before = start.history[TEMPERATURE]
            self.temperature = before if only_measured else heat.temperature(start, level)
            self._parameters |= heat.inputs(scale * self.temperature)
            stress = max(stress, heat.stress(before), heat.stress(self.temperature))
        self.applied_stress = scale * stress or np.inf
        """A typical stress at the largest load so far; infinite while there has been no load."""

    @property
    def factor_rates(self) -> tuple[float, ...]:
        """The change of each amplitude for each unit of load; 0 if the load does not change."""
        change, pairs = (
            self.load - self.start.load,
            zip(self.start.factors, self.level.factors, strict=True),
        )
        return tuple((end - begin) / change if change else 0.0 for begin, end in pairs)

    @property
    def keeps_direction(self) -> bool:
        """Whether the loads change in the same proportions as in the step before."""
        return bool(np.allclose(self.factor_rates, self.start.factor_rates, rtol=1e-6, atol=0))

    def inputs(self, point: Point) -> Inputs:
        return {**self._parameters, **with_dilatation(point, self.body.patches)}

    def objective(
        self,
        point: Point,
        names: Sequence[str] | None = None,
        energy: FormBuilder = Energy.total,
        *,
        tangent: FormBuilder | None = None,
        parameters: Inputs | None = None,
    ) -> Objective:
        """An energy as a function of the fields `names`, by default all, starting from `point`."""
        is_whole = not (names or parameters) and energy is Energy.total
        names = names or list(self.body.formulation.fields)
        derivatives = self.body.derivatives(names, energy, tangent or energy)
        inputs = {**self._parameters, **(parameters or {})}
        return Objective(
            derivatives, point, inputs, self.forces, self._latest if is_whole else None
        )

    def energy(self, point: Point, parameters: Inputs | None = None) -> float:
        """The total potential energy, for each unit of thickness in 2D."""
        objective = self.objective(point, list(self.body.formulation.fields), parameters=parameters)
        return objective.value(objective.start)

    def energy_parts(self, point: Point) -> dict[str, float]:
        """The terms of the energy by column of the history, for each unit of thickness in 2D."""
        assembler, inputs = self.body.assembler, self.inputs(point)

        def part(builder: FormBuilder) -> float:
            return assembler.scalar(assembler.form(builder), inputs)

        return {
            "elastic_energy": part(Energy.elastic_part),
            "fracture_energy": part(Energy.fracture_part),
            "plastic_energy": part(Energy.plastic_part) if self.body.problem.ductile else 0.0,
        }

    def work_of_forces(self, point: Point) -> float:
        """f · u + p V, for each unit of thickness in 2D."""
        work = total(self.body.comm, self.forces * point[DISPLACEMENT][: len(self.forces)])
        return work + (self.crack_pressure and self.crack_pressure * self.crack_volume(point))

    def crack_volume(self, point: Point) -> float:
        """For each unit of thickness in 2D."""
        assembler = self.body.assembler
        return assembler.scalar(assembler.form(Energy.crack_volume), self.inputs(point))

    def within_bounds(self, point: Point) -> Point:
        """The nearest point that heals nothing."""
        return point | {
            name: np.clip(point[name], self.start.fields[name], field.ceiling)
            for name, field in self.body.formulation.fields.items()
            if field.irreversible
        }

    def limits(self, objective: Objective) -> Limits:
        """The bounds and scales, ordered like the objective's vectors."""
        if objective.names not in self._limits:
            self._limits[objective.names] = self._packed_limits(objective)
        return self._limits[objective.names]

    def _packed_limits(self, objective: Objective) -> Limits:
        fields = self.body.formulation.fields
        by_field = {name: self._field_limits(fields[name]) for name in objective.names}
        return Limits(
            *(
                objective.pack({name: limits[part] for name, limits in by_field.items()})
                for part in range(len(Limits._fields))
            )
        )

    def _field_limits(self, field: Field) -> Limits:
        body = self.body
        last = self.start.fields[field.name][: body.nodes.owned]
        if field.name == DISPLACEMENT:
            fixed, values = body.dirichlet.bounded, body.dirichlet.ties.bounds(self._displacements)
        else:
            fixed, values = np.asarray(field.fixed_nodes(body)), last
        lower = np.where(fixed, values, last if field.irreversible else -np.inf)
        upper = np.where(fixed, values, field.ceiling)
        scales = field.scales(body.scales, self.applied_stress)
        if field.name == DAMAGE and body.problem.fatigues:
            # The toughness falls until the present stress can break the body.
            share = np.clip(self.applied_stress / body.scales.strength, _LEAST_FATIGUE_STRESS, 1)
            scales = scales[0], scales[1] * share**2
        return Limits(lower, upper, *(np.broadcast_to(scale, last.shape) for scale in scales))

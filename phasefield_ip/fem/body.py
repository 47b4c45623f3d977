"""A problem on its mesh: the state, and the bounded minimisation of each load step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import ufl

from ..parallel import Floats, Mask, largest, smallest
from .energy import Energy
from .nodes import Nodes
from .objective import Objective
from .problem import Problem
from .regions import cell_constants
from .state import DAMAGE, DISPLACEMENT, KAPPA, State
from .supports import Supports


class Limits(NamedTuple):
    """Bounds, and the typical magnitudes of the unknowns and of their residuals."""

    lower: Floats
    upper: Floats
    size: Floats
    force: Floats


class Body:
    """`load` is the load being solved for; `state.load` the last one that was."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.nodes = Nodes(problem.mesh)
        self.comm = self.nodes.comm
        self.supports = Supports(self.nodes, tuple(problem.boundaries))
        self.constants = cell_constants(problem)
        self.state = State(self.nodes, problem.ductile)
        self.energy = Energy(problem.model, self.state, self.constants)
        self.load = 0.0
        self._objectives: list[Objective] = []
        self.whole = self.objective(list(self.state.fields))
        self._measure()
        self.fixed_damage: Mask = np.zeros(self.nodes.owned, dtype=bool)
        """The nodes whose damage is given, and not solved for."""

    def _measure(self) -> None:
        constants, volumes = self.constants, self.nodes.cell_volumes()
        self.volume = self.nodes.lumped(volumes)[: self.nodes.owned, None]

        def nodal_mean(values: Floats) -> Floats:
            return self.nodes.lumped(volumes * values)[: self.nodes.owned, None] / self.volume

        young = constants.young_modulus
        brittle_strength = np.sqrt(young * constants.w0)
        strength = np.where(constants.ductile, constants.yield_stress, brittle_strength)
        self._young, self._w0 = nodal_mean(young), nodal_mean(constants.w0)
        self._shear, self._strength = nodal_mean(constants.shear_modulus), nodal_mean(strength)
        self._ductile = nodal_mean(constants.ductile) > 0
        self._spacing = self.volume ** (1 / self.nodes.mesh.dim)
        extent = max(
            largest(self.comm, axis, -np.inf) - smallest(self.comm, axis)
            for axis in self.nodes.points.T
        )
        strain = largest(self.comm, np.abs(self.supports.rate)) / extent
        self._stress_per_load = smallest(self.comm, young) * strain

    def objective(
        self, names: Sequence[str], energy: ufl.Form | None = None, tangent: ufl.Form | None = None
    ) -> Objective:
        """The energy, or another in its place, as a function of some fields."""
        form = self.energy.form if energy is None else energy
        self._objectives.append(Objective(form, self.state, names, tangent))
        return self._objectives[-1]

    def limits(self, objective: Objective) -> Limits:
        """The limits of the present load step, in the layout of the objective's vectors."""
        by_field = {name: self._field_limits(name) for name in objective.names}
        return Limits(
            *(
                objective.pack({name: limits[part] for name, limits in by_field.items()})
                for part in range(len(Limits._fields))
            )
        )

    def _field_limits(self, name: str) -> Limits:
        """Residuals are measured against a stress for u, against w0 for α and σ_p for κ."""
        previous = self.state.nodal(name, previous=True)[: self.nodes.owned]
        if name == DAMAGE:
            ones = np.ones_like(previous)
            return Limits(previous, ones, ones, self._w0 * self.volume)
        if name == KAPPA:
            upper = np.where(self._ductile, np.inf, previous)
            size = self._strength / (3 * self._shear)
            return Limits(previous, upper, size, self._strength * self.volume)
        applied = self._stress_per_load * max(abs(self.load), self.state.largest_load)
        stress = np.minimum(self._strength, applied or np.inf)
        held, values = self.supports.held, self.supports.rate * self.load
        return Limits(
            np.where(held, values, -np.inf),
            np.where(held, values, np.inf),
            stress / self._young * self._spacing,
            stress * self.volume / self._spacing,
        )

    def nodal_forces(self, gradient: Floats) -> Floats:
        """The displacement rows of a gradient of `whole`, for the full thickness."""
        return self.whole.unpack(gradient)[DISPLACEMENT] * self.problem.model.thickness

    def nodal_stress(self) -> Floats:
        return self.energy.nodal_stress()

    def commit(self) -> None:
        self.energy.update_plastic_strain()
        self.state.keep(self.load)

    def close(self) -> None:
        for objective in self._objectives:
            objective.close()

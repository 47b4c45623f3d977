"""The temperature of a load step, and the thermal strain that it gives."""

from typing import TYPE_CHECKING

import numpy as np

from ..fem.assembler import Inputs
from ..fem.sampling import sampled
from ..problem.amplitudes import LoadLevel
from ..problem.heat import Temperature
from ..runtime.parallel import Floats, largest
from ..user_input.formulas import names_load
from .diffusion import Conduction
from .fields import TEMPERATURE
from .potential import THERMAL_DILATATION, THERMAL_STRAIN
from .regions import cell_values
from .zones import numbered

if TYPE_CHECKING:
    from ..body.body import Body
    from ..fem.state import State


class Heat:
    """Temperatures have one row for each local node."""

    def __init__(self, body: "Body") -> None:
        self._body, problem = body, body.problem
        self._given = problem.temperature or Temperature(initial=0.0)
        self._expansion = cell_values(body.nodes, problem, body.materials, "thermal_expansion", 0.0)
        self.conduction = Conduction(body) if problem.conducts_heat else None
        change = self._given.change
        self.is_proportional = change is not None and not names_load(change)

    def initial(self) -> Floats:
        nodes = self._body.nodes
        value = self._given.initial or 0.0
        return sampled(nodes, value, nodes.points, 1.0, "the initial temperature")[:, None]

    def temperature(self, start: "State", level: LoadLevel) -> Floats:
        nodes, given = self._body.nodes, self._given
        if self.conduction:
            # The initial field is sampled anew, since the mesh may have been refined for it.
            before = start.history[TEMPERATURE] if start.load else self.initial()
            return self.conduction.advance(before, start.level, level)
        assert given.change is not None
        factor = level.factor_of(given.amplitude, self._body.problem.amplitudes)
        return sampled(nodes, given.change, nodes.points, factor, "the temperature")[:, None]

    def inputs(self, temperature: Floats) -> Inputs:
        """Each cell expands by its mean temperature. A linear cell cannot follow a thermal strain
        that varies within it, and would take the rest for stress."""
        body, strain = self._body, self._strain(temperature)
        inputs = {THERMAL_STRAIN: strain}
        for index in range(len(body.patches.names) if body.patches else 0):
            volumes = body.cell_volumes * body.circumferences * (body.cell_fields == index)
            sums, totals = (body.nodes.lumped(volumes * each) for each in (3 * strain, 1.0))
            inputs[numbered(THERMAL_DILATATION, index)] = sums / np.where(totals, totals, 1)
        return inputs

    def stress(self, temperature: Floats) -> float:
        """The largest stress of a bar that could not expand."""
        body = self._body
        return largest(body.comm, np.abs(self._strain(temperature)) * body.constants.young_modulus)

    def _strain(self, temperature: Floats) -> Floats:
        return np.asarray(self._expansion * temperature[self._body.nodes.of_cells, 0].mean(axis=1))

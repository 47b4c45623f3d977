"""A load step as `steps` yields it."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from ..body.body import Body
from ..fem.state import State
from ..physics.fields import DISPLACEMENT, RESULT_FIELDS, TEMPERATURE
from ..results.history import Row


@dataclass(frozen=True)
class Step:
    """A converged load step. The fields are copies, which later steps leave alone."""

    number: int
    load: float
    force: float
    row: Row
    """The step's row of the history, by column."""
    displacement: fem.Function
    damage: fem.Function
    plastic_strain: fem.Function
    """κ. Where it jumps between two materials, the larger value."""
    temperature: fem.Function | None = None


def snapshot(body: Body, state: State, row: Row) -> Step:
    functions, given = {}, state.fields | state.history
    for name in [field.name for field in RESULT_FIELDS] + [TEMPERATURE] * bool(body.heat):
        values = given.get(name, np.zeros((body.nodes.size, 1)))
        if name != DISPLACEMENT and values.shape[1] > 1:
            values = (values * body.nodes_of_fields(values.shape[1])).max(axis=1, keepdims=True)
        functions[name] = fem.Function(body.nodes.space(values.shape[1]), name=name)
        functions[name].x.array[:] = values.ravel()
    return Step(int(row["step"]), row["load"], row["force"], row, **functions)

"""A load step as `steps` yields it."""

from dataclasses import dataclass

from dolfinx import fem

from ..fem.body import Body
from ..fem.fields import RESULT_FIELDS, TEMPERATURE
from ..fem.state import State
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
    """κ."""
    temperature: fem.Function | None = None


def snapshot(body: Body, state: State, row: Row) -> Step:
    functions, given = {}, state.fields | state.history
    widths = {field.name: field.components(body.nodes.mesh.dim) for field in RESULT_FIELDS}
    for name, width in (widths | ({TEMPERATURE: 1} if body.heat else {})).items():
        functions[name] = function = fem.Function(body.nodes.space(width), name=name)
        if name in given:
            function.x.array[:] = given[name].ravel()
    return Step(int(row["step"]), row["load"], row["force"], row, **functions)

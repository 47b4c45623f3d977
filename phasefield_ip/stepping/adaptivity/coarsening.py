"""Coarsening the cells that were refined ahead of a running crack, and that it did not reach.

The step goes back to the mesh that it had before the crack ran, and refines that along the crack
alone. So its start, with all its history, is only ever moved to finer meshes, which is exact. Only
the solution is interpolated, as the guess from which the step is solved again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ...body.body import Body
from ...body.load_step import LoadStep
from ...body.solution import Solution
from ...fem.edge_modes import EDGE_MODES
from ...fem.sampling import interpolate
from ...fem.state import State
from ...fem.variables import Point
from ...mesh.mesh import BAND, Mesh
from ...runtime.parallel import Floats, largest, total
from .marks import Marks
from .request import Balls

_UNUSED = 0.25
"""The share of the cells that is worth solving a step again."""

_BESIDE = 1.0
"""The distance from a crack's band, in ℓ, within which a cell counts as used."""


class BeforeGrowth(NamedTuple):
    """A step's mesh and states, before it was refined for a crack."""

    mesh: Mesh
    state: State
    partial_state: State | None


def band_to_keep(before: BeforeGrowth, solution: Solution, marks: Marks) -> list[Balls] | None:
    """The band of the solution's cracks, if many of the new cells lie outside it. At finite strain
    it is None, since an interpolated guess could invert the cells of an open crack."""
    body = solution.step.body
    nodes, cells = body.nodes, body.nodes.mesh.cell_count
    if body.problem.model.is_finite or cells - before.mesh.cell_count < _UNUSED * cells:
        return None
    band, made = marks.crack.band(solution.point), nodes.mesh.orders == BAND
    corners = nodes.points[nodes.of_cells[made]]
    beside = _BESIDE * largest(body.comm, body.constants.length_scale[body.breakable])
    for balls in band:
        corners = corners[~replace(balls, radius=balls.radius + beside).may_touch(corners)]
    return band if total(body.comm, len(corners)) > _UNUSED * cells else None


def guess_on(step: LoadStep, solution: Solution) -> Point:
    """The solution at the nodes of the step's mesh, with no edge modes."""
    guess = {name: np.zeros_like(values) for name, values in step.start.fields.items()}
    names = [name for name in guess if name != EDGE_MODES]
    table = _at_nodes(solution.step.body, step.body, np.hstack([solution.point[n] for n in names]))
    ends = np.cumsum([guess[name].shape[1] for name in names])
    columns = map(np.ascontiguousarray, np.hsplit(table, ends[:-1]))
    return step.within_bounds(guess | dict(zip(names, columns, strict=True)))


def _at_nodes(old: Body, new: Body, table: Floats) -> Floats:
    source, target = (fem.Function(body.nodes.space(table.shape[1])) for body in (old, new))
    source.x.array[:] = table.ravel()
    interpolate(new.nodes, source, target)
    return np.array(target.x.array).reshape(-1, table.shape[1])

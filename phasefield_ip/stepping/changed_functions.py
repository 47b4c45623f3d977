"""Noticing that a script has changed one of its functions between two load steps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from dolfinx import fem

from ..body.body import Body
from ..errors import InputError
from ..fem.nodes import Nodes
from ..fem.places import cells_at, name_of, nodes_at
from ..problem.boundaries import BodyForce, Displacement, applied_values
from ..problem.problem import Problem
from ..runtime.parallel import Floats, anywhere, together
from ..user_input.formulas import check_repeatable, is_repeatable, names_load, values_at


@dataclass
class _Watched:
    read: Callable[[], Floats]
    last: Floats
    load_name: str | None
    """The name of the load's boundary, or None for a material constant."""


def check_constants_repeat(problem: Problem) -> None:
    """Runs that are compared must not each draw random constants of their own."""
    nodes = Nodes(problem.mesh)
    for spatial in [each.spatial for each in problem.materials] + [
        t.spatial for t in problem.terms
    ]:
        for value in spatial.values():
            if callable(value) and not isinstance(value, fem.Function):
                with together(nodes.comm):
                    check_repeatable(value, nodes.cell_centres, 1.0)


class FunctionWatch:
    """Watches the functions that a body evaluates once: constants, and loads of the form f(x)."""

    def __init__(self, body: Body) -> None:
        self._comm, nodes = body.comm, body.nodes
        self._watched: list[_Watched] = []
        if body.problem.named_variables:
            # All constants are then evaluated again in each step.
            check_constants_repeat(body.problem)
        constants = [(m.spatial, body.materials == i) for i, m in enumerate(body.problem.materials)]
        for spatial, cells in constants + [(term.spatial, term.cells) for term in body.terms]:
            for value in spatial.values():
                if isinstance(value, fem.Function):
                    self._watched.append(_Watched(value.x.array.copy, value.x.array.copy(), None))
                elif callable(value):
                    self._watch(value, nodes.cell_centres[cells], None)
        for entry in body.problem.boundaries:
            given = entry.vector.values() if isinstance(entry, Displacement) else ()
            for value in (*given, *applied_values(entry)):
                if not callable(value) or names_load(value):
                    continue
                if not isinstance(entry, BodyForce):
                    points = nodes.points[nodes_at(nodes, entry.on)]
                else:
                    points = nodes.cell_centres[cells_at(nodes, entry.on) if entry.on else ...]
                self._watch(value, points, name_of(nodes, entry))

    def _watch(self, function: Callable[..., object], points: Floats, name: str | None) -> None:
        read = partial(values_at, function, points, 1.0)
        with together(self._comm):
            repeatable, first = is_repeatable(function, points, 1.0), read()
        # Random numbers were drawn once, for the body, and stay as they are.
        if not anywhere(self._comm, not repeatable):
            self._watched.append(_Watched(read, first, name))

    def constants_changed(self) -> bool:
        """Whether a constant has changed since the last call. A changed load is an `InputError`."""
        changed = False
        for each in self._watched:
            with together(self._comm):
                values = each.read()
            if anywhere(self._comm, not np.array_equal(values, each.last, equal_nan=True)):
                if each.load_name is not None:
                    raise InputError(
                        f"the function f(x) of the load on {each.load_name!r} has changed between "
                        "two steps, but it is multiplied by the load; give it as f(x, load)"
                    )
                each.last, changed = values, True
        return changed

"""Moving values to a finer, nested mesh, on which they define the same functions."""

from dataclasses import replace

import numpy as np

from ..body.body import Body
from ..mesh.refinement import Ancestry, interpolated
from ..physics.fields import Point
from ..runtime.parallel import Floats, gather_rows, scatter_rows
from .state import State
from .symbols import Location


class Transfer:
    """Values pass through rank 0, which alone has the `ancestry`."""

    def __init__(self, coarse: Body, fine: Body, ancestry: Ancestry | None) -> None:
        self._coarse, self._fine, self._ancestry = coarse.nodes, fine.nodes, ancestry
        formulation = coarse.formulation
        self._locations = {v.name: v.location for v in formulation.history_variables}
        points = formulation.symbols.quadrature_points
        self._quadrature = np.column_stack([1 - points.sum(axis=1), points])

    def point(self, point: Point) -> Point:
        return {
            name: self._moved(values, self._locations.get(name, "nodes"))
            for name, values in point.items()
        }

    def state(self, state: State) -> State:
        parts = {name: getattr(state, name) for name in ("fields", "history", "increments")}
        moved: dict = {name: self.point(part) for name, part in parts.items()}
        return replace(state, **moved, perturbed=tuple(map(self.state, state.perturbed)))

    def _moved(self, values: Floats, location: Location) -> Floats:
        coarse, fine, ancestry = self._coarse, self._fine, self._ancestry
        if location == "nodes":
            numbers, wanted = coarse.input_numbers[: coarse.owned], fine.input_numbers
        else:
            numbers, wanted = coarse.cell_numbers[: coarse.owned_cells], fine.cell_numbers
        table = gather_rows(coarse.comm, numbers, values[: len(numbers)])
        if ancestry is not None and location == "nodes":
            table = interpolated(table, ancestry)
        elif ancestry is not None:
            table = table[ancestry.parents]
            if location == "quadrature":
                # A simplex has as many quadrature points as corners, so they define a linear field.
                in_parent = self._quadrature @ ancestry.corner_weights
                patch = slice(-len(in_parent), None)
                table[patch] = in_parent @ np.linalg.inv(self._quadrature) @ table[patch]
        return scatter_rows(coarse.comm, wanted, table)

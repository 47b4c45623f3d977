"""Moving values to a finer, nested mesh, on which they define the same functions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..mesh.refinement import Ancestry, interpolated
from ..runtime.parallel import Floats, gather_rows, scatter_rows
from .nodes import Nodes
from .state import State
from .symbols import quadrature_points
from .variables import HistoryVariable, Point


class Transfer:
    """Interpolates from a mesh to its refinement, on rank 0, which alone has the `ancestry`."""

    def __init__(
        self,
        coarse: Nodes,
        fine: Nodes,
        ancestry: Ancestry | None,
        history: Sequence[HistoryVariable],
    ) -> None:
        self._coarse, self._fine, self._ancestry = coarse, fine, ancestry
        self._in_cells = {each.name: each for each in history if each.location != "nodes"}
        points = quadrature_points(coarse.mesh.domain.basix_cell())
        self._quadrature = np.column_stack([1 - points.sum(axis=1), points])

    def point(self, point: Point) -> Point:
        return {
            name: self._moved(values, self._in_cells.get(name)) for name, values in point.items()
        }

    def state(self, state: State) -> State:
        parts = ("fields", "history", "increments", "cycle_start")
        moved: dict = {name: self.point(getattr(state, name)) for name in parts}
        return replace(state, **moved, perturbed=tuple(map(self.state, state.perturbed)))

    def _moved(self, values: Floats, in_cells: HistoryVariable | None) -> Floats:
        coarse, fine, ancestry = self._coarse, self._fine, self._ancestry
        if in_cells:
            numbers, wanted = coarse.cell_numbers[: coarse.owned_cells], fine.cell_numbers
        else:
            numbers, wanted = coarse.input_numbers[: coarse.owned], fine.input_numbers
        table = gather_rows(coarse.comm, numbers, values[: len(numbers)])
        if ancestry is not None and not in_cells:
            table = interpolated(table, ancestry)
        elif ancestry is not None and in_cells:
            table = table[ancestry.parents]
            if in_cells.location == "quadrature":
                # A simplex has as many quadrature points as corners, so they define a linear field.
                in_parent = self._quadrature @ ancestry.corner_weights
                old = table[-len(in_parent) :]
                new = in_parent @ np.linalg.inv(self._quadrature) @ old
                if not in_cells.extrapolated:
                    new = new.clip(old.min(axis=1, keepdims=True), old.max(axis=1, keepdims=True))
                old[:] = new
        return scatter_rows(coarse.comm, wanted, table)

"""Moving values from quadrilaterals or hexahedra to the simplices that they are cut into."""

from collections.abc import Sequence

import basix
import numpy as np

from ..mesh.cutting import Cut, cut_evenly
from ..mesh.writer import collect
from ..runtime.parallel import Floats, gather_rows, scatter_rows
from .edge_modes import EDGE_MODES
from .nodes import Nodes
from .symbols import quadrature_points
from .transfer import Transfer
from .variables import HistoryVariable, Point


class CutTransfer(Transfer):
    """Interpolates on rank 0. The `fine` mesh is the `coarse` one as `cut_evenly` cuts it."""

    def __init__(
        self, coarse: Nodes, fine: Nodes, history: Sequence[HistoryVariable], with_modes: str
    ) -> None:
        super().__init__(coarse, fine, history, with_modes)
        self._cut = (given := collect(coarse.mesh)) and cut_evenly(given)

    def point(self, point: Point) -> Point:
        """Only simplices have edge modes, and they start from 0."""
        moved = super().point(point)
        if self._with_modes in point:
            moved[EDGE_MODES] = np.zeros(
                (self._fine.edges.size, *point[self._with_modes].shape[1:])
            )
        return moved

    def _moved(self, values: Floats, in_cells: HistoryVariable | None) -> Floats:
        coarse, fine, cut = self._coarse, self._fine, self._cut
        if in_cells:
            numbers, wanted = coarse.cell_numbers[: coarse.owned_cells], fine.cell_numbers
        else:
            numbers, wanted = coarse.input_numbers[: coarse.owned], fine.input_numbers
        table = gather_rows(coarse.comm, numbers, values[: len(numbers)])
        if cut and not in_cells:
            table = cut.interpolated(table)
        elif cut and in_cells:
            old = table = table[cut.parents]
            if in_cells.location == "quadrature":
                table = self._between_quadrature_points(cut) @ old
                if not in_cells.extrapolated:
                    table = table.clip(old.min(1, keepdims=True), old.max(1, keepdims=True))
        return scatter_rows(coarse.comm, wanted, table)

    def _between_quadrature_points(self, cut: Cut) -> Floats:
        """For each simplex, the weights of its parent's points at its own.

        The parent has as many points as corners, so they define a multilinear field.
        """
        cell, simplex = (each.mesh.domain.basix_cell() for each in (self._coarse, self._fine))
        element, own = (
            basix.create_element(basix.ElementFamily.P, cell, 1),
            quadrature_points(simplex),
        )
        points = np.column_stack([1 - own.sum(axis=1), own]) @ cut.reference_corners()
        here, there = (
            element.tabulate(0, each.reshape(-1, own.shape[1]))[0, :, :, 0]
            for each in (points, quadrature_points(cell))
        )
        return np.asarray(here @ np.linalg.inv(there)).reshape(*points.shape[:2], -1)

"""Moving values to a finer, nested mesh, on which they define the same functions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from ..mesh.refinement import Ancestry, interpolated
from ..runtime.parallel import Floats, Indices, gather_rows, scatter_rows
from .edge_modes import EDGE_MODES, corner_pairs, edge_keys, mode_shapes, rows_of_keys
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
        with_modes: str,
    ) -> None:
        """`with_modes` names the field that the edge modes belong to."""
        self._with_modes = with_modes
        self._coarse, self._fine, self._ancestry = coarse, fine, ancestry
        self._in_cells = {each.name: each for each in history if each.location != "nodes"}
        points = quadrature_points(coarse.mesh.domain.basix_cell())
        self._quadrature = np.column_stack([1 - points.sum(axis=1), points])

    def point(self, point: Point) -> Point:
        moved = {
            name: self._moved(values, self._in_cells.get(name))
            for name, values in point.items()
            if name != EDGE_MODES
        }
        if EDGE_MODES in point:
            at_nodes, moved[EDGE_MODES] = self._moved_modes(point[EDGE_MODES])
            moved[self._with_modes] = moved[self._with_modes] + at_nodes
        return moved

    def _moved_modes(self, modes: Floats) -> tuple[Floats | float, Floats]:
        """What the modes add at the fine nodes, and the fine modes."""
        coarse, fine, shape = self._coarse, self._fine, modes.shape[1:]
        if not coarse.edges.exist:
            return 0.0, np.zeros((fine.edges.size, *shape))
        parts, maps = coarse.comm.gather(modes[: coarse.edges.owned]), self._maps_of_modes
        found = None
        if parts is not None:
            table = np.concatenate(parts).reshape(-1, math.prod(shape))
            found = [[(each @ table).reshape(-1, *shape) for each in pair] for pair in maps]
        at_nodes, on_edges = coarse.comm.scatter(found)
        return at_nodes, on_edges

    @cached_property
    def _maps_of_modes(self) -> list[tuple[csr_array, csr_array]]:
        """For each rank, the matrices from all coarse modes to its fine nodes and its fine modes.

        On a fine edge that spans Δλ of a coarse cell, 4 λᵢ λⱼ has the mode −Δλᵢ Δλⱼ.
        """
        coarse, fine, ancestry, comm = self._coarse, self._fine, self._ancestry, self._fine.comm
        given = comm.gather(coarse.edges.input_numbers[: coarse.edges.owned])
        asked = comm.gather((fine.input_numbers, fine.edges.input_numbers))
        if ancestry is None or given is None or asked is None:
            return []
        keys, pairs = np.concatenate(given), corner_pairs(coarse.mesh.dim + 1)

        def matrix(corners: Indices, weights: Floats) -> csr_array:
            """A row for each coarse cell, with the weights on its edges; and a last empty one."""
            columns = rows_of_keys(keys, edge_keys(corners[:, pairs])).ravel()
            starts = np.append(np.arange(0, weights.size + 1, len(pairs)), weights.size)
            layout = (weights.ravel(), columns, starts)
            return csr_array(layout, shape=(len(weights) + 1, len(keys) + 1))[:, :-1]

        to_nodes = matrix(ancestry.sources, mode_shapes(ancestry.weights))
        spans = np.diff(ancestry.corner_weights[:, pairs], axis=2).reshape(-1, coarse.mesh.dim + 1)
        wanted = edge_keys(ancestry.pieces[:, pairs]).ravel()
        known, first = np.unique(wanted, return_index=True)
        in_zone = matrix(ancestry.holders[first // len(pairs)], -mode_shapes(spans[first]) / 4)
        to_edges = vstack([eye_array(len(keys)), in_zone], format="csr")
        known, old_nodes = np.append(keys, known), coarse.index_map.size_global
        return [
            (
                to_nodes[np.where(nodes < old_nodes, len(ancestry.sources), nodes - old_nodes)],
                to_edges[rows_of_keys(known, edges)],
            )
            for nodes, edges in asked
        ]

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
                old = table[ancestry.zone]
                new = in_parent @ np.linalg.inv(self._quadrature) @ old
                if not in_cells.extrapolated:
                    new = new.clip(old.min(axis=1, keepdims=True), old.max(axis=1, keepdims=True))
                old[:] = new
        return scatter_rows(coarse.comm, wanted, table)

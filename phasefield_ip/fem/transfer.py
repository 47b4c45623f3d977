"""Moving values to a finer, nested mesh, on which they define the same functions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from ..mesh.edge_splits import edge_keys
from ..mesh.refinement import Ancestry, interpolated
from ..runtime.lookup import Lookup, rows_of_keys
from ..runtime.parallel import Floats, Indices
from .edge_modes import EDGE_MODES, corner_pairs, mode_shapes
from .nodes import Nodes
from .state import State
from .symbols import quadrature_points
from .variables import HistoryVariable, Point


class Transfer:
    """Moves points and states from one mesh to another, as a subclass moves each array."""

    def __init__(
        self, coarse: Nodes, fine: Nodes, history: Sequence[HistoryVariable], with_modes: str
    ) -> None:
        """`with_modes` names the field that the edge modes belong to."""
        self._coarse, self._fine, self._with_modes = coarse, fine, with_modes
        self._in_cells = {each.name: each for each in history if each.location != "nodes"}

    def point(self, point: Point) -> Point:
        """All but the edge modes."""
        return {
            name: self._moved(values, self._in_cells.get(name))
            for name, values in point.items()
            if name != EDGE_MODES
        }

    def state(self, state: State) -> State:
        parts = ("fields", "history", "increments", "cycle_start")
        moved: dict = {name: self.point(getattr(state, name)) for name in parts}
        return replace(state, **moved, perturbed=tuple(map(self.state, state.perturbed)))

    def _moved(self, values: Floats, in_cells: HistoryVariable | None) -> Floats:
        raise NotImplementedError


class NestedTransfer(Transfer):
    """Each rank interpolates in its coarse cells, and the fine mesh's ranks fetch the results."""

    def __init__(
        self,
        coarse: Nodes,
        fine: Nodes,
        ancestry: Ancestry,
        history: Sequence[HistoryVariable],
        with_modes: str,
    ) -> None:
        super().__init__(coarse, fine, history, with_modes)
        points = quadrature_points(coarse.mesh.domain.basix_cell())
        self._ancestry = ancestry
        self._quadrature = np.column_stack([1 - points.sum(axis=1), points])

    @cached_property
    def _to_nodes(self) -> Lookup:
        return Lookup(self._fine.comm, self._ancestry.node_numbers, self._fine.input_numbers)

    @cached_property
    def _to_cells(self) -> Lookup:
        return Lookup(self._fine.comm, self._ancestry.cell_numbers, self._fine.cell_numbers)

    def point(self, point: Point) -> Point:
        moved = super().point(point)
        if EDGE_MODES in point:
            at_nodes, moved[EDGE_MODES] = self._moved_modes(point[EDGE_MODES])
            moved[self._with_modes] = moved[self._with_modes] + at_nodes
        return moved

    def _moved_modes(self, modes: Floats) -> tuple[Floats | float, Floats]:
        """What the modes add at the fine nodes, and the fine modes."""
        coarse, fine, shape = self._coarse, self._fine, modes.shape[1:]
        if not coarse.edges.exist:
            return 0.0, np.zeros((fine.edges.size, *shape))
        new_nodes, edges, to_edges = self._maps_of_modes
        table = modes.reshape(-1, math.prod(shape))
        at_nodes = np.vstack([np.zeros((coarse.size, table.shape[1])), new_nodes @ table])
        moved = self._to_nodes(at_nodes), to_edges(edges @ table)
        return moved[0].reshape(-1, *shape), moved[1].reshape(-1, *shape)

    @cached_property
    def _maps_of_modes(self) -> tuple[csr_array, csr_array, Lookup]:
        """The matrices from the coarse modes to the new nodes, and to the fine edges that this rank
        offers; and the lookup of those.

        On a fine edge that spans Δλ of a coarse cell, 4 λᵢ λⱼ has the mode −Δλᵢ Δλⱼ.
        """
        coarse, ancestry, numbers = self._coarse, self._ancestry, self._ancestry.node_numbers
        keys, pairs = coarse.edges.input_numbers, corner_pairs(coarse.mesh.dim + 1)

        def matrix(corners: Indices, weights: Floats) -> csr_array:
            """A row for each coarse cell, with the weights on its edges."""
            columns = rows_of_keys(keys, edge_keys(numbers[corners[:, pairs]])).ravel()
            layout = (weights.ravel(), columns, np.arange(0, weights.size + 1, len(pairs)))
            return csr_array(layout, shape=(len(weights), len(keys) + 1))[:, :-1]

        has_modes = np.flatnonzero(coarse.edges.enriched[ancestry.parents[ancestry.zone]])
        spans = np.diff(ancestry.corner_weights[has_modes][:, pairs], axis=2)
        in_zone = edge_keys(numbers[ancestry.pieces[has_modes][:, pairs]]).ravel()
        in_zone, first = np.unique(in_zone, return_index=True)
        weights = -mode_shapes(spans.reshape(-1, coarse.mesh.dim + 1)[first]) / 4
        pieces = matrix(ancestry.holders[has_modes[first // len(pairs)]], weights)
        return (
            matrix(ancestry.sources, mode_shapes(ancestry.weights)),
            vstack([eye_array(len(keys)), pieces], format="csr"),
            Lookup(coarse.comm, np.append(keys, in_zone), self._fine.edges.input_numbers),
        )

    def _moved(self, values: Floats, in_cells: HistoryVariable | None) -> Floats:
        ancestry = self._ancestry
        if not in_cells:
            return self._to_nodes(interpolated(values[self._coarse.of_geometry], ancestry))
        table = values[ancestry.parents]
        if in_cells.location == "quadrature":
            # A simplex has as many quadrature points as corners, so they define a linear field.
            in_parent = self._quadrature @ ancestry.corner_weights
            old = table[ancestry.zone]
            new = in_parent @ np.linalg.inv(self._quadrature) @ old
            if not in_cells.extrapolated:
                new = new.clip(old.min(axis=1, keepdims=True), old.max(axis=1, keepdims=True))
            old[:] = new
        return self._to_cells(table)

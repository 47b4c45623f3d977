"""Cells that descend from those of a root mesh: a rank's share of them, or all."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ..runtime.lookup import Lookup, rows_of_keys
from ..runtime.parallel import Floats, Indices, Mask, anywhere
from .curved import CurvedGeometry
from .data import Group, MeshData
from .mesh import LINEAR
from .refinement import Ancestry, Share, SizeField, cell_sizes, refined, too_large
from .topology import distinct

type Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class NestedCells:
    """The cells are nested in `straight`. The `points` are its nodes, on the true geometry."""

    straight: MeshData
    points: Floats
    roots: Indices
    """The root cell of each cell."""
    sizes: Floats
    orders: Indices
    node_numbers: Indices
    cell_numbers: Indices
    """The numbers in the whole mesh. A node keeps its number when the mesh is refined."""
    geometry: CurvedGeometry
    root_nodes: int
    """How many nodes the root has. They have the first numbers."""

    @classmethod
    def of_root(cls, root: MeshData) -> "NestedCells":
        root, cells = replace(root, notices=()), np.arange(len(root.cells))
        sizes, nodes = cell_sizes(root.points[root.cells]), np.arange(len(root.points))
        orders, geometry = _linear(len(cells)), CurvedGeometry(root)
        return cls(root, root.points, cells, sizes, orders, nodes, cells, geometry, len(nodes))

    @property
    def are_pieces(self) -> Mask:
        """Whether each cell is less than its root cell."""
        return np.asarray((self.node_numbers >= self.root_nodes)[self.straight.cells].any(axis=1))

    def unchanged(self) -> Ancestry:
        return Ancestry.unchanged(self.straight, self.node_numbers, self.cell_numbers)

    def refined(
        self, candidates: Mask, wanted: SizeField, most_cells: float, comm: MPI.Comm = MPI.COMM_SELF
    ) -> "tuple[NestedCells, Ancestry] | None":
        """None if no candidate is larger than `wanted`, which is given true positions."""
        cells, dim = self.straight.cells, self.straight.dim
        rows, marked = np.flatnonzero(candidates), np.zeros(len(cells), dtype=bool)
        marked[rows] = too_large(self.sizes[rows], wanted(self.points[cells[rows]], rows))
        if not anywhere(comm, marked):
            return None

        def wanted_at_straight(corners: Floats, parents: Indices) -> Floats:
            roots = np.repeat(self.roots[parents], dim + 1)
            placed = self.geometry.placed(corners.reshape(-1, dim), roots)
            return wanted(placed.reshape(corners.shape), parents)

        share = Share(comm, self.straight, self.node_numbers)
        fine, ancestry = refined(share, marked, wanted_at_straight, most_cells)
        numbers = ancestry.node_numbers, ancestry.cell_numbers
        return self.divided(fine, ancestry.parents, *numbers), ancestry

    def divided(
        self, fine: MeshData, parents: Indices, node_numbers: Indices, cell_numbers: Indices
    ) -> "NestedCells":
        """The cells of a finer straight mesh, whose new nodes come last."""
        roots, sizes, known = self.roots[parents], self.sizes[parents], len(self.points)
        changed = np.flatnonzero((fine.cells >= known).any(axis=1))
        sizes[changed] = cell_sizes(fine.points[fine.cells[changed]])
        node_roots = np.zeros(len(fine.points), dtype=roots.dtype)
        node_roots[fine.cells[changed]] = roots[changed, None]
        added = self.geometry.placed(fine.points[known:], node_roots[known:])
        points, orders = np.vstack([self.points, added]), self.orders[parents]
        return self._with(fine, points, roots, sizes, orders, node_numbers, cell_numbers)

    def fetched(self, comm: MPI.Comm, nodes: Indices, cells: Indices) -> "NestedCells":
        """The nodes and cells with these numbers, from the ranks that have them."""
        at_nodes = Lookup(comm, self.node_numbers, nodes)
        in_cells = Lookup(comm, self.cell_numbers, cells)
        straight = replace(
            self.straight,
            points=at_nodes(self.straight.points),
            cells=rows_of_keys(nodes, in_cells(self.node_numbers[self.straight.cells])),
            groups=self._fetched_groups(comm, nodes, in_cells),
        )
        by_cell = map(in_cells, (self.roots, self.sizes, self.orders))
        return self._with(straight, at_nodes(self.points), *by_cell, nodes, cells)

    def _fetched_groups(self, comm: MPI.Comm, nodes: Indices, cells: Lookup) -> tuple[Group, ...]:
        """A region goes with its cells, as a bit of each. Any other group is no more than a
        surface, so all ranks see it, and keep the members whose nodes they have."""
        groups, dim = list(self.straight.groups), self.straight.dim
        regions = [index for index, group in enumerate(groups) if group.dim == dim]
        bits = np.zeros((len(self.roots), len(regions) // 8 + 1), dtype=np.uint8)
        for place, index in enumerate(regions):
            bits[groups[index].members, place // 8] |= 1 << place % 8
        bytes_ = np.ascontiguousarray(cells(bits).T)
        for place, index in enumerate(regions):
            members = np.flatnonzero(bytes_[place // 8] & 1 << place % 8)
            groups[index] = replace(groups[index], members=members)
        others = [index for index, group in enumerate(groups) if group.dim < dim]
        own = [self.node_numbers[_corners(groups[index])] for index in others]
        gathered = [np.vstack(parts) for parts in zip(*comm.allgather(own), strict=True)]
        found = rows_of_keys(nodes, np.concatenate([nodes[:0], *map(np.ravel, gathered)]))
        ends = np.cumsum([each.size for each in gathered], dtype=np.int64)
        for index, numbers, rows in zip(others, gathered, np.split(found, ends), strict=False):
            rows = rows.reshape(numbers.shape)
            rows = rows[(rows < len(nodes)).all(axis=1)]
            groups[index] = replace(groups[index], members=rows[np.sort(distinct(rows)[0])])
        return tuple(groups)

    def as_arrays(self, *, is_root: bool) -> dict[str, np.ndarray]:
        """What tells these cells from those of the root."""
        own: dict[str, np.ndarray] = {"orders": self.orders, "cell_numbers": self.cell_numbers}
        if is_root:
            return own
        straight = self.straight
        own |= {"points": self.points, "roots": self.roots, "node_numbers": self.node_numbers}
        members = {_key(group): group.members for group in straight.groups}
        return own | {"straight": straight.points, "cells": straight.cells} | members

    def with_arrays(self, pieces: Sequence[Arrays]) -> "NestedCells":
        """The cells that gave these arrays, which share their root with this one's."""
        dim, none = self.straight.dim, np.empty(0, dtype=np.int64)
        nodes, cells = (np.cumsum([0, *(len(p[n]) for p in pieces)]) for n in ("points", "cells"))

        def joined(name: str, empty: np.ndarray, offsets: Indices = 0 * nodes) -> np.ndarray:
            parts = (
                piece.get(name, empty).reshape(-1, *empty.shape[1:]).astype(empty.dtype) + int(at)
                for piece, at in zip(pieces, offsets, strict=False)
            )
            return np.concatenate([empty, *parts])

        def members(group: Group) -> Indices:
            if group.dim == dim:
                return joined(_key(group), none, cells)
            return joined(_key(group), none.reshape(0, group.dim + 1), nodes)

        straight = replace(
            self.straight,
            points=joined("straight", self.points[:0]),
            cells=joined("cells", none.reshape(0, dim + 1), nodes),
            groups=tuple(replace(g, members=members(g)) for g in self.straight.groups),
        )
        return self._with(
            straight,
            joined("points", self.points[:0]),
            joined("roots", none),
            cell_sizes(straight.points[straight.cells]),
            joined("orders", self.orders[:0]),
            *(joined(name, none) for name in ("node_numbers", "cell_numbers")),
        )

    def _with(self, straight: MeshData, *arrays: np.ndarray) -> "NestedCells":
        points, roots, sizes, orders, nodes, cells = arrays
        return NestedCells(
            straight, points, roots, sizes, orders, nodes, cells, self.geometry, self.root_nodes
        )


def completed(piece: Arrays) -> Arrays:
    """The stored arrays of a piece. One that is the whole mesh may lack its numbers and orders."""
    cells = len(piece["cells" if "cells" in piece else "orders"])
    nodes = np.arange(len(piece.get("points", ())))
    implied = {"orders": _linear(cells), "cell_numbers": np.arange(cells), "node_numbers": nodes}
    return implied | dict(piece)


def _linear(count: int) -> Indices:
    return np.full(count, LINEAR, dtype=np.int8)


def _corners(group: Group) -> Indices:
    return group.members.reshape(-1, group.dim + 1).astype(np.int64)


def _key(group: Group) -> str:
    """The name of a group's array in a checkpoint. It depends on no order, and suits any name."""
    label = [group.dim, group.name, group.number, group.tag_set, group.implied]
    return f"group.{hashlib.sha256(json.dumps(label, default=int).encode()).hexdigest()[:16]}"

"""A mesh that descends from a root mesh by refinement.

Rank 0 holds it whole and refines it, and it is then partitioned anew. So the ranks stay balanced,
and the cells do not depend on how many ranks there are.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..runtime.parallel import Floats, Indices, Mask, scatter_rows
from .curved import CurvedGeometry
from .data import Group, MeshData
from .mesh import LINEAR, Mesh, distribute
from .refinement import Ancestry, SizeField, cell_sizes, refined, too_large


def _key(group: Group) -> str:
    """The name of a group's array in a checkpoint. It depends on no order, and suits any name."""
    label = [group.dim, group.name, group.number, group.tag_set, group.implied]
    return f"group.{hashlib.sha256(json.dumps(label, default=int).encode()).hexdigest()[:16]}"


@dataclass(frozen=True)
class WholeMesh:
    """The cells are nested in `straight`. The `points` are its nodes, on the true geometry."""

    straight: MeshData
    points: Floats
    roots: Indices
    """The root cell of each cell."""
    sizes: Floats
    geometry: CurvedGeometry
    orders: Indices

    @classmethod
    def of_root(cls, root: MeshData) -> "WholeMesh":
        root, cells = replace(root, notices=()), np.arange(len(root.cells))
        sizes = cell_sizes(root.points[root.cells])
        return cls(root, root.points, cells, sizes, CurvedGeometry(root), _linear(root))

    def refined(
        self, candidates: Mask, wanted: SizeField, most_cells: float
    ) -> "tuple[WholeMesh, Ancestry] | None":
        """None if no candidate is larger than `wanted`, which is given true positions."""
        cells, dim = self.straight.cells, self.straight.dim
        rows, marked = np.flatnonzero(candidates), np.zeros(len(cells), dtype=bool)
        marked[rows] = too_large(self.sizes[rows], wanted(self.points[cells[rows]], rows))
        if not marked.any():
            return None

        def wanted_at_straight(corners: Floats, parents: Indices) -> Floats:
            roots = np.repeat(self.roots[parents], dim + 1)
            placed = self.geometry.placed(corners.reshape(-1, dim), roots)
            return wanted(placed.reshape(corners.shape), parents)

        fine, ancestry = refined(self.straight, self.sizes, marked, wanted_at_straight, most_cells)
        roots, sizes = self.roots[ancestry.parents], self.sizes[ancestry.parents]
        zone, known = ancestry.zone, len(self.points)
        sizes[zone] = cell_sizes(fine.points[fine.cells[zone]])
        node_roots = np.zeros(len(fine.points), dtype=roots.dtype)
        node_roots[fine.cells[zone]] = roots[zone, None]
        added = self.geometry.placed(fine.points[known:], node_roots[known:])
        points = np.vstack([self.points, added])
        orders = self.orders[ancestry.parents]
        return WholeMesh(fine, points, roots, sizes, self.geometry, orders), ancestry

    def as_arrays(self) -> dict[str, np.ndarray]:
        """What tells this mesh from another with the same root."""
        if len(self.roots) == self.roots.max() + 1:
            return {"orders": self.orders}
        straight = self.straight
        members = {_key(group): group.members for group in straight.groups}
        own = {"points": self.points, "roots": self.roots, "orders": self.orders}
        return own | {"straight": straight.points, "cells": straight.cells} | members

    def with_arrays(self, arrays: Mapping[str, np.ndarray]) -> "WholeMesh":
        """The mesh that gave these arrays, of which this one is the root."""
        if "cells" not in arrays:
            return replace(self, orders=arrays["orders"])
        groups = (
            replace(group, members=arrays[_key(group)]) if len(group.members) else group
            for group in self.straight.groups
        )
        straight = replace(
            self.straight,
            points=arrays["straight"],
            cells=arrays["cells"],
            groups=tuple(groups),
        )
        sizes = cell_sizes(straight.points[straight.cells])
        orders = arrays.get("orders", _linear(straight))
        return WholeMesh(straight, arrays["points"], arrays["roots"], sizes, self.geometry, orders)


def _linear(mesh: MeshData) -> Indices:
    return np.full(len(mesh.cells), LINEAR, dtype=np.int8)


@dataclass(frozen=True, eq=False)
class NestedMesh(Mesh):
    whole: WholeMesh | None = None
    """On rank 0. Its numbers of nodes and cells are the input numbers of the distributed mesh."""
    given: Mesh | None = None
    """Of a root, the user's mesh that it was made from, if a run may be solved on that."""

    def with_whole(self, whole: WholeMesh | None) -> "NestedMesh":
        """This mesh or a refinement of it, which has the same domain if no cell was split."""
        if self.comm.bcast(whole and self.whole and len(whole.roots) == len(self.whole.roots)):
            return replace(self, whole=whole, given=None)
        return NestedMesh.distributed(self.comm, whole)

    @cached_property
    def orders(self) -> Indices:
        """The order of each local cell. The first use is collective."""
        cells = np.asarray(self.domain.topology.original_cell_index)
        return scatter_rows(self.comm, cells, self.whole.orders if self.whole else None)

    @classmethod
    def distributed(cls, comm: MPI.Comm, whole: WholeMesh | None) -> "NestedMesh":
        def placed() -> MeshData:
            assert whole is not None
            return replace(whole.straight, points=whole.points)

        mesh = distribute(comm, placed)
        return cls(mesh.domain, mesh.groups, (), mesh.annotations, whole)

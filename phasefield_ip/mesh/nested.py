"""A distributed mesh that descends from a root mesh by refinement.

Each rank holds and refines its own cells, which are then partitioned anew to keep the ranks
balanced. The cells do not depend on how many ranks there are; only their numbers do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import dolfinx
import numpy as np
from mpi4py import MPI

from ..runtime.lookup import Lookup
from ..runtime.parallel import Indices, anywhere, largest, predefined_comm
from .mesh import Mesh, entity_corners, partitioned
from .nested_cells import Arrays, NestedCells
from .topology import locate


@dataclass(frozen=True, eq=False)
class NestedMesh(Mesh):
    local: NestedCells = field(kw_only=True)
    """This rank's cells, and its nodes in the order of the domain's geometry."""
    given: Mesh | None = None
    """Of a root, the user's mesh that it was made from, if a run may be solved on that."""

    @cached_property
    def orders(self) -> Indices:
        return self.local.orders

    @classmethod
    def distributed(cls, comm: MPI.Comm, whole: NestedCells | None) -> "NestedMesh":
        """The mesh that rank 0 holds whole."""
        none = comm.bcast(whole and whole.with_arrays([]))
        return cls.of_shares(comm, whole or none)

    @classmethod
    def of_shares(cls, comm: MPI.Comm, share: NestedCells) -> "NestedMesh":
        """The mesh of which each rank has any share."""
        nodes, cells = (
            Lookup(comm, numbers, _even_share(comm, numbers))
            for numbers in (share.node_numbers, share.cell_numbers)
        )
        corners = cells(share.node_numbers[share.straight.cells])
        return cls.on(
            partitioned(comm, share.straight.cell_type, corners, nodes(share.points)), share
        )

    @classmethod
    def on(cls, domain: dolfinx.mesh.Mesh, share: NestedCells) -> "NestedMesh":
        """The mesh of these shares, on a domain that has their numbers as its input numbers."""
        numbers = domain.geometry.input_global_indices, domain.topology.original_cell_index
        local = share.fetched(predefined_comm(domain.comm), *map(np.array, numbers))
        by_corners, by_entity = list(local.straight.groups), list(local.straight.groups)
        for dim in sorted({group.dim for group in by_corners} - {domain.topology.dim}):
            indices = [index for index, group in enumerate(by_corners) if group.dim == dim]
            wanted = [by_corners[index].members for index in indices]
            for index, found in zip(
                indices, locate(entity_corners(domain, dim), wanted), strict=True
            ):
                group = by_corners[index]
                by_corners[index] = replace(group, members=group.members[found >= 0])
                by_entity[index] = replace(group, members=np.unique(found[found >= 0]))
        local = replace(local, straight=replace(local.straight, groups=tuple(by_corners)))
        return cls(domain, tuple(by_entity), (), local.straight.annotations, local=local)

    def with_orders(self, orders: Indices) -> "NestedMesh":
        return replace(self, local=replace(self.local, orders=orders), given=None)

    def gathered(self) -> NestedCells:
        """The whole mesh on rank 0, and no cells elsewhere."""
        maps = (self.domain.topology.index_map(dim) for dim in (0, self.dim))
        numbers = (np.arange(0 if self.comm.rank else each.size_global) for each in maps)
        return self.local.fetched(self.comm, *numbers)

    def _is_root(self, nodes: int) -> bool:
        return nodes == self.local.root_nodes

    def as_arrays(self) -> dict[str, np.ndarray]:
        """This rank's piece of what tells the mesh from its root."""
        nodes = self.domain.topology.index_map(0).size_global
        return self.local.as_arrays(is_root=self._is_root(nodes)) | {"nodes": np.array(nodes)}

    def with_arrays(self, pieces: Sequence[Arrays], nodes: int) -> "NestedMesh | None":
        """The mesh that the pieces of all ranks describe, of which this one is the root. None if it
        does not have so many nodes."""
        comm, local = self.comm, self.local
        if anywhere(comm, [piece.get("nodes", nodes) != nodes for piece in pieces]):
            return None
        if self._is_root(nodes):
            numbers, orders = (
                np.concatenate([getattr(local, name)[:0], *(piece[name] for piece in pieces)])
                for name in ("cell_numbers", "orders")
            )
            return self.with_orders(Lookup(comm, numbers, local.cell_numbers)(orders))
        share = local.with_arrays(pieces)
        is_whole = largest(comm, share.node_numbers) + 1 == nodes
        return NestedMesh.of_shares(comm, share) if is_whole else None


def _even_share(comm: MPI.Comm, numbers: Indices) -> Indices:
    """This rank's part of the numbers from 0 to the largest of any rank."""
    count = int(largest(comm, numbers)) + 1
    return np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)

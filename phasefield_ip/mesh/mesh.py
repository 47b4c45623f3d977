"""A distributed DOLFINx mesh with its groups."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from ..errors import InputError
from ..parallel import Indices, together
from ..validation import suggestion
from .data import TENSOR_ORDER, Group, MeshData
from .raw import find_rows

_KINDS = ("points", "curves", "surfaces", "volumes")


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh shared out over the ranks. `domain` is the DOLFINx mesh."""

    domain: dolfinx.mesh.Mesh
    groups: tuple[Group, ...] = ()

    @property
    def dim(self) -> int:
        return int(self.domain.topology.dim)

    def find(self, key: str | int, dims: range) -> Group:
        """The group with this name or number, among those of the given dimensions."""
        candidates = [group for group in self.groups if group.dim in dims]
        matches = [group for group in candidates if key in (group.name, group.number)]
        if not matches:
            listed = ", ".join(describe(group) for group in self.groups) or "none"
            wanted = " or ".join(_KINDS[dim] for dim in dims)
            near = suggestion(key, (group.label for group in candidates))
            raise InputError(
                f"the mesh has no group {key!r} of {wanted}. Its groups: {listed}{near}"
            )
        return max(matches, key=lambda group: group.dim)


def describe(group: Group) -> str:
    number = f"number {group.number}, " if group.name and group.number is not None else ""
    return f"{group.label} ({number}{_KINDS[group.dim]})"


def distribute(comm: MPI.Comm, build: Callable[[], MeshData]) -> Mesh:
    """Call `build` on rank 0 and share its mesh out."""
    with together(comm):
        data = build() if comm.rank == 0 else None
    outline = comm.bcast(data and replace(data, points=data.points[:0], cells=data.cells[:0]))
    data = data or outline
    cells = data.cells[:, TENSOR_ORDER.get(data.cell_type, slice(None))]
    element = basix.ufl.element("Lagrange", data.cell_type, 1, shape=(data.dim,))
    domain = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), data.points)
    groups = (replace(group, members=_local_members(domain, group)) for group in data.groups)
    return Mesh(domain, tuple(groups))


def entity_nodes(domain: dolfinx.mesh.Mesh, dim: int) -> Indices:
    """For every local entity of a dimension, its nodes as numbered in the input mesh."""
    topology = domain.topology
    topology.create_entities(dim)
    topology.create_connectivity(dim, topology.dim)
    index_map = topology.index_map(dim)
    entities = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    local = dolfinx.mesh.entities_to_geometry(domain, dim, entities)
    return np.asarray(domain.geometry.input_global_indices)[local]


def _local_members(domain: dolfinx.mesh.Mesh, group: Group) -> Indices:
    if group.dim == domain.topology.dim:
        inside = np.isin(domain.topology.original_cell_index, group.members)
        return np.flatnonzero(inside).astype(np.int32)
    return find_rows(entity_nodes(domain, group.dim), group.members).astype(np.int32)

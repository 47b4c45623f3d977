"""A distributed DOLFINx mesh with its groups."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from ..errors import InputError, Notice
from ..runtime.parallel import Floats, Indices, anywhere, predefined_comm, together
from ..user_input.text import folded
from ..user_input.validation import suggestion
from .annotations import Annotations
from .data import TENSOR_ORDER, Group, MeshData
from .topology import locate

_KINDS = ("points", "curves", "surfaces", "volumes")

BAND, LINEAR, QUADRATIC = 0, 1, 2
"""The orders of a cell's displacement. One in the band of a crack is linear, and stays so."""

_IMBALANCE = 0.002
"""The share by which a rank may have more cells than the mean. All ranks wait for that one, and
DOLFINx's default of 2.5% hardly shortens the borders between them."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh shared out over the ranks. `domain` is the DOLFINx mesh."""

    domain: dolfinx.mesh.Mesh
    groups: tuple[Group, ...] = ()
    notices: tuple[str, ...] = ()
    """What was changed on reading it."""
    annotations: Annotations = field(default_factory=Annotations)

    @property
    def comm(self) -> MPI.Comm:
        return predefined_comm(self.domain.comm)

    @property
    def dim(self) -> int:
        return int(self.domain.topology.dim)

    @property
    def cell_count(self) -> int:
        """The number of cells on all ranks."""
        return int(self.domain.topology.index_map(self.dim).size_global)

    @cached_property
    def orders(self) -> Indices:
        """The order of each local cell."""
        cells = self.domain.topology.index_map(self.dim)
        return np.full(cells.size_local + cells.num_ghosts, LINEAR, dtype=np.int8)


def find_groups(mesh: Mesh, key: str | int, *choices: range) -> list[Group]:
    """The groups with this name or number, from the first choice of dimensions that has any.

    A node set comes with the groups that it implies.
    """
    own = [group for group in mesh.groups if not group.implied]
    for dims in choices:
        if matches := _matching([group for group in own if group.dim in dims], key):
            break
    else:
        listed = ", ".join(map(describe, own)) or "none; use coordinates, as in { y = 0.0 }"
        wanted = " or ".join(_KINDS[dim] for dim in choices[0])
        near = suggestion(key, (g.name for g in own if g.name and g.dim in choices[0]))
        if "=" in str(key):
            near = ". A formula compares with ==, <= or >="
        if not near and not any(g.dim in choices[0] and g.dim > 0 for g in own):
            near = '. If the tags are in a second file, name it in [mesh]: tags = "facets.xdmf"'
        raise InputError(f"the mesh has no group {key!r} of {wanted}. Its groups: {listed}{near}")
    if len({group.name or (group.dim, group.number, group.tag_set) for group in matches}) > 1:
        raise InputError(f"group {key!r} is ambiguous: {', '.join(map(describe, matches))}")
    if not anywhere(mesh.comm, [len(group.members) for group in matches]):
        advice = mesh.annotations.advice_on_detached(matches[0].name)
        raise InputError(f"group {key!r} touches no cell of the mesh; {advice}")
    if stray := next((group.stray for group in matches if group.stray), None):
        raise InputError(
            f"group {key!r} does not follow the cells at ({', '.join(f'{c:g}' for c in stray)}), "
            "so a part of it would be left out; mesh it with the body, or use coordinates"
        )
    node_sets = {(g.name, g.number, g.tag_set) for g in matches if g.dim == 0}
    return matches + [
        g for g in mesh.groups if g.implied and (g.name, g.number, g.tag_set) in node_sets
    ]


def _matching(groups: list[Group], key: str | int) -> list[Group]:
    name = folded(str(key))
    tests: list[Callable[[Group], bool]] = [
        lambda group: key in (group.name, group.number),
        lambda group: folded(group.name or "") == name or str(group.number) == name,
        lambda group: folded(group.qualified_number or "") == name != "",
        # A set of an Abaqus part, without the name of its instance.
        lambda group: isinstance(key, str) and folded(group.name or "").endswith(f".{name}"),
    ]
    return next((found for test in tests if (found := list(filter(test, groups)))), [])


def describe(group: Group) -> str:
    number = f"number {group.number}, " if group.name and group.number is not None else ""
    alias = f"{group.qualified_number!r}, " if group.qualified_number and not group.name else ""
    return f"{group.label} ({number}{alias}{_KINDS[group.dim]})"


def distribute(comm: MPI.Comm, build: Callable[[], MeshData]) -> Mesh:
    """Call `build` on rank 0 and share its mesh out."""
    with together(comm):
        data = build() if comm.rank == 0 else None
    outline = comm.bcast(data and replace(data, points=data.points[:0], cells=data.cells[:0]))
    data = data or outline
    for notice in data.notices if comm.rank == 0 else ():
        warnings.warn(notice, Notice, stacklevel=3)
    cells = data.cells[:, TENSOR_ORDER.get(data.cell_type, slice(None))]
    domain = partitioned(comm, data.cell_type, cells, data.points)
    return Mesh(domain, _located_groups(domain, data.groups), data.notices, data.annotations)


def partitioned(
    comm: MPI.Comm,
    cell_type: str,
    cells: Indices,
    points: Floats,
    partitioner: Callable[..., object] | None = None,
) -> dolfinx.mesh.Mesh:
    """The domain whose cells and points are those of the ranks, one after the other."""
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(points.shape[1],)))
    return dolfinx.mesh.create_mesh(comm, cells, element, points, partitioner or _partitioner(comm))


def _located_groups(domain: dolfinx.mesh.Mesh, whole: Sequence[Group]) -> tuple[Group, ...]:
    """The groups of a whole mesh, which all ranks must have, as local entities of the domain."""
    groups = list(whole)
    for dim in sorted({group.dim for group in groups}):
        indices = [index for index, group in enumerate(groups) if group.dim == dim]
        wanted = [groups[index].members for index in indices]
        if dim == domain.topology.dim:
            table = np.asarray(domain.topology.original_cell_index)[:, None]
            wanted = [cells[:, None] for cells in wanted]
        else:
            table = entity_nodes(domain, dim)
        for index, found in zip(indices, locate(table, wanted), strict=True):
            groups[index] = replace(groups[index], members=np.unique(found[found >= 0]))
    return tuple(groups)


def _partitioner(comm: MPI.Comm) -> Callable[..., object] | None:
    if comm.size == 1 or not dolfinx.has_ptscotch:
        return None
    return dolfinx.mesh.create_cell_partitioner(
        dolfinx.graph.partitioner_scotch(_IMBALANCE),
        dolfinx.mesh.GhostMode.none,
        max_facet_to_cell_links=2,
    )


def entity_corners(domain: dolfinx.mesh.Mesh, dim: int) -> Indices:
    """For every local entity of a dimension, its corners as rows of `domain.geometry.x`."""
    topology = domain.topology
    topology.create_entities(dim)
    topology.create_connectivity(dim, topology.dim)
    index_map = topology.index_map(dim)
    entities = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    corners = len(basix.topology(domain.basix_cell())[dim][0])
    return np.asarray(dolfinx.mesh.entities_to_geometry(domain, dim, entities))[:, :corners]


def entity_nodes(domain: dolfinx.mesh.Mesh, dim: int) -> Indices:
    """The same corners, as numbered in the input mesh."""
    return np.asarray(domain.geometry.input_global_indices)[entity_corners(domain, dim)]

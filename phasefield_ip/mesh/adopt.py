"""Taking the user's own DOLFINx mesh."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np

from ..errors import InputError
from ..runtime.parallel import Floats, anywhere, largest, predefined_comm, together
from .annotations import Annotations
from .data import CORNERS, TENSOR_ORDER, Group, MeshData
from .edges import only_curved
from .mesh import Mesh, distribute, entity_corners
from .quality import oriented
from .raw import Block, RawGroup, RawMesh, side_block
from .tidy import TO_FIRST_ORDER, tidy
from .writer import collect


def from_dolfinx(domain: Any, *tags: Any, names: Mapping[str, int] | None = None) -> Mesh:
    """Use a DOLFINx mesh, with a group for each value of the given `MeshTags`.

    `names` gives values a name. What `dolfinx.io.gmsh` returns can be passed whole.
    """
    named = [(name, None, number) for name, number in (names or {}).items()]
    if hasattr(domain, "physical_groups"):
        named += [(name, group.dim, group.tag) for name, group in domain.physical_groups.items()]
        tags += (domain.cell_tags, domain.facet_tags, domain.ridge_tags, domain.peak_tags)
        domain = domain.mesh
    if not isinstance(domain, dolfinx.mesh.Mesh):
        raise InputError(f"mesh must be a mesh, as from read_mesh or specimen, not {domain!r}")
    cell_type = domain.topology.cell_name()
    if domain.topology.dim < 2 or cell_type not in CORNERS:
        raise InputError(f"{cell_type} cells are not supported")
    mesh = Mesh(domain, tuple(_groups(domain, [t for t in tags if t is not None], named)))
    geometry, comm = domain.geometry, mesh.comm
    plain = (geometry.cmaps[0].degree, geometry.dim, geometry.x.dtype) == (1, mesh.dim, np.float64)
    if not (numbered := _is_numbered(domain)) or not plain:
        index_map = domain.topology.index_map(mesh.dim)
        local = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        data = collect(mesh, None if numbered else index_map.local_to_global(local))
        edges = _curved_edges(domain)
        return distribute(comm, lambda: _converted(domain, data, edges, by_nodes=not numbered))
    cells = entity_corners(domain, mesh.dim)[:, TENSOR_ORDER.get(cell_type, slice(None))]
    with together(comm):
        if len(cells):
            oriented(
                geometry.x[:, : mesh.dim], cell_type, cells, domain.topology.original_cell_index
            )
    return mesh


def _groups(
    domain: dolfinx.mesh.Mesh, tags: list[Any], named: Sequence[tuple[str, int | None, int]]
) -> Iterator[Group]:
    names_of = defaultdict(list)
    for name, dim, number in named:
        names_of[number].append((name, dim))
    if not all(isinstance(marks, dolfinx.mesh.MeshTags) for marks in tags):
        raise InputError("tags must be MeshTags of DOLFINx")
    alike = Counter((marks.name, marks.dim) for marks in tags)
    for position, marks in enumerate(tags, start=1):
        if marks.topology is not domain.topology._cpp_object:
            raise InputError(
                f"the tags {marks.name!r} belong to another mesh; make them on this one"
            )
        # DOLFINx gives all tags the same name, unless the user sets one.
        title = marks.name if alike[marks.name, marks.dim] == 1 else f"{marks.name}{position}"
        order = np.argsort(marks.values, kind="stable")
        values, entities = marks.values[order], marks.indices[order]
        numbers = np.unique(
            np.concatenate(predefined_comm(domain.comm).allgather(np.unique(values)))
        )
        parts = np.split(entities, np.searchsorted(values, numbers))[1:]
        for number, members in zip(numbers.tolist(), parts, strict=True):
            labels: list[str | None] = [n for n, d in names_of[number] if d in (None, marks.dim)]
            for label in labels or [None]:
                yield Group(label, int(number), marks.dim, members, title)


def _is_numbered(domain: dolfinx.mesh.Mesh) -> bool:
    """Whether its cells and nodes have input numbers without gaps. A submesh has not."""
    comm, geometry = predefined_comm(domain.comm), domain.geometry
    try:
        numbered = len(domain.topology.original_cell_index) == len(geometry.dofmaps[0])
    except RuntimeError:
        numbered = False
    has_gaps = largest(comm, geometry.input_global_indices) >= geometry.index_map().size_global
    return not anywhere(comm, has_gaps or not numbered)


def _curved_edges(domain: dolfinx.mesh.Mesh) -> Floats | None:
    """The curved edges of a higher-order mesh, on rank 0."""
    if domain.geometry.cmaps[0].degree == 1:
        return None
    topology = domain.topology
    topology.create_entities(1)
    topology.create_connectivity(1, topology.dim)
    owned = np.arange(topology.index_map(1).size_local, dtype=np.int32)
    nodes = dolfinx.mesh.entities_to_geometry(domain, 1, owned)
    middle = 2 + (domain.geometry.cmaps[0].degree - 1) // 2
    parts = predefined_comm(domain.comm).gather(domain.geometry.x[nodes[:, [0, 1, middle]]])
    return None if parts is None else only_curved(np.concatenate(parts).astype(np.float64))


def _converted(
    domain: dolfinx.mesh.Mesh, data: MeshData | None, edges: Floats | None, by_nodes: bool
) -> MeshData:
    """With `by_nodes`, the cells come in the order of their nodes, whatever the rank count."""
    assert data is not None
    numbers = np.argsort(np.lexsort(np.sort(data.cells).T)) if by_nodes else None

    def block(group: Group) -> Block:
        if group.dim == data.dim:
            return Block(data.cell_type, data.cells[group.members])
        return side_block(group.members)

    cells = Block(data.cell_type, data.cells, numbers)
    groups = [RawGroup(g.name, g.number, [block(g)], g.tag_set) for g in data.groups]
    notices = [TO_FIRST_ORDER] if domain.geometry.cmaps[0].degree > 1 else []
    return tidy(RawMesh(data.points, [cells], groups, notices, Annotations(curved_edges=edges)))

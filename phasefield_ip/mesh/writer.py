"""Storing a mesh with its groups, so that a results folder can rerun its job."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..runtime.parallel import Floats, Indices
from .data import MIRRORED, TENSOR_ORDER, Group, MeshData
from .formats.gmsh_files import own_section
from .mesh import Mesh, entity_nodes
from .quality import is_mirrored
from .raw import in_space

_GMSH_TYPES = {(0, 1): 15, (1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}
"""gmsh's element types, by dimension and number of corners."""
_LARGEST_NUMBER = 2**30
"""The largest group number to keep. gmsh's have 32 bits, and unnumbered groups need some too."""
_LONGEST_NAME = 32
"""The most characters of a name. gmsh keeps 128 bytes, and a character may take four."""


def collect(mesh: Mesh, cell_ids: Indices | None = None) -> MeshData | None:
    """The whole mesh on rank 0, in the numbering of its input: the same for any rank count.

    `cell_ids` stand in for the input numbers of the local cells.
    """
    domain, comm = mesh.domain, mesh.comm
    if cell_ids is None:
        cell_ids = np.asarray(domain.topology.original_cell_index)
    nodes = {
        dim: entity_nodes(domain, dim) for dim in sorted({mesh.dim, *(g.dim for g in mesh.groups)})
    }
    members = [(cell_ids if g.dim == mesh.dim else nodes[g.dim])[g.members] for g in mesh.groups]
    geometry = domain.geometry
    own = (geometry.input_global_indices, geometry.x[:, : geometry.dim], cell_ids, nodes[mesh.dim])
    gathered = comm.gather((*own, *members))
    if gathered is None:
        return None
    node_ids, points, cell_ids, cells, *members = map(np.concatenate, zip(*gathered, strict=True))
    node_ids, first_node = np.unique(node_ids, return_index=True)
    cell_ids, first_cell = np.unique(cell_ids, return_index=True)
    groups = []
    for group, rows in zip(mesh.groups, members, strict=True):
        if group.dim == mesh.dim:
            rows = np.searchsorted(cell_ids, np.unique(rows))
        else:
            rows = np.searchsorted(node_ids, rows)
            rows = rows[:, TENSOR_ORDER["quadrilateral"]] if rows.shape[1] == 4 else rows
            rows = rows[np.unique(np.sort(rows, axis=1), axis=0, return_index=True)[1]]
        groups.append(replace(group, members=rows))
    cell_type = domain.topology.cell_name()
    cells = np.searchsorted(node_ids, cells[first_cell])
    corners = TENSOR_ORDER.get(cell_type, slice(None))
    return MeshData(
        points[first_node], cell_type, cells[:, corners], tuple(groups), (), mesh.annotations
    )


@dataclass(frozen=True)
class _Entity:
    """Elements of one dimension that are in the same physical groups."""

    numbers: Indices
    rows: Indices
    physicals: list[int] = field(default_factory=list)


def write_msh(path: Path, data: MeshData) -> None:
    """Write binary MSH 4.1, in which every cell has a positive volume.

    gmsh itself takes a time that grows with the square of the groups to make them.
    """
    mirrored = is_mirrored(data.points, data.cell_type, data.cells)
    cells = np.where(mirrored[:, None], data.cells[:, MIRRORED[data.cell_type]], data.cells)
    groups = [group for group in data.groups if group.dim == data.dim or len(group.members)]
    physicals = list(zip(groups, _physical_numbers(groups), strict=True))
    entities = _entities(cells, data.dim, physicals)
    names = [f'{g.dim} {n} "{name}"\n' for g, n in physicals if (name := _name(g, n))]
    points = in_space(data.points)
    sections = {
        "MeshFormat": b"4.1 1 8\n" + struct.pack("=i", 1),
        "PhysicalNames": f"{len(names)}\n{''.join(names)}".removesuffix("\n").encode(),
        "Entities": b"".join(_entity_table(entities, points)),
        "Nodes": struct.pack("=4Q3iQ", 1, len(points), 1, len(points), data.dim, 1, 0, len(points))
        + np.arange(1, len(points) + 1, dtype=np.uint64).tobytes()
        + points.tobytes(),
        "Elements": b"".join(_element_table(entities)),
    }
    content = [f"${n}\n".encode() + body + f"\n$End{n}\n".encode() for n, body in sections.items()]
    if mirrored.any():
        content.append(own_section("Mirrored", (np.flatnonzero(mirrored) + 1).tolist()))
    if (edges := data.annotations.curved_edges) is not None:
        content.append(own_section("Curves", edges.tolist()))
    if data.annotations.is_root:
        content.append(own_section("Root", ["inferred"] * data.annotations.inferred))
    labels = [[g.dim, n, g.name, g.number, g.tag_set, *[True] * g.implied] for g, n in physicals]
    content.append(own_section("Groups", labels))
    path.write_bytes(b"".join(content))


def _physical_numbers(groups: list[Group]) -> Iterator[int]:
    """Each group's own number, unless gmsh cannot hold it or another group has it."""
    spare = max([0, *(n for group in groups if (n := group.number or 0) < _LARGEST_NUMBER)])
    taken = set()
    for group in groups:
        number = group.number or 0
        if not 0 < number < _LARGEST_NUMBER or (group.dim, number) in taken:
            number = spare = spare + 1
        taken.add((group.dim, number))
        yield number


def _name(group: Group, number: int) -> str:
    # A group that has lost its number keeps it as its name.
    name = group.name or ("" if number == group.number else group.label)
    return re.sub(r'["\x00-\x1f]', " ", name)[:_LONGEST_NAME]


def _entities(cells: Indices, dim: int, physicals: list[tuple[Group, int]]) -> list[list[_Entity]]:
    """The entities of each dimension. Cells that belong to the same groups share one entity."""
    regions = [(group.members, number) for group, number in physicals if group.dim == dim]
    patterns, unused = np.zeros(len(cells), dtype=np.int64), 1
    for members, _ in regions:
        patterns[members] = unused + np.unique(patterns[members], return_inverse=True)[1]
        unused += len(members)
    _, entity_of, sizes = np.unique(patterns, return_inverse=True, return_counts=True)
    parts = np.split(np.argsort(entity_of, kind="stable"), np.cumsum(sizes)[:-1])
    entities: list[list[_Entity]] = [[], [], [], []]
    entities[dim] = [_Entity(part + 1, cells[part]) for part in parts]
    for members, number in regions:
        for index in np.unique(entity_of[members]):
            entities[dim][index].physicals.append(number)
    count = len(cells)
    for group, number in physicals:
        if group.dim < dim:
            numbers = count + 1 + np.arange(len(group.members))
            entities[group.dim].append(_Entity(numbers, group.members, [number]))
            count += len(numbers)
    return entities


def _entity_table(entities: list[list[_Entity]], points: Floats) -> Iterator[bytes]:
    yield struct.pack("=4Q", *map(len, entities))
    for dim, some in enumerate(entities):
        for tag, entity in enumerate(some, start=1):
            nodes, count = points[entity.rows.ravel()], len(entity.physicals)
            box = [*nodes.min(axis=0), *nodes.max(axis=0)] if dim else nodes[0]
            yield struct.pack(f"=i{len(box)}dQ{count}i", tag, *box, count, *entity.physicals)
            if dim:
                yield struct.pack("=Q", 0)  # the entities that bound it


def _element_table(entities: list[list[_Entity]]) -> Iterator[bytes]:
    sizes = [len(entity.rows) for some in entities for entity in some]
    yield struct.pack("=4Q", len(sizes), sum(sizes), 1, sum(sizes))
    for dim, some in enumerate(entities):
        for tag, entity in enumerate(some, start=1):
            kind = _GMSH_TYPES[dim, entity.rows.shape[1]]
            yield struct.pack("=3iQ", dim, tag, kind, len(entity.rows))
            yield np.column_stack([entity.numbers, entity.rows + 1]).astype(np.uint64).tobytes()

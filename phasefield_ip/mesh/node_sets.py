"""The edges, facets and cells that a node set stands for, so that new nodes on them join it."""

from dataclasses import replace
from itertools import combinations, count

import numpy as np
from scipy.sparse import csr_array

from ..runtime.parallel import Indices, Mask
from .data import Group, MeshData
from .raw import row_keys

_MOSTLY = 0.75
"""A set is a region if whole cells hold more than this share of its nodes. A line or a surface
covers a cell only here and there, where it bends."""
_SMOOTH = 0.45
"""The cosine of the largest turn within one surface: a little over the 60° of a coarse cylinder."""


def with_companions(mesh: MeshData) -> MeshData:
    """A simplex mesh with companion groups for its node sets, unless it has them already."""
    if any(group.companion for group in mesh.groups):
        return mesh
    # A numbered group of one or two nodes is a gmsh Physical Point, which means just those.
    sets = [g for g in mesh.groups if g.dim == 0 and (g.number is None or len(g.members) > 2)]
    if not sets:
        return mesh
    facets, counts = _parts(mesh.cells, mesh.dim)
    cells_at, facets_at = (_at_nodes(rows, len(mesh.points)) for rows in (mesh.cells, facets))
    added = []
    for group in (group for group in sets if len(group.members) > 1):
        cells, near = (np.unique(at[group.members.ravel()].indices) for at in (cells_at, facets_at))
        added += _companions(mesh, group, cells, facets[near], counts[near] == 1)
    return replace(mesh, groups=(*mesh.groups, *added))


def _at_nodes(simplices: Indices, nodes: int) -> csr_array:
    """A row for each node, with an entry for each simplex that has it."""
    owners = np.repeat(np.arange(len(simplices)), simplices.shape[1])
    entries = np.ones(simplices.size, dtype=bool), (simplices.ravel(), owners)
    return csr_array(entries, shape=(nodes, len(simplices)))


def _companions(
    mesh: MeshData, group: Group, near: Indices, facets: Indices, outer: Mask
) -> list[Group]:
    """The cells `near` and the `facets` are those that have a node of the set."""
    in_set = np.zeros(len(mesh.points), dtype=bool)
    in_set[group.members] = True
    covered_cells = near[in_set[mesh.cells[near]].all(axis=1)].astype(np.int64)
    cells = mesh.cells[covered_cells]
    has_inner_node = not np.isin(group.members, facets[outer]).all()
    is_region = in_set.all() or (
        has_inner_node and len(np.unique(cells)) > _MOSTLY * np.count_nonzero(in_set)
    )
    members: dict[int, Indices] = {mesh.dim: covered_cells} if is_region else {}
    loose = in_set.copy()
    loose[cells if is_region else []] = False

    covered = in_set[facets].all(axis=1)
    facets, outer = facets[covered], outer[covered]
    if not is_region or loose.any():
        on_surface = _without_lone_triangles(mesh, facets[outer], in_set)
        loose[on_surface] = False
        inner = facets[~outer]
        inner = _without_chords(mesh, inner[loose[inner].any(axis=1)], cells)
        inner = _without_lone_triangles(mesh, inner, in_set)
        loose[inner] = False
        members[mesh.dim - 1] = np.vstack([on_surface, inner])
    if mesh.dim == 3 and loose.any():
        edges = _parts(mesh.cells[near[loose[mesh.cells[near]].any(axis=1)]], 2)[0]
        edges = edges[in_set[edges].all(axis=1) & loose[edges].any(axis=1)]
        members[1] = _without_chords(mesh, edges, facets)
    return [
        replace(group, dim=dim, members=rows, companion=True)
        for dim, rows in members.items()
        if len(rows)
    ]


def _sides(simplices: Indices, width: int) -> Indices:
    """For each simplex, all its sides with this many corners."""
    return simplices[:, list(combinations(range(simplices.shape[1]), width))]


def _parts(simplices: Indices, width: int) -> tuple[Indices, Indices]:
    """The distinct sides with this many corners, and how many of the simplices have each."""
    sides = np.sort(_sides(simplices, width).reshape(-1, width), axis=1)
    _, first, counts = np.unique(row_keys(sides), return_index=True, return_counts=True)
    return sides[first], counts


def _without_chords(mesh: MeshData, entities: Indices, covered: Indices) -> Indices:
    """Where a set bends, it covers a simplex whose largest side cuts across the corner."""
    sides = _sides(covered, entities.shape[1])
    spans = mesh.points[sides[:, :, 1:]] - mesh.points[sides[:, :, :1]]
    largest = np.linalg.det(spans @ spans.swapaxes(2, 3)).argmax(axis=1)
    return entities[~np.isin(row_keys(entities), row_keys(sides[np.arange(len(sides)), largest]))]


def _without_lone_triangles(mesh: MeshData, facets: Indices, in_set: Mask) -> Indices:
    """A triangle that continues no other only fills a corner where the set's border bends."""
    if mesh.dim == 2 or np.count_nonzero(in_set) == 3:
        return facets
    corners = mesh.points[facets]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    keys = row_keys(_sides(facets, 2).reshape(-1, 2))
    order, neighbours = np.argsort(keys), [np.empty((0, 2), dtype=np.int64)]
    # More than two triangles can share an edge.
    for gap in count(1):
        if not (shared := keys[order[gap:]] == keys[order[:-gap]]).any():
            break
        neighbours.append(np.column_stack([order[:-gap], order[gap:]])[shared] // 3)
    pairs = np.vstack(neighbours)
    smooth = np.abs(normals[pairs].prod(axis=1).sum(axis=1)) > _SMOOTH
    return facets[np.unique(pairs[smooth])]

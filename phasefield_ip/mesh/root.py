"""The mesh that adaptivity starts from: triangles or tetrahedra, with groups that can grow.

A node set implies the edges, facets or cells that it covers, so that new nodes on them join it.
"""

from dataclasses import replace

import numpy as np

from ..runtime.parallel import Indices, Mask
from .cutting import cut_as_numbered
from .data import SIMPLEX, Group, MeshData
from .topology import distinct, equal_pairs, incidence, is_among, simplex_sides

_CUT = {
    "quadrilateral": "adaptivity refines triangles, so each quadrilateral was cut in two",
    "hexahedron": "adaptivity refines tetrahedra, so each hexahedron was cut in six",
}
_MOSTLY = 0.75
"""The share of a set's nodes that whole cells must hold for it to be a region. A line or a surface
covers a cell only here and there, where it bends."""
_SMOOTH = 0.45
"""The cosine of the largest turn within one surface: a little over the 60° of a coarse cylinder."""


def root_mesh(data: MeshData) -> MeshData:
    """The same body in simplices. Its notices tell only of what was changed here."""
    data = replace(data, notices=())
    if data.cell_type in SIMPLEX:
        data = replace(cut_as_numbered(data), notices=(_CUT[data.cell_type],))
    return _with_implied_groups(data)


def _with_implied_groups(mesh: MeshData) -> MeshData:
    """A simplex mesh with the groups that its node sets imply, unless it has them already."""
    if any(group.implied for group in mesh.groups):
        return mesh
    # A numbered group of one or two nodes is a gmsh Physical Point, which means just those.
    sets = [g for g in mesh.groups if g.dim == 0 and (g.number is None or len(g.members) > 2)]
    if not sets:
        return mesh
    facets, counts = _distinct_sides(mesh.cells, mesh.dim)
    cells_at, facets_at = (incidence(rows, len(mesh.points)) for rows in (mesh.cells, facets))
    added = []
    for group in (group for group in sets if len(group.members) > 1):
        cells, near = (np.unique(at[group.members.ravel()].indices) for at in (cells_at, facets_at))
        added += _implied(mesh, group, cells, facets[near], counts[near] == 1)
    return replace(mesh, groups=(*mesh.groups, *added))


def _implied(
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
    uncovered = in_set.copy()
    uncovered[cells if is_region else []] = False

    inside = in_set[facets].all(axis=1)
    facets, outer = facets[inside], outer[inside]
    if not is_region or uncovered.any():
        on_surface = _without_lone_triangles(mesh, facets[outer], in_set)
        uncovered[on_surface] = False
        inner = facets[~outer]
        inner = _without_chords(mesh, inner[uncovered[inner].any(axis=1)], cells)
        inner = _without_lone_triangles(mesh, inner, in_set)
        uncovered[inner] = False
        members[mesh.dim - 1] = np.vstack([on_surface, inner])
    if mesh.dim == 3 and uncovered.any():
        edges = _distinct_sides(mesh.cells[near[uncovered[mesh.cells[near]].any(axis=1)]], 2)[0]
        edges = edges[in_set[edges].all(axis=1) & uncovered[edges].any(axis=1)]
        members[1] = _without_chords(mesh, edges, facets)
    return [
        replace(group, dim=dim, members=rows, implied=True)
        for dim, rows in members.items()
        if len(rows)
    ]


def _distinct_sides(simplices: Indices, width: int) -> tuple[Indices, Indices]:
    """The distinct sides with this many corners, and how many of the simplices have each."""
    sides = np.sort(simplex_sides(simplices, width).reshape(-1, width), axis=1)
    first, counts = distinct(sides)
    return sides[first], counts


def _without_chords(mesh: MeshData, entities: Indices, covered: Indices) -> Indices:
    """Where a set bends, it covers a simplex whose largest side cuts across the corner."""
    sides = simplex_sides(covered, entities.shape[1])
    spans = mesh.points[sides[:, :, 1:]] - mesh.points[sides[:, :, :1]]
    largest = np.linalg.det(spans @ spans.swapaxes(2, 3)).argmax(axis=1)
    return entities[~is_among(entities, sides[np.arange(len(sides)), largest])]


def _without_lone_triangles(mesh: MeshData, facets: Indices, in_set: Mask) -> Indices:
    """A triangle that continues no other only fills a corner where the set's border bends."""
    if mesh.dim == 2 or np.count_nonzero(in_set) == 3:
        return facets
    corners = mesh.points[facets]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    pairs = equal_pairs(simplex_sides(facets, 2).reshape(-1, 2)) // 3
    smooth = np.abs(normals[pairs].prod(axis=1).sum(axis=1)) > _SMOOTH
    return facets[np.unique(pairs[smooth])]

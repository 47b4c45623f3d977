"""The mesh that adaptivity starts from: triangles or tetrahedra, with groups that can grow.

A node set implies the edges, facets or cells that it covers, so that new nodes on them join it.
"""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..runtime.parallel import Floats, Indices, Mask
from .data import FACES, SIMPLEX, Group, MeshData
from .edges import arc_offsets, find_curves, only_curved
from .quality import from_lowest, oriented, split_into_triangles
from .topology import distinct, equal_pairs, incidence, is_among, simplex_sides

_MOSTLY = 0.75
"""The share of a set's nodes that whole cells must hold for it to be a region. A line or a surface
covers a cell only here and there, where it bends."""
_SMOOTH = 0.45
"""The cosine of the largest turn within one surface: a little over the 60° of a coarse cylinder."""


def root_mesh(data: MeshData) -> MeshData:
    """The same body in simplices. Its notices tell only of what was changed here."""
    data = replace(data, notices=())
    return _with_implied_groups(_in_simplices(data) if data.cell_type in SIMPLEX else data)


def _in_simplices(data: MeshData) -> MeshData:
    parents: Indices
    if data.dim == 2:
        cells = split_into_triangles(data.points, data.cells)
        parents = np.tile(np.arange(len(data.cells)), 2)
        notice = "adaptivity refines triangles, so each quadrilateral was cut in two"
    else:
        cells, parents = _split_into_tetrahedra(data.cells)
        try:
            cells = oriented(data.points, "tetrahedron", cells, parents + 1)
        except InputError as error:
            raise InputError(
                "adaptivity cuts hexahedra into tetrahedra, but some are too distorted for that; "
                f"mesh the body with tetrahedra. After cutting, {error}"
            ) from None
        if (edges := data.annotations.curved_edges) is not None and len(edges):
            edges = np.concatenate([edges, _curved_diagonals(data, edges)])
            data = replace(data, annotations=replace(data.annotations, curved_edges=edges))
        notice = "adaptivity refines tetrahedra, so each hexahedron was cut in six"

    def cut(group: Group) -> Group:
        if group.dim == data.dim:
            return replace(group, members=np.flatnonzero(np.isin(parents, group.members)))
        if group.dim == 2:
            return replace(group, members=_halves(group.members).reshape(-1, 3))
        return group

    groups = tuple(map(cut, data.groups))
    return replace(
        data, cell_type=SIMPLEX[data.cell_type], cells=cells, groups=groups, notices=(notice,)
    )


def _halves(faces: Indices) -> Indices:
    """Cut from the lowest corner, so that the cells on both sides of a face agree."""
    return from_lowest(faces)[:, [[0, 1, 2], [0, 2, 3]]]


def _curved_diagonals(data: MeshData, edges: Floats) -> Floats:
    """The diagonals of faces with a curved edge, lifted to the height of the face's centre.

    That centre is the Coons patch's: the mean of the corners plus half the sum of the bulges.
    """
    faces = from_lowest(data.cells[:, FACES["hexahedron"]].reshape(-1, 4))
    faces = faces[distinct(faces)[0]]
    found, sides = find_curves(edges, data.points, faces[:, FACES["quadrilateral"]])
    bulges = np.zeros((*found.shape, 3))
    bulges[found] = arc_offsets(sides, np.zeros(len(sides))) / 4
    curved = found.any(axis=1)
    corners = data.points[faces[curved]]
    centres = corners.mean(axis=1) + bulges[curved].sum(axis=1) / 2
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    middles = corners[:, ::2].mean(axis=1)
    middles += normals * ((centres - middles) * normals).sum(axis=1, keepdims=True)
    diagonals = only_curved(np.concatenate([corners[:, ::2], middles[:, None]], axis=1))
    return edges[:0] if diagonals is None else diagonals


def _split_into_tetrahedra(hexahedra: Indices) -> tuple[Indices, Indices]:
    """Cones from each cell's lowest corner to the three faces opposite, and their parents."""
    apexes, faces = hexahedra.min(axis=1), hexahedra[:, FACES["hexahedron"]]
    bases = _halves(faces[(faces != apexes[:, None, None]).all(axis=2)]).reshape(-1, 3)
    parents = np.repeat(np.arange(len(hexahedra)), 6)
    return np.column_stack([bases, apexes[parents]]), parents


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

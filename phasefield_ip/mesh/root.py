"""The mesh that adaptivity starts from: triangles or tetrahedra, with groups that can grow."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..runtime.parallel import Floats, Indices
from .data import FACES, SIMPLEX, Group, MeshData
from .edges import arc_offsets, find_curves, only_curved
from .node_sets import with_implied_groups
from .quality import from_lowest, oriented, split_into_triangles
from .topology import distinct


def root_mesh(data: MeshData) -> MeshData:
    """The same body in simplices. Its notices tell only of what was changed here."""
    data = replace(data, notices=())
    return with_implied_groups(_in_simplices(data) if data.cell_type in SIMPLEX else data)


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

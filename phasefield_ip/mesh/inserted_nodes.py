"""Putting a node of a simplex mesh at a given point, by cutting the cells that hold it."""

from dataclasses import replace

import numpy as np

from ..runtime.parallel import Floats, Indices
from .curved import CurvedGeometry
from .data import Group, MeshData
from .edges import only_curved

_ITERATIONS = 60
"""The steps that invert the map of a curved cell. Each shrinks the error by about its turn."""


def with_node_at(mesh: MeshData, point: Floats, margin: float) -> MeshData:
    """The mesh as it is if a node is within `margin` already, or if the point is off the body.

    A point on a slit gets a node on each face.
    """
    if (np.abs(mesh.points - point) <= margin).all(axis=1).any():
        return mesh
    nodes = len(mesh.points)
    while found := _holder(mesh, point, margin, nodes):
        mesh = _cut(mesh, *found)
    return mesh


def _holder(
    mesh: MeshData, point: Floats, margin: float, nodes: int
) -> tuple[CurvedGeometry, Indices, Floats] | None:
    """The corners of the edge, face or cell that holds the point, and its weights on them.

    Only cells of the first `nodes` nodes count.
    """
    geometry, corners = CurvedGeometry(mesh), mesh.points[mesh.cells]
    low, high = corners.min(axis=1), corners.max(axis=1)
    # An arc bulges by at most half its chord.
    reach = np.linalg.norm(high - low, axis=1, keepdims=True) / 2
    near = ((low - reach <= point) & (point <= high + reach)).all(axis=1)
    cells = np.flatnonzero(near & (mesh.cells < nodes).all(axis=1))
    corners = corners[cells]
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    gradients = np.concatenate([-inverses.sum(axis=2, keepdims=True), inverses], axis=2)
    weights = np.full((len(cells), mesh.dim + 1), 1 / (mesh.dim + 1))

    def misses() -> Floats:
        return point - geometry.placed(np.einsum("cn,cni->ci", weights, corners), cells)

    for _ in range(_ITERATIONS):
        weights = (weights + np.einsum("ci,cin->cn", misses(), gradients)).clip(0)
        weights /= weights.sum(axis=1, keepdims=True)
    # A point within the margin of a face is on it, and leaves no sliver.
    weights[weights < margin * np.linalg.norm(gradients, axis=1)] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    holding = (np.abs(misses()) <= margin).all(axis=1) & (np.count_nonzero(weights, axis=1) > 1)
    if not holding.any():
        return None
    first = holding.argmax()
    on = weights[first] > 0
    return geometry, mesh.cells[cells[first], on], weights[first, on]


def _cut(mesh: MeshData, geometry: CurvedGeometry, holder: Indices, weights: Floats) -> MeshData:
    new = len(mesh.points)

    def pieces(rows: Indices) -> tuple[Indices, Indices]:
        """A simplex with all of the holder's corners gives one piece for each of them."""
        cut = np.isin(rows, holder).sum(axis=1) == len(holder)
        parts = [rows[~cut], *(np.where(rows[cut] == old, new, rows[cut]) for old in holder)]
        parents = [np.flatnonzero(~cut), np.tile(np.flatnonzero(cut), len(holder))]
        return np.vstack(parts), np.concatenate(parents)

    def divided(group: Group) -> Group:
        if group.dim == mesh.dim:
            return replace(group, members=np.flatnonzero(np.isin(parents, group.members)))
        return replace(group, members=pieces(group.members)[0])

    cells, parents = pieces(mesh.cells)
    around = np.unique(parents[(cells == new).any(axis=1)])
    neighbours, first = np.unique(mesh.cells[around], return_index=True)
    straight, ends = weights @ mesh.points[holder], mesh.points[neighbours]
    point = geometry.placed(straight[None], around[:1])
    annotations = mesh.annotations
    if (edges := annotations.curved_edges) is not None:
        middles = geometry.placed((straight + ends) / 2, around[first // (mesh.dim + 1)])
        added = only_curved(np.stack([np.broadcast_to(point, ends.shape), ends, middles], axis=1))
        edges = edges if added is None else np.concatenate([edges, added])
        annotations = replace(annotations, curved_edges=edges)
    points, groups = np.vstack([mesh.points, point]), tuple(map(divided, mesh.groups))
    return replace(mesh, points=points, cells=cells, groups=groups, annotations=annotations)

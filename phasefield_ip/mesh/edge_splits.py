"""Halving chosen edges of a simplex mesh, and no others."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ..runtime.parallel import Floats, Indices
from .data import Group, MeshData
from .topology import simplex_sides


def edge_keys(pairs: Indices) -> Indices:
    """One number for each pair of nodes, whatever their order."""
    one, other = pairs[..., 0].astype(np.int64), pairs[..., 1].astype(np.int64)
    return np.asarray(np.minimum(one, other) << 32 | np.maximum(one, other))


def edge_numbers(simplices: Indices, edges: Indices) -> tuple[Indices, Indices]:
    """The simplices that may have some of the `edges`, and the row of each edge there, or −1."""
    rows = np.flatnonzero(np.isin(simplices, edges).sum(axis=1) > 1)
    keys, wanted = edge_keys(simplex_sides(simplices[rows], 2)), edge_keys(edges)
    order = np.argsort(wanted)
    found = order[np.searchsorted(wanted, keys, sorter=order) % len(order)]
    return rows, np.where(wanted[found] == keys, found, -1)


def apart(cells: Indices, edges: Indices, urgency: Floats) -> Indices:
    """Some of the edges, of which no cell has two. The more urgent are preferred."""
    edges = edges[np.argsort(-urgency, kind="stable")]
    edges = edges[np.sort(np.unique(edge_keys(edges), return_index=True)[1])]
    numbers = edge_numbers(cells, edges)[1]
    first = np.where(numbers < 0, len(edges), numbers).min(axis=1, keepdims=True)
    return np.delete(edges, numbers[numbers > first], axis=0)


def halves(simplices: Indices, edges: Indices, first_node: int) -> tuple[Indices, Indices]:
    """The pieces of simplices that have at most one of the `edges` each, and their parents.

    The edges' new nodes are numbered from `first_node`. A simplex keeps its row for one half.
    """
    rows, numbers = edge_numbers(simplices, edges)
    some, sides = np.nonzero(numbers >= 0)
    ends = np.array(list(combinations(range(simplices.shape[1]), 2)))[sides]
    parents = np.concatenate([np.arange(len(simplices)), rows[some]])
    pieces = simplices[parents]
    pieces[rows[some], ends[:, 0]] = middles = first_node + numbers[some, sides]
    pieces[np.arange(len(simplices), len(pieces)), ends[:, 1]] = middles
    return pieces, parents


def with_edges_halved(mesh: MeshData, edges: Indices) -> tuple[MeshData, Indices]:
    """The mesh with a node in the middle of each edge, and the parent of each cell.

    No cell may have two of the edges.
    """
    cells, parents = halves(mesh.cells, edges, len(mesh.points))

    def divided(group: Group) -> Group:
        if group.dim == mesh.dim:
            return replace(group, members=np.flatnonzero(np.isin(parents, group.members)))
        if not group.dim or not len(group.members):
            return group
        return replace(group, members=halves(group.members, edges, len(mesh.points))[0])

    points = np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])
    groups = tuple(map(divided, mesh.groups))
    return replace(mesh, points=points, cells=cells, groups=groups), parents

"""Searching tables whose rows are the nodes of edges, faces or cells, in any order."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array, csr_array, triu
from scipy.sparse.csgraph import connected_components

from ..runtime.parallel import Floats, Indices, Mask


def row_keys(rows: Indices) -> np.ndarray:
    """One comparable value for each row, whatever the order of its nodes."""
    ordered = np.ascontiguousarray(np.sort(rows, axis=1), dtype=np.int64)
    return ordered.view(f"V{8 * rows.shape[1]}").ravel()


def distinct(rows: Indices) -> tuple[Indices, Indices]:
    """The index of the first row of each set of nodes, and how many rows have that set."""
    return np.unique(row_keys(rows), return_index=True, return_counts=True)[1:]


def is_among(rows: Indices, others: Indices) -> Mask:
    """Which rows have the same nodes as one of the others."""
    found = np.isin(rows, others).all(axis=1) & (rows.shape[1] == others.shape[1])
    if found.any():
        found[found] = np.isin(row_keys(rows[found]), row_keys(others))
    return np.asarray(found)


def locate(table: Indices, wanted: Sequence[Indices]) -> list[Indices]:
    """For each row of each array, the row of `table` that has the same nodes, or -1."""
    rows = np.vstack(wanted)
    candidates = np.flatnonzero(np.isin(table, rows).all(axis=1))
    keys = row_keys(np.vstack([table[candidates], rows]))
    _, first, key_of = np.unique(keys, return_index=True, return_inverse=True)
    found = np.append(candidates, np.full(len(rows), -1))[first[key_of[len(candidates) :]]]
    return np.split(found, np.cumsum([len(some) for some in wanted[:-1]], dtype=np.int64))


def repeats_a_node(rows: Indices) -> Mask:
    return np.asarray((np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1))


def simplex_sides(simplices: Indices, corners: int) -> Indices:
    """The sides with this many corners, indexed by simplex, side and corner."""
    return simplices[:, list(combinations(range(simplices.shape[1]), corners))]


def incidence(rows: Indices, nodes: int) -> csr_array:
    """The matrix that has an entry (n, i) if row i has node n."""
    entries = rows.ravel(), np.repeat(np.arange(len(rows)), rows.shape[1])
    return csr_array((np.ones(rows.size, dtype=bool), entries), shape=(nodes, len(rows)))


def equal_pairs(rows: Indices) -> Indices:
    """The indices of every two rows that have the same nodes."""
    sets = incidence(np.unique(row_keys(rows), return_inverse=True)[1][:, None], len(rows))
    return np.column_stack(triu(sets.T @ sets, k=1).nonzero())


def components(rows: Indices, count: int) -> Indices:
    """For each of `count` nodes, its connected component, numbered from 0.

    Each row joins its nodes. It may be a pair, or a whole cell.
    """
    links = np.repeat(rows[:, 0], rows.shape[1]), rows.ravel()
    graph = coo_array((np.ones(rows.size, dtype=bool), links), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def shortest_edges(points: Floats, cells: Iterable[tuple[Indices, Indices]]) -> Floats:
    """For each node, about the shortest edge of its cells, given by their corners and all nodes."""
    shortest = np.full(len(points), np.inf)
    for corners, nodes in cells:
        lengths = np.linalg.norm(points[corners] - points[np.roll(corners, 1, axis=1)], axis=2)
        of_cells = lengths.min(axis=1, keepdims=True, initial=np.inf, where=lengths > 0)
        np.minimum.at(shortest, nodes, of_cells)
    return shortest

"""Cells that were meant to meet along a facet, and do not: hanging nodes, or crossed diagonals.

Both sides of such a facet are outer ones, as on a slit. But the lips of a slit have corners of
their own, while here the cells are pinned together at the corners.
"""

import numpy as np

from ..mesh.topology import components, incidence
from ..runtime.parallel import Floats, Indices, Mask

_SLIVER = 0.1
"""The widest gap, in radians, that a hanging node on a curved interface leaves."""
_CLOSED = 1e-3
"""The angle, in radians, of a closed gap. On a usable mesh, a cusp of round parts is wider."""


def mismatched_facets(numbers: Indices, corners: Floats, inside: Floats) -> Mask:
    """Which outer facets are mismatched, given their cyclic corners and a point in their cells.

    One is mismatched if other cells lie against it and share all its corners. It is also if they
    lie against it with other facets, and share a lone node with it that joins nothing else.
    """
    width = numbers.shape[1]
    normals, bisectors, half_angles = _sectors(corners, inside)
    nodes = numbers.ravel()
    at_node = incidence(nodes[:, None], nodes.max() + 1)
    own, other = (at_node.T @ at_node).nonzero()
    gaps = np.linalg.norm(normals[own] + normals[other], axis=1)
    own, other, gaps = (values[gaps < _SLIVER] for values in (own, other, gaps))
    turns = _angles(bisectors[own], bisectors[other])
    against = turns <= half_angles[other] + (_SLIVER if width == 2 else _CLOSED + gaps)
    own, other, gaps = own[against], other[against], gaps[against]

    covered = np.zeros(nodes.size, dtype=bool)
    covered[own] = True
    mismatched = covered.reshape(-1, width).all(axis=1)
    centres = corners.mean(axis=1)
    sizes = np.linalg.norm(corners[:, 0] - centres, axis=1)
    offsets = np.linalg.norm(centres[own // width] - centres[other // width], axis=1)
    unequal = own[(gaps < _CLOSED) & (offsets > _SLIVER**2 * sizes[own // width])]
    if len(unequal):
        mismatched[unequal[np.isin(nodes[unequal], _lone_nodes(numbers))] // width] = True
    return np.asarray(mismatched)


def _sectors(corners: Floats, inside: Floats) -> tuple[Floats, Floats, Floats]:
    """At each corner of each facet: the outward normal, and the facet's bisector and half angle."""
    ahead, behind = (_unit(np.roll(corners, shift, axis=1) - corners) for shift in (-1, 1))
    normals = ahead[..., ::-1] * [1, -1] if corners.shape[2] == 2 else np.cross(ahead, behind)
    outward = np.sign((normals * (corners - inside[:, None])).sum(axis=2, keepdims=True))
    normals, ahead, behind = (
        vectors.reshape(-1, corners.shape[2]) for vectors in (normals * outward, ahead, behind)
    )
    return _unit(normals), _unit(ahead + behind), _angles(ahead, behind) / 2


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    # A straight corner has no normal, and NaN lies against nothing.
    return np.asarray(vectors / np.where(lengths > 0, lengths, np.nan))


def _angles(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.arccos(np.clip((first * second).sum(axis=-1), -1, 1)))


def _lone_nodes(numbers: Indices) -> Indices:
    """The nodes at which the surface touches itself. The tip of a slit is not one."""
    if numbers.shape[1] == 2:
        return np.flatnonzero(np.bincount(numbers.ravel()) > 2)
    # Round an ordinary node, the facets form one ring, with two at each edge.
    count = int(numbers.max()) + 1
    edges = np.array([numbers * count + np.roll(numbers, shift, axis=1) for shift in (-1, 1)])
    keys, ends, uses = np.unique(edges.ravel(), return_inverse=True, return_counts=True)
    firsts = np.unique(components(ends.reshape(2, -1).T, len(keys)), return_index=True)[1]
    several_rings = np.flatnonzero(np.bincount(keys[firsts] // count) > 1)
    return np.union1d(several_rings, keys[uses > 2] // count)

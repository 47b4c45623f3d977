"""The arcs for which the sides of a polygon stand, in a plane or in space.

Each node has the curvature of the circle through it and its two neighbours. A node lies within a
curve if it turns gently, between sides of like lengths, and a neighbour does so with a like
curvature. A side takes the curvature of such ends, and more of the one that fits its neighbour
better, as in the weighted schemes of Liu, Osher and Chan (1994). So a circle comes back exactly,
up to the node where it meets a straight line or another circle.
"""

import numpy as np

from ..runtime.parallel import Floats, Indices
from .surfaces import unit
from .topology import components, equal_pairs

FLAT, SHARP = np.radians(0.25), np.radians(42)
"""The turns of a faceted curve. A smaller one may be round-off in a file. An octagon and a chamfer
turn by 45°, and may be meant as they are."""
_LIKE_LENGTHS = 2.5
"""The largest ratio of two sides that follow each other in a curve. Meshers grade more slowly."""
_LIKE_CURVATURES = 0.6
"""The largest difference of two neighbours' curvatures, as a share of the larger one."""
_EXACT = 0.01
"""The same share for nodes that lie on one circle, with room for the digits of a file."""
_IN_A_ROW = 4
"""The fewest nodes of a curve that is no circle. A jagged border has fewer, by chance."""


def polygon_sagittas(points: Floats, sides: Indices) -> Floats:
    """The vector from the middle of each side to its arc, which is zero for a straight one."""
    # The arrays have an entry for each end of each side.
    nodes, ends = sides.ravel(), np.arange(sides.size)
    far, chords = ends ^ 1, points[sides[:, ::-1].ravel()] - points[nodes]
    lengths, ways = np.linalg.norm(chords, axis=1), unit(chords)
    mates = _continuations(nodes, ways)
    turns = 2 * np.arcsin((np.linalg.norm(ways + ways[mates], axis=1) / 2).clip(0, 1))
    bends = 2 * np.sin(turns) / np.maximum(np.linalg.norm(chords - chords[mates], axis=1), lengths)
    curvatures = bends[:, None] * unit(ways + ways[mates])

    def across(vectors: Floats) -> Floats:
        return unit(vectors - (vectors * ways).sum(axis=1, keepdims=True) * ways)

    inward = across(curvatures)
    curvatures = bends[:, None] * inward
    gentle = (turns > FLAT) & (turns < SHARP)
    # A side is straight if it runs on straight, or if the circle before it is tangent to it.
    circle_turns = np.arcsin((bends[far] * lengths / 2).clip(0, 1))
    tangent = gentle & (gentle[far] & (np.abs(circle_turns - turns) < _EXACT * turns))[mates]
    straight = (turns <= FLAT) | tangent
    straight |= straight[far]
    inner = gentle & ~straight & ~straight[mates]
    inner &= np.maximum(lengths / lengths[mates], lengths[mates] / lengths) < _LIKE_LENGTHS

    both = inner & inner[far]
    misfits = np.full(len(ends), np.inf)
    differences = np.linalg.norm(curvatures - curvatures[far], axis=1)
    misfits[both] = differences[both] / np.maximum(bends, bends[far])[both]
    curves = components(
        np.vstack(
            [
                np.column_stack([ends, far])[misfits < _LIKE_CURVATURES],
                np.column_stack([ends, mates]),
            ]
        ),
        len(ends),
    )
    long = np.bincount(curves)[curves] >= 2 * _IN_A_ROW
    inner &= long | np.isin(curves, curves[misfits < _EXACT])
    weights = inner / (np.minimum(misfits, misfits[mates]) + _EXACT**2) ** 2
    totals = weights + weights[far]
    shares = np.divide(weights, totals, out=np.zeros(len(ends)), where=totals > 0)
    mean = (shares[:, None] * curvatures).reshape(-1, 2, points.shape[1]).sum(axis=1)
    half_turns = np.arcsin((np.linalg.norm(mean, axis=1) * lengths[::2] / 2).clip(0, 1))
    return np.asarray(-(lengths[::2] / 2 * np.tan(half_turns / 2))[:, None] * unit(mean))


def _continuations(nodes: Indices, ways: Floats) -> Indices:
    """For each end, the one at its node that goes on most nearly straight, or else itself."""
    pairs = equal_pairs(nodes[:, None]) if len(nodes) else np.empty((0, 2), dtype=np.int64)
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    pairs = pairs[np.argsort(ways[pairs].prod(axis=1).sum(axis=1), kind="stable")]
    ends = np.arange(len(nodes))
    best = ends.copy()
    having, first = np.unique(pairs[:, 0], return_index=True)
    best[having] = pairs[first, 1]
    return np.where(best[best] == ends, best, ends)

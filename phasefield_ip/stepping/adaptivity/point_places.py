"""Nodes for the conditions that are given at a point, which a coarse mesh seldom has."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ...fem.places import TOLERANCE
from ...mesh.data import MeshData
from ...mesh.inserted_nodes import with_node_at
from ...problem.boundaries import Boundary
from ...problem.places import AXES, Place
from ...runtime.parallel import Floats


def with_nodes_for(root: MeshData, boundaries: Iterable[Boundary]) -> MeshData:
    margin = TOLERANCE * float(np.ptp(root.points, axis=0).max())
    for entry in boundaries:
        for point in _points(entry.on, root.dim):
            root = with_node_at(root, point, margin)
    return root


def _points(place: Place | None, dim: int) -> Iterator[Floats]:
    if isinstance(place, Mapping):
        if set(place) == set(AXES[:dim]) and not any(np.ptp(span) for span in place.values()):
            yield np.array([np.min(place[axis]) for axis in AXES[:dim]])
    elif isinstance(place, list | tuple):
        for part in place:
            yield from _points(part, dim)

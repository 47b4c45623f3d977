"""Supports and loads at points, or in 3D on lines, and the faces that hold those too."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..fem.facets import weighted_normals
from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE, facets_at, name_of, nodes_at
from ..mesh.mesh import find_groups
from ..problem.boundaries import Boundary, Displacement, Fix, Rigid, Roller
from ..problem.places import AXES, Place
from ..runtime.parallel import Floats, Indices, Mask, anywhere, total
from .rollers import INDEPENDENT, Rollers

type Support = Fix | Displacement | Roller | Rigid

PARALLEL = 0.9
"""The cosine (25°) within which a face's normal lies along a direction."""


class PointPlace(NamedTuple):
    """A place, or one of a list of places, that has no area."""

    name: str
    place: Place
    is_line: bool


def point_places(nodes: Nodes, boundaries: Sequence[Boundary]) -> list[PointPlace]:
    return [
        PointPlace(name_of(nodes, entry), part, dimension == 1)
        for entry, part in _parts_of_supports(boundaries)
        if (dimension := _dimension(nodes, part)) < nodes.mesh.dim - 1
    ]


def _parts_of_supports(boundaries: Sequence[Boundary]) -> Iterator[tuple[Support, Place]]:
    def parts(place: Place) -> list[Place]:
        is_list = isinstance(place, list | tuple)
        return [each for part in place for each in parts(part)] if is_list else [place]  # type: ignore[union-attr]

    for entry in boundaries:
        if isinstance(entry, Fix | Displacement | Roller | Rigid):
            yield from ((entry, part) for part in parts(entry.on))


def _dimension(nodes: Nodes, place: Place) -> int:
    """0 for separate points, 1 for a line, and at least the facets' dimension for more."""
    mask, dim = nodes_at(nodes, place), nodes.mesh.dim
    if isinstance(place, str | int):
        # Two points of a group stay points, even if a coarse edge joins them.
        with suppress(InputError):
            return max(
                group.dim
                for group in find_groups(nodes.mesh, place, range(dim), range(dim, dim + 1))
            )
    count = total(nodes.comm, mask[: nodes.owned])
    for size in range(dim - 1, 0, -1):
        corners = nodes.of_entities(size)
        covered = nodes.marked(corners[mask[corners].all(axis=1)])
        # A line that turns a corner may hold a whole triangle, and is still a line.
        if total(nodes.comm, covered[: nodes.owned]) > count / 2:
            return size
    return 0


class Faces:
    """What the axis and the supports that are not among the `points` hold."""

    def __init__(
        self,
        nodes: Nodes,
        boundaries: Sequence[Boundary],
        rollers: Rollers,
        points: Sequence[PointPlace],
    ) -> None:
        self._nodes, dim, outer = nodes, nodes.mesh.dim, nodes.outer_facets
        self.corners: Indices = nodes.of_entities(dim - 1)[outer]
        """The corners of this rank's outer facets."""
        areas = weighted_normals(nodes, outer).sum(axis=1)
        self.normals: Floats = areas / np.linalg.norm(areas, axis=1, keepdims=True)
        self.mirrors: Mask = np.zeros(len(outer), dtype=bool)
        """Whether each of them is held along its normal, as a plane of symmetry is."""
        self._held: list[tuple[Mask, Floats]] = []
        if nodes.axisymmetric:
            on_axis = nodes.points[:, 0] <= TOLERANCE * nodes.extent
            self._hold(on_axis, on_axis[self.corners].all(axis=1), np.eye(dim)[:1])
        entries = [entry for entry in boundaries if isinstance(entry, Roller)]
        for entry, part in _parts_of_supports(boundaries):
            if any(part == each.place for each in points):
                continue
            if isinstance(entry, Roller):
                directions = rollers.normals[[entries.index(entry)]]
            else:
                directions = np.eye(dim)[[AXES.index(axis) for axis in _axes(entry, dim)]]
            self._hold(nodes_at(nodes, part), np.isin(outer, facets_at(nodes, part)), directions)

    def _hold(self, mask: Mask, facets: Mask, directions: Floats) -> None:
        self._held.append((mask, directions.T @ directions))
        self.mirrors |= facets & (np.linalg.norm(self.normals @ directions.T, axis=1) > PARALLEL)

    def free_at(self, chosen: Indices) -> Floats:
        """For each of these nodes, the projection on the directions that nothing here holds."""
        dim = self._nodes.mesh.dim
        held = sum(
            (mask[chosen, None, None] * gram for mask, gram in self._held),
            np.zeros((len(chosen), dim, dim)),
        )
        return np.asarray(np.eye(dim) - held @ np.linalg.pinv(held, INDEPENDENT, hermitian=True))

    def leave_free(self, mask: Mask) -> bool:
        """Whether any of these nodes has a direction that nothing here holds."""
        return anywhere(self._nodes.comm, np.abs(self.free_at(np.flatnonzero(mask))) > INDEPENDENT)


def _axes(entry: Fix | Displacement | Rigid, dim: int) -> Sequence[str]:
    if isinstance(entry, Displacement):
        return list(entry.vector)
    return (entry.components if isinstance(entry, Fix) else None) or AXES[:dim]


def from_all_ranks(nodes: Nodes, *own: np.ndarray) -> list[np.ndarray]:
    """Each array, joined with those of the other ranks."""
    return [np.concatenate(parts) for parts in zip(*nodes.comm.allgather(own), strict=True)]


class Seats:
    """The nodes of some point places, on every rank."""

    def __init__(self, nodes: Nodes, places: Sequence[PointPlace], faces: Faces) -> None:
        chosen = np.zeros(nodes.size, dtype=bool)
        edges: list[Indices] = [np.empty((0, 2), dtype=np.int64)]
        for each in places:
            chosen |= (mask := nodes_at(nodes, each.place))
            if each.is_line:
                ends = nodes.of_entities(1)
                edges.append(nodes.numbers[ends[mask[ends].all(axis=1)]])
        own = np.flatnonzero(chosen[: nodes.owned])
        self.numbers, self.points, self.free, ends = from_all_ranks(
            nodes, nodes.numbers[own], nodes.points[own], faces.free_at(own), np.vstack(edges)
        )
        """The global numbers, which ascend, the positions, and the projections of `free_at`."""
        self.edges: Indices = np.unique(np.sort(np.searchsorted(self.numbers, ends)), axis=0)
        """The edges of the lines, each as two indices among these nodes."""

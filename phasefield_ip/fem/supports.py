"""Which displacements are held, and the reactions there."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..parallel import Floats, Indices, Mask, anywhere, total
from .boundaries import AXES, Boundary, Displacement, Fix, Place
from .nodes import Nodes


@dataclass(frozen=True)
class _Hold:
    """One component of one support, on the owned nodes that no earlier support holds."""

    column: str
    axis: int
    nodes: Indices
    rate: float
    source: int


def locate(nodes: Nodes, place: Place) -> tuple[str, Mask]:
    """The default name of a place, and its nodes."""
    if isinstance(place, str | int):
        group = nodes.mesh.find(place, range(nodes.mesh.dim))
        return group.label, nodes.of_entities(group.dim, group.members)
    names, masks = zip(*(locate(nodes, part) for part in place), strict=True)
    return "_".join(names), np.logical_or.reduce(masks)


class Supports:
    """`held` marks the prescribed displacements, which equal `rate` times the load."""

    def __init__(self, nodes: Nodes, boundaries: tuple[Boundary, ...]) -> None:
        self._comm = nodes.comm
        dim = nodes.mesh.dim
        self.held: Mask = np.zeros((nodes.owned, dim), dtype=bool)
        self.rate: Floats = np.zeros((nodes.owned, dim))
        self._holds: list[_Hold] = []
        for source, boundary in enumerate(boundaries):
            default_name, mask = locate(nodes, boundary.on)
            name, mask = boundary.name or default_name, mask[: nodes.owned]
            for letter, rate in _rates(boundary, dim).items():
                axis = AXES.index(letter)
                if axis >= dim:
                    raise InputError(f"boundary {name!r} holds z, but the mesh is 2D")
                if anywhere(self._comm, mask & self.held[:, axis] & (self.rate[:, axis] != rate)):
                    raise InputError(f"boundary {name!r} contradicts an earlier one in {letter}")
                own = np.flatnonzero(mask & ~self.held[:, axis])
                self._holds.append(_Hold(f"reaction_{name}_{letter}", axis, own, rate, source))
                self.held[own, axis] = True
                self.rate[own, axis] = rate

    def reactions(self, residual: Floats) -> dict[str, float]:
        """The force of each support on the body, by column of the history."""
        forces = dict.fromkeys((hold.column for hold in self._holds), 0.0)
        for hold in self._holds:
            forces[hold.column] += total(self._comm, residual[hold.nodes, hold.axis])
        return forces

    def driving_force(self, residual: Floats) -> float:
        """The reaction of the first moving support, along the direction of its motion."""
        moving = [hold for hold in self._holds if hold.rate]
        first = [hold for hold in moving if hold.source == moving[0].source]
        speed = np.linalg.norm([hold.rate for hold in first])
        return total(self._comm, [h.rate / speed * residual[h.nodes, h.axis].sum() for h in first])


def _rates(boundary: Boundary, dim: int) -> dict[str, float]:
    if isinstance(boundary, Fix):
        return dict.fromkeys(boundary.components or AXES[:dim], 0.0)
    return boundary.vector if isinstance(boundary, Displacement) else {}

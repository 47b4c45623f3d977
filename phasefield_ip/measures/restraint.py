"""The load cell's reading where supports that stand still hold back an eigenstrain."""

from collections.abc import Iterator

import numpy as np

from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE
from ..runtime.parallel import Floats, Mask, anywhere, largest, smallest
from ..supports.dirichlet import DirichletConditions
from ..supports.rollers import flat_normal
from .machine import Control, direction_name, listed, reaction_reading


def restraint(nodes: Nodes, dirichlet: DirichletConditions) -> Control | None:
    """The reaction of one end, rollers included, with tension positive.

    It is along the direction with the widest gap between the supports, if that is in their middle.
    """
    comm, found, widest = nodes.comm, None, TOLERANCE * nodes.extent
    for direction in _directions(nodes, dirichlet):
        supports = _holding(nodes, dirichlet, direction)
        held = np.any([np.zeros(nodes.owned, dtype=bool), *supports.values()], axis=0)
        heights = nodes.points[: nodes.owned] @ direction
        low, high = smallest(comm, heights[held]), largest(comm, heights[held], -np.inf)
        if high - low <= widest:
            continue
        offsets = (heights - low) / (high - low) - 1 / 2
        far_end = held & (offsets > 0)
        gap = smallest(comm, heights[far_end]) - largest(comm, heights[held & ~far_end], -np.inf)
        if gap > widest and not anywhere(comm, held & (np.abs(offsets) < 1 / 6 + TOLERANCE)):
            names = [name for name, mask in supports.items() if anywhere(comm, mask & far_end)]
            what = f"the reaction of {listed(names)} along {direction_name(direction)}"
            reading = reaction_reading(comm, np.outer(far_end, direction), lambda load: 0.0)
            found, widest = (f"force: {what}; displacement: 0", reading), gap + TOLERANCE * gap
    return found


def _directions(nodes: Nodes, dirichlet: DirichletConditions) -> Iterator[Floats]:
    """The axes, and then the normals of the rollers and of a flat clamp at the end of an axis."""
    yield from np.eye(nodes.mesh.dim)[nodes.axisymmetric :][::-1]
    if nodes.axisymmetric:
        return
    clamped = nodes.points[: nodes.owned][dirichlet.constrained.all(axis=1)]
    far_ends = (clamped > nodes.box.mean(axis=0)).T
    flat = [flat_normal(nodes, clamped[end]) for end in far_ends]
    for normal in (*dirichlet.rollers.normals, *flat):
        if normal is not None:
            yield normal * np.sign(normal[np.abs(normal).argmax()])


def _holding(nodes: Nodes, dirichlet: DirichletConditions, direction: Floats) -> dict[str, Mask]:
    """The owned nodes that each support holds along the direction, by its name."""
    along = np.abs(direction) > TOLERANCE
    clamped, rollers = dirichlet.constrained[:, along].all(axis=1), dirichlet.rollers
    found: dict[str, Mask] = {}
    for each in (each for each in dirichlet.constraints if along[each.axis]):
        mask = found.setdefault(each.name, np.zeros(nodes.owned, dtype=bool))
        mask[each.reacting] = clamped[each.reacting]
    for name, mask, normal in zip(rollers.names, rollers.masks, rollers.normals, strict=True):
        if abs(normal @ direction) > 1 - TOLERANCE:
            found[name] = mask | found.get(name, False)
    return found

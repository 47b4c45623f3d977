"""How a body bears its points and pins. That is chosen on the first mesh, and kept."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..runtime.parallel import Floats, Mask
from .pins import Hole
from .points import PointPlace


class Patch(NamedTuple):
    """The surroundings of one point, or of one line, that carries a force."""

    points: Floats
    """The point, or points along the line that are far closer than the radius."""
    radius: float
    """How far from them the force is spread."""
    guard: float
    """How far from them the material cannot break."""

    def distances(self, points: Floats) -> Floats:
        """Infinite beyond the `guard`."""
        return np.asarray(KDTree(self.points).query(points, distance_upper_bound=self.guard)[0])


@dataclass(frozen=True)
class Bearings:
    """With none, points are true points, and holes that are rigid stay round."""

    places: Sequence[PointPlace] = ()
    patches: Sequence[Patch] = ()
    holes: dict[str, Hole] = field(default_factory=dict)
    """The holes that hold a pin, by the `repr` of their place. Their sides follow the loads."""
    probe: float = 1.0
    """The load at which the pins' forces were found."""

    def guarded(self, points: Floats) -> Mask:
        inside = [np.isfinite(patch.distances(points)) for patch in self.patches]
        return np.asarray(np.any([np.zeros(len(points), dtype=bool), *inside], axis=0))

    def radii_at(self, points: Floats) -> Floats:
        """The radius of the nearest patch. Of two on the faces of a slit, it is the smaller."""
        patches = sorted(self.patches, key=lambda patch: patch.radius)
        nearest = np.argmin([patch.distances(points) for patch in patches], axis=0)
        return np.asarray(np.array([patch.radius for patch in patches])[nearest])

"""What a mesh file states about the analysis, beside the mesh itself."""

import math
from dataclasses import dataclass, field

from ..runtime.parallel import Floats

_SAME_THICKNESS = 1e-6
"""Abaqus/CAE writes about six digits."""

_STATES = {"strain": "plane-strain", "stress": "plane-stress", "axisymmetric": "axisymmetric"}


@dataclass(frozen=True)
class Coupling:
    """A reference point, which is in no cell, and the groups that the file ties to it."""

    reference: str
    """The name of the point's node set."""
    point: tuple[float, ...]
    keywords: tuple[str, ...]
    """The constraints that tie them, such as `*equation`."""
    places: tuple[str, ...]
    other_points: tuple[tuple[float, ...], ...] = ()
    """The tied nodes that the file lists by number, where no set holds just those."""
    rigid: bool = False
    """Whether the nodes follow the point as one rigid body."""
    axes: frozenset[str] = frozenset()
    """Those along which equations give every node the point's displacement."""

    def describe(self) -> str:
        targets = list(map(repr, self.places))
        if self.other_points:
            spans = ", ".join(
                f"{axis} = [{min(values):g}, {max(values):g}]"
                for axis, values in zip("xyz", zip(*self.other_points, strict=True), strict=True)
                if axis != "z" or any(values)
            )
            targets.append(f"{len(self.other_points)} nodes within {{ {spans} }}")
        return f"{' and '.join(self.keywords)} ties to {' and '.join(targets)}"


@dataclass(frozen=True)
class Annotations:
    plane: str | None = None
    thickness: float | None = None
    couplings: tuple[Coupling, ...] = ()
    from_abaqus: bool = False
    curved_edges: Floats | None = field(default=None, compare=False, repr=False)
    """The true geometry: for each curved edge, its two ends and a point of the curve between them.

    The shape is (edges, 3, dim). It is empty for a straight body, and None for an unknown geometry.
    """

    def conflicts(self, plane: str, thickness: float) -> list[str]:
        """A notice for each way in which the model differs from the file's."""
        notices = []
        if self.plane and self.plane != plane:
            notices.append(
                f"the mesh file has {_STATES[self.plane]} elements, but the model is "
                f'{_STATES[plane]}; to follow the file, set plane = "{self.plane}" in [model]'
            )
        if self.thickness and not math.isclose(self.thickness, thickness, rel_tol=_SAME_THICKNESS):
            notices.append(
                f"the mesh file's section is {self.thickness:g} thick, but the model is "
                f"{thickness:g} thick; to follow the file, set thickness = {self.thickness!r} in "
                "[model]"
            )
        return notices

    def advice_on_detached(self, name: str | None) -> str:
        """What to do about a group that touches no cell."""
        for coupling in self.couplings:
            if coupling.reference == name:
                return (
                    f"it is a reference point, which {coupling.describe()}. Put the condition "
                    "there instead, or add rigid = true if those nodes move as one rigid body"
                )
        if self.from_abaqus:
            return (
                "it is a reference point or part of a rigid tool, and the deck couples it to no "
                "node of the body. Use a node set or a surface of the body instead"
            )
        return "in gmsh, embed it in the surface or volume"

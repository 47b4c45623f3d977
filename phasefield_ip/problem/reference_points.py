"""Conditions on the reference point of an Abaqus deck, which is in no cell of the mesh."""

from collections.abc import Sequence
from dataclasses import replace

from ..mesh.annotations import Coupling
from ..mesh.mesh import Mesh
from ..user_input.text import folded
from .boundaries import Boundary, Displacement, Fix, Rigid, amplitude_of
from .places import AXES, Place


def on_coupled_nodes(boundaries: Sequence[Boundary], mesh: Mesh) -> tuple[Boundary, ...]:
    """The boundaries, with those on a reference point moved to the nodes that it drives.

    One that cannot be moved is left as it is, and is refused when its place is looked for.
    """
    couplings = {folded(each.reference): each for each in mesh.annotations.couplings}
    return tuple(
        _moved(boundary, couplings[folded(boundary.on)], mesh.dim)
        if isinstance(boundary.on, str) and folded(boundary.on) in couplings
        else boundary
        for boundary in boundaries
    )


def _moved(boundary: Boundary, coupling: Coupling, dim: int) -> Boundary:
    points = (dict(zip(AXES[:dim], point, strict=False)) for point in coupling.other_points)
    place: Place = [*coupling.places, *points]
    name, center = boundary.name or coupling.reference, coupling.point[:dim]
    if isinstance(boundary, Rigid):
        return replace(boundary, on=place, name=name, center=boundary.center or center)
    if isinstance(boundary, Fix):
        motion = dict.fromkeys(boundary.components or AXES[:dim], 0.0)
    elif isinstance(boundary, Displacement):
        motion = boundary.vector
    else:
        return boundary
    if coupling.rigid:
        amplitude = amplitude_of(boundary)
        return Rigid(place, name=name, center=center, displacement=motion, amplitude=amplitude)
    return replace(boundary, on=place, name=name) if set(motion) <= coupling.axes else boundary

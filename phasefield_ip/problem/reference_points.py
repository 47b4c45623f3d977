"""Conditions on the reference points of an Abaqus deck, and on names that mean two things there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..mesh.annotations import Coupling
from ..mesh.mesh import Mesh
from ..user_input.formulas import names_position
from ..user_input.text import folded
from .boundaries import Boundary, Displacement, Fix, Rigid, amplitude_of
from .places import AXES, Place


class DeckPlaces:
    def __init__(self, mesh: Mesh) -> None:
        self._axes, self._annotations = AXES[: mesh.dim], mesh.annotations
        self._couplings = defaultdict[str, list[Coupling]](list)
        for coupling in mesh.annotations.couplings:
            for name in coupling.point_sets:
                self._couplings[name].append(coupling)
        names = {group.name for group in mesh.groups if group.name}
        endings = defaultdict[str, list[str]](list)
        for name in names:
            endings[folded(name.partition(".")[2])].append(name)
        self._names = {end: full[0] for end, full in endings.items() if end and len(full) == 1}
        self._names |= {folded(name): name for name in sorted(names)}

    def translated(self, boundaries: Sequence[Boundary]) -> tuple[Boundary, ...]:
        """The boundaries, with conditions on reference points moved to the nodes that they drive,
        and a free grip for each rigid coupling that has none.

        A condition that cannot be moved stays, and is refused when its place is looked for.
        """
        moved = [each for boundary in boundaries for each in self._moved(boundary)]
        free = [
            self.free_grip(coupling)
            for coupling, own in self._unmet(moved)
            if coupling.rigid and not any(isinstance(each, Displacement) for each in own)
        ]
        return (*moved, *free)

    def free_grip(self, coupling: Coupling) -> Rigid:
        center = coupling.point[: len(self._axes)]
        return Rigid(list(coupling.places), name=coupling.reference, center=center)

    def objections(self, boundaries: Sequence[Boundary]) -> Iterator[str]:
        """A message for each coupling that these conditions, once translated, would drop."""
        for coupling, _ in self._unmet(boundaries):
            remedy = "put the condition on that point"
            if coupling.axes:
                remedy = f"fix or displace that point in {' and '.join(sorted(coupling.axes))}"
            elif not coupling.rigid:
                remedy = "add rigid = true on that point if the nodes move as one rigid body"
            yield (
                f"the case does not follow the deck at {coupling.reference!r}: it is a reference "
                f"point, which {coupling.describe()}. Either {remedy}, or delete the constraint"
            )

    def _name(self, place: Place | None) -> str:
        """The name of a place, as the deck spells it."""
        return self._names.get(folded(place), place) if isinstance(place, str) else ""

    def _unmet(self, boundaries: Sequence[Boundary]) -> Iterator[tuple[Coupling, list[Boundary]]]:
        """The couplings that the boundaries do not imply, each with the boundaries on its nodes."""
        by_name = defaultdict[str, list[Boundary]](list)
        for boundary in boundaries:
            for part in _parts(boundary.on):
                by_name[self._name(part)].append(boundary)
        for coupling in (each for each in self._annotations.couplings if not each.distributing):
            own = [each for name in coupling.same_nodes for each in by_name[name]]
            own += [
                each
                for each in by_name[coupling.places[0]]
                if set(coupling.places) <= set(map(self._name, _parts(each.on)))
            ]
            uniform = {
                axis
                for boundary in own
                for axis, value in self._motion(boundary).items()
                if not (callable(value) or names_position(value))
            }
            gripped = any(isinstance(boundary, Rigid) for boundary in own)
            needed = (coupling.axes & set(self._axes)) or set(self._axes)
            if not (gripped or needed <= uniform):
                yield coupling, own

    def _motion(self, boundary: Boundary) -> dict[str, float]:
        if isinstance(boundary, Fix):
            return dict.fromkeys(boundary.components or self._axes, 0.0)
        return boundary.vector if isinstance(boundary, Displacement) else {}

    def _moved(self, boundary: Boundary) -> list[Boundary]:
        surfaces, name = self._annotations.surface_names, self._name(boundary.on)
        names = [self._name(part) for part in _parts(boundary.on)]
        if boundary.on_faces and surfaces.keys() & names:
            on = [surfaces.get(n, part) for n, part in zip(names, _parts(boundary.on), strict=True)]
            return [replace(boundary, on=on, name=boundary.name or name or None)]
        couplings = self._couplings.get(name, [])
        if len(couplings) > 1 and isinstance(boundary, Rigid):
            return [boundary]
        moved: list[Boundary] = []
        for coupling in couplings:
            # Each grip has columns of its own.
            apart = coupling.rigid and len(couplings) > 1
            label = coupling.reference if apart else boundary.name or name
            grip, motion = replace(self.free_grip(coupling), name=label), self._motion(boundary)
            if isinstance(boundary, Rigid):
                center = boundary.center or grip.center
                moved.append(replace(boundary, on=grip.on, name=label, center=center))
            elif motion and coupling.rigid:
                moved.append(replace(grip, displacement=motion, amplitude=amplitude_of(boundary)))
            elif motion and set(motion) <= coupling.axes:
                moved.append(replace(boundary, on=grip.on, name=label))
            else:
                return [boundary]
        return moved or [boundary]


def _parts(place: Place | None) -> list[Place]:
    if isinstance(place, list | tuple):
        return [part for each in place for part in _parts(each)]
    return [] if place is None else [place]

"""The force and displacement that a testing machine would record.

The first load sets the machine's axis. Loads that act the same way along it add up, as the two
noses of a four-point test do. Loads that act the opposite way are the machine's other grip: they
add to its travel, and not to its force. Loads across the axis belong to another actuator.
The same holds for rotations and moments.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..body.body import Body, once_per_body
from ..errors import InputError
from ..fem.nodes import Nodes
from ..physics.term import GeneralisedLoad
from ..problem.amplitudes import Amplitude, LoadLevel
from ..runtime.parallel import Floats, Mask, total
from ..supports.loads import AppliedForces, ProportionalLoad
from ..supports.rigid_motion import rigid_modes
from .displacement_control import displacement_control
from .loaded_areas import LoadedArea, loaded_areas
from .machine import ALIGNED, PROBING_LOADS, Control, direction_name, listed
from .restraint import Restraint, restraint

_NO_COUPLE = 1e-6
"""A moment below this share of the forces times the body's size is rounding error."""


@dataclass(frozen=True)
class LoadCell:
    _control: Control | None
    _history: int
    """0 if it reads the entries that follow the load, or else 1 + the index of their amplitude."""
    generalised_load: GeneralisedLoad | None = None
    """If there is one, the force is its magnitude, and the travel its conjugate."""

    @property
    def description(self) -> str:
        """What is measured, for the summary."""
        if self.generalised_load:
            return self.generalised_load.description
        return self._control.description if self._control else "nothing is loaded"

    @property
    def reads_nothing(self) -> bool:
        """Whether nothing travels, so that there is no curve of force against displacement."""
        return not self.generalised_load and isinstance(self._control, Restraint | None)

    @property
    def reads_applied_force(self) -> bool:
        applied = isinstance(self._control, _ForceControl | _VaryingForceControl)
        return applied or self.generalised_load is not None

    def read(
        self, level: LoadLevel, reactions: Floats, displacement: Floats
    ) -> tuple[float, float]:
        """The force and the travel, from values at the owned nodes."""
        factor = (level.load, *level.factors)[self._history]
        return self._control.read(factor, reactions, displacement) if self._control else (0.0, 0.0)


@once_per_body
def load_cell(body: Body) -> LoadCell:
    """The entries that follow the load drive the test. Without any, the amplitude does that changes
    last along the path.

    Among its entries, prescribed displacements come before applied forces, and an eigenstrain comes
    last. It is read by the supports that hold the expansion back.
    """
    nodes, dirichlet, problem, forces = body.nodes, body.dirichlet, body.problem, body.applied
    amplitudes, thickness = problem.amplitudes, problem.model.thickness
    latest_first = sorted(range(len(amplitudes)), key=lambda i: -_last_change(amplitudes[i]))
    straining = [term for term in body.terms if term.name in body.potential.straining_terms]
    stands_still = not any(each.value for each in dirichlet.constraints)
    for history in (0, *(index + 1 for index in latest_first)):
        applied, amplitude = forces[history], (None, *amplitudes)[history]
        if control := displacement_control(nodes, dirichlet, history):
            return LoadCell(control, history)
        if not applied.is_proportional:
            return LoadCell(
                _VaryingForceControl(applied, dirichlet.constrained, thickness), history
            )
        if areas := loaded_areas(applied, dirichlet.constrained):
            return LoadCell(_ForceControl(nodes, areas, thickness), history)
        for load in (load for load in body.generalised_loads if load.amplitude == amplitude):
            return LoadCell(None, history, load)
        strains = stands_still and any(term.amplitude == amplitude for term in straining)
        if strains and (control := restraint(nodes, dirichlet)):
            return LoadCell(control, history)
    return LoadCell(None, 0)


def _last_change(amplitude: Amplitude) -> int:
    """The last leg of the path in which it changes, or -1."""
    return int(np.flatnonzero(np.diff(np.atleast_1d(amplitude))).max(initial=-1))


class _ForceControl:
    """Reports the applied force, and the displacement that is work-conjugate to it."""

    def __init__(self, nodes: Nodes, areas: list[LoadedArea], thickness: float) -> None:
        self._comm = nodes.comm
        if areas[0].is_cavity:
            counted = [area for area in areas if area.is_cavity]
            driving = counted
            if (axis := _couple(nodes, areas[0])).any():
                cosines = [float(_couple(nodes, area) @ axis) for area in counted]
                counted, driving = _along_axis(counted, cosines)
            force = sum(area.magnitude for area in driving)
            what = f"{areas[0].measure} on {listed([n for p in driving for n in p.names])}"
        else:
            directed = [area for area in areas if not area.is_cavity]
            cosines = [float(area.direction @ areas[0].direction) for area in directed]
            counted, driving = _along_axis(directed, cosines)
            resultant = np.sum([area.resultant for area in driving], axis=0)
            force = float(np.linalg.norm(resultant))
            what = (
                f"the load on {listed([name for area in driving for name in area.names])} "
                f"along {direction_name(resultant / force)}"
            )
        self._force = ProportionalLoad(np.array(force * thickness))
        self.weights = np.zeros((nodes.owned, nodes.mesh.dim))
        for area in counted:
            np.add.at(self.weights, area.nodes, area.nodal_forces / force)
        self.description = f"force: {what}; displacement: the one that it does work on"

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        return float(self._force.values(load)), total(self._comm, self.weights * displacement)


class _VaryingForceControl:
    """For forces that are formulas of the load. They count as negative once they have reversed."""

    def __init__(self, applied: AppliedForces, constrained: Mask, thickness: float) -> None:
        self._applied, self._constrained, self._thickness = applied, constrained, thickness
        self._first: _ForceControl | None = None
        for load in PROBING_LOADS:
            with suppress(InputError):
                self._first = self._first or self._control_at(load)
        self.description = self._first.description if self._first else "force: the applied load"

    def _control_at(self, load: float) -> _ForceControl | None:
        areas = loaded_areas(self._applied, self._constrained, load)
        return _ForceControl(self._applied.nodes, areas, self._thickness) if areas else None

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        present, first = self._control_at(load), self._first
        if present is None:
            return first.read(0.0, reactions, displacement) if first else (0.0, 0.0)
        force, travel = present.read(1.0, reactions, displacement)
        if first and total(self._applied.nodes.comm, present.weights * first.weights) < 0:
            return -force, -travel
        return force, travel


def _along_axis(
    areas: list[LoadedArea], cosines: list[float]
) -> tuple[list[LoadedArea], list[LoadedArea]]:
    """Those that act along the axis, and those of them that act forwards."""
    pairs = list(zip(areas, cosines, strict=True))
    return [p for p, c in pairs if abs(c) > ALIGNED], [p for p, c in pairs if c > ALIGNED]


def _couple(nodes: Nodes, area: LoadedArea) -> Floats:
    """The unit vector of the moment of a load with no resultant, or 0 if it has none."""
    modes = rigid_modes(nodes.points[area.nodes] - nodes.box.mean(axis=0))
    sums = nodes.comm.allreduce(np.einsum("mnd,nd->m", modes, area.nodal_forces))
    force, moment = np.split(sums, [nodes.mesh.dim])
    rounding = _NO_COUPLE * total(nodes.comm, np.abs(area.nodal_forces))
    # A pressure that ends on planes of symmetry is balanced only by its mirror images.
    is_pure = np.linalg.norm(force) <= rounding and not nodes.axisymmetric
    size = np.linalg.norm(moment)
    return moment / size if is_pure and size > rounding * nodes.extent else 0 * moment

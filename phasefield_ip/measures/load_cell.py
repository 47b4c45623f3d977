"""The force and displacement that a testing machine would record.

The first load sets the machine's axis. Loads that act the same way along it add up, as the two
noses of a four-point test do. Loads that act the opposite way are the machine's other grip: they
add to its travel, and not to its force. Loads across the axis belong to another actuator.
The same holds for rotations and moments.
"""

from dataclasses import dataclass

import numpy as np

from ..body.body import Body, once_per_body
from ..physics.term import GeneralisedLoad
from ..problem.amplitudes import Amplitude, LoadLevel
from ..runtime.parallel import Floats
from .displacement_control import displacement_control
from .force_control import force_control
from .machine import Reading
from .restraint import restraint


@dataclass(frozen=True)
class LoadCell:
    description: str
    """What is measured, for the summary."""
    _reading: Reading | None = None
    _load_case: int = 0
    reads_nothing: bool = False
    """Whether nothing travels, so that there is no curve of force against displacement."""
    reads_applied_force: bool = False
    generalised_load: GeneralisedLoad | None = None
    """The load, if any, whose magnitude is the force, and whose conjugate is the travel."""

    def read(
        self, level: LoadLevel, reactions: Floats, displacement: Floats
    ) -> tuple[float, float]:
        """The force and the travel, from values at the owned nodes and then on the owned modes.

        For an applied force, the `reactions` are what pressures gain by following the surface.
        """
        factor = (level.load, *level.factors)[self._load_case]
        return self._reading(factor, reactions, displacement) if self._reading else (0.0, 0.0)


@once_per_body
def load_cell(body: Body) -> LoadCell:
    """The body's load cell. It reads the entries that follow the load; without any, those of the
    amplitude that changes last along the path.

    Among them, prescribed displacements come before applied forces, and an eigenstrain comes last.
    That is read by the supports that hold the expansion back.
    """
    nodes, dirichlet, amplitudes = body.nodes, body.dirichlet, body.problem.amplitudes
    latest_first = sorted(range(len(amplitudes)), key=lambda i: -_last_change(amplitudes[i]))
    straining = [term for term in body.terms if term.name in body.potential.straining_terms]
    stands_still = not any(each.value for each in dirichlet.constraints)
    for case in (0, *(index + 1 for index in latest_first)):
        applied, amplitude = body.applied[case], (None, *amplitudes)[case]
        if control := displacement_control(nodes, dirichlet, body.mode_supports, case):
            return LoadCell(*control, case)
        if control := force_control(applied, dirichlet.constrained, body.problem.model.thickness):
            return LoadCell(*control, case, reads_applied_force=True)
        for load in (load for load in body.generalised_loads if load.amplitude == amplitude):
            return LoadCell(load.description, reads_applied_force=True, generalised_load=load)
        strains = stands_still and any(term.amplitude == amplitude for term in straining)
        if strains and (control := restraint(nodes, dirichlet)):
            return LoadCell(*control, case, reads_nothing=True)
    return LoadCell("nothing is loaded", reads_nothing=True)


def _last_change(amplitude: Amplitude) -> int:
    """The last leg of the path in which an amplitude changes, or -1."""
    return int(np.flatnonzero(np.diff(np.atleast_1d(amplitude))).max(initial=-1))

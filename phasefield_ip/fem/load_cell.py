"""The force and displacement that a testing machine would record.

The first load sets the machine's axis. Loads that act the same way along it add up, as the two
noses of a four-point test do. Loads that act the opposite way are the machine's other grip: they
add to its travel, and not to its force. Loads across the axis belong to another actuator.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..errors import InputError
from ..problem.amplitudes import Amplitude, Level
from ..problem.places import AXES
from ..problem.problem import Problem
from ..runtime.parallel import Floats, Mask, anywhere, largest, smallest, total
from ..user_input.formulas import names_position
from .dirichlet import Constraint, DirichletConditions
from .load_patches import Patch, load_patches
from .loads import AppliedForces, Load, ProportionalLoad
from .nodes import Nodes

_ALIGNED = 0.9
"""The cosine (25°) within which two loads share an axis, so that slightly inclined noses add up."""
_ROUND_OFF = 1e-9
"""A direction whose cosine with a coordinate axis is this close to 1 is named after that axis."""
_PROBING_LOADS = (1e-9, 1e-3, 1.0, 1e3, 1e9)
"""Forces that are formulas of the load take the machine's axis from the first of these at which
they act. The range allows for any units."""

_NOTHING = "nothing is loaded"


class _Control(Protocol):
    description: str

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]: ...


@dataclass(frozen=True)
class LoadCell:
    _control: _Control
    _history: int
    """0 if it reads the entries that follow the load, or else 1 + the index of their amplitude."""
    reads_fluid: bool = False
    """If so, the force is the crack's pressure, and the travel its volume."""

    @property
    def description(self) -> str:
        """What is measured, for the summary."""
        if self.reads_fluid:
            return "force: the crack's pressure; displacement: its volume"
        return self._control.description

    @property
    def reads_nothing(self) -> bool:
        return self.description == _NOTHING

    def read(self, level: Level, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        """The force and the travel, from values at the owned nodes."""
        factor = (level.load, *level.factors)[self._history]
        return self._control.read(factor, reactions, displacement)


def load_cell(
    dirichlet: DirichletConditions, forces: Sequence[AppliedForces], problem: Problem
) -> LoadCell:
    """`forces` are those that follow the load, then those of each amplitude.

    The first drive the test. Without any, the amplitude does that changes last along the path.
    Among its entries, prescribed displacements come before applied forces.
    """
    nodes, amplitudes = forces[0].nodes, problem.amplitudes
    rates = [dirichlet.displacement.rate(0.0), *dirichlet.by_amplitude]
    latest_first = sorted(range(len(amplitudes)), key=lambda i: -_last_change(amplitudes[i]))
    idle = _DisplacementControl(nodes, dirichlet.constrained, rates[0], [])
    crack = problem.pressurized_crack
    for history in (0, *(index + 1 for index in latest_first)):
        driven = [each for each in dirichlet.constraints if each.history == history and each.value]
        if not all(isinstance(each.value, float) for each in driven):
            load = ProportionalLoad(rates[history]) if history else dirichlet.displacement
            return LoadCell(_formula_control(nodes, driven, load), history)
        if moving := dirichlet.moving[history]:
            control = _DisplacementControl(nodes, dirichlet.constrained, rates[history], moving)
            return LoadCell(control, history)
        applied, thickness = forces[history], problem.model.thickness
        if not applied.is_proportional:
            return LoadCell(
                _VaryingForceControl(applied, dirichlet.constrained, thickness), history
            )
        if patches := load_patches(applied, dirichlet.constrained):
            return LoadCell(_ForceControl(nodes, patches, thickness), history)
        if crack and crack.amplitude == (None, *amplitudes)[history]:
            return LoadCell(idle, history, reads_fluid=True)
    return LoadCell(idle, 0)


def _last_change(amplitude: Amplitude) -> int:
    """The last leg of the path in which it changes, or -1."""
    return int(np.flatnonzero(np.diff(np.atleast_1d(amplitude))).max(initial=-1))


class _DisplacementControl:
    def __init__(
        self, nodes: Nodes, constrained: Mask, rates: Floats, moving: list[tuple[str, Mask]]
    ) -> None:
        self._comm = nodes.comm
        self._directions = np.zeros_like(rates)
        self._travel, self.description = ProportionalLoad(np.zeros(())), _NOTHING
        if not moving:
            return
        names, masks = zip(*moving, strict=True)
        motions = np.array([self._motion(rates[mask]) for mask in masks])
        lengths = np.linalg.norm(motions, axis=1)
        axis = motions[0] / lengths[0]
        cosines = motions @ axis / lengths
        aligned = np.abs(cosines) > _ALIGNED
        travels = np.sign(cosines) * lengths
        slowest, fastest = travels[aligned].min(), travels[aligned].max()
        has_fixed_grip = anywhere(self._comm, (constrained & (rates == 0))[:, axis != 0])
        # Travel is measured from the grip that moves furthest backwards. If all move forwards and
        # no dof is fixed along the axis, it is measured from the slowest.
        frame = slowest if slowest < 0 or (slowest < fastest and not has_fixed_grip) else 0.0
        driving = np.flatnonzero(aligned & (travels > max(frame, 0)))
        for index in driving:
            self._directions[masks[index]] = motions[index] / lengths[index]
        self._travel = ProportionalLoad(np.array(fastest - frame))
        other = [names[index] for index in np.flatnonzero(aligned & (travels == frame))]
        self.description = (
            f"force: the reaction of {_listed([names[index] for index in driving])} along "
            f"{_direction(axis)}; displacement: the travel there"
            + (f", relative to {_listed(other)}" if other else "")
        )

    def _motion(self, rates: Floats) -> Floats:
        """The components of the prescribed displacement that are uniform over these nodes."""
        ends = [
            (smallest(self._comm, column), largest(self._comm, column, -np.inf))
            for column in rates.T
        ]
        return np.array([low if low == high else 0.0 for low, high in ends])

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        # Axis by axis, so that it equals a reaction's column to the last digit.
        pairs = zip(reactions.T, self._directions.T, strict=True)
        force = sum(total(self._comm, (r * d)[d != 0]) for r, d in pairs)
        return force, float(self._travel.values(load))


def _formula_control(nodes: Nodes, driven: list[Constraint], load: Load) -> _Control:
    first = driven[0]
    if len(driven) == 1 and not names_position(first.value):
        return _GripControl(nodes, first)
    angles = {each.angle for each in driven}
    angle = angles.pop() if len(angles) == 1 else 0.0
    return _ConjugateControl(nodes, _listed([each.name for each in driven]), load, angle)


class _GripControl:
    """One grip whose travel along an axis is a formula of the load alone."""

    def __init__(self, nodes: Nodes, grip: Constraint) -> None:
        self._comm, self._grip = nodes.comm, grip
        self.description = (
            f"force: the reaction of {grip.name} along +{AXES[grip.axis]}; "
            "displacement: the travel there"
        )

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        dofs = self._grip.covered, self._grip.axis
        return total(self._comm, reactions[dofs]), largest(self._comm, displacement[dofs], -np.inf)


class _ConjugateControl:
    """A field of displacements has no one travel. For a twist, this gives torque and angle."""

    def __init__(self, nodes: Nodes, names: str, load: Load, angle: float) -> None:
        """`angle` is the rotation for each unit of load, if a grip is only turned."""
        self._comm, self._load, self._unit = nodes.comm, load, angle or 1.0
        self.description = (
            f"force: the moment of {names}; displacement: its rotation"
            if angle
            else f"force: the work of the reactions of {names} for each unit of their factor; "
            "displacement: that factor"
        )

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        power = total(self._comm, reactions * self._load.rate(load))
        return power / self._unit, load * self._unit


class _ForceControl:
    """Reports the applied force, and the displacement that is work-conjugate to it."""

    def __init__(self, nodes: Nodes, patches: list[Patch], thickness: float) -> None:
        self._comm = nodes.comm
        if patches[0].is_cavity:
            counted = [patch for patch in patches if patch.is_cavity]
            force = sum(patch.magnitude for patch in counted)
            what = f"{patches[0].measure} on {_listed([n for p in counted for n in p.names])}"
        else:
            directed = [patch for patch in patches if not patch.is_cavity]
            cosines = [patch.direction @ patches[0].direction for patch in directed]
            counted = [p for p, c in zip(directed, cosines, strict=True) if abs(c) > _ALIGNED]
            driving = [p for p, c in zip(directed, cosines, strict=True) if c > _ALIGNED]
            resultant = np.sum([patch.resultant for patch in driving], axis=0)
            force = float(np.linalg.norm(resultant))
            what = (
                f"the load on {_listed([name for patch in driving for name in patch.names])} "
                f"along {_direction(resultant / force)}"
            )
        self._force = ProportionalLoad(np.array(force * thickness))
        self.weights = np.zeros((nodes.owned, nodes.mesh.dim))
        for patch in counted:
            np.add.at(self.weights, patch.nodes, patch.nodal_forces / force)
        self.description = f"force: {what}; displacement: the one that it does work on"

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        return float(self._force.values(load)), total(self._comm, self.weights * displacement)


class _VaryingForceControl:
    """For forces that are formulas of the load. They count as negative once they have reversed."""

    def __init__(self, applied: AppliedForces, constrained: Mask, thickness: float) -> None:
        self._applied, self._constrained, self._thickness = applied, constrained, thickness
        self._first: _ForceControl | None = None
        for load in _PROBING_LOADS:
            with suppress(InputError):
                self._first = self._first or self._control_at(load)
        self.description = self._first.description if self._first else "force: the applied load"

    def _control_at(self, load: float) -> _ForceControl | None:
        patches = load_patches(self._applied, self._constrained, load)
        return _ForceControl(self._applied.nodes, patches, self._thickness) if patches else None

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        present, first = self._control_at(load), self._first
        if present is None:
            return first.read(0.0, reactions, displacement) if first else (0.0, 0.0)
        force, travel = present.read(1.0, reactions, displacement)
        if first and total(self._applied.nodes.comm, present.weights * first.weights) < 0:
            return -force, -travel
        return force, travel


def _listed(names: list[str]) -> str:
    return " and ".join(dict.fromkeys(names))


def _direction(unit: Floats) -> str:
    main = int(np.abs(unit).argmax())
    if abs(unit[main]) > 1 - _ROUND_OFF:
        return f"{'-' if unit[main] < 0 else '+'}{AXES[main]}"
    return f"({', '.join(f'{component:.3g}' for component in unit)})"

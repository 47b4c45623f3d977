"""The load cell's reading where the supports move or turn."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..fem.nodes import Nodes
from ..problem.places import AXES
from ..runtime.parallel import Floats, Mask, anywhere, largest, smallest, total
from ..supports.dirichlet import Constraint, DirichletConditions
from ..supports.loads import Load, ProportionalLoad
from ..supports.rigid_motion import rigid_modes
from ..user_input.formulas import names_position
from .machine import ALIGNED, PROBING_LOADS, Control, direction_name, listed

_SAME_SHAPE = 1e-6
"""Two fields that differ by this share of their largest value are the same."""


class _Actuator(NamedTuple):
    name: str
    motion: Floats
    """Its translation or its rotation, in the pattern of displacements that it was found from."""
    mode: Floats
    """The displacements of the owned nodes for a unit of that motion."""


def displacement_control(
    nodes: Nodes, dirichlet: DirichletConditions, history: int
) -> Control | None:
    """Of the entries that follow the load (0) or an amplitude. None if none of them moves."""
    driven = [each for each in dirichlet.constraints if each.history == history and each.value]
    if not driven:
        return None
    first = driven[0]
    if len(driven) == 1 and isinstance(first.value, str) and not names_position(first.value):
        return _GripControl(nodes, first)
    load = dirichlet.displacement
    if history:
        load = ProportionalLoad(dirichlet.by_amplitude[history - 1])
    patterns = list(_patterns(nodes, load))
    names, proportional = listed([each.name for each in driven]), isinstance(load, ProportionalLoad)
    if not patterns:
        return _ConjugateControl(nodes, names, load)
    if all(isinstance(each.value, float) for each in driven) or (
        not proportional and all(_is_uniform(nodes, driven, each) for each in patterns)
    ):
        return _translation_control(nodes, dirichlet, history, load, patterns)
    if not all(_has_shape(nodes, each, patterns[0]) for each in patterns[1:]):
        return _ConjugateControl(nodes, names, load)
    is_linear = proportional or _is_linear(nodes, load)
    turning = _rotations(nodes, dirichlet, history, patterns[0])
    if turning and (len(turning) > 1 or not is_linear or all(each.angle for each in driven)):
        # Each turning by a unit is a rigid motion of the body, unless a support forbids that.
        axis = turning[0].motion
        together = sum(np.sign(each.motion @ axis) * each.mode for each in turning)
        is_held = _rigid_motion(nodes, dirichlet.constrained, np.asarray(together)) is None
        return _ActuatorControl(nodes, turning, load, is_held=is_held, turns=True)
    if is_linear:
        return _ConjugateControl(nodes, names, load)
    return _ShapeControl(nodes, names, load, patterns[0])


def _patterns(nodes: Nodes, load: Load) -> Iterator[Floats]:
    """The prescribed displacements at some loads at which they are defined, and not all 0."""
    for probe in (1.0,) if isinstance(load, ProportionalLoad) else PROBING_LOADS:
        with suppress(InputError):
            if anywhere(nodes.comm, values := load.values(probe)):
                yield values


def _is_linear(nodes: Nodes, load: Load) -> bool:
    with suppress(InputError):
        unit = load.values(1.0)
        return all(_is_same(nodes, load.values(each) / each, unit) for each in PROBING_LOADS)
    return False


def _is_same(nodes: Nodes, values: Floats, others: Floats) -> bool:
    size = largest(nodes.comm, np.abs(values))
    return largest(nodes.comm, np.abs(values - others)) <= _SAME_SHAPE * size


def _amount(nodes: Nodes, values: Floats, shape: Floats) -> float:
    """The multiple of the shape that is nearest to the values."""
    return total(nodes.comm, values * shape) / total(nodes.comm, shape**2)


def _has_shape(nodes: Nodes, values: Floats, shape: Floats) -> bool:
    return _is_same(nodes, values, _amount(nodes, values, shape) * shape)


def _common_value(nodes: Nodes, values: Floats) -> float | None:
    low = smallest(nodes.comm, values)
    return low if low == largest(nodes.comm, values, -np.inf) else None


def _is_uniform(nodes: Nodes, driven: list[Constraint], pattern: Floats) -> bool:
    return all(_common_value(nodes, pattern[c.covered, c.axis]) is not None for c in driven)


def _translation_control(
    nodes: Nodes, dirichlet: DirichletConditions, history: int, load: Load, patterns: list[Floats]
) -> Control:
    def actuators(pattern: Floats) -> list[_Actuator]:
        found = []
        for name, mask in dirichlet.moving[history]:
            motion = np.array([_common_value(nodes, column) or 0.0 for column in pattern[mask].T])
            if motion.any():
                found.append(
                    _Actuator(name, motion, np.outer(mask, motion / np.hypot.reduce(motion)))
                )
        return found

    pattern = max(patterns, key=lambda each: len(actuators(each)))
    moving = actuators(pattern)
    still = dirichlet.constrained & (pattern == 0)
    is_held = anywhere(nodes.comm, still[:, moving[0].motion != 0])
    return _ActuatorControl(nodes, moving, load, is_held=is_held, turns=False)


def _rotations(
    nodes: Nodes, dirichlet: DirichletConditions, history: int, pattern: Floats
) -> list[_Actuator]:
    """One for each place that moves, if all of them turn as rigid bodies; or else none."""
    own, found = [each for each in dirichlet.constraints if each.history == history], []
    for name in dict.fromkeys(each.name for each in own if each.value):
        dofs = np.zeros(pattern.shape, dtype=bool)
        for each in own:
            dofs[each.covered, each.axis] |= each.name == name
        motion = None if nodes.axisymmetric else _rigid_motion(nodes, dofs, pattern)
        size = largest(nodes.comm, np.abs(pattern[dofs]))
        if motion is None or np.linalg.norm(motion) * nodes.extent <= _SAME_SHAPE * size:
            return []
        found.append(_Actuator(name, motion, dofs * pattern / np.linalg.norm(motion)))
    return found


def _rigid_motion(nodes: Nodes, dofs: Mask, values: Floats) -> Floats | None:
    """The rotation of the least rigid motion that has these values at these dofs, if any has."""
    comm, dim, points = nodes.comm, nodes.mesh.dim, nodes.points[: nodes.owned]
    touched = dofs.any(axis=1)
    centre = comm.allreduce(points[touched].sum(axis=0)) / total(comm, touched)
    modes = rigid_modes((points - centre) / nodes.extent)[:, dofs]
    gram, moments = comm.allreduce(modes @ modes.T), comm.allreduce(modes @ values[dofs])
    amounts = np.linalg.lstsq(gram, moments, rcond=_SAME_SHAPE**2)[0]
    return amounts[dim:] / nodes.extent if _is_same(nodes, values[dofs], amounts @ modes) else None


class _ActuatorControl:
    """Grips that all move or all turn. The first sets the axis.

    Travel is measured from the grip that goes furthest backwards. If all go forwards, and nothing
    else holds the body along the axis, it is measured from the slowest.
    """

    def __init__(
        self, nodes: Nodes, actuators: list[_Actuator], load: Load, *, is_held: bool, turns: bool
    ) -> None:
        self._nodes, self._load = nodes, load
        motions = np.array([each.motion for each in actuators])
        lengths = np.linalg.norm(motions, axis=1)
        axis = motions[0] / lengths[0]
        cosines = motions @ axis / lengths
        aligned = np.flatnonzero(np.abs(cosines) > ALIGNED)
        travels = np.sign(cosines) * lengths
        slowest, fastest = (aligned[find(travels[aligned])] for find in (np.argmin, np.argmax))
        margin = _SAME_SHAPE * travels[fastest]
        relative = travels[slowest] < (0 if is_held else travels[fastest] - margin)
        frame = travels[slowest] if relative else 0.0
        driving = [actuators[i] for i in aligned if travels[i] > max(frame, 0) + margin]
        other = [actuators[i].name for i in aligned if abs(travels[i] - frame) <= margin]
        self._mode = np.zeros_like(driving[0].mode)
        for each in driving:
            moved = each.mode.any(axis=1)
            self._mode[moved] = each.mode[moved]
        self._rate = float(travels[fastest] - frame)
        self._ends = [(1.0, actuators[fastest].mode)]
        if relative:
            self._ends.append((-float(np.sign(frame)), actuators[slowest].mode))
        names = listed([each.name for each in driving])
        self.description = (
            f"force: the moment of {names}; displacement: its rotation"
            if turns
            else f"force: the reaction of {names} along {direction_name(axis)}; "
            "displacement: the travel there"
        ) + (f", relative to {listed(other)}" if relative else "")

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        # Axis by axis, so that it equals a reaction's column to the last digit.
        pairs = zip(reactions.T, self._mode.T, strict=True)
        force = sum(total(self._nodes.comm, (r * d)[d != 0]) for r, d in pairs)
        if isinstance(self._load, ProportionalLoad):
            return force, load * self._rate
        values = self._load.values(load)
        return force, sum(sign * _amount(self._nodes, values, mode) for sign, mode in self._ends)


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

    def __init__(self, nodes: Nodes, names: str, load: Load) -> None:
        self._comm, self._load = nodes.comm, load
        self.description = (
            f"force: the work of the reactions of {names} for each unit of their factor; "
            "displacement: that factor"
        )

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        return total(self._comm, reactions * self._load.rate(load)), load


class _ShapeControl:
    """A field of one shape, whose size is a formula of the load. Its rate would be no measure: a
    sine's is 0 at the peak."""

    def __init__(self, nodes: Nodes, names: str, load: Load, pattern: Floats) -> None:
        self._nodes, self._load = nodes, load
        self._shape = pattern / largest(nodes.comm, np.linalg.norm(pattern, axis=1))
        self.description = (
            f"force: the work of the reactions of {names} for each unit of displacement; "
            "displacement: the largest there"
        )

    def read(self, load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        force = total(self._nodes.comm, reactions * self._shape)
        return force, _amount(self._nodes, self._load.values(load), self._shape)

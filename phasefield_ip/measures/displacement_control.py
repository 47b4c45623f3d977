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
from ..supports.loads import Load
from ..supports.mode_supports import ModeSupports
from ..supports.rigid_motion import rigid_modes
from ..user_input.formulas import names_position
from .machine import (
    ALIGNED,
    PROBING_LOADS,
    Control,
    Reading,
    direction_name,
    listed,
    reaction_reading,
)

_SAME_SHAPE = 1e-6
"""The share of their largest value within which two displacement fields are the same."""

_TRAVEL = "displacement: the travel there"


class _Actuator(NamedTuple):
    name: str
    motion: Floats
    """Its translation or its rotation, in the pattern of displacements that it was found from."""
    mode: Floats
    """The displacements of the owned nodes for a unit of that motion."""


def displacement_control(
    nodes: Nodes, dirichlet: DirichletConditions, on_edges: ModeSupports, case: int
) -> Control | None:
    """The reading for the prescribed displacements of one load case; None if it has none."""
    own = [each for each in dirichlet.constraints if each.load_case == case]
    if not (driven := [each for each in own if each.value]):
        return None
    first, names = driven[0], listed([each.name for each in driven])
    load = (dirichlet.displacement, *dirichlet.by_amplitude)[case]
    if len(driven) == 1 and isinstance(first.value, str) and not names_position(first.value):
        # One formula of the load is read along +x, +y or +z, whichever way it starts.
        along = np.zeros(dirichlet.constrained.shape)
        along[first.nodes, first.axis] = 1
        what = f"force: the reaction of {names} along +{AXES[first.axis]}; {_TRAVEL}"
        return what, _shape_reading(nodes, load, along)

    by_load, modes = dict(_patterns(nodes, load)), on_edges.by_case[case]
    patterns = list(by_load.values())
    if patterns and (
        all(isinstance(each.value, float) for each in driven)
        or not (load.is_proportional or any(_varies(nodes, driven, each) for each in patterns))
    ):
        return _translation_control(nodes, dirichlet, driven, load, patterns)
    work = f"force: the work of the reactions of {names} for each unit of"
    if patterns and all(_has_shape(nodes, each, patterns[0]) for each in patterns[1:]):
        is_linear = load.is_proportional or _is_linear(nodes, load)
        turning = _rotations(nodes, own, patterns[0])
        if turning and (len(turning) > 1 or not is_linear or all(c.only_turns for c in driven)):
            # Each turning by a unit is a rigid motion of the body, unless a support forbids that.
            together = sum(np.sign(each.motion @ turning[0].motion) * each.mode for each in turning)
            is_held = _rigid_motion(nodes, dirichlet.constrained, np.asarray(together)) is None
            return _actuator_control(nodes, turning, load, is_held=is_held, turns=True)
        if not is_linear:
            # The rate of its size would be no measure: a sine's is 0 at the peak.
            shape = np.vstack([patterns[0], modes.values(next(iter(by_load)))])
            shape /= largest(nodes.comm, np.linalg.norm(patterns[0], axis=1))
            what = f"{work} displacement; displacement: the largest there"
            return what, _shape_reading(nodes, load, shape)

    def read(factor: float, reactions: Floats, _: Floats) -> tuple[float, float]:
        rates = np.vstack([load.rate(factor), modes.rate(factor)])
        return total(nodes.comm, reactions * rates), factor

    # A field of displacements has no one travel. For a twist, this gives torque and angle.
    return f"{work} their factor; displacement: that factor", read


def _shape_reading(nodes: Nodes, load: Load, shape: Floats) -> Reading:
    """The reading for prescribed displacements that are a multiple of one shape."""
    nodal = shape[: nodes.owned]
    return reaction_reading(nodes.comm, shape, lambda at: _amount(nodes, load.values(at), nodal))


def _patterns(nodes: Nodes, load: Load) -> Iterator[tuple[float, Floats]]:
    """Some loads at which the prescribed displacements are defined and not all 0, with those."""
    for probe in (1.0,) if load.is_proportional else PROBING_LOADS:
        with suppress(InputError):
            if anywhere(nodes.comm, values := load.values(probe)):
                yield probe, values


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


def _varies(nodes: Nodes, driven: list[Constraint], pattern: Floats) -> bool:
    return any(_common_value(nodes, pattern[each.nodes, each.axis]) is None for each in driven)


def _translation_control(
    nodes: Nodes,
    dirichlet: DirichletConditions,
    driven: list[Constraint],
    load: Load,
    patterns: list[Floats],
) -> Control:
    def actuators(pattern: Floats) -> list[_Actuator]:
        found = []
        for _, each in sorted({each.entry: each for each in driven}.items()):
            motion = np.array([_common_value(nodes, u) or 0.0 for u in pattern[each.nodes].T])
            if motion.any():
                mode = np.zeros(pattern.shape)
                mode[each.nodes] = motion / np.hypot.reduce(motion)
                found.append(_Actuator(each.name, motion, mode))
        return found

    pattern = max(patterns, key=lambda each: len(actuators(each)))
    moving = actuators(pattern)
    still = dirichlet.constrained & (pattern == 0)
    is_held = anywhere(nodes.comm, still[:, moving[0].motion != 0])
    return _actuator_control(nodes, moving, load, is_held=is_held, turns=False)


def _rotations(nodes: Nodes, constraints: list[Constraint], pattern: Floats) -> list[_Actuator]:
    """An actuator for each place that moves, if all turn as rigid bodies; or else none."""
    found = []
    for name in dict.fromkeys(each.name for each in constraints if each.value):
        dofs = np.zeros(pattern.shape, dtype=bool)
        for each in constraints:
            dofs[each.nodes, each.axis] |= each.name == name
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


def _actuator_control(
    nodes: Nodes, actuators: list[_Actuator], load: Load, *, is_held: bool, turns: bool
) -> Control:
    """The reading for grips that all move or all turn. The first sets the axis.

    Travel is measured from the grip that goes furthest backwards. If all go forwards, and nothing
    else holds the body along the axis, it is measured from the slowest.
    """
    motions = np.array([each.motion for each in actuators])
    lengths = np.linalg.norm(motions, axis=1)
    axis = motions[0] / lengths[0]
    cosines = motions @ axis / lengths
    aligned = np.flatnonzero(np.abs(cosines) > ALIGNED)
    travels = np.sign(cosines) * lengths
    slowest, fastest = (aligned[find(travels[aligned])] for find in (np.argmin, np.argmax))
    margin = _SAME_SHAPE * travels[fastest]
    is_relative = travels[slowest] < (0 if is_held else travels[fastest] - margin)
    datum = float(travels[slowest]) if is_relative else 0.0
    driving = [actuators[i] for i in aligned if travels[i] > max(datum, 0) + margin]
    other = [actuators[i].name for i in aligned if abs(travels[i] - datum) <= margin]
    mode = np.zeros_like(driving[0].mode)
    for each in driving:
        mode = np.where(each.mode.any(axis=1, keepdims=True), each.mode, mode)

    def travel(factor: float) -> float:
        if load.is_proportional:
            return factor * float(travels[fastest] - datum)
        values = load.values(factor)
        ahead, behind = (_amount(nodes, values, actuators[i].mode) for i in (fastest, slowest))
        return ahead - float(np.sign(datum)) * behind

    names = listed([each.name for each in driving])
    description = (
        f"force: the moment of {names}; displacement: its rotation"
        if turns
        else f"force: the reaction of {names} along {direction_name(axis)}; {_TRAVEL}"
    ) + (f", relative to {listed(other)}" if is_relative else "")
    return description, reaction_reading(nodes.comm, mode, travel)

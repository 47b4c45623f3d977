"""Dirichlet conditions on the displacement, with grips and rollers, and their reactions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..fem.constraints import Prescribed
from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE, facets_at, name_of, nodes_at
from ..fem.sampling import sampled
from ..problem.amplitudes import Amplitude, LoadLevel
from ..problem.boundaries import Boundary, Displacement, Fix, amplitude_of
from ..problem.places import AXES
from ..runtime.parallel import Floats, Indices, Mask, anywhere, largest, smallest, total
from ..user_input.formulas import Value, names_load
from .bearings import Bearings
from .grips import Grip
from .loads import Load
from .patches import Means, PatchMeans
from .points import Faces
from .rollers import Rollers
from .rotations import turns_of
from .ties import SupportTies, SymmetryPlane

_ROUND_OFF = 1e-9
"""The share of the largest displacement within which two supports agree, as sin(π) and 0 do."""


@dataclass(frozen=True)
class Constraint:
    """One component of a Dirichlet condition, or of a grip's prescribed motion."""

    name: str
    axis: int
    value: Value
    load_case: int
    """Its load case: 0 if it follows the load, or else 1 + the index of its amplitude."""
    entry: int
    """The index among the boundaries of the entry that states it."""
    nodes: Indices
    """Its owned nodes."""
    reacting: Indices
    """The nodes whose reaction it reports."""
    reported: bool = True
    adds_up: bool = False
    """Whether its values add to those of the other load cases, as a grip's do."""
    only_turns: bool = False
    """Whether it belongs to a grip whose motion is a rotation in proportion to the load."""


class DirichletConditions:
    """A body's supports. `constrained` marks the owned dofs that `displacement` prescribes.

    `bounded` marks the optimiser's unknowns that are fixed: these, and the slaves of the `ties`.
    At a point that a patch bears, all this holds for the patch's mean: see `means`.
    """

    def __init__(
        self,
        nodes: Nodes,
        boundaries: tuple[Boundary, ...],
        amplitudes: Sequence[Amplitude],
        grips: Sequence[Grip],
        bearings: Bearings,
        further: Mapping[int, Mask],
    ) -> None:
        self._nodes, self._boundaries, self.grips = nodes, boundaries, grips
        self._further = further
        """The nodes that supports hold besides their places, by the index of their entry."""
        self._amplitudes = [None, *amplitudes]
        self.constrained: Mask = np.zeros((nodes.owned, nodes.mesh.dim), dtype=bool)
        self.constraints: list[Constraint] = []
        if nodes.axisymmetric:
            self._hold_axis()
        for entry, support in enumerate(boundaries):
            if isinstance(support, Fix | Displacement):
                self._add_support(entry, support)
        fixed = self.constrained.copy()
        for grip in grips:
            self._add_grip(grip)
        rigid = np.any([np.zeros(nodes.owned), *(g.mask for g in grips if not g.hole)], axis=0)
        self.rollers = Rollers(nodes, boundaries, fixed, rigid, further)
        self._tied = SupportTies(nodes, grips, self.rollers, fixed, self._symmetry_planes())
        self.held_off_planes, self.planes_at = self._tied.held_off_planes, self._tied.planes_at
        self.means = Means()
        if bearings.places:
            faces = Faces(nodes, boundaries, self.rollers, bearings.places)
            self.means = PatchMeans(nodes, bearings, faces)
        for grip in grips:
            grip.spread = self.means.spread
        self.ties = self.means.tied(self._tied.ties)
        self.bounded: Mask = fixed | self._tied.slaves
        self._fixed = fixed
        self.is_proportional = not any(names_load(each.value) for each in self.constraints)
        # A bound method would make a cycle of references, which keeps the mesh in memory.
        values = partial(_displacements, nodes, self.constraints, self.rollers)
        self.displacement, *self.by_amplitude = (
            Load(partial(values, case), is_proportional=case > 0 or self.is_proportional)
            for case in range(len(self._amplitudes))
        )

    def let_grips_turn(self) -> None:
        """Make the rotations of grips and pins finite."""
        self.ties.turns = turns_of(self._nodes, self.grips, self._fixed)
        self.ties.fixed = self.bounded

    def at(self, level: LoadLevel) -> Floats:
        """The prescribed displacements of the owned nodes."""
        others = map(Load.values, self.by_amplitude, level.factors)
        return sum(others, self.displacement.values(level.load))

    def prescribed(self, displacements: Floats) -> Prescribed:
        """These prescribed displacements, as values of the optimiser's unknowns."""
        return Prescribed(self.bounded, self._tied.bounds(displacements))

    def _claim(self, mask: Mask, axis: int) -> Indices:
        """The nodes of the mask that were not constrained along the axis before."""
        own = np.flatnonzero(mask & ~self.constrained[:, axis])
        self.constrained[own, axis] = True
        return own

    def _hold_axis(self) -> None:
        nodes, margin = self._nodes, TOLERANCE * self._nodes.extent
        if nodes.box[0, 0] < -margin:
            raise InputError(
                f'with plane = "axisymmetric", x is the radius, but the mesh spans {nodes.span}'
            )
        own = self._claim(nodes.points[: nodes.owned, 0] <= margin, 0)
        self.constraints.append(Constraint("the axis", 0, 0.0, 0, -1, own, own, reported=False))

    def _add_support(self, entry: int, support: Fix | Displacement) -> None:
        nodes, dim = self._nodes, self._nodes.mesh.dim
        mask = (nodes_at(nodes, support.on) | self._further.get(entry, False))[: nodes.owned]
        name = name_of(nodes, support)
        case = self._amplitudes.index(amplitude_of(support))
        for letter, value in _prescribed(support, dim).items():
            if (axis := AXES.index(letter)) >= dim:
                raise InputError(f"boundary {name!r} holds z, but the mesh is 2D")
            own = self._claim(mask, axis)
            self.constraints.append(
                Constraint(name, axis, value, case, entry, np.flatnonzero(mask), own)
            )

    def _symmetry_planes(self) -> list[SymmetryPlane]:
        """The supports that hold a whole edge or face of a plane along its normal alone."""
        nodes, found = self._nodes, []
        for entry in self._boundaries if self.grips else ():
            if isinstance(entry, Fix) and entry.components and len(entry.components) == 1:
                axis, mask = AXES.index(entry.components[0]), nodes_at(nodes, entry.on)
                heights = nodes.points[mask, axis]
                spread = largest(nodes.comm, heights, -np.inf) - smallest(nodes.comm, heights)
                if spread <= TOLERANCE * nodes.extent and anywhere(
                    nodes.comm, len(facets_at(nodes, entry.on))
                ):
                    found.append((mask[: nodes.owned], np.eye(nodes.mesh.dim)[axis]))
        return found

    def _add_grip(self, grip: Grip) -> None:
        for axis in range(self._nodes.mesh.dim):
            own = grip.nodes[:0]
            if prescribed := bool(grip.prescribed[axis]):
                own = self._claim(grip.mask, axis)
            else:
                self._pass_reaction_to_support(grip, axis)
            for case, amplitude in enumerate(self._amplitudes):
                entries = [entry for entry in grip.entries if entry.amplitude == amplitude]
                moving = (entry for entry in entries if any(grip.motion([entry]).values()))
                motion = grip.motion(entries)
                constraint = Constraint(
                    grip.name,
                    axis,
                    grip.displacement(motion, axis),
                    case,
                    entry=next(map(self._boundaries.index, moving), -1),
                    nodes=grip.nodes,
                    reacting=own,
                    reported=prescribed and not case,
                    adds_up=True,
                    only_turns=grip.only_turns(motion),
                )
                self.constraints.append(constraint)

    def _pass_reaction_to_support(self, grip: Grip, axis: int) -> None:
        """A support that holds part of a grip, as a plane of symmetry does, carries all of it."""
        for index, each in enumerate(self.constraints):
            if each.axis == axis and anywhere(self._nodes.comm, grip.mask[each.reacting]):
                others = np.flatnonzero(grip.mask & ~self.constrained[:, axis])
                self.constraints[index] = replace(each, reacting=np.append(each.reacting, others))
                return

    def reactions(self, residual: Floats) -> dict[str, float]:
        """The reactions by column of the history, from a residual without those of the rollers."""
        forces: dict[str, float] = {}
        for each in (each for each in self.constraints if each.reported):
            column = f"reaction_{each.name}_{AXES[each.axis]}"
            force = total(self._nodes.comm, residual[each.reacting, each.axis])
            forces[column] = forces.get(column, 0.0) + force
        for grip in self.grips:
            forces |= grip.columns(residual)
        return forces


def _prescribed(support: Fix | Displacement, dim: int) -> dict[str, Value]:
    if isinstance(support, Fix):
        return dict.fromkeys(support.components or AXES[:dim], 0.0)
    return support.vector


def _displacements(
    nodes: Nodes, stated: list[Constraint], rollers: Rollers, case: int, load: float
) -> Floats:
    """What one load case prescribes while the others are 0. The first constraint counts."""
    comm, varies = nodes.comm, not case and any(names_load(each.value) for each in stated)
    constraints = [c for c in stated if c.load_case == case or not c.adds_up]
    parts = [
        sampled(
            nodes,
            each.value if each.load_case == case else 0.0,
            nodes.points[each.nodes],
            load,
            f"the {AXES[each.axis]} displacement of {each.name!r}",
        )
        for each in constraints
    ]
    found = np.zeros((nodes.owned, nodes.mesh.dim))
    owners = np.full(found.shape, -1)
    for index, each in reversed(list(enumerate(constraints))):
        found[each.nodes, each.axis], owners[each.nodes, each.axis] = parts[index], index
    rounding = _ROUND_OFF * largest(comm, np.abs(found))
    for each, values in zip(constraints, parts, strict=True):
        if anywhere(comm, clash := np.abs(found[each.nodes, each.axis] - values) > rounding):
            other = constraints[int(largest(comm, owners[each.nodes[clash], each.axis]))]
            raise InputError(
                f"the supports {other.name!r} and {each.name!r} contradict each other: they "
                f"give different {AXES[each.axis]} displacements at "
                + nodes.position_of(nodes.points[each.nodes[clash]])
                + (f", at load {load:g}" if varies else "")
            )
    rollers.check(found)
    return found

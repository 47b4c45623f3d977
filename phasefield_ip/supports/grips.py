"""Rigid pins and grips: nodes that move as one body, u = t + ω × (x − center)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..fem.nodes import Nodes
from ..fem.places import name_of, nodes_at
from ..fem.probes import place_probe
from ..fem.sampling import sampled
from ..problem.boundaries import Boundary, Rigid
from ..problem.places import AXES, Place
from ..runtime.parallel import Floats, Indices, Mask, anywhere, total
from ..user_input.formulas import Value, names_load, values_at
from .pins import Hole
from .rigid_motion import rigid_modes


class Grip:
    """A grip, with all entries on its place. Its modes are translations, then rotations.

    One with a `hole` is a pin in it, and the nodes follow it only in the mean.
    """

    fit: Floats
    """A pin's B of `pins.py`, by mode, owned node and axis. The supports set it."""
    spread: Callable[[Floats], Floats]
    """What spreads the forces at points over their patches. The supports set it."""

    def __init__(
        self, nodes: Nodes, entries: Sequence[Rigid], thickness: float, hole: Hole | None
    ) -> None:
        self._nodes, self.entries, self._thickness = nodes, entries, thickness
        self.name = name_of(nodes, next((each for each in entries if each.name), entries[0]))
        self.mask: Mask = nodes_at(nodes, entries[0].on)[: nodes.owned]
        self.nodes: Indices = np.flatnonzero(self.mask)
        """Its owned nodes."""
        self.hole, self.center = hole, self._find_center(entries[0].on)
        if hole:
            self.center = hole.centre
        dim = nodes.mesh.dim
        self.axes, self.turning_axes = AXES[:dim], AXES[2 * (3 - dim) :]
        self.modes = rigid_modes(nodes.points[self.nodes] - self.center)
        # A ring keeps its radius and cannot tilt.
        self.prescribed: Mask = np.array([True, False, True] * nodes.axisymmetric, dtype=bool)
        if not nodes.axisymmetric:
            self.prescribed = np.zeros(len(self.modes), dtype=bool)
        self._check_entries()

    def _find_center(self, place: Place) -> Floats:
        nodes, given = self._nodes, {each.center for each in self.entries if each.center}
        if len(given) > 1 or any(len(center) != nodes.mesh.dim for center in given):
            raise self._fault(f"needs one center, with {nodes.mesh.dim} coordinates")
        if given:
            return np.array(given.pop())
        return np.asarray(nodes.comm.allreduce(place_probe(nodes, place).share(nodes.points)))

    def _check_entries(self) -> None:
        labels = [f"along {axis}" for axis in self.axes] + [f"about {a}" for a in self.turning_axes]
        moved, loaded = np.zeros((2, len(labels)), dtype=int)
        for entry in self.entries:
            motion = self._by_mode(entry.displacement, entry.rotation)
            loads = self._by_mode(entry.force, entry.moment)
            if any(v and self.prescribed[mode] for mode, v in (motion | loads).items()):
                raise self._fault("is a ring in axisymmetry, and can only move along y")
            moved[list(motion)] += 1
            loaded[list(loads)] += 1
        for mode in np.flatnonzero(moved * (moved + loaded) > 1):
            raise self._fault(f"has its motion {labels[mode]} prescribed, and another value there")
        self.prescribed |= moved > 0

    def _fault(self, fault: str) -> InputError:
        return InputError(f"the rigid boundary {self.name!r} {fault}")

    def _by_mode(self, along: Any, about: Any) -> dict[int, Value]:
        values = {}
        for first, axes, given in (
            (0, self.axes, along),
            (len(self.axes), self.turning_axes, about),
        ):
            for axis, value in (given or {}).items():
                if axis not in axes:
                    raise self._fault(f"has a component {axis}, but the mesh is 2D")
                values[first + axes.index(axis)] = value
        return values

    def motion(self, entries: Sequence[Rigid]) -> dict[int, Value]:
        """The motion that these entries prescribe, by mode."""
        parts = (self._by_mode(entry.displacement, entry.rotation) for entry in entries)
        return {mode: value for part in parts for mode, value in part.items()}

    def displacement(self, motion: dict[int, Value], axis: int) -> Value:
        """One component of the nodes' displacement, while the other modes stand still."""
        turns = any(value for mode, value in motion.items() if mode >= len(self.axes))
        if not (callable(value := motion.get(axis, 0.0)) or turns):
            return value

        def at(x: Floats, load: float) -> Floats:
            modes = rigid_modes(x[: len(self.axes)].T - self.center)[..., axis]
            terms = [values_at(v, self.center[None], load) * modes[m] for m, v in motion.items()]
            return np.asarray(sum(terms))

        return at if any(map(names_load, motion.values())) else lambda x: at(x, 1.0)

    def only_turns(self, motion: dict[int, Value]) -> bool:
        """Whether the motion is a rotation in proportion to the load, and nothing else."""
        return all(m >= len(self.axes) and isinstance(v, float) for m, v in motion.items() if v)

    def force_and_moment(self, entry: Rigid, load: float) -> tuple[Floats, Floats]:
        """An entry's force and moment, per unit thickness in 2D."""
        totals, what = np.zeros(len(self.modes)), f"the load on {self.name!r}"
        for mode, value in self._by_mode(entry.force, entry.moment).items():
            totals[mode] = sampled(self._nodes, value, self.center, load, what) / self._thickness
        return totals[: len(self.axes)], totals[len(self.axes) :]

    def nodal_forces(self, entry: Rigid, load: float) -> Floats:
        """The forces at all owned nodes that are statically equivalent to the entry's."""
        totals = np.concatenate(self.force_and_moment(entry, load))
        forces = np.zeros((self._nodes.owned, len(self.axes)))
        forces[self.nodes] = np.tensordot(totals, self.fit, 1) if self.hole else self._least(totals)
        return self.spread(forces)

    def _least(self, totals: Floats) -> Floats:
        """The least forces at its nodes that have this resultant and moment."""
        gram = self._nodes.comm.allreduce(np.einsum("mnd,knd->mk", self.modes, self.modes))
        norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        scaled = gram / np.outer(norms, norms)
        amounts = np.linalg.lstsq(scaled, totals / norms)[0]
        if not np.allclose(
            scaled @ amounts, totals / norms, 0, 1e-6 * np.abs(totals / norms).max()
        ):
            raise self._fault("has too few nodes to carry its moment")
        return np.asarray(np.einsum("m,mnd->nd", amounts / norms, self.modes))

    def columns(self, reactions: Floats) -> dict[str, float]:
        """The moment of the reactions about the center; in 3D its size, and its components."""
        turning = self.modes[len(self.axes) :] * reactions[self.nodes]
        moments = [total(self._nodes.comm, part) for part in turning]
        if len(moments) == 1:
            return {f"moment_{self.name}": 0.0 if self._nodes.axisymmetric else moments[0]}
        by_axis = {f"moment_{self.name}_{a}": m for a, m in zip(AXES, moments, strict=True)}
        return {f"moment_{self.name}": float(np.linalg.norm(moments)), **by_axis}


def grips_of(
    nodes: Nodes, boundaries: Sequence[Boundary], thickness: float, holes: Mapping[str, Hole]
) -> list[Grip]:
    by_place: dict[str, list[Rigid]] = {}
    for entry in boundaries:
        if isinstance(entry, Rigid):
            by_place.setdefault(repr(entry.on), []).append(entry)
    grips = [Grip(nodes, entries, thickness, holes.get(on)) for on, entries in by_place.items()]
    for index, grip in enumerate(grips):
        for other in grips[:index]:
            if anywhere(nodes.comm, shared := grip.mask & other.mask):
                raise InputError(
                    f"the rigid boundaries {other.name!r} and {grip.name!r} share a node at "
                    f"{nodes.position_of(nodes.points[: nodes.owned][shared])}; give both places "
                    "in one entry, or part them"
                )
    return grips

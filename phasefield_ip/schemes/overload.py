"""Detecting that the applied forces exceed the limit load of the body.

The energy then has no minimum, or only one in which the residual stiffness carries the forces.
"""

import weakref

import numpy as np

from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.objective import Objective
from ..fem.state import State
from ..optimize.problem import NotConverged
from ..physics.fields import DISPLACEMENT
from ..physics.potential import RESIDUAL_STIFFNESS
from ..problem.amplitudes import LoadLevel
from ..runtime.parallel import Floats, largest
from .base import Scheme

_RUNAWAY = 1e4
"""The ratio to the elastic displacement that means collapse. On a logarithmic scale, it is halfway
to that of a body which only the default residual stiffness supports."""

_SIZES = 3.0
"""The displacement in one step that means collapse at finite strain, in sizes of the body."""

_ELASTIC_SHARE = 1e-3
"""The share of the strength at which the elastic compliance is measured, before any softening."""

_ELASTIC_TOLERANCE, _MOST_ELASTIC_ITERATIONS = 1e-3, 200
"""The tolerance and the most iterations of the elastic solve, of which only the order of magnitude
matters. With a limit of its own, a low `max_iterations` does not stop it."""

_LEAST_STORED_SHARE, _MOST_STORED_SHARE = 0.25, 0.75
"""The range of the residual stiffness's energy, over force times displacement, that means it
carries the load. A linear spring stores ½; the band allows for the rest of the body."""


class Overload(NotConverged):
    pass


def _elastic_displacement(scheme: Scheme, level: LoadLevel) -> float:
    """The largest displacement that these loads would give if the body stayed elastic. At finite
    strain the body's size is the measure instead, and this is 0."""
    body = scheme.body
    stress = LoadStep(body, body.initial_state(), level).applied_stress
    if stress == np.inf or body.problem.model.is_finite:
        return 0.0
    scale = _ELASTIC_SHARE * body.scales.least_strength / stress
    step = LoadStep(body, body.initial_state(), level, scale)
    point = scheme.elastic_point(step, _ELASTIC_TOLERANCE, _MOST_ELASTIC_ITERATIONS)
    return largest(body.comm, np.abs(point[DISPLACEMENT])) / scale


class OverloadWatch:
    def __init__(self, scheme: Scheme) -> None:
        self._is_lazy, self._last_elastic = False, 0.0
        self._measure(scheme)

    def _measure(self, scheme: Scheme) -> None:
        body, compliance, held = scheme.body, 0.0, 0.0
        self._body, self._held_displacement = weakref.ref(body), np.inf
        self._compliance = 0.0
        """The largest elastic displacement for a load of 1. The other is that of all amplitudes'
        peaks."""
        if body.has_forces and body.is_proportional:
            amplitudes = body.problem.amplitudes
            levels = (LoadLevel(unit[0], tuple(unit[1:])) for unit in np.eye(1 + len(amplitudes)))
            compliance, *others = (_elastic_displacement(scheme, each) for each in levels)
            held = float(np.dot(others, [np.abs(amplitude).max() for amplitude in amplitudes]))
        self._compliance, self._held_displacement = compliance, held

    def was_too_stiff(self, scheme: Scheme, start: State, level: LoadLevel) -> bool:
        """Measure again after a lazy guess, or on a mesh that has gained quadratic cells, and tell
        whether that changes much. Flat linear cells may hide any factor of the bending."""
        is_new = scheme.body is not self._body() and scheme.body.nodes.edges.exist
        if not (is_new or self._is_lazy):
            return False
        before = self._compliance * abs(level.load) + self._held_displacement
        self._measure(scheme)
        self.expect(scheme, start, level, lazily=False)
        return self._compliance * abs(level.load) + self._held_displacement > 2 * before

    def expect(
        self, scheme: Scheme, start: State, level: LoadLevel, *, lazily: bool = True
    ) -> None:
        """Update the elastic response before a step, if the loads change their shape. The
        displacement so far `lazily` stands for it, until that suggests an overload."""
        body = scheme.body
        if body.has_forces and not body.is_proportional:
            reached = largest(body.comm, np.abs(start.fields[DISPLACEMENT]))
            self._held_displacement, self._is_lazy = np.inf, lazily and reached > 0
            if not self._is_lazy:
                self._last_elastic = _elastic_displacement(scheme, level)
            self._held_displacement = max(reached, self._last_elastic)

    def check_iterate(self, step: LoadStep, objective: Objective, x: Floats) -> None:
        if step.body.has_forces and DISPLACEMENT in objective.names:
            displacement = largest(objective.comm, np.abs(objective.unpack(x)[DISPLACEMENT]))
            most = _RUNAWAY * (self._compliance * step.largest_load + self._held_displacement)
            if step.body.problem.model.is_finite:
                # A slender part that buckles or unrolls moves by about its size, and no more.
                reached = largest(objective.comm, np.abs(step.start.fields[DISPLACEMENT]))
                most = reached + _SIZES * step.body.nodes.extent
            if displacement > most:
                raise Overload

    def check_solution(self, solution: Solution) -> None:
        """Raise `Overload` if the residual stiffness is what carries the applied forces."""
        step, point = solution.step, solution.point
        if not step.body.has_forces:
            return
        stored = step.energy(point) - step.energy(point, {RESIDUAL_STIFFNESS: 0.0})
        work = step.work_of_forces(point)
        if _LEAST_STORED_SHARE * work < stored < _MOST_STORED_SHARE * work:
            raise Overload

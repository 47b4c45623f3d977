"""The integration in time of all diffusing fields over an increment.

It is the two-stage SDIRK method of Alexander (1977), which is of second order and L-stable, so a
jump leaves no oscillation. Each stage takes c and k at its own time and fields, by fixed-point
iteration, so all diffusing fields take each stage together.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from ..errors import ConvergenceError
from ..fem.variables import Point
from ..runtime.parallel import Floats, anywhere, largest, smallest
from .diffusion import DiffusingTerm
from .diffusion_equation import DiffusionEquation, DiffusionSystem
from .increment import Increment
from .term import Term

_GAMMA = 1 - 0.5**0.5
"""The diagonal entry of the method's tableau."""

_SUBSTEPS = 8
"""The time steps in each load step. They follow the first step after a jump to within 0.1% of its
height, and share one factorisation as long as the constants stay the same."""

_SETTLED, _MOST_ITERATIONS = 1e-4, 200
"""The relative change below which a stage's constants have converged, which is well below the error
of the time steps; and the most fixed-point iterations for them."""


def diffused(
    terms: Sequence[Term], increment: Increment, others: Callable[[Increment], Point]
) -> Point:
    """The terms' diffusing fields at the increment's end. `others` gives the other variables that
    a constant may name, at the end of a first part of the increment."""
    start = increment.start
    equations = [
        term.diffusion_equation
        for term in terms
        if isinstance(term, DiffusingTerm) and term.diffusion_equation
    ]
    now = {each.variable.name: each.start_values(start) for each in equations}
    if not equations or increment.time == start.time:
        return now
    begin = start.level.with_held_factors(equations[0].part.problem.amplitudes)
    constants_change = any(each.has_changing_constants for each in equations)
    with ExitStack() as stack:
        solvers = [stack.enter_context(closing(_StageSolver(e, increment))) for e in equations]

        def stage(base: Point, guess: Point, share: float) -> Point:
            time = start.time + share * (increment.time - start.time)
            so_far = replace(increment, level=begin.towards(increment.level, share), time=time)
            return _solve_stage(
                solvers, so_far, base, guess, others(so_far) if constants_change else {}
            )

        before = now
        for index in range(_SUBSTEPS):
            first = stage(now, _along(before, now, 1 + _GAMMA), (index + _GAMMA) / _SUBSTEPS)
            ahead, guess = _along(now, first, (1 - _GAMMA) / _GAMMA), _along(now, first, 1 / _GAMMA)
            before, now = now, stage(ahead, guess, (index + 1) / _SUBSTEPS)
    return now


def _along(first: Point, second: Point, share: float) -> Point:
    return {name: values + share * (second[name] - values) for name, values in first.items()}


def _solve_stage(
    solvers: Sequence["_StageSolver"], so_far: Increment, base: Point, guess: Point, others: Point
) -> Point:
    """Solve c (u − base) / (γ Δt) = div (k ∇u) for each field, until c and k agree with them."""
    for solver in solvers:
        solver.begin_stage(so_far)
    for count in range(_MOST_ITERATIONS):
        values = others | {each.name: guess[each.name].clip(*each.range) for each in solvers}
        changed = [solver.update_constants(values, so_far.time) for solver in solvers]
        if count and not any(changed):
            return guess
        guess = {solver.name: solver.solve(base[solver.name]) for solver in solvers}
    raise ConvergenceError(
        f"at load {so_far.level}, the constants that depend on a diffusing field do not settle; "
        "use a smaller step"
    )


class _StageSolver:
    """Solves one equation's stages in an increment, and factorises when its constants change."""

    def __init__(self, equation: DiffusionEquation, increment: Increment) -> None:
        self._equation, self._increment, self.name = equation, increment, equation.variable.name
        self._nodes = equation.part.nodes
        self._system: DiffusionSystem | None = None
        self.range = (np.inf, -np.inf)
        """The bounds of the maximum principle. A stage after a jump may overshoot them, where a
        constant's formula need not hold."""
        self._widen_range(equation.start_values(increment.start))

    def _widen_range(self, values: Floats) -> None:
        comm, (low, high) = self._nodes.comm, self.range
        self.range = min(low, smallest(comm, values)), max(high, largest(comm, values, -np.inf))

    def begin_stage(self, so_far: Increment) -> None:
        self._prescribed, self._source, given = self._equation.surface_values(
            so_far.level, so_far.time
        )
        self._widen_range(given)
        self._largest_step: Floats | float = np.inf
        self._last_step: Floats | float = 0.0

    def update_constants(self, values: Point, time: float) -> bool:
        """Move the constants to those of these variables. Returns whether they have changed."""
        if self._system and not self._equation.has_changing_constants:
            return False
        constants = self._equation.constants(self._increment, values, time)
        if self._system:
            step = self._damped(constants - self._constants)
            if not anywhere(self._nodes.comm, np.abs(step) > _SETTLED * self._constants):
                return False
            constants = self._constants + step
        self.close()
        self._constants: Floats = constants
        duration = self._increment.time - self._increment.start.time
        self._system, self._mass = self._equation.system(constants, _GAMMA * duration / _SUBSTEPS)
        return True

    def _damped(self, change: Floats) -> Floats:
        """The change of each constant, limited so that one which swings back and forth, as at a
        jump in its formula, is found by bisection. The limit grows again while it does not."""
        last = self._last_step
        swings = change * last < -(last**2) / 2
        self._largest_step = np.where(swings, np.abs(last) / 2, 1.2 * self._largest_step)
        step = change.clip(-self._largest_step, self._largest_step)
        self._last_step = np.where(step, step, last)
        return step

    def solve(self, base: Floats) -> Floats:
        assert self._system
        source = self._mass * base[: self._nodes.owned, 0] + self._source
        return self._nodes.with_ghosts(self._system.solve(source, self._prescribed))[:, None]

    def close(self) -> None:
        if self._system:
            self._system.close()
        self._system = None

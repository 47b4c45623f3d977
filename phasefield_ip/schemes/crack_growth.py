"""A step that is solved for the load, so that it adds a given fracture energy.

This is path following with the dissipation as the arc length (after Gutiérrez, 2004), done as a
minimisation between bounds. At a trial load, the energy of `body/dissipation_control.py` is
minimised. Its excess z says how much tougher the body had to be, and the load is corrected until
the true problem's KKT conditions hold.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..body.dissipation_control import DissipationControl
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.variables import Point
from ..optimize.problem import NotConverged
from ..physics.fields import DAMAGE, PLASTIC_STRAIN
from ..problem.amplitudes import LoadLevel
from ..runtime.parallel import largest
from .base import Scheme, bounded
from .overload import Overload
from .predictor import MOST_DAMAGE_CHANGE

_MOST_TRIALS = 20
"""The most trial loads. The secant method needs about five; if z jumps, less growth helps."""

_LEAST_EXCESS, _MOST_EXCESS = -0.5, 0.2
"""The range of z in which a rescaled state is accepted: 0.5 to 1.2 times the wanted growth."""

_EXCESS_PER_TOLERANCE, _MOST_FINAL_EXCESS = 100, 1e-4
"""The limits on z, the relative error in Gc, for a scheme that is not exact: in tolerances, which
leaves room for the scheme's own error, and absolute, which is below any mesh's."""

_INNER_TOLERANCE = 0.25
"""The minimisation's share of the tolerance. The rest is left for the error in the load."""

_MOST_EXTRAPOLATION = 4.0
"""The largest ratio of a correction of the load to the one before."""

_MOST_PREDICTED_CHANGE = 0.3
"""The largest relative change from the last load to the first trial load."""

_LEAST_RETREAT = 0.1
"""The share of the last load that a part must carry, or it has no ligament left."""

_LEAST_MARGIN = 0.25
"""The least relative gap between a load at which the crack hardly grows and one at which it runs.
Below it, a smaller growth, with its steeper resistance, costs less than further trials."""


class CrackRuns(Exception):
    """Ends a minimisation or a search for the load on all ranks, since the crack cannot be held."""


@dataclass(frozen=True)
class Leg:
    """The line through two levels of the path: position 0 is the `first`, and 1 the `last`."""

    first: LoadLevel
    last: LoadLevel

    def _driven(self, level: LoadLevel) -> float:
        """The load parameter, or if that stands still, the amplitude that changes most."""
        if self.first.load != self.last.load or not level.factors:
            return level.load
        return level.factors[np.abs(np.subtract(self.last.factors, self.first.factors)).argmax()]

    @property
    def length(self) -> float:
        return self._driven(self.last) - self._driven(self.first)

    def level(self, position: float) -> LoadLevel:
        return self.last if position == 1 else self.first.towards(self.last, position)

    def position(self, level: LoadLevel) -> float:
        return (self._driven(level) - self._driven(self.first)) / self.length

    def size(self, position: float) -> float:
        """The magnitude of the driven load, in lengths of the leg."""
        return abs(self._driven(self.level(position)) / self.length)


@dataclass(frozen=True)
class _Trial:
    position: float
    excess: float
    point: Point


class CrackGrowth:
    """The search for a step's load, up to the leg's end. Its trial load survives refinement.

    `ratio` is this step's `growth` over that of the last step, if that followed the crack too.
    """

    def __init__(self, leg: Leg, growth: float, ratio: float | None) -> None:
        self._leg, self._growth, self._ratio = leg, growth, ratio
        self._position = 1.0

    def first_guess(self, scheme: Scheme, step: LoadStep) -> Point:
        start, leg, ratio = step.start, self._leg, self._ratio
        point, self._position = start.fields, 1.0
        if ratio is not None:
            here, change = leg.position(start.level), ratio * start.load_increments[0] / leg.length
            most = _MOST_PREDICTED_CHANGE * leg.size(here)
            self._position = min(here + float(np.clip(change, -most, most)), 1.0)
            damage_change = largest(step.body.comm, start.increments[DAMAGE][:, 0])
            if ratio * damage_change < MOST_DAMAGE_CHANGE:
                point = {n: v + ratio * start.increments[n][:, 0] for n, v in point.items()}
        return scheme.in_equilibrium(self._plain(step), step.within_bounds(point))

    def _plain(self, step: LoadStep) -> LoadStep:
        return step.to(self._leg.level(self._position))

    def solve_from(self, scheme: Scheme, step: LoadStep, guess: Point) -> Solution:
        trials: list[_Trial] = []
        here, runaway_position = self._leg.position(step.start.level), math.inf
        for _ in range(_MOST_TRIALS):
            control = DissipationControl(plain := self._plain(step), self._growth)
            try:
                found = scheme.solve_from(control.step, guess, _INNER_TOLERANCE * scheme.tolerance)
            except (Overload, CrackRuns):
                runaway_position = self._position
                guess = self._retreat(scheme, step, trials)
                continue
            excess = control.excess(found.point)
            # Unloading solves the true problem too, but it leaves the crack's branch.
            unloads = excess < _LEAST_EXCESS and self._position <= here
            solution = replace(found, step=plain)
            if not unloads and _is_solved(scheme, solution, excess):
                return solution
            if self._position == 1 and excess < 0:
                # The leg ends before the crack has grown that much.
                return scheme.solve_from(plain, found.point)
            margin = _LEAST_MARGIN * self._leg.size(self._position)
            if excess < _LEAST_EXCESS and runaway_position < self._position + margin:
                raise CrackRuns
            trials.append(_Trial(self._position, excess, found.point))
            if step.body.is_homogeneous and scheme.settings.is_exact:
                solution = self._scale_to_true_problem(step, solution, trials[-1])
                grew_as_asked = _LEAST_EXCESS < excess < _MOST_EXCESS
                if grew_as_asked and _is_solved(scheme, solution, excess):
                    return solution
                # Once a trial has overshot, the scaled load would swing to and fro.
                bracketed = len({each.excess > 0 for each in trials}) == 2
                if not bracketed and runaway_position == math.inf:
                    guess = solution.point
                    continue
            highest = min((trials[-1].position + runaway_position) / 2, 1.0)
            self._position = min(self._next_position(step, trials), highest)
            guess = self._guess_from(scheme, step, trials)
        raise NotConverged(f"the load was not found in {_MOST_TRIALS} trials")

    def _scale_to_true_problem(self, step: LoadStep, found: Solution, trial: _Trial) -> Solution:
        """Move to the load at which the trial's damage solves the true problem. There is one if the
        elastic energy goes with the load squared."""
        self._position = min(self._rescaled(trial), 1.0)
        scaled = self._plain(step)
        point = step.body.scaled(found.point, scaled.load / found.step.load)
        return Solution(scaled, point, found.negative_modes)

    def _retreat(self, scheme: Scheme, step: LoadStep, trials: list[_Trial]) -> Point:
        """After a trial load that even the tougher body could not carry, go halfway back. From the
        last load or below it, go halfway to none."""
        here = self._leg.position(step.start.level)
        known, size = trials[-1].position if trials else here, self._leg.size(self._position)
        if self._position > known:
            self._position = (known + self._position) / 2
        elif not trials and size > _LEAST_RETREAT * self._leg.size(here):
            self._position -= size / 2
        else:
            raise Overload
        return scheme.in_equilibrium(self._plain(step), step.start.fields)

    def _rescaled(self, trial: _Trial) -> float:
        """The position of the load that is exp(−z / 2) times the trial's."""
        return trial.position + self._leg.size(trial.position) * math.expm1(-trial.excess / 2)

    def _next_position(self, step: LoadStep, trials: list[_Trial]) -> float:
        """The next trial, by the secant method on z, which rises along the leg, or bisection."""
        *earlier, last = trials
        position = last.position + _elastic_share(step) * (self._rescaled(last) - last.position)
        if earlier and (moved := last.position - earlier[-1].position):
            slope, most = (last.excess - earlier[-1].excess) / moved, abs(moved)
            if slope < 0 < last.excess and moved < 0:
                # The load has gone so far back that it drives the crack in reverse.
                return last.position - moved / 2
            change = abs(last.excess) / slope if slope > 0 else math.inf
            change = min(change, _MOST_EXTRAPOLATION * most)
            position = last.position - math.copysign(change, last.excess)
        if position < (here := self._leg.position(step.start.level)) < last.position:
            # Plastic flow ends about there, and z has a kink.
            position = here
        low = max((each.position for each in trials if each.excess < 0), default=-math.inf)
        high = min((each.position for each in trials if each.excess > 0), default=math.inf)
        if low < high and not low < position < high and math.isfinite(high - low):
            return (low + high) / 2
        return position

    def _guess_from(self, scheme: Scheme, step: LoadStep, trials: list[_Trial]) -> Point:
        *earlier, last = trials
        if earlier and (moved := last.position - earlier[-1].position):
            share, other = (self._position - last.position) / moved, earlier[-1].point
            if abs(share) <= 1:
                point = {name: v + share * (v - other[name]) for name, v in last.point.items()}
                return step.within_bounds(point)
        return scheme.in_equilibrium(self._plain(step), last.point)


def _elastic_share(step: LoadStep) -> float:
    """About the share of the load that unloading would take back."""
    body, start = step.body, step.start
    if not (PLASTIC_STRAIN in start.fields and start.work):
        return 1.0
    stored = LoadStep(body, start).energy_parts(start.fields)["elastic_energy"]
    return min(2 / (1 + start.work / (body.problem.model.thickness * stored or math.inf)), 1.0)


def _is_solved(scheme: Scheme, solution: Solution, excess: float) -> bool:
    if not scheme.settings.is_exact:
        return abs(excess) < min(_EXCESS_PER_TOLERANCE * scheme.tolerance, _MOST_FINAL_EXCESS)
    objective = solution.objective
    problem = bounded(solution.step, objective)
    return problem.stationarity(objective.start, solution.gradient) <= scheme.tolerance

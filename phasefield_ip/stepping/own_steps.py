"""Steps of the solver's own choice, on the way to a level of the load path.

A step is taken back and shortened if its readings leave their trend by more than the target allows,
if a crack starts to run in it, or if the part gives way. A jump is so closed in by a step of the
least length, which is taken whatever happens in it. Only that step solves a running crack.
"""

from dataclasses import asdict, dataclass, replace
from functools import partial
from math import ceil, inf

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.objective import Objective
from ..fem.state import State
from ..measures.load_cell import load_cell
from ..optimize.problem import NotConverged
from ..physics.fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN
from ..physics.term import CyclicTerm
from ..problem.accuracy import Accuracy
from ..problem.amplitudes import LoadLevel
from ..problem.problem import Problem
from ..runtime.parallel import Floats, anywhere, largest
from ..schemes.overload import Overload
from .extrapolation import unbroken
from .finite_steps import flow_share, only_moves, still_rises, swing_share, taken_by_cracks
from .onset import share_before_onset
from .pace import Pace, position
from .readings import Readings, deviations, readings, widened
from .stepper import Stepper

PEAK_SHARE = 0.25
"""The share of the target that the steps may leave in a peak. The cells take the rest."""

_FIRST_ORDER = 2.0
"""The deviation that rates allow, in squares of the target. The backward Euler method then misses
a relaxation by a quarter of the target."""

_LAG = 5.0
"""The share of its toughness that a point may lose in a step, in targets. The loss takes effect a
step late, so a life is longer by the share of a cycle that this loss takes."""

_SHORTEST = 1e-6
"""The least length just after the loads have turned, as a share of the way to the level."""

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.8, 0.25, 2.0
"""The margin on the length that the error predicts, and the bounds of its ratio to the last."""

_STRETCH = 0.2
"""The share by which a step may be longer than was wanted, so that no sliver is left. It must
be less than `_SAFETY` takes off, or a step that is taken back would be tried again as it was."""

_JUMP, _AFTER_JUMP = 4.0, 20.0
"""The error, in tolerances, that marks the least step as a jump; and the length to try after one,
in least lengths."""

_PROBE = (3 - 5**0.5) / 2
"""The share of a step at which it is probed. No period of a load divides the golden section."""

_PROBE_ERROR, _REFINEMENT_ERROR = 0.05, 0.5
"""The residual of a probe, as a share of the deviation that it is to show. What refining leaves at
a step's start may be larger: those forces are few, and balance each other."""

_PAST_ONSET = 1.4
"""How far a step may go past the onset of damage or flow: to twice its energy."""

_STIRS, _FORMS, _FORMED = 0.1, 0.5, 0.9
"""The rise of a node's damage that shows in an iterate, above the barrier's; the rise that forms
a crack; and the damage at which there is one."""

_NECKING = 0.05
"""The share of the most flow in a step from which a finer mesh does not shorten it."""

_SURPRISE = 3.0
"""The fracture energy, over what the trend gives, at which a crack counts as running."""


def tolerance_factor(problem: Problem) -> float:
    """The factor on a tolerance that suits the default target."""
    return 1.0 if problem.accuracy.as_given else problem.accuracy.target / Accuracy().target


class _TakenBack(Exception):
    """Ends an attempt on all ranks. It is tried again with this `factor` on its length."""

    def __init__(self, factor: float = 0.5) -> None:
        self.factor = factor


@dataclass(frozen=True)
class Stride:
    """A step that is accepted."""

    solution: Solution
    arrived: bool
    """Whether it has reached the level that was aimed at."""
    error: float = 0.0
    """By how much the force may have passed its peak within the step, as a share of the peak."""
    pace: Pace | None = None
    is_least: bool = False
    """Whether it has the least length, so that it may hold a jump."""

    @property
    def state(self) -> State:
        state = self.solution.as_state()
        return replace(state, pace=asdict(self.pace)) if self.pace else state


class OwnStep:
    """The search for the next step towards a `level`.

    An `Overload` is left to the caller: at once if the part has borne these loads before, so that
    they are `repeated`; and once the limit load is found if it `may_give_way`.
    """

    def __init__(
        self,
        stepper: Stepper,
        number: int,
        level: LoadLevel,
        *,
        repeated: bool = False,
        may_give_way: bool = False,
    ) -> None:
        self._stepper, self._number, self._repeated = stepper, number, repeated
        self._may_give_way = may_give_way or repeated
        self._onset_sought_on: Body | None = None
        self._exact = 0.0
        """A length that must be kept, since something happens just there."""
        self._body, problem = stepper.body, stepper.body.problem
        self._target = problem.accuracy.target
        self._origin = self._start.level.with_held_factors(problem.amplitudes)
        self._level = level._replace(time=max(level.time, self._origin.time))
        way = position(self._level) - position(self._origin)
        self._distance = float(np.linalg.norm(way))
        self._heading = way / (self._distance or 1.0)
        self._pace = Pace(**self._start.pace).along(position(self._origin), self._heading)
        self._is_unsettled = self._body.has_initial_damage and not self._pace.extremes
        """Whether initial cracks have yet to take their profile, which they do at any load."""
        self._least = max(
            PEAK_SHARE * self._target * self._pace.travelled, _SHORTEST * self._distance
        )

    @property
    def _start(self) -> State:
        """Refining the mesh replaces it."""
        return self._stepper.discretization.start

    def solve(self, jump_resolution: float = 1.0) -> Stride:
        """A running crack is closed in to `jump_resolution` of the way since the loads turned, if
        that is finer than the target asks."""
        stepper, origin = self._stepper, self._origin
        flows = self._body.problem.ductile and not self._body.potential.rate_dependent
        if not self._distance or (flows and origin != self._start.level):
            # Plastic flow depends on the order of the loads, so those that are held come first.
            return Stride(self._taken_as_it_is(origin), arrived=not self._distance)
        length = self._first_length()
        finest = min(self._least, jump_resolution * self._pace.travelled or inf)
        while (length := self._before_onset(length)) > (1 + _STRETCH) * finest:
            is_least = length <= (1 + _STRETCH) * self._least
            length = self._evenly(length)
            try:
                with stepper.checking(partial(self._check_iterate, length)):
                    solution = stepper.solve(self._number, self._at(length))
                    return self._judged(solution, length, is_least=is_least)
            except _TakenBack as verdict:
                length *= verdict.factor
            except NotConverged as failure:
                if self._repeated and isinstance(failure, Overload):
                    raise
                length /= 2
        length = self._evenly(finest)
        return self._judged(self._taken_as_it_is(self._at(length)), length, is_least=True)

    def _taken_as_it_is(self, level: LoadLevel) -> Solution:
        try:
            return self._stepper.reach(self._number, level, halve_overload=False)
        except Overload as failure:
            if self._may_give_way:
                raise
            raise self._stepper.failure(self._number, failure, level) from None

    def _evenly(self, length: float) -> float:
        """The length, or else one that divides a short rest of the way in equal steps."""
        steps = max(ceil(self._distance / length - _STRETCH), 1)
        return self._distance / steps if steps <= 2 and length != self._exact else length

    def _at(self, length: float) -> LoadLevel:
        if length >= self._distance:
            return self._level
        level = self._origin.towards(self._level, length / self._distance)
        is_unloaded = abs(level.load) < _SHORTEST**2 * abs(self._origin.load)
        return level._replace(load=0.0) if is_unloaded else level

    def _first_length(self) -> float:
        pace, body, start = self._pace, self._body, self._start
        length = min(max(pace.length or inf, self._least), self._distance)
        reverses = body.is_homogeneous and start.load * self._at(length).load < 0
        if reverses and (body.potential.weakens or anywhere(body.comm, start.fields[DAMAGE] > 0)):
            # Cracks close at no load, and fatigue counts the rise from there.
            before, after = abs(start.load), abs(self._level.load)
            length = self._exact = self._distance * before / (before + after)
        return length

    def _is_long(self, length: float) -> bool:
        """Whether a step goes so far that those before it say little of its end."""
        known = max(self._pace.travelled, self._least)
        return length > (1 + _STRETCH) * known and not self._repeated

    def _before_onset(self, length: float) -> float:
        while self._is_long(length) and self._onset_sought_on is not self._stepper.body:
            share = share_before_onset(self._stepper, self._at(length))
            if share * _PAST_ONSET >= 1:
                self._onset_sought_on = self._stepper.body
            else:
                length = self._exact = length * share * (1 - PEAK_SHARE * self._target / 2)
        return length

    def _check_iterate(
        self, length: float, step: LoadStep, objective: Objective, x: Floats
    ) -> None:
        """Take a step back as soon as an iterate forms the first crack, or adds far more than the
        trend. That is before the mesh is refined along it."""
        comm, before, pace = objective.comm, step.start.fields[DAMAGE], self._pace
        fields = objective.unpack(x)
        if PLASTIC_STRAIN in fields and flow_share(step, fields) > _SURPRISE:
            raise _TakenBack
        if DISPLACEMENT in fields and swing_share(step, fields) > _SURPRISE:
            raise _TakenBack(_LEAST_FACTOR)
        rise = largest(comm, fields[DAMAGE] - before[: step.body.nodes.owned])
        if rise < _STIRS:
            if self._is_long(length) and self._onset_sought_on is not step.body:
                # A finer mesh shows more of a notch's stress.
                raise _TakenBack(1.0)
            return
        if self._is_unsettled:
            return
        if rise > _FORMS and largest(comm, before) < _FORMED:
            raise _TakenBack
        old, new = map(step.energy_parts, (step.start.fields, objective.point_at(x)))
        slight = self._target * max(pace.most_energy, new["elastic_energy"])
        expected = pace.fracture_rate * length
        if new["fracture_energy"] - old["fracture_energy"] > max(slight, _SURPRISE * expected):
            raise _TakenBack

    def _judged(self, solution: Solution, length: float, *, is_least: bool = False) -> Stride:
        """The step with the pace that it sets. Raises `_TakenBack` if it is too long."""
        step, pace, found = solution.step, self._pace, readings(solution)
        before, after = map(step.energy_parts, (self._start.fields, solution.point))
        fracture, flow = (
            after[name] - before[name] for name in ("fracture_energy", "plastic_energy")
        )
        most_energy = max(pace.most_energy, after["elastic_energy"])
        tolerance, slopes = PEAK_SHARE * self._target, pace.slopes
        hidden = _loss(solution, found, fracture + abs(flow), after["elastic_energy"])
        if hidden <= tolerance:
            error = hidden / tolerance
            if pace.readings and step.body is self._body:
                slopes = {name: (v - pace.readings[name]) / length for name, v in found.items()}
        else:
            off, hidden, slopes = self._against_trend(solution, found, length, is_least)
            # Flow alone never lets the force fall, so only what cracks take off can hide a peak.
            hidden = min(hidden, _loss(solution, found, fracture, after["elastic_energy"]))
            error = max(off / _allowed_deviation(step.body), hidden / tolerance)
        error = max(error, (_toughness_lost(solution) / (_LAG * self._target)) ** 2)
        error = max(error, flow_share(step, solution.point) ** 2)
        factor = _SAFETY / error**0.5 if error else inf
        if not is_least:
            if error > 1:
                raise _TakenBack(max(factor, _LEAST_FACTOR))
            self._check_for_unloading(solution, length, after["elastic_energy"])
        travelled = pace.travelled + length
        wanted = min(factor * length, max(_MOST_FACTOR * length, pace.length or 0))
        if is_least and error > _JUMP:
            wanted, slopes, fracture = _AFTER_JUMP * self._least, {}, 0.0
        if load_cell(step.body).reads_applied_force:
            # The limit load may lie within the next least step.
            hidden = tolerance * (length < self._distance)
        elif is_least:
            hidden = min(hidden, tolerance) if pace.slopes else tolerance
        reached = Pace(
            position(step.level).tolist(),
            self._heading.tolist(),
            travelled,
            wanted if error else None,
            found,
            slopes,
            0.0 if self._is_unsettled else fracture / length,
            widened(pace.extremes, found),
            most_energy,
        )
        return Stride(solution, length >= self._distance, max(hidden, 0.0), reached, is_least)

    def _against_trend(
        self, solution: Solution, found: Readings, length: float, is_least: bool
    ) -> tuple[float, float, Readings]:
        """The deviation from the trend, the peak that may be hidden, and the new slopes."""
        body, pace = solution.step.body, self._pace
        if body.potential.rate_dependent or any(term.evolves_in_time for term in body.terms):
            # A transient starts with no scale of its own. Steps that are taken back give it one.
            sizes = found | ({"displacement": 0.0} if body.problem.ductile else {})
            self._pace = replace(pace, extremes=widened(pace.extremes, sizes))
        elif body.problem.model.is_finite:
            # So does a membrane force, which rises with the square of the load.
            sizes = {name: found[name] for name in solution.reaction_columns}
            self._pace = replace(pace, extremes=widened(pace.extremes, sizes))
        first, slopes, rest = pace.readings, pace.slopes, length
        if body is not self._body and self._only_flows(solution, found, length):
            # A finer mesh relaxes a neck at first, which a shorter step would show as a dip.
            return _SAFETY**2 * _allowed_deviation(body), 0.0, slopes
        if not first or body is not self._body:
            first = self._first_readings(solution, is_least)
        if not slopes and not is_least:
            inner, rest = self._probe(solution, _PROBE), (1 - _PROBE) * length
            slopes = {name: (inner[name] - first[name]) / (length - rest) for name in found}
        expected = {name: first[name] + length * slopes.get(name, 0.0) for name in found}
        off, hidden = deviations(solution, found, expected, self._pace.extremes)
        new = {
            name: slopes.get(name, 0.0) + (value - expected[name]) / rest
            for name, value in found.items()
        }
        if body.problem.model.is_finite and still_rises(slopes, new):
            hidden = min(hidden, taken_by_cracks(solution))
        return off, hidden, new

    def _only_flows(self, solution: Solution, found: Readings, length: float) -> bool:
        """Whether a metal flows on at finite strain, as near to its trend as a new mesh allows."""
        pace = self._pace
        if not (pace.slopes and flow_share(solution.step, solution.point) > _NECKING):
            return False
        expected = {n: v + length * pace.slopes.get(n, 0.0) for n, v in pace.readings.items()}
        return deviations(solution, found, expected, pace.extremes)[0] < _SURPRISE * self._target

    def _first_readings(self, solution: Solution, is_least: bool) -> Readings:
        """The readings as the step starts, on the solution's mesh: a finer one is softer."""
        body, start = solution.step.body, self._start
        if not (body.potential.rate_dependent or is_least):
            return self._probe(solution, 0.0)
        return self._pace.readings or readings(Solution(LoadStep(body, start), start.fields))

    def _probe(self, solution: Solution, share: float) -> Readings:
        """The readings after this share of the step. The mesh is not refined for them."""
        step, guess = self._part_of(solution, share)
        with self._stepper.on_this_mesh() as scheme:
            is_moved = not share and bool(self._pace.readings)
            error = _REFINEMENT_ERROR if is_moved else _PROBE_ERROR
            tolerance = max(scheme.tolerance, error * _allowed_deviation(step.body))
            solve = scheme.relaxed if is_moved else scheme.solve_from
            return readings(solve(step, step.within_bounds(guess), tolerance))

    def _part_of(self, solution: Solution, share: float) -> tuple[LoadStep, dict[str, Floats]]:
        start = self._start
        fields = {n: old + share * (solution.point[n] - old) for n, old in start.fields.items()}
        level = self._origin.towards(solution.step.level, share)
        return LoadStep(solution.step.body, start, level, estimate=fields), fields

    def _check_for_unloading(self, solution: Solution, length: float, last: float) -> None:
        """Go back to where the part was loaded least: fatigue counts the rise from there."""
        body = solution.step.body
        if body.is_homogeneous or not body.potential.weakens or self._exact:
            return
        parts = (self._part_of(solution, share) for share in (0.0, 0.5))
        first, middle = (step.energy_parts(fields)["elastic_energy"] for step, fields in parts)
        bend, slope = 2 * (first + last) - 4 * middle, 4 * middle - 3 * first - last
        if 0 < -slope < 2 * bend:
            dip = min(first, last) - (first - slope**2 / bend / 4)
            if dip > PEAK_SHARE * self._target * max(first, last):
                self._exact = length * (share := -slope / bend / 2)
                raise _TakenBack(share)


def _loss(solution: Solution, found: Readings, dissipated: float, stored: float) -> float:
    """The share of its force that the part has lost in a step, if only dissipation can bend its
    curve; or else infinity. Unlike the force itself, this does not change with the mesh."""
    body = solution.step.body
    if body.problem.model.is_finite and only_moves(solution, stored):
        return 0.0
    if body.problem.named_variables or body.potential.rate_dependent:
        return inf
    for term in body.terms:
        flows = any(field.name == PLASTIC_STRAIN for field in term.unknowns())
        if term.evolves_in_time or not (term.homogeneous or flows):
            return inf
    if work := abs(found.get("force", 0.0) * found.get("displacement", 0.0)):
        # A preload's energy says nothing of the force that is read.
        stored = min(stored, work / body.problem.model.thickness / 2)
    return dissipated / stored if dissipated > 0 < stored else inf if dissipated > 0 else 0.0


def _allowed_deviation(body: Body) -> float:
    """The deviation from the trend. Rates add up their errors, and so allow less; so does flow
    under loads that change their proportions."""
    target, potential = body.problem.accuracy.target, body.potential
    if any(not isinstance(term, CyclicTerm) for term in potential.updates.values()):
        if potential.rate_dependent or not body.problem.ductile:
            return _FIRST_ORDER * target**2
        if body.problem.amplitudes or not body.is_proportional:
            return target / 2
    return target


def _toughness_lost(solution: Solution) -> float:
    step, body = solution.step, solution.step.body
    if not (terms := [term for term in body.terms if isinstance(term, CyclicTerm)]):
        return 0.0
    counted = unbroken(solution) & body.breakable
    losses = [term.toughness_lost(step.increment, solution.history)[counted] for term in terms]
    return largest(body.comm, losses)

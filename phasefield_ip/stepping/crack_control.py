"""Following a crack through snap-back: a step that would add too much crack is solved for the load.

The amount of crack is the larger of two measures: the fracture energy over Gc, which sees damage
from its onset, and the column `crack_size`.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..errors import ConvergenceError
from ..fem.objective import Objective
from ..measures.columns import curve_point
from ..measures.gauges import gauges
from ..optimize.problem import NotConverged
from ..physics.fields import DAMAGE
from ..physics.potential import MATERIAL, Potential
from ..problem.amplitudes import Amplitude, LoadLevel
from ..problem.loading import Loading
from ..results.history import Row
from ..runtime.parallel import Floats, smallest
from ..schemes.crack_growth import CrackGrowth, CrackRuns, Leg
from ..schemes.overload import Overload
from .load_control import LoadControl
from .stepper import Stepper

PATH_STEP = "path_step"

_AIM = 0.8
"""The share of `crack_step` that a step aims at. The rest allows for what it may overshoot."""

_FIRST_SHARE, _MOST_INCREASE = 1 / 128, 2.0
"""The peak lies soon after the crack starts to run, so the steps start small there, and double."""

_PEAK_DROP, _LEAST_SHARE_AT_PEAK = 0.005, 1 / 100
"""A step that falls further than this share below the peak is halved, down to the second share of
`crack_step`, so that the peak is met."""

_RUNNING = 2.0
"""An iterate that has added this many times `crack_step` ends its minimisation. A smaller excess
may be gone by the solution."""

_MOST_HALVINGS = 10
"""They leave a thousandth of the growth. A jump that remains is not one of the crack."""

_THROUGH, _NEARLY_THROUGH = 0.01, 0.1
"""The part is through once the force has fallen to the first share of its peak, or if below the
second its last ligament gives way."""

_LAST_LIGAMENT_HALVINGS = 1
"""Before that, the step may only have asked for more crack than is left."""


class _Through(Exception):
    pass


class CrackControl(LoadControl):
    columns = (PATH_STEP,)

    def __init__(self, loading: Loading, amplitudes: Sequence[Amplitude]) -> None:
        super().__init__(loading, amplitudes)
        assert loading.crack_step
        self.steps, self._most = None, loading.crack_step
        self._origin = LoadLevel(0.0, (0.0,) * len(amplitudes)).with_held_factors(amplitudes)
        self._gave_way = False

    def _next_row(self, stepper: Stepper, rows: Sequence[Row]) -> Row | None:
        reached = _reached(rows, len(rows) - 1)
        if reached == len(self.levels) or self._meets_stop_below(stepper):
            return None
        if self._has_fallen(rows, max(self.loading.stop_below or 0, _THROUGH)):
            return None
        leg = Leg(self.levels[reached - 1] if reached else self._origin, self.levels[reached])
        try:
            with stepper.checking(self._check_iterate):
                row = stepper.take(len(rows) + 1, lambda: self._solve(stepper, rows, leg))
        except _Through:
            self._gave_way = True
            return None
        return row | {PATH_STEP: reached + (stepper.state.level == leg.last)}

    def _has_fallen(self, rows: Sequence[Row], share: float) -> bool:
        """Whether the last step followed the crack, and ended below this share of the peak."""
        return _follows_crack(rows, len(rows) - 1) and self.peak.has_fallen(share)

    def _skips_peak(self, solution: Solution, rows: Sequence[Row]) -> bool:
        if not self.peak.is_rising:
            return False
        return curve_point(solution)["force"] / rows[-1]["force"] < 1 - _PEAK_DROP

    def _solve(self, stepper: Stepper, rows: Sequence[Row], leg: Leg) -> Solution:
        number, following = len(rows) + 1, _follows_crack(rows, len(rows) - 1)
        # An initial crack's profile must settle under a plain load, before growth can be measured.
        unsettled = not rows and bool(stepper.body.problem.cracks)
        for halvings in range(_MOST_HALVINGS if unsettled else 0 if following else 1):
            with suppress(CrackRuns, Overload):
                level = leg.level(0.5**halvings)
                solution = stepper.reach(number, level, halve_overload=False)
                if self._share(stepper, solution, rows) <= 1:
                    return solution
            stepper.discretization.partial_state = None
        under_way = following or (rows and not self.peak.is_rising)
        last, growth = self._growths(stepper, rows) if under_way else (0.0, 0.0)
        toughness = smallest(stepper.body.comm, stepper.body.toughness[stepper.body.breakable])
        if growth < (first := _FIRST_SHARE * self._most * toughness) and not (following and last):
            last, growth = 0.0, first
        failure: Exception = NotConverged("every step adds more crack than crack_step")
        for halvings in range(_MOST_HALVINGS if leg.length else 0):
            try:
                search = CrackGrowth(leg, growth, growth / last if last else None)
                solution = stepper.solve(number, leg.last, search)
            except (NotConverged, CrackRuns) as error:
                failure = error
                gave_way = isinstance(error, Overload) and halvings >= _LAST_LIGAMENT_HALVINGS
                if gave_way and self._has_fallen(rows, _NEARLY_THROUGH):
                    raise _Through from None
            else:
                share = self._share(stepper, solution, rows)
                if share <= 1 and (
                    share < _LEAST_SHARE_AT_PEAK or not self._skips_peak(solution, rows)
                ):
                    return solution
            growth /= 2
        if isinstance(failure, CrackRuns) and self._has_fallen(rows, _NEARLY_THROUGH):
            raise _Through
        cause = str(failure) or "the part gives way however little the crack grows"
        raise ConvergenceError(
            f"step {number} could not follow the crack from load {stepper.state.level}: {cause}"
        )

    def _growths(self, stepper: Stepper, rows: Sequence[Row]) -> tuple[float, float]:
        """The fracture energy that the last step added, and the one to ask of the next."""
        step = LoadStep(stepper.body, stepper.state)
        damage = step.start.fields[DAMAGE]
        before = damage - step.start.increments[DAMAGE][:, 0]
        energy = _fracture(step, damage) - _fracture(step, before)
        size = rows[-1]["crack_size"] - (rows[-2]["crack_size"] if len(rows) > 1 else 0)
        added = max(_surface(step, damage) - _surface(step, before), size)
        if energy <= 0 or added <= 0:
            return 0.0, 0.0
        return energy, energy * min(_AIM * self._most / added, _MOST_INCREASE)

    def _share(self, stepper: Stepper, solution: Solution, rows: Sequence[Row]) -> float:
        """Of `crack_step`, that a solution adds to the last row's crack."""
        step, damage = solution.step, solution.point[DAMAGE]
        surface = _surface(step, damage) - _surface(step, stepper.state.fields[DAMAGE])
        sizes = (
            gauges(step.body).crack_size.read(a) for a in (stepper.state.fields[DAMAGE], damage)
        )
        return max(surface, float(np.diff(list(sizes))[0])) / self._most

    def _check_iterate(self, step: LoadStep, objective: Objective, x: Floats) -> None:
        added = _surface(step, objective.unpack(x)[DAMAGE]) - _surface(
            step, step.start.fields[DAMAGE]
        )
        if added > _RUNNING * self._most:
            raise CrackRuns

    def ending(self, rows: Sequence[Row]) -> dict[str, Any]:
        return {
            "stopped_early": _reached(rows, len(rows) - 1) < len(self.levels),
            "broken_through": self._gave_way or self._has_fallen(rows, _THROUGH),
        }

    def planned_level(self, rows: Sequence[Row], index: int) -> LoadLevel | None:
        if _follows_crack(rows, index):
            super().planned_level(rows, _reached(rows, index))
            return None
        return super().planned_level(rows, _reached(rows, index) - 1)


def _reached(rows: Sequence[Row], index: int) -> int:
    return int(rows[index][PATH_STEP]) if index >= 0 else 0


def _follows_crack(rows: Sequence[Row], index: int) -> bool:
    return index >= 0 and _reached(rows, index) == _reached(rows, index - 1)


def _fracture(step: LoadStep, damage: Floats, constants: Floats | None = None) -> float:
    changes = {} if constants is None else {MATERIAL: constants}
    objective = step.objective(
        step.start.fields, [DAMAGE], Potential.fracture_energy, parameters=changes
    )
    return objective.value(np.ascontiguousarray(damage[: step.body.nodes.owned, 0]))


def _surface(step: LoadStep, damage: Floats) -> float:
    """The fracture energy for a toughness of 1."""
    return _fracture(step, damage, _with_unit_toughness(step.body))


def _with_unit_toughness(body: Body) -> Floats:
    constants, toughness = body.constants, np.where(body.breakable, body.toughness, np.inf)
    scaled = {name: getattr(constants, name) / toughness for name in ("w0", "eta_d_squared")}
    return np.transpose(constants._replace(**scaled))

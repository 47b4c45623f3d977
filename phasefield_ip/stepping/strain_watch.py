"""Deciding when small-strain theory no longer meets the target, and refining for a buckling mode.

A force is the derivative of the energy. So an energy that goes with the n-th power of the load
changes the force by n times that energy, over the work ∫ σ : ε. The terms are those of
`second_order.py`: the first-order change (n = 3), and the stretching that the supports cause
(n = 4). Turning shortens the levers too: a cantilever's force changes by about the mean of ω².
"""

from typing import NamedTuple

from ..body.solution import Solution
from ..physics.broken_cells import after_small_strains
from ..problem.boundaries import Pressure
from ..runtime.parallel import anywhere
from .adaptivity.error_marks import ErrorMarks
from .adaptivity.request import Request
from .second_order import SecondOrder

STRAIN_ERROR = "small_strain_error"

_NEAR_BUCKLING = 0.5
"""The share of the buckling load from which strains are finite. It allows for the secant moduli,
and for pressures that follow the surface."""

_BEYOND_BUCKLING = 0.05
"""The strain, or the mean ω², beyond which no mode is looked for. The run's own estimate of its
error then sees a mode that has grown, and the body's shape is no longer the undeformed one."""

_MOST_REFINEMENTS = 8
"""The most refinements for modes in a run. One that needs more is a wrinkle at a singular point."""

_OF_PRESSURE = 1.2
"""The change of the force, over |ε|, as the area under a pressure grows. That area's strain is
0.8 |ε| in a sphere and 0.7 |ε| in a tube, and its energy is of third order."""

_WORTH_RELAXING = 0.1
"""The share of the target above which the stretching's bound is replaced by a solve."""


class _Known(NamedTuple):
    """What the last solve for one pattern of stress found."""

    strain: float
    buckling: float
    """With the allowance for locking."""
    restrained: float
    """The share of the stretching that the supports leave."""


class Verdict(NamedTuple):
    reason: str | None = None
    """Why strains must be finite from here on."""
    request: Request | None = None


class StrainWatch:
    def __init__(self) -> None:
        self.error = 0.0
        """The relative error of the force that small strains caused in the last solution."""
        self._known: dict[tuple[float, ...], _Known] = {}
        self._refinements, self._is_done = 0, False

    def judge(self, solution: Solution, marks: ErrorMarks) -> Verdict:
        """The `marks` must have judged this solution last."""
        step, problem, self.error = solution.step, solution.step.body.problem, 0.0
        if not (problem.may_become_finite or (problem.model.is_finite and not self._is_done)):
            return Verdict()
        found, target = SecondOrder(solution, marks.stress), problem.accuracy.target
        sums, is_small = found.sums, not problem.model.is_finite
        if not is_small and max(sums.strain, sums.turning) > _BEYOND_BUCKLING:
            self._is_done = True
            return Verdict()
        # A part that is unloaded or broken is judged against the work that it has taken.
        work = max(sums.work, step.start.work / problem.model.thickness, marks.energy_floor(step))
        if step.body.potential.straining_terms:
            # A part that is held has stress with no strain.
            work = max(work, 2 * step.energy_parts(solution.point)["elastic_energy"])
        if not work:
            return Verdict()
        errors = {
            "strain": 3 * sums.first_order / work,
            "rotation": max(2 * sums.turning_work / work, sums.turning),
        }
        if any(isinstance(each, Pressure) for each in problem.boundaries):
            errors["strain"] += _OF_PRESSURE * sums.straining_work / work
        stretching, buckling = 4 * sums.stretching / work, 0.0
        known = self._known.get(found.pattern)
        matters = is_small and sum(errors.values()) <= target
        if (
            not known
            or sums.strain * known.buckling > _NEAR_BUCKLING * known.strain
            or (
                matters and stretching > _WORTH_RELAXING * target and sums.strain > 2 * known.strain
            )
        ):
            response = found.response()
            error, request = marks.of_mode(solution.point, response.mode)
            buckling, bound = response.buckling, response.buckling * (1 + error)
            request = request if bound > _NEAR_BUCKLING else None
            flowing = found.response_in_flow() if matters and not request else None
            if flowing and flowing.buckling > _NEAR_BUCKLING:
                request = marks.of_mode(solution.point, flowing.mode)[1]
            if request and self._refinements < _MOST_REFINEMENTS:
                self._refinements += 1
                return Verdict(request=request)
            restrained = response.stretching / (sums.stretching or 1.0)
            bound = bound if bound < _NEAR_BUCKLING else buckling
            self._known[found.pattern] = known = _Known(sums.strain, bound, restrained)
            self._is_done = buckling > _NEAR_BUCKLING
            buckling = max(buckling, flowing.buckling if flowing else 0.0)
        errors["stretching between the supports"] = known.restrained * stretching
        if not is_small:
            return Verdict()
        if buckling > _NEAR_BUCKLING:
            return Verdict("the part may buckle")
        if anywhere(step.body.comm, after_small_strains(step.body, solution.point)[1]):
            return Verdict("some cells have lost their shape")
        if (error := sum(errors.values())) <= target:
            self.error = error
            return Verdict()
        cause = max(errors, key=lambda name: min(errors[name], target))
        return Verdict(f"{cause} would change the force beyond the target")

"""All fields at once, by the tuned interior-point method."""

from dataclasses import replace
from functools import partial

from ..fem.body import Body
from ..fem.state import DAMAGE, DISPLACEMENT
from ..fem.window import window_round
from ..optimize.interior_point import Minimum, stable_minimum
from ..optimize.methods import TUNED
from ..optimize.problem import BoundedProblem
from ..optimize.saddles import negative_modes
from ..optimize.windows import Windows
from ..parallel import Floats, anywhere, largest
from .base import Scheme, displacement_only
from .effort import Recorder
from .predictor import extrapolate
from .settings import Solver


class Monolithic(Scheme):
    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        super().__init__(body, settings, recorder)
        self._reach = largest(body.comm, body.constants.length_scale[body.breakable])
        bound = body.energy.under_held_stress()
        self._bound = None if bound is None else body.objective([DAMAGE], bound)
        self._steps_to_skip = 0

    def solve(self) -> int | None:
        whole = self.body.whole
        problem = replace(self.bounded(whole), block=whole.rows_of(DAMAGE))
        if not extrapolate(self.body):
            self.minimize(displacement_only(whole, problem), DISPLACEMENT)
        windows = Windows(partial(window_round, whole, self._reach), self.recorder.window_work)
        method = replace(TUNED, refine=windows)

        def descend(guess: Floats) -> Minimum:
            whole.move_to(guess)
            found = self.minimize(problem, None, method)
            return replace(found, negative_modes=0) if self._surely_stable(problem) else found

        solver = self.linear_solver(whole)
        minimum = stable_minimum(problem, whole.position(), solver, descend)
        whole.move_to(minimum.x)
        return minimum.negative_modes if solver.counts_inertia else None

    def _surely_stable(self, problem: BoundedProblem) -> bool:
        """Prove, if it can be done cheaply, that the Hessian has no negative mode."""
        body = self.body
        x = body.whole.position()
        growing = body.whole.rows_of(DAMAGE) & (problem.lower < x) & (x < problem.upper)
        if body.energy.convex_at_fixed_damage and not anywhere(body.comm, growing):
            return True
        self._steps_to_skip -= 1
        if self._bound is None or self._steps_to_skip >= 0:
            return False
        damage, bounded = self._bound.position(), self.bounded(self._bound)
        solver, hessian = self.linear_solver(self._bound), self._bound.hessian(damage)
        if negative_modes(bounded, damage, hessian, solver):
            self._steps_to_skip = 4
        return self._steps_to_skip < 0

"""All fields at once, by the tuned interior-point method."""

from dataclasses import replace

from ..fem.state import DAMAGE, DISPLACEMENT
from ..optimize.interior_point import Minimum, stable_minimum
from ..parallel import Floats
from .base import Scheme, displacement_only
from .predictor import extrapolate


class Monolithic(Scheme):
    def solve(self) -> int | None:
        whole = self.body.whole
        problem = replace(self.bounded(whole), block=whole.rows_of(DAMAGE))
        if not extrapolate(self.body):
            self.minimize(displacement_only(whole, problem), DISPLACEMENT)

        def descend(guess: Floats) -> Minimum:
            whole.move_to(guess)
            return self.minimize(problem, None)

        minimum = stable_minimum(problem, whole.position(), self.linear_solver(whole), descend)
        whole.move_to(minimum.x)
        return minimum.negative_modes

"""Alternate minimisation: one field at a time, until a sweep changes nothing."""

from collections.abc import Callable
from functools import partial

from ..fem.body import Body
from ..fem.objective import Objective
from ..fem.state import DAMAGE
from ..optimize.problem import BoundedProblem, NotConverged
from .acceleration import Acceleration
from .base import Scheme
from .effort import Recorder
from .irreversibility import TREATMENTS, ExactBounds
from .predictor import extrapolate
from .settings import Solver


class Staggered(Scheme):
    """Newton's method for balance, and the tuned interior-point method for κ and α."""

    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        super().__init__(body, settings, recorder)
        self.damage = TREATMENTS.get(settings.irreversibility, ExactBounds)(body, settings)
        self.others = {n: body.objective([n]) for n in body.state.fields if n != DAMAGE}

    def solve(self) -> None:
        self.start()
        problems = {name: self.bounded(objective) for name, objective in self.others.items()}
        damage = self.damage.relax(self.bounded(self.damage.objective))
        accelerate = self.acceleration()
        for _ in range(sweeps := self.settings.max_iterations):
            for name, problem in problems.items():
                self.solve_field(name, problem)
            self.damage.solve(partial(self.solve_field, DAMAGE, damage))
            residuals = {
                name: self.residual(self.others[name], problem)
                for name, problem in problems.items()
            }
            self.recorder.sweep(residuals)
            if (residual := max(residuals.values())) <= self.tolerance:
                self.damage.commit()
                return
            accelerate()
        raise NotConverged(f"the residual is {residual:.2g} after {sweeps} sweeps")

    def acceleration(self) -> Callable[[], None]:
        """What follows each sweep. Damage is extrapolated only where it minimises the energy."""
        whole = self.body.whole
        moving = ~whole.rows_of(DAMAGE) | (self.settings.irreversibility == "interior-point")
        return Acceleration(whole, self.bounded(whole), moving).after_sweep

    def start(self) -> None:
        self.damage.start()
        extrapolate(self.body)

    def solve_field(self, name: str, problem: BoundedProblem, share: float = 1) -> int:
        """Minimise over one field to a `share` of the tolerance, and return the iterations."""
        return self.minimize(problem, name, tolerance=share * self.tolerance).iterations

    def residual(self, objective: Objective, problem: BoundedProblem) -> float:
        x = objective.position()
        return problem.stationarity(x, objective.gradient(x))

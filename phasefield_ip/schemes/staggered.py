"""Alternate minimisation: one field at a time, until a sweep changes nothing."""

from collections.abc import Callable

import numpy as np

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
        history: list[float] = []
        accelerate = self.acceleration()
        while len(history) < self.settings.max_iterations:
            for name, problem in problems.items():
                self.solve_field(name, problem)
            self.damage.solve(lambda: self.solve_field(DAMAGE, damage))
            residuals = {
                name: self.residual(self.others[name], problem)
                for name, problem in problems.items()
            }
            self.recorder.sweep(residuals)
            history.append(max(residuals.values()))
            if history[-1] <= self.tolerance:
                self.damage.commit()
                return
            if _repeats(history):
                raise NotConverged(
                    f"the sweeps repeat themselves, at a residual of {min(history):.2g}"
                )
            accelerate()
        raise NotConverged(f"the residual is {history[-1]:.2g} after {len(history)} sweeps")

    def acceleration(self) -> Callable[[], None]:
        """What follows each sweep. Damage is extrapolated only where it minimises the energy."""
        whole = self.body.whole
        moving = ~whole.rows_of(DAMAGE) | (self.settings.irreversibility == "interior-point")
        return Acceleration(whole, self.bounded(whole), moving).after_sweep

    def start(self) -> None:
        self.damage.start()
        extrapolate(self.body)

    def solve_field(self, name: str, problem: BoundedProblem) -> int:
        """Minimise over one field, and return the iterations it took."""
        return self.minimize(problem, name).iterations

    def residual(self, objective: Objective, problem: BoundedProblem) -> float:
        x = objective.position()
        return problem.stationarity(x, objective.gradient(x))


def _repeats(residuals: list[float]) -> bool:
    """Whether the last sweeps went round a cycle, which sub-problems solved inexactly can."""
    recent = residuals[-20:]
    return any(
        len(residuals) >= 40 and np.allclose(residuals[-20 - period : -period], recent, 1e-7, 0)
        for period in range(1, 21)
    )

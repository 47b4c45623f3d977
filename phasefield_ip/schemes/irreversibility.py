"""Three ways to keep damage from healing in a staggered scheme."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem

from ..fem.body import Body
from ..fem.kernels import compile_expression
from ..fem.state import DAMAGE
from ..model.damage import default_penalty
from ..model.elasticity import ramp
from ..optimize.problem import BoundedProblem, NotConverged
from .settings import Solver

_MOST_MULTIPLIER_UPDATES = 500


class ExactBounds:
    """α_n ≤ α ≤ 1, as the problem states it."""

    def __init__(self, body: Body, settings: Solver) -> None:
        self.body, self.settings = body, settings
        self.objective = body.objective([DAMAGE], self.energy())

    def energy(self) -> ufl.Form:
        return self.body.energy.form

    def relax(self, problem: BoundedProblem) -> BoundedProblem:
        """The bounds that this treatment leaves to the minimiser."""
        return problem

    def start(self) -> None:
        """Begin a load step."""

    def solve(self, minimize: Callable[..., int]) -> None:
        """Solve for α; `minimize` does so once, and returns its iterations."""
        minimize()

    def commit(self) -> None:
        """End a load step that converged."""


class _Remembering(ExactBounds):
    """A treatment with a field of its own, which a failed step must leave untouched."""

    def remember(self, name: str, working: fem.Function) -> fem.Function:
        self.working, self.kept = working, working.copy()
        self.body.state.memory[name] = self.kept
        return working

    def bounded_by(self, problem: BoundedProblem, lower: float, upper: float) -> BoundedProblem:
        fixed = self.body.fixed_damage
        return replace(
            problem,
            lower=np.where(fixed, problem.lower, lower),
            upper=np.where(fixed, problem.upper, upper),
        )

    def start(self) -> None:
        self.working.x.array[:] = self.kept.x.array

    def commit(self) -> None:
        self.kept.x.array[:] = self.working.x.array


class HistoryField(_Remembering):
    """Drives damage by 𝓗 = max over time of ψ₊ + ψ_p, held at the quadrature points.

    AT1's equation alone makes α negative where 2𝓗 < w₀. So it is solved between 0 and 1, or, with
    `clip_damage`, without bounds and then clipped.
    """

    def energy(self) -> ufl.Form:
        energy, state = self.body.energy, self.body.state
        history = self.remember("history_field", state.quadrature_function(1))
        self._driving = compile_expression(
            energy.densities.driving, state.quadrature_points, self.body.comm
        )
        return energy.with_driving_energy(history[0])

    def relax(self, problem: BoundedProblem) -> BoundedProblem:
        model = self.body.problem.model
        bounds_itself = model.damage == "AT2" and not (model.degradation or model.dissipation)
        if bounds_itself or self.settings.clip_damage:
            return self.bounded_by(problem, -np.inf, np.inf)
        return self.bounded_by(problem, 0.0, 1.0)

    def solve(self, minimize: Callable[..., int]) -> None:
        driving = self.body.energy.at_quadrature_points(self._driving)
        self.working.x.array[:] = np.maximum(self.kept.x.array, driving)
        minimize()
        if self.settings.clip_damage:
            self.objective.move_to(np.clip(self.objective.position(), 0, 1))


class AugmentedLagrangian(_Remembering):
    """Adds (⟨Ξ + γ(α − α_n)⟩₋² + ⟨Ξ + γ(α − 1)⟩₊²) / 2γ, integrated at the vertices."""

    def energy(self) -> ufl.Form:
        body, state = self.body, self.body.state
        multiplier = self.remember("multiplier", fem.Function(body.nodes.scalar_space))
        penalty = self.settings.penalty or default_penalty(
            body.problem.model,
            body.comm.allreduce(body.constants.w0[body.breakable].max(initial=0), op=max),
        )
        self._penalty = gamma = fem.Constant(body.nodes.mesh.domain, float(penalty or 1))
        alpha, previous = state.fields[DAMAGE], state.previous[DAMAGE]
        healing = ramp(-multiplier - gamma * (alpha - previous))
        excess = ramp(multiplier + gamma * (alpha - 1))
        vertices = ufl.dx(body.nodes.mesh.domain, scheme="vertex", degree=1)
        return body.energy.form + (healing**2 + excess**2) / (2 * gamma) * vertices

    def relax(self, problem: BoundedProblem) -> BoundedProblem:
        return self.bounded_by(problem, -np.inf, np.inf)

    def solve(self, minimize: Callable[..., int]) -> None:
        """Update Ξ until α still solves its equation after the update."""
        state, multiplier = self.body.state, self.working.x.array
        alpha, previous = state.fields[DAMAGE].x.array, state.previous[DAMAGE].x.array
        gamma = float(self._penalty.value)
        minimize()
        for _ in range(_MOST_MULTIPLIER_UPDATES):
            healing = np.minimum(multiplier + gamma * (alpha - previous), 0)
            multiplier[:] = healing + np.maximum(multiplier + gamma * (alpha - 1), 0)
            if not minimize():
                return
            minimize(share=0.1)  # solves only as exact as that test can make Ξ go round a cycle
        raise NotConverged("the augmented Lagrangian's multiplier did not settle; raise penalty")


TREATMENTS = {"history-field": HistoryField, "augmented-lagrangian": AugmentedLagrangian}

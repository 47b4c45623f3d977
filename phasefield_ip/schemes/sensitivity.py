"""Sensitivities of a converged step, by the implicit function theorem.

A perturbed run is the same one with one constant changed by a millionth. It is not solved for. Each
unknown on a bound follows that bound, and the others take one Newton step with the converged
Hessian H: Δx = −H⁻¹ (r′ − r). So it lies on the tangent of the solution, and carries that through
the moving bounds and the history variables. A column's derivative is its difference quotient.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..body.body import Body
from ..body.dissipation_control import DissipationControl
from ..body.load_step import MOST_LAGGED_SOLVES, LoadStep
from ..body.solution import Solution
from ..fem.state import State
from ..optimize.linear.system import LinearWork, hessian_times
from ..optimize.problem import NotConverged
from ..optimize.saddles import factorize_reduced_hessian
from ..physics.fields import DAMAGE
from ..physics.potential import Potential
from ..problem.amplitudes import LoadLevel
from ..problem.problem import Problem
from ..problem.solver import Solver
from ..runtime.parallel import Floats, largest, total
from .base import coupled
from .crack_growth import Leg
from .linear_solvers import LinearSolvers

CHANGE = 1e-6
"""The relative perturbation. Second-order terms are then a millionth, and round-off less."""

_SETTLED = 1e-5
"""The relative change of Δx below which its iteration ends."""


class Perturbation(NamedTuple):
    body: Body
    scale: float = 1.0
    """The factor on every load."""


class Linearization:
    """One perturbed run for each of the `problems`, and a last one whose loads are scaled.

    It has solvers of its own, so that the run is the same with it and without.
    """

    def __init__(self, body: Body, settings: Solver, problems: Sequence[Problem]) -> None:
        self.body = body
        self.solvers = LinearSolvers(body, settings, LinearWork(), LinearWork())
        # The constants are inputs of the forms, so the compiled ones serve.
        bodies = (Body(body.formulation, body.nodes.mesh, problem=each) for each in problems)
        self.perturbations = [*map(Perturbation, bodies), Perturbation(body, 1 + CHANGE)]
        self._is_on_bounds = settings.is_exact

    def starts(self, state: State) -> Sequence[State]:
        return state.perturbed or [state] * len(self.perturbations)

    def at_fixed_loads(self, solution: Solution) -> tuple[Solution, ...]:
        tangent, step = self._tangent(solution, solution.step), solution.step
        pairs = zip(self.perturbations, self.starts(step.start), strict=True)
        return tuple(tangent.solution(each, start, step.level) for each, start in pairs)

    def at_fixed_crack(self, solution: Solution, leg: Leg) -> tuple[Solution, ...]:
        """The perturbed solutions, each at the load that gives the same fracture energy F.

        H may be singular or indefinite here. The term ∇F ∇Fᵀ of dissipation control mends that,
        and changes no Δx that is normal to ∇F.
        """
        step, owned = solution.step, slice(self.body.nodes.owned)
        fracture = step.objective(solution.point, [DAMAGE], Potential.fracture_energy)
        before = np.ascontiguousarray(step.start.fields[DAMAGE][owned, 0])
        growth = fracture.value(fracture.start) - fracture.value(before)
        tangent = self._tangent(solution, DissipationControl(step, growth).step)
        position, normal = leg.position(step.level), fracture.gradient(fracture.start)

        def excess(perturbation: Perturbation, start: State, level: LoadLevel) -> float:
            damage = tangent.solution(perturbation, start, level).point[DAMAGE][owned, 0]
            return total(self.body.comm, normal * (damage - fracture.start))

        change, found = CHANGE * max(leg.size(position), 1), []
        rate = excess(Perturbation(self.body), step.start, leg.level(position + change)) / change
        for each, start in zip(self.perturbations, self.starts(step.start), strict=True):
            level = leg.level(position - excess(each, start, step.level) / rate)
            found.append(tangent.solution(each, start, level))
        return tuple(found)

    def _tangent(self, solution: Solution, step: LoadStep) -> "_Tangent":
        return _Tangent(solution, step, self.solvers, is_on_bounds=self._is_on_bounds)


class _Tangent:
    """The tangent of a solution, from the factorised Hessian of the `step` there.

    Unless the scheme ends exactly on the active bounds, they are estimated from the gradient.
    """

    def __init__(
        self, solution: Solution, step: LoadStep, solvers: LinearSolvers, *, is_on_bounds: bool
    ) -> None:
        whole = step.objective(solution.point)
        self._problem = problem = coupled(step, whole)
        self._base, self._x, self._solver = solution, whole.start, solvers.of(whole)
        scaled = solution.gradient * problem.variable_scale / problem.gradient_scale
        snapped = self._x if is_on_bounds else problem.snapped(self._x, scaled)
        self._active = [snapped <= problem.lower, snapped >= problem.upper]
        self._hessian = whole.hessian(self._x)
        factorize_reduced_hessian(problem, snapped, self._hessian, self._solver)

    def solution(self, perturbation: Perturbation, start: State, level: LoadLevel) -> Solution:
        """A perturbed solution. Δx is iterated, since a solve may be inexact, and constants may
        depend on the fields. Those take the base's estimate of the fields, plus Δx."""
        base, problem, x = self._base, self._problem, self._x
        estimate, point = base.step.estimate or base.step.start.fields, base.point
        is_lagged = not base.step.body.problem.named_variables.isdisjoint(start.fields)
        change = np.zeros_like(x)
        for count in range(MOST_LAGGED_SOLVES):
            if is_lagged or not count:
                shifted = {n: estimate[n] + (point[n] - base.point[n]) for n in start.fields}
                step = LoadStep(perturbation.body, start, level, perturbation.scale, shifted)
                objective = step.objective(base.point)
                moved = self._following_bounds(*step.limits(objective)[:2])
                residual = objective.gradient(moved) - base.gradient
            correction = self._solver.solve(residual + hessian_times(self._hessian, change))
            change = change - correction
            point = objective.point_at(moved + change)
            error, size = (
                largest(problem.comm, np.abs(each) / problem.variable_scale)
                for each in (correction, change)
            )
            if error <= _SETTLED * max(size, CHANGE):
                return Solution(step, point)
        raise NotConverged("the derivatives do not settle")

    def _following_bounds(self, lower: Floats, upper: Floats) -> Floats:
        moved, old = self._x.copy(), (self._problem.lower, self._problem.upper)
        for active, before, after in zip(self._active, old, (lower, upper), strict=True):
            moved[active] = after[active] + (self._x - before)[active]
        return moved

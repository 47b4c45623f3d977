"""Sensitivities of a converged step, by the implicit function theorem.

A perturbed run is the same one with one constant changed by a millionth. It is not solved for. Each
unknown on a bound follows that bound, and the others take one Newton step with the converged
Hessian H: Δx = −H⁻¹ (r′ − r). So it lies on the tangent of the solution, and carries that through
the moving bounds and the history variables. A column's derivative is its difference quotient.
"""

from collections.abc import Sequence

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..optimize.linear.system import LinearWork
from ..optimize.saddles import factorize_reduced_hessian
from ..problem.problem import Problem
from ..problem.solver import Solver
from .base import coupled
from .linear_solvers import LinearSolvers

CHANGE = 1e-6
"""The terms of second order are then a millionth of the derivative, and round-off still less."""


class Linearization:
    """One perturbed run for each of the `problems`, and a last one whose loads are scaled.

    It has solvers of its own, so that the run is the same with it and without.
    """

    def __init__(self, body: Body, settings: Solver, problems: Sequence[Problem]) -> None:
        self.body = body
        self._solvers = LinearSolvers(body, settings, LinearWork(), LinearWork())
        self._perturbed: list[tuple[Body, float]] = []
        for problem in problems:
            # The constants are inputs of the forms, so the compiled ones serve.
            self._perturbed.append((Body(body.formulation, body.nodes.mesh, problem=problem), 1.0))
        self._perturbed.append((body, 1 + CHANGE))

    def perturbed_solutions(self, solution: Solution) -> tuple[Solution, ...]:
        step, whole = solution.step, solution.objective
        problem, x, solver = coupled(step, whole), whole.start, self._solvers.of(whole)
        factorize_reduced_hessian(problem, x, whole.hessian(x), solver)
        starts = step.start.perturbed or [step.start] * len(self._perturbed)
        found = []
        for (body, scale), start in zip(self._perturbed, starts, strict=True):
            nearby = LoadStep(body, start, step.level, scale)
            objective = nearby.objective(solution.point)
            limits = nearby.limits(objective)
            moved = np.select([x <= problem.lower, x >= problem.upper], limits[:2], x)
            moved -= solver.solve(objective.gradient(moved) - solution.gradient)
            found.append(Solution(nearby, objective.point_at(moved)))
        return tuple(found)

    def close(self) -> None:
        self._solvers.close()

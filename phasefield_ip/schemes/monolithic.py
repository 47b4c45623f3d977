"""The tuned monolithic scheme, which solves for all fields at once.

It solves the problem of Section 3.1 of the paper, and adds a predictor, nonlinear elimination,
continuation and a test of stability. `published.py` has the paper's own scheme.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..body.body import Body
from ..body.load_step import LoadStep
from ..body.solution import Solution
from ..fem.objective import Objective
from ..fem.subdomain import subdomain_round
from ..fem.variables import Point
from ..optimize.elimination import NonlinearElimination
from ..optimize.interior_point import Minimum, Progress, stable_minimum
from ..optimize.methods import TUNED
from ..optimize.problem import BoundedProblem, NotConverged
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..physics.laws.splits import has_closure_kink
from ..problem.solver import Solver
from ..runtime.parallel import Floats, anywhere, largest
from .base import Scheme, coupled, equilibrium_only, schur_bound_is_definite
from .continuation import easier_energies
from .effort import Recorder
from .stagnation import Stagnation, StagnationWatch

_PATIENCE = 40
"""The iterations without progress before continuation starts. It takes about as many itself."""

_LAST_PATIENCE = 200
"""The iterations without progress that are allowed after continuation. They are more because the
only remedy left, halving the load step, costs more."""

_NEAR_EQUILIBRIUM = 1e-2
"""The residual of a first guess at small strain. The damage that follows disturbs it far more."""

_CRACKING = 0.5
"""The damage from which there is a crack that may close."""

_SWING = 0.02
"""The share of the body's size by which a part that buckles or turns must move to make progress."""

_FACTOR_SHARE, _MULTIGRID_SHARE = 0.25, 0.1
"""The largest share of the nodes in a subdomain, with a direct and with a multigrid solver. The
subdomain is factorised, so a larger one saves little over a global iteration."""

_SCHUR_TESTS_SKIPPED = 4
"""The number of tests of the Schur complement's bound that are skipped after one has failed to
prove stability, since it then tends to fail in the next steps too."""


class Monolithic(Scheme):
    def __init__(self, body: Body, settings: Solver, recorder: Recorder) -> None:
        super().__init__(body, settings, recorder)
        self._length_scale = largest(body.comm, body.constants.length_scale[body.breakable])
        self._schur_tests_to_skip = 0

    def in_equilibrium(self, step: LoadStep, guess: Point) -> Point:
        equilibrium = equilibrium_only(step, coupled(step, step.objective(guess)))
        goal = max(self.tolerance, _NEAR_EQUILIBRIUM * (not self.body.problem.model.is_finite))
        return self._descend(step, equilibrium, guess, DISPLACEMENT, goal)[0]

    def solve_from(self, step: LoadStep, guess: Point, tolerance: float = 0) -> Solution:
        problem = coupled(step, whole := step.objective(guess))

        def descend(x: Floats) -> Minimum:
            start = whole.point_at(x)
            point, found = self._descend(step, problem, start, None, tolerance or self.tolerance)
            stable = self._is_provably_stable(step, problem, point)
            return replace(found, negative_modes=0) if stable else found

        solver = self.solvers.of(whole)
        minimum = stable_minimum(
            problem, whole.start, solver, descend, curved=self.body.problem.model.is_finite
        )
        modes = minimum.negative_modes if solver.counts_inertia else None
        return Solution(step, whole.point_at(minimum.x), modes)

    def relaxed(self, step: LoadStep, guess: Point, tolerance: float) -> Solution:
        problem = coupled(step, step.objective(guess))
        return Solution(step, self._descend(step, problem, guess, None, tolerance)[0])

    def _descend(
        self, step: LoadStep, problem: BoundedProblem, point: Point, field: str | None, goal: float
    ) -> tuple[Point, Minimum]:
        """Minimise from `point`. If that stagnates, use continuation through smoother energies."""
        allowed = self.settings.max_iterations
        limit = self.recorder.newton_iterations + allowed

        def attempt(
            objective: Objective, tolerance: float, patience: int, *, at_kinks: bool = False
        ) -> tuple[Point, Minimum]:
            swings = objective.rows_of(DISPLACEMENT) & self.body.problem.model.is_finite
            far = np.where(swings, _SWING * self.body.nodes.extent, np.inf)
            stagnation = StagnationWatch(
                objective.rows_of(DAMAGE), patience, at_kinks=at_kinks, far=far
            )

            def watch(progress: Progress) -> None:
                if self.recorder.newton_iterations > limit:
                    residual = largest(problem.comm, progress.residuals)
                    raise NotConverged(f"the residual is {residual:.2g} after {allowed} iterations")
                stagnation(progress)

            share = _FACTOR_SHARE if self.solvers.of(objective).has_factor else _MULTIGRID_SHARE
            open_subdomain = partial(subdomain_round, objective, self._length_scale, share)
            elimination = NonlinearElimination(open_subdomain, self.recorder.subdomain_work)
            method = TUNED if field else replace(TUNED, refine=elimination)
            stage_problem = replace(problem, objective=objective)
            return self.minimize(
                step, stage_problem, field, method, tolerance=tolerance, watch=watch
            )

        whole, model = step.objective(point), self.body.problem.model
        # Finite strains make steps short too. Only cracks have kinks that continuation helps with.
        is_plain = model.is_finite and largest(problem.comm, point[DAMAGE]) < _CRACKING
        try:
            return attempt(
                whole, goal, _PATIENCE, at_kinks=has_closure_kink(model) and not is_plain
            )
        except Stagnation as stagnation:
            point = whole.point_at(stagnation.x)
        if is_plain and largest(problem.comm, point[DAMAGE]) < _CRACKING:
            return attempt(step.objective(point), goal, _LAST_PATIENCE)
        # A warm start needs the curvature of its own energy, and the two differ most at a kink.
        solver = self.solvers.of(whole)
        true_diagonal, solver.hessian_diagonal = solver.hessian_diagonal, None
        for energy, parameters, tolerance in easier_energies(step, goal):
            easier = step.objective(point, energy=energy, parameters=parameters)
            try:
                point, _ = attempt(easier, tolerance, _PATIENCE)
            except Stagnation as stagnation:
                point = easier.point_at(stagnation.x)
        solver.hessian_diagonal = true_diagonal
        return attempt(step.objective(point), goal, _LAST_PATIENCE)

    def _is_provably_stable(self, step: LoadStep, problem: BoundedProblem, point: Point) -> bool:
        """Whether stability follows without a factorisation of the coupled Hessian.

        It does if no damage grows and the energy is convex at fixed damage, or if a lower bound on
        the Schur complement in α is positive definite.
        """
        potential, whole = self.body.potential, step.objective(point)
        x = whole.start
        growing = ((problem.lower < x) & (x < problem.upper))[whole.rows_of(DAMAGE)]
        if potential.convex_at_fixed_damage and not anywhere(self.body.comm, growing):
            return True
        if not step.has_schur_bound:
            return False
        self._schur_tests_to_skip -= 1
        if self._schur_tests_to_skip >= 0:
            return False
        if not schur_bound_is_definite(step, point, growing, self.solvers):
            self._schur_tests_to_skip = _SCHUR_TESTS_SKIPPED
        return self._schur_tests_to_skip < 0

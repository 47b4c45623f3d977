"""Nonlinear elimination on a subdomain, with a coarse space; it is not part of the paper.

Between two global Newton steps, the few variables in which the problem is strongly nonlinear are
solved for on their own. The idea is that of Lanzkron, Rose and Wilkes (1996).
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..runtime.parallel import Floats, largest
from .coarse_space import CoarseSpace, Subdomain
from .hessian_modification import TunedModification, condensed
from .interior import Interior, Iterate
from .line_search import barrier_value, projected_search
from .linear.subdomain import SubdomainSolver
from .linear.system import LinearWork

_MOST_STEPS = 20
"""The limit of Newton steps on one subdomain, which bounds the loss if its result is rejected."""

_LOCAL_REDUCTION = 0.1
"""The share of the global residual at which the local solve stops. The variables outside are only
approximate, so more accuracy would be wasted."""

_SLOW_CONTRACTION = 0.25
"""The ratio of two successive residuals above which a global step counts as slow."""

_LEAST_RESIDUAL = 1e-2
"""The residual below which global Newton steps converge quickly on their own."""

_COARSE_DIRECTIONS = 5
"""The number of global steps that are kept for the coarse space. It uses as many as a node has
unknowns."""

_MOTION_OUTSIDE = 0.5
"""The largest change outside the subdomain, as a share of the largest change anywhere."""


class NonlinearElimination:
    """After a global step that converged slowly, iterates near the largest residuals.

    The local problem has the bounds, the barrier and the line search of the whole problem. Its
    result is kept only if it lowers the whole barrier function. Given a point and its
    residuals, `open_subdomain` returns a subdomain around the largest, or None if no small one
    contains them.
    """

    def __init__(
        self, open_subdomain: Callable[[Floats, Floats], Subdomain | None], work: LinearWork
    ) -> None:
        self._open, self._work = open_subdomain, work
        self._correction = TunedModification()
        self._directions: list[Floats] = []

    def __call__(self, before: Iterate, point: Iterate) -> Iterate:
        self._directions = [*self._directions, point.x - before.x][-_COARSE_DIRECTIONS:]
        residuals = point.residuals()
        residual = largest(point.interior.comm, residuals)
        if (
            residual < max(_SLOW_CONTRACTION * before.residual(), _LEAST_RESIDUAL)
            or before.hessian is None
        ):
            return point
        if (subdomain := self._open(point.x, residuals)) is None:
            return point
        with closing(subdomain):
            if not _step_is_localized(subdomain, point, self._directions[-1]):
                return point
            objective = CoarseSpace(point, subdomain, self._directions, before.hessian)
            local = self._descend(point, objective, _LOCAL_REDUCTION * residual)
            x = objective.whole_point(local.x)
        if not barrier_value(point, x) < barrier_value(point, point.x):
            return point
        moved = replace(point, x=x, gradient=point.interior.problem.objective.gradient(x))
        moved.duals = moved.separable_duals()
        return moved

    def _descend(self, whole: Iterate, objective: CoarseSpace, target: float) -> Iterate:
        start, curvature = objective.extend(whole.x, 0), objective.extend(whole.curvature, 1)
        interior, gradient = Interior(objective.problem()), objective.gradient(start)
        point = Iterate(interior, start, gradient, np.empty(0), whole.barrier, curvature)
        point.duals = point.separable_duals()
        self._correction.shift = 0.0
        # The interface is fixed, but in the matrix it would cause as much fill as any other rows.
        with closing(SubdomainSolver(self._work, objective.moving)) as solver:
            for _ in range(_MOST_STEPS):
                self._correction.follow(point.primal_length)
                self._correction.make_definite(condensed(point), point.curvature, solver)
                step = solver.solve(-point.barrier_gradient(point.barrier))
                point = projected_search(point, step)
                if point.residual() < target or not point.primal_length:
                    break
        return point


def _step_is_localized(subdomain: Subdomain, point: Iterate, step: Floats) -> bool:
    """Whether the step changed the problem's `block` mainly inside the subdomain.

    The local solve fixes that block outside the subdomain. If it is still changing there, fixing it
    could steer the search to another local minimum.
    """
    problem = point.interior.problem
    motion = abs(step) / problem.variable_scale * (True if problem.block is None else problem.block)
    largest_motion = largest(problem.comm, motion)
    motion[subdomain.rows[~subdomain.rim]] = 0
    return largest(problem.comm, motion) <= _MOTION_OUTSIDE * largest_motion

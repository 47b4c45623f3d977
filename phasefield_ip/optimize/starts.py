"""Starting values of the interior-point loop.

`affine_start` initialises the duals as in Section 3.1 of the paper. `warm_start` is the tuned
method's.
"""

import numpy as np

from ..runtime.parallel import Floats, anywhere
from .barrier import barrier_for
from .hessian_modification import IdentityShift, curvature_of
from .interior import Interior, Iterate
from .linear.system import LinearSolver, diagonal_of

_MOST_GAP_SHARE = 0.25
"""The largest share of the gap between two bounds by which the start moves off one of them."""


def warm_start(interior: Interior, guess: Floats, solver: LinearSolver) -> Iterate:
    """Start at the guess, moved off its bounds to about the central path of the first μ."""
    objective = interior.problem.objective
    diagonal, hessian = solver.hessian_diagonal, None
    if diagonal is None:
        diagonal = diagonal_of((hessian := objective.hessian(guess)).sparse)
    curvature = curvature_of(interior.problem, diagonal)
    point = Iterate(interior, guess, objective.gradient(guess), np.empty(0), 0.0, curvature)
    point.barrier = barrier_for(point.residual())
    point.duals = point.separable_duals()
    product = point.barrier * interior.weight
    central = np.minimum(product / point.duals, np.sqrt(product / curvature[interior.index]))
    point.x = interior.keep_inside(guess, np.minimum(central, interior.gap * _MOST_GAP_SHARE))
    # The move changes the residual by about a millionth, so the diagonal is good enough for it.
    point.gradient = point.gradient + curvature * (point.x - guess)
    point.unused_hessian = hessian
    return point


def affine_start(interior: Interior, guess: Floats, solver: LinearSolver) -> Iterate:
    """λ = max(1, |1 + Δλ|), with Δλ the affine-scaling step from λ = 1 (Gertz et al., 2004)."""
    problem, weight = interior.problem, interior.weight
    x = interior.keep_inside(guess, np.zeros_like(weight))
    gradient = problem.objective.gradient(x)
    point = Iterate(interior, x, gradient, weight, 0.0, np.ones_like(x))
    if anywhere(problem.comm, len(weight)):
        IdentityShift(None).factorize(point, solver)
        change = point.dual_step(solver.solve(-point.barrier_gradient(0.0)), 0.0)
        point.duals = np.maximum(weight, np.abs(weight + change))
    return point

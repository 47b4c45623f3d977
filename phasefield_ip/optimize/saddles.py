"""The second-order test of a KKT point, and the escape from a saddle; neither is in the paper.

The test counts the negative eigenvalues of the reduced Hessian, that of the variables with no
active bound. The escape follows the lowest mode, which LOBPCG finds (Knyazev, 2001).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Mask, largest, total
from .hessian_modification import ROUNDING, TunedModification, curvature_of
from .line_search import VALUE_ROUNDING
from .linear.system import LinearSolver, NewtonMatrix, diagonal_of, hessian_times
from .problem import BoundedProblem, NotConverged

_MOST_EIGEN_ITERATIONS = 300
"""It only limits the cost. A mode that has not converged is still tried as a descent direction."""

_NEARLY_ACTIVE = 1e-6
"""A bound within this share of the variable scale is nearly active. It equals the default
tolerance, below which the solution does not resolve the distance."""

_TRIAL_LENGTHS = 2.0 ** np.arange(-24, 12)
"""The lengths double from 6 × 10⁻⁸ to 2048 variable scales, since the distance to the next minimum
is unknown."""

_RETRY_MARGIN = 1e3
"""A singular Hessian is tested again with so many times the round-off shift, which is still only
10⁻¹¹ of the diagonal."""

_CLEAR_DECREASE = 10
"""An escape must gain this many times the round-off of the objective, so that noise is not taken
for descent."""

_RANK_TOLERANCE = 1e-12
"""Eigenvalues of the Gram matrix below this share of the largest are near round-off, and belong to
linearly dependent search vectors."""

_EIGENVALUE_TOLERANCE = 1e-3
"""The mode only serves as a descent direction, so its eigenvalue need not be accurate."""


def _between_bounds(problem: BoundedProblem, x: Floats) -> Mask:
    return (problem.lower < x) & (x < problem.upper)


def with_nearly_active_bounds_fixed(problem: BoundedProblem, x: Floats) -> BoundedProblem:
    """The same problem, with every variable that almost touches a bound fixed at its value."""
    near = (
        np.minimum(x - problem.lower, problem.upper - x) < _NEARLY_ACTIVE * problem.variable_scale
    )
    lower, upper = (np.where(near, x, bound) for bound in (problem.lower, problem.upper))
    return replace(problem, lower=lower, upper=upper)


def negative_modes(
    problem: BoundedProblem, x: Floats, hessian: Hessian, solver: LinearSolver
) -> int:
    """Count the Hessian's negative eigenvalues on the variables strictly between their bounds."""
    return _on_reduced_hessian(solver.count_negative, problem, x, hessian)


def factorize_reduced_hessian(
    problem: BoundedProblem, x: Floats, hessian: Hessian, solver: LinearSolver
) -> None:
    """Prepare the solver for the Hessian on the variables strictly between their bounds."""
    _on_reduced_hessian(solver.factorize, problem, x, hessian)


def _on_reduced_hessian(
    factorize: Callable[[NewtonMatrix], int | None],
    problem: BoundedProblem,
    x: Floats,
    hessian: Hessian,
) -> int:
    free, curvature = (
        _between_bounds(problem, x),
        curvature_of(problem, diagonal_of(hessian.sparse)),
    )
    for margin in (ROUNDING, _RETRY_MARGIN * ROUNDING):
        system = NewtonMatrix(hessian, free, margin * curvature, problem.block)
        if (count := factorize(system)) is not None:
            return count
    raise NotConverged("the Hessian at the solution is singular")


def leave_saddle(
    problem: BoundedProblem, x: Floats, hessian: Hessian, solver: LinearSolver
) -> Floats | None:
    """The first minimum along a direction of negative curvature, or None if it is no lower."""
    free, curvature = (
        _between_bounds(problem, x),
        curvature_of(problem, diagonal_of(hessian.sparse)),
    )
    TunedModification().make_definite(
        NewtonMatrix(hessian, free, np.zeros_like(x), problem.block), curvature, solver
    )
    mode = _lowest_mode(problem, hessian, curvature, solver)
    mode /= largest(problem.comm, np.abs(mode) / problem.variable_scale)
    start = problem.objective.value(x)
    rounding = _CLEAR_DECREASE * VALUE_ROUNDING * abs(start)
    ends = [_first_minimum_along(problem, x, sign * mode, start, rounding) for sign in (1, -1)]
    value, lowest = min(ends, key=lambda end: end[0])
    return lowest if value < start - rounding else None


def _first_minimum_along(
    problem: BoundedProblem, x: Floats, direction: Floats, start: float, rounding: float
) -> tuple[float, Floats]:
    """Lengthen the step until the objective rises, so that it crosses no energy barrier."""
    best = (start, x)
    # The gradient is zero only to the tolerance, so the first, tiny steps may go slightly uphill.
    slope_allowance = 2 * abs(total(problem.comm, problem.objective.gradient(x) * direction))
    for length in _TRIAL_LENGTHS:
        trial = np.clip(x + length * direction, problem.lower, problem.upper)
        value = problem.objective.value(trial)
        if not value <= best[0] + rounding + slope_allowance * length:
            break
        if value < best[0]:
            best = (value, trial)
    return best


def _lowest_mode(
    problem: BoundedProblem, hessian: Hessian, curvature: Floats, solver: LinearSolver
) -> Floats:
    """Minimise vᵀHv / vᵀDv, D the diagonal, by LOBPCG with the solver's factor as preconditioner.

    It stops once this Rayleigh quotient is negative and has nearly converged.
    """
    comm = problem.comm
    noise = np.random.default_rng(comm.rank).normal(size=len(curvature))
    basis = solver.solve(noise * np.sqrt(curvature))[None, :]
    quotient = np.inf
    for _ in range(_MOST_EIGEN_ITERATIONS):
        weights, axes = np.linalg.eigh(comm.allreduce(basis * curvature @ basis.T))
        independent = weights > _RANK_TOLERANCE * weights[-1]
        orthonormal = axes[:, independent] / np.sqrt(weights[independent])
        images = np.array([hessian_times(hessian, vector) for vector in basis])
        projected = orthonormal.T @ comm.allreduce(basis @ images.T) @ orthonormal
        values, vectors = np.linalg.eigh(projected)
        coefficients = comm.bcast(orthonormal @ vectors[:, 0])
        mode, previous, quotient = coefficients @ basis, quotient, comm.bcast(values[0])
        if quotient < 0 and previous - quotient < _EIGENVALUE_TOLERANCE * -quotient:
            break
        search = solver.solve(coefficients @ images - quotient * curvature * mode)
        rows = [mode, search, coefficients[1:] @ basis[1:]]
        norms = [total(comm, curvature * row**2) ** 0.5 for row in rows]
        basis = np.array([row / norm for row, norm in zip(rows, norms, strict=True) if norm])
    return np.asarray(mode)

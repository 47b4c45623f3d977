"""The second-order test of a KKT point, and the escape from a saddle; neither is in the paper.

The test counts the negative eigenvalues of the reduced Hessian, that of the variables with no
active bound. The escape follows the lowest mode, which LOBPCG finds (Knyazev, 2001).
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Mask, largest, total
from .hessian_modification import ROUNDING, SlenderModification, TunedModification, curvature_of
from .line_search import VALUE_ROUNDING
from .linear.system import LinearMap, LinearSolver, NewtonMatrix, diagonal_of, hessian_times
from .problem import BoundedProblem, NotConverged

_MOST_EIGEN_ITERATIONS = 3000
"""The limit of LOBPCG. Beyond it, the saddle usually stays, and its negative modes are reported."""

_NEARLY_ACTIVE = 1e-6
"""The distance, in variable scales, within which a bound is nearly active. It equals the default
tolerance, below which the solution does not resolve a distance."""

_TRIAL_LENGTHS = 2.0 ** np.arange(-24, 12)
"""The step lengths of an escape, in variable scales. They span many orders of magnitude, since the
distance to the next minimum is unknown."""

_BEND_PROBE, _FURTHER = 16.0, 2.0**14
"""The length at which a path's bend is measured, and the factor on the lengths of a curved path. A
variable scale is a cell's elastic stretch, and a column deflects by millions of those."""

_RETRY_MARGIN = 1e3
"""The factor on the round-off shift when a singular Hessian is tested again."""

_CLEAR_DECREASE = 10
"""The least gain of an escape, in round-offs of the objective, so that noise is not taken for
descent."""

_NO_BARRIER = 1e-9
"""The relative rise of the objective that may be noise. A finite strain of 1e-6 has ten digits."""

_EIGEN_TOLERANCES = (0.3, 1e-2, 1e-4)
"""The relative residuals of the lowest mode, tried in turn until its curvature is negative. The
first is loose, since the mode is only a search direction and eigenvalues may be clustered."""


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
    problem: BoundedProblem, x: Floats, hessian: Hessian, solver: LinearSolver, curved: bool = False
) -> Floats | None:
    """The first minimum along a direction of negative curvature, or None if it is no lower.

    A `curved` path is tried too, as in `CurvedDirection`: a column that buckles must draw in.
    """
    free, curvature = (
        _between_bounds(problem, x),
        curvature_of(problem, diagonal_of(hessian.sparse)),
    )
    system = NewtonMatrix(hessian, free, np.zeros_like(x), problem.block)
    (SlenderModification if curved else TunedModification)().make_definite(
        system, curvature, solver
    )
    mode = _lowest_mode(system, curvature, solver)
    mode /= largest(problem.comm, np.abs(mode) / problem.variable_scale)
    start = problem.objective.value(x)
    rounding = _CLEAR_DECREASE * VALUE_ROUNDING * abs(start)
    ends = [_first_minimum_along(problem, x, sign * mode, start) for sign in (1, -1)]
    if curved and (bend := _bend(problem, x, mode, system, solver)) is not None:
        ends += [_first_minimum_along(problem, x, sign * mode, start, bend) for sign in (1, -1)]
    value, lowest = min(ends, key=lambda end: end[0])
    return lowest if value < start - rounding else None


def _bend(
    problem: BoundedProblem, x: Floats, mode: Floats, system: NewtonMatrix, solver: LinearSolver
) -> Floats | None:
    ahead, here, behind = (
        problem.objective.gradient(x + t * _BEND_PROBE * mode) for t in (1, 0, -1)
    )
    rest = system.free * (ahead - 2 * here + behind) / (2 * _BEND_PROBE**2)
    if not np.isfinite(along := total(problem.comm, rest * mode)):
        return None
    return solver.solve(along / total(problem.comm, mode**2) * mode - rest)


def _first_minimum_along(
    problem: BoundedProblem, x: Floats, direction: Floats, start: float, bend: Floats | None = None
) -> tuple[float, Floats]:
    """Lengthen the step until the objective rises, so that it crosses no energy barrier."""
    best = (start, x)
    # The gradient is zero only to the tolerance, so the first, tiny steps may go slightly uphill.
    slope_allowance = 2 * abs(total(problem.comm, problem.objective.gradient(x) * direction))
    for length in _TRIAL_LENGTHS * (1 if bend is None else _FURTHER):
        moved = length * direction + (0 if bend is None else length**2 * bend)
        trial = np.clip(x + moved, problem.lower, problem.upper)
        value = problem.objective.value(trial)
        if not value <= best[0] + _NO_BARRIER * abs(start) + slope_allowance * length:
            break
        if value < best[0]:
            best = (value, trial)
    return best


def _lowest_mode(system: NewtonMatrix, curvature: Floats, solver: LinearSolver) -> Floats:
    """Minimise vᵀHv / vᵀDv, D the diagonal, by LOBPCG with the solver as its preconditioner."""
    comm, free, root = system.comm, system.free, np.sqrt(curvature)

    def precondition(residual: Floats) -> Floats:
        with suppress(NotConverged):  # an exception cannot pass through SLEPc
            return np.asarray(root * solver.solve(root * residual))
        return residual * free

    scaled = LinearMap(lambda v: free / root * hessian_times(system.hessian, free / root * v))
    operator = PETSc.Mat().createPython(system.hessian.sparse.getSizes(), scaled, comm)
    mode, eps = operator.createVecRight(), SLEPc.EPS().create(comm)
    mode.array[:] = precondition(np.random.default_rng(comm.rank).normal(size=len(root)))
    eps.setOperators(operator)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setType("lobpcg")
    ksp = eps.getST().getKSP()
    ksp.setType("preonly")
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(LinearMap(precondition))
    for tolerance in _EIGEN_TOLERANCES:
        eps.setTolerances(tolerance, _MOST_EIGEN_ITERATIONS)
        eps.setInitialSpace(mode)
        eps.solve()
        if not eps.getConverged() or eps.getEigenpair(0, mode) < 0:
            break
    found: Floats = mode.array_r * free / root
    for owned in (ksp, eps, operator, mode):
        owned.destroy()
    return found

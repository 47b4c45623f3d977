import numpy as np
import pytest
from support import block, on_ranks, pulled, unloaded

from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.fem.subdomain import Subdomain
from phasefield_ip.optimize.coarse_space import CoarseSpace
from phasefield_ip.optimize.interior import Interior, Iterate
from phasefield_ip.optimize.linear.direct import DirectSolver
from phasefield_ip.optimize.linear.system import LinearWork, NewtonMatrix, hessian_times
from phasefield_ip.optimize.problem import BoundedProblem
from phasefield_ip.runtime.parallel import largest


@pytest.mark.parametrize("dim", [2, 3])
def test_a_subdomain_with_its_coarse_space_is_the_whole_energy_in_fewer_unknowns(dim):
    """Without a split the energy is quadratic in u, so the coarse space is exact."""
    body = Body(
        Formulation(pulled(block((12 // dim,) * dim, (1.0,) * dim, simplex=True), split="none"))
    )
    (load_step, whole), comm, rng = unloaded(body), body.comm, np.random.default_rng(body.comm.rank)
    problem = BoundedProblem(whole, *load_step.limits(whole), block=whole.rows_of("damage"))
    size = np.where(problem.block, 0.5, 1e-3)
    x, *directions = size * rng.random((3, len(size)))
    point = Iterate(Interior(problem), x, whole.gradient(x), np.empty(0), 0.0, size)
    subdomain = Subdomain(whole, np.linalg.norm(body.nodes.points - 0.5, axis=1) < 0.3)
    reduced = CoarseSpace(point, subdomain, directions, (x, whole.hessian(x)))
    small = reduced.problem()
    start, free = reduced.extend(x, 0), small.lower < small.upper
    y = start + free * reduced.extend(size, 0.1) * rng.normal(size=len(start))
    change = reduced.value(y) - reduced.value(start)
    assert change == pytest.approx(whole.value(reduced.whole_point(y)) - whole.value(x), rel=1e-9)

    step = 1e-6 * (y - start)
    slope = comm.allreduce(reduced.gradient(y) @ step)
    assert reduced.value(y + step) - reduced.value(y - step) == pytest.approx(2 * slope, rel=1e-6)
    difference = free * (reduced.gradient(y + step) - reduced.gradient(y - step)) / 2
    hessian = reduced.hessian(y)
    tolerance = 1e-6 * largest(comm, abs(difference))
    assert free * hessian_times(hessian, step) == pytest.approx(difference, abs=tolerance)

    # Its solver, with the coupling halved.
    solver, sides = DirectSolver(LinearWork(), pivoting=True), (small.block, ~small.block)
    solver.factorize(NewtonMatrix(hessian, free, np.zeros(len(y)), small.block, 0.5))
    uncoupled = sum(side * hessian_times(hessian, side * step) for side in sides)
    solved = solver.solve((hessian_times(hessian, step) + uncoupled) / 2)
    assert solved == pytest.approx(step, rel=1e-5, abs=1e-18)


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "dim"), [(2, 2), (2, 3), (3, 2)])
def test_subdomains_on_several_ranks(ranks, dim):
    on_ranks(
        ranks, test_a_subdomain_with_its_coarse_space_is_the_whole_energy_in_fewer_unknowns, dim
    )

"""The size of a mesh with quadratic cells, and the linear solver that it gets."""

from unittest.mock import patch

import pytest
from quadratic import ELASTIC, problem_on, quadratic_block, solutions
from support import block, on_ranks

import phasefield_ip as pf
from phasefield_ip.optimize.linear.reused_factor import ReusedFactor
from phasefield_ip.schemes import sizing
from phasefield_ip.schemes.effort import Recorder
from phasefield_ip.schemes.sizing import estimate, mixes_solvers, uses_krylov


def bent(counts, size, share=1.0, **material):
    supports = [pf.Fix("left"), pf.Traction("right", y=1e-3)]
    return problem_on(quadratic_block(counts, size, share), supports, ELASTIC | material)


def solved(problem, **settings):
    """The work of the load, and the iterations that it took."""
    recorder = Recorder()
    (solution,) = solutions(problem, recorder=recorder, **settings)
    return solution.work, recorder.effort.krylov_iterations


def modes_are_counted():
    for counts in ((4, 3), (3, 2, 2)):
        problem = bent(counts, counts, 0.5)
        (solution,) = solutions(problem)
        unknowns = solution.objective.rows_of(*solution.objective.names).sum()
        assert estimate(problem).unknowns == problem.mesh.comm.allreduce(unknowns)


def test_the_unknowns_include_the_modes():
    modes_are_counted()


@pytest.mark.mpi
def test_two_ranks_count_each_mode_once():
    on_ranks(2, modes_are_counted)


def test_quadratic_cells_need_the_memory_of_a_linear_mesh_with_as_many_blocks():
    quadratic, linear = (
        estimate(bent((n,) * 3, (1.0,) * 3, share)) for n, share in ((8, 1.0), (16, 0.0))
    )
    for kind in ("direct_memory", "krylov_memory"):
        own, other = (getattr(each, kind) - sizing._BYTES_PER_RANK for each in (quadratic, linear))
        assert other < own < 2 * other


@pytest.mark.parametrize(
    ("counts", "poisson_ratio", "iterates"),
    [((10, 10, 10), 0.3, True), ((10, 10, 10), 0.4999, False), ((1, 30, 30), 0.3, False)],
)
def test_thin_parts_and_rubber_are_factorised(counts, poisson_ratio, iterates):
    problem = bent(counts, counts, poisson_ratio=poisson_ratio)
    assert estimate(problem).unknowns > 29_000 and not uses_krylov(pf.Solver(), problem)
    assert mixes_solvers(pf.Solver(), problem) == iterates


def test_the_iterations_of_multigrid_do_not_grow_with_a_bulky_mesh():
    few, many = (solved(bent((n,) * 3, (1.0,) * 3), linear="iterative")[1] for n in (3, 6))
    assert 0 < many <= 1.5 * few


@pytest.mark.parametrize(
    "limit", ["_LEAST_MULTIGRID_UNKNOWNS_IN_3D", "_MOST_DIRECT_UNKNOWNS_IN_3D"]
)
def test_auto_gives_up_multigrid_on_flat_cells(limit, monkeypatch):
    problem = bent((4, 4, 4), (50.0, 1.0, 50.0))
    exact, _ = solved(problem, linear="direct")
    monkeypatch.setattr(sizing, limit, estimate(problem).bulk - 1)
    original = ReusedFactor.factorize
    with patch.object(ReusedFactor, "factorize", autospec=True, side_effect=original) as factor:
        work, iterations = solved(problem)
    assert work == pytest.approx(exact, rel=1e-6) and factor.called and 0 < iterations < 400


def test_a_foil_is_solved_to_round_off():
    foil = bent((40, 1), (1000.0, 1.0), poisson_ratio=0.0)
    for solution in solutions(foil, (1.0, 1.01)):
        work = (1e-3 * solution.step.load) ** 2 * 2e9 / ELASTIC["young_modulus"]
        assert solution.work == pytest.approx(work, rel=1e-3)


@pytest.mark.parametrize("traction", [1e-3, "1e-3 * load**2"])
def test_flat_cells_that_unlock_are_no_collapse(traction):
    supports = [pf.Fix("left"), pf.Traction("right", y=traction)]
    mesh, material = block((5, 1), (800.0, 1.0), simplex=True), ELASTIC | {"poisson_ratio": 0.0}
    history = pf.solve(
        problem_on(mesh, supports, material), pf.Loading([0, 1], 1.0), quiet=True
    ).history
    bending = 4e-3 * 800**3 / ELASTIC["young_modulus"]
    assert history["displacement"][-1] == pytest.approx(bending, rel=pf.Accuracy().target)

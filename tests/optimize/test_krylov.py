"""The Krylov solver, when it is chosen, and the options that PETSc's solvers take."""

from dataclasses import replace

import pytest
from support import (
    ACTIVE_SET,
    DUCTILE,
    STEEL,
    block,
    command,
    cracked_box,
    history,
    on_ranks,
    pulled,
)

import phasefield_ip as pf
from phasefield_ip.optimize.linear.krylov import KrylovSolver
from phasefield_ip.optimize.linear.system import LinearWork
from phasefield_ip.schemes.sizing import uses_krylov


@pytest.mark.parametrize("scheme", ["monolithic", "staggered"])
def test_krylov_solver_gives_the_direct_forces_on_a_3d_crack(scheme):
    direct = history(cracked_box(), [0, 0.009], 3e-3)
    krylov = history(cracked_box(), [0, 0.009], 3e-3, linear="iterative", scheme=scheme)
    assert direct["force"][-1] < 0.5 * direct["force"].max()
    assert krylov["force"] == pytest.approx(direct["force"], abs=1e-5 * direct["force"].max())
    assert krylov["krylov_iterations"].all()
    assert "negative_modes" not in krylov


@pytest.mark.mpi
def test_krylov_solver_on_two_ranks():
    on_ranks(2, test_krylov_solver_gives_the_direct_forces_on_a_3d_crack, "monolithic")


def test_krylov_solver_with_plasticity():
    problem = pulled(block((4, 8), (1.0, 2.0)), DUCTILE, damage="AT1")
    direct, krylov = (
        history(problem, [0, 0.01], 2e-3, linear=way) for way in ("direct", "iterative")
    )
    assert krylov["force"] == pytest.approx(direct["force"], rel=1e-5)


def test_accurate_solves_at_the_end_of_each_step_leave_multigrid_fresh_unlike_a_costlier_step():
    solver, step = KrylovSolver(LinearWork(), [], LinearWork()), [2.0] * 9 + [11.0] * 3
    solver._costs = step * 4
    assert not solver._is_stale
    solver._costs = step * 3 + [2 * cost for cost in step]
    assert solver._is_stale


def test_multigrid_needs_few_iterations_and_set_ups_on_a_crack_that_closes():
    """The broken nodes are in the subdomain. Left to the smoother, they take twice as many."""
    problem = pulled(block((12, 16, 6), (1.5, 2.0, 0.75), simplex=True, jitter=0.2))
    crack = pf.Crack([(0, 1.06, 0), (0.7, 1.06, 0), (0.7, 1.06, 1), (0, 1.06, 1)])
    sheared = [pf.Fix("bottom"), pf.Displacement("top", x=1.0, y=0.0, z=0.0)]
    problem = replace(problem, cracks=[crack], boundaries=sheared)
    direct, krylov = (
        history(problem, [0, -0.002], 0.001, linear=way) for way in ("direct", "iterative")
    )
    newton, least = (
        (rows["iterations"] + rows["displacement_iterations"]).sum() for rows in (krylov, direct)
    )
    assert krylov["force"] == pytest.approx(direct["force"], rel=1e-5)
    assert newton <= 1.2 * least
    assert krylov["krylov_iterations"].sum() <= 5 * newton
    assert krylov["factorizations"].sum() <= 3


def test_multigrid_takes_the_same_iterations_in_other_units():
    pascals = STEEL | {"young_modulus": 210e9, "toughness": 2.7e6}
    first, second = (
        history(
            replace(cracked_box(), materials=[pf.Material(**m)]),
            [0, 0.003],
            3e-3,
            linear="iterative",
        )
        for m in (STEEL, pascals)
    )
    assert second["force"] == pytest.approx(1e6 * first["force"], rel=1e-5)
    assert second["krylov_iterations"] == pytest.approx(first["krylov_iterations"], abs=2)


def test_auto_chooses_by_size(monkeypatch):
    assert not uses_krylov(pf.Solver(), cracked_box())
    monkeypatch.setattr("phasefield_ip.schemes.sizing._MOST_DIRECT_UNKNOWNS_IN_3D", 1000)
    assert uses_krylov(pf.Solver(), cracked_box())
    assert not uses_krylov(pf.Solver(linear="direct"), cracked_box())


@pytest.mark.parametrize(
    ("solver", "option", "printed"),
    [
        ({"linear": "direct"}, "direct_mat_mumps_icntl_4 2 -{}direct_mat_mumps_icntl_3 6", "MUMPS"),
        ({"linear": "iterative"}, "iterative_ksp_converged_reason", "CONVERGED_RTOL"),
        ({"linear": "iterative"}, "iterative_fieldsplit_damage_ksp_view", "type: gamg"),
        (ACTIVE_SET, "damage_snes_monitor", "SNES Function norm"),
    ],
)
def test_petsc_options_pass_through(case, solver, option, printed):
    settings = (f"--set=solver.{key}={value}" for key, value in solver.items())
    options = ("-{}" + option).replace("{}", "phasefield_ip_")
    assert printed in command("run", case, *settings, cwd=case.parent, PETSC_OPTIONS=options).stdout


def test_an_old_factor_or_multigrid_lasts_and_adds_few_newton_iterations(monkeypatch):
    def run(**solver):
        return history(cracked_box(), [0, 0.009], 1.5e-3, **solver)

    renewed, multigrid = run(), run(linear="iterative")
    # The box is small, so its factorisation is made to count as that of a large one.
    monkeypatch.setattr("phasefield_ip.optimize.linear.direct._PASSES", 40.0)
    reused, again = run(), run()
    for rows in (reused, multigrid):
        assert rows["force"] == pytest.approx(renewed["force"], abs=1e-5 * rows["force"].max())
        assert rows["iterations"].sum() <= 1.5 * renewed["iterations"].sum()
    assert reused["factorizations"].sum() < renewed["factorizations"].sum()
    assert reused["krylov_iterations"].any() and not reused["negative_modes"].any()
    assert list(again["kkt_residual"]) == list(reused["kkt_residual"])

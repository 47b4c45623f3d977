"""The Krylov solver, when it is chosen, and the options that PETSc's solvers take."""

from dataclasses import replace

import pytest
from support import (
    ACTIVE_SET,
    DUCTILE,
    block,
    command,
    history,
    on_ranks,
    pulled,
)

import phasefield_ip as pf
from phasefield_ip.schemes.sizing import uses_krylov


def cracked_box():
    problem = pulled(block((6, 8, 3), (1.5, 2.0, 0.75), simplex=True))
    return replace(
        problem, cracks=[pf.Crack([(0, 1.1, 0), (0.5, 1.1, 0), (0.5, 1.1, 1), (0, 1.1, 1)])]
    )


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
    lasting, again = run(), run()
    for rows in (lasting, multigrid):
        assert rows["force"] == pytest.approx(renewed["force"], abs=1e-5 * rows["force"].max())
        assert rows["iterations"].sum() <= 1.5 * renewed["iterations"].sum()
    assert lasting["factorizations"].sum() < renewed["factorizations"].sum()
    assert lasting["krylov_iterations"].any() and not lasting["negative_modes"].any()
    assert list(again["kkt_residual"]) == list(lasting["kkt_residual"])

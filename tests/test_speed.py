"""Counts that guard the speed, and the Krylov solver."""

from dataclasses import replace

import numpy as np
import pytest
from support import DUCTILE, STEEL, block, command, history, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.fem.body import Body
from phasefield_ip.fem.form_cache import cache_folder
from phasefield_ip.schemes.sizing import uses_krylov

ACTIVE_SET = {"scheme": "staggered", "irreversibility": "active-set"}


def test_a_running_crack_takes_few_factorisations_and_breaks_no_earlier_than_the_baseline():
    problem = pulled(
        pf.specimen("notched-tension", cell_size=0.011), STEEL | {"length_scale": 0.022}
    )
    path, steps = [0, 0.004, 0.0065], [5e-4, 2.5e-4]
    ours, theirs = history(problem, path, steps), history(problem, path, steps, **ACTIVE_SET)
    breaking = np.diff(theirs["force"]).argmin() + 1
    assert ours["force"] == pytest.approx(theirs["force"], abs=1e-4 * theirs["force"].max())
    assert ours["window_factorizations"][breaking] > 0
    assert ours["factorizations"][breaking] <= 40
    assert 6 * ours["factorizations"].sum() < theirs["factorizations"].sum()
    assert not ours["negative_modes"].any()


def test_two_tips_at_once():
    problem = pulled(block((80, 24), (4.0, 1.2)), STEEL | {"length_scale": 0.1})
    problem = replace(problem, cracks=[pf.Crack([(1.7, 0.62), (2.3, 0.62)])])
    ours, theirs = (history(problem, [0, 0.009], 0.003, **solver) for solver in ({}, ACTIVE_SET))
    assert ours["force"] == pytest.approx(theirs["force"], abs=1e-4 * theirs["force"].max())
    assert ours["fracture_energy"][-1] > 0.95 * 4.0 * STEEL["toughness"]
    assert ours["window_factorizations"][1] > 0
    assert ours["factorizations"].max() <= 60


def test_two_tips_on_two_ranks():
    on_ranks(2, test_two_tips_at_once)


def test_acceleration_saves_sweeps():
    problem = pulled(block((4, 8), (1.0, 2.0), jitter=0.2), DUCTILE | {"hardening_modulus": 1e4})
    plain, accelerated = (
        history(problem, [0, 0.006], 2e-3, **solver)
        for solver in (ACTIVE_SET, {"scheme": "staggered"})
    )
    assert accelerated["force"] == pytest.approx(plain["force"], rel=1e-5)
    assert 3 * accelerated["sweeps"].sum() < plain["sweeps"].sum()


@pytest.mark.parametrize(
    "model", [{}, {"damage": "AT1"}, {"plane": "stress"}, {"volumetric_integration": "reduced"}]
)
def test_the_cheap_certificate_bounds_the_schur_complement_from_below(model):
    body = Body(pulled(block((3, 3), (1.0, 1.0), jitter=0.2), **model))
    whole, bound = body.whole, body.objective(["damage"], body.energy.under_held_stress())
    limits, damage, rng = body.limits(whole), whole.rows_of("damage"), np.random.default_rng(0)
    moving = ~damage & (limits.lower < limits.upper)
    for _ in range(10):
        x = np.where(damage, rng.random(len(damage)), 3e-3 * rng.normal(size=len(damage)))
        hessian = whole.hessian(x)[:, :]
        coupling, stiffness = hessian[moving][:, damage], hessian[moving][:, moving]
        schur = hessian[damage][:, damage] - coupling.T @ np.linalg.solve(stiffness, coupling)
        margins = np.linalg.eigvalsh(schur - bound.hessian(x[damage])[:, :])
        assert margins.min() > -1e-9 * margins.max()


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


def test_new_constants_compile_nothing(case, tmp_path):
    def compiled():
        return {path.name for path in (tmp_path / "cache").rglob("*.so")}

    run = ["run", case, "--overwrite"]
    command(*run, cwd=tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache"))
    before = compiled()
    changes = [
        "material.0.toughness=3",
        "material.0.poisson_ratio=0.2",
        "model.residual_stiffness=1e-6",
    ]
    command(
        *run, *(f"--set={c}" for c in changes), cwd=tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache")
    )
    assert compiled() == before != set()


def test_each_processor_type_has_its_own_kernels(monkeypatch):
    ours = cache_folder()
    monkeypatch.setattr("phasefield_ip.fem.form_cache._processor", lambda: "another")
    assert cache_folder() != ours

"""Multigrid for the steps and a factorisation for the certificate, as `auto` has it in 3D."""

from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
from dense import quadratic
from support import DUCTILE, STEEL, bar, block, cracked_box, history, long, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.optimize.interior_point import minimize, stable_minimum
from phasefield_ip.optimize.linear.coarse_levels import Field
from phasefield_ip.optimize.linear.krylov import KrylovSolver
from phasefield_ip.optimize.linear.mixed import MixedSolver
from phasefield_ip.optimize.linear.multigrid import Multigrid
from phasefield_ip.optimize.linear.reused_factor import ReusedFactor
from phasefield_ip.optimize.linear.system import LinearWork
from phasefield_ip.optimize.problem import BoundedProblem
from phasefield_ip.optimize.saddles import negative_modes
from phasefield_ip.schemes.sizing import mixes_solvers


@contextmanager
def mixed():
    """Small meshes count as large. Yields the record of the factorisations that are solved with."""
    original = ReusedFactor.factorize
    with (
        patch("phasefield_ip.schemes.sizing._LEAST_MULTIGRID_UNKNOWNS_IN_3D", 0),
        patch.object(ReusedFactor, "factorize", autospec=True, side_effect=original) as factor,
    ):
        yield factor


def assert_same_forces(found, wanted, share=1e-5):
    assert found["force"] == pytest.approx(wanted["force"], abs=share * wanted["force"].max())


def test_it_is_the_default_of_the_monolithic_scheme_in_3d_alone():
    assert not mixes_solvers(pf.Solver(), cracked_box())
    with mixed():
        assert mixes_solvers(pf.Solver(), cracked_box())
        assert not mixes_solvers(pf.Solver(), pulled(block((2, 2), (1.0, 1.0))))
        for other in (
            {"linear": "direct"},
            {"linear": "iterative"},
            {"scheme": "staggered"},
            {"variant": "paper"},
        ):
            assert not mixes_solvers(pf.Solver(**other), cracked_box())


def test_a_crack_runs_with_no_factor_to_solve_with_and_is_certified():
    direct = history(cracked_box(), [0, 0.009], 3e-3)
    with mixed() as factor:
        rows = history(cracked_box(), [0, 0.009], 3e-3)
    assert_same_forces(rows, direct)
    assert rows["krylov_iterations"].all() and not factor.called
    assert list(rows["negative_modes"]) == [0, 0, 0]


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_a_crack_runs_with_no_factor_to_solve_with_and_is_certified)


def test_slow_multigrid_is_given_up_for_the_factor(monkeypatch):
    monkeypatch.setattr("phasefield_ip.optimize.linear.mixed._FAIR_ITERATIONS", 0)
    monkeypatch.setattr("phasefield_ip.optimize.linear.mixed._MOST_EXCESS", 3)
    direct = history(cracked_box(), [0, 0.009], 3e-3)
    with mixed() as factor:
        rows = history(cracked_box(), [0, 0.009], 3e-3)
    assert_same_forces(rows, direct)
    assert factor.called and rows["krylov_iterations"][0] and not rows["krylov_iterations"][-1]


@pytest.mark.parametrize("fault", [np.nan, -1.0])
def test_a_multigrid_that_breaks_down_is_given_up_at_once(fault, monkeypatch):
    cycle = Multigrid.cycle
    monkeypatch.setattr(Multigrid, "cycle", lambda *arguments: fault * cycle(*arguments))
    direct = history(cracked_box(), [0, 0.006], 3e-3)
    with mixed() as factor:
        rows = history(cracked_box(), [0, 0.006], 3e-3)
    assert_same_forces(rows, direct)
    assert factor.called and len(rows["step"]) == 2


def test_a_uniform_bar_localises():
    problem = bar(block((1, 30, 1), (0.2, 6.0, 0.2)), STEEL, damage="AT1")
    with mixed():
        rows = history(problem, [0, 0.021], 7e-3)
    assert rows["force"][-1] < 0.01 * rows["force"].max()
    assert not rows["negative_modes"].any()


def test_every_negative_mode_is_counted_and_a_saddle_is_left():
    work, ones = LinearWork(), np.ones(5)
    multigrid = KrylovSolver(work, [Field("x", np.arange(5), 1)], work)
    solver = MixedSolver(multigrid, ReusedFactor(work, work))
    saddle = quadratic(np.diag([1.0, -1, 2, -3, 4]), 0 * ones)
    problem = BoundedProblem(saddle, -ones, ones, ones, ones)
    assert negative_modes(problem, 0 * ones, saddle.hessian(0 * ones), solver) == 2
    descend = partial(minimize, problem, solver=solver, tolerance=1e-10, max_iterations=100)
    found = stable_minimum(problem, 0 * ones, solver, descend)
    assert abs(found.x) == pytest.approx([0, 1, 0, 1, 0], abs=1e-9)
    assert found.negative_modes == 0


def gripped():
    grip = pf.Rigid("top", displacement={"y": 1.0})
    return replace(cracked_box(), boundaries=[pf.Fix("bottom"), grip]), pf.Loading([0, 0.006], 3e-3)


def ductile():
    problem = pulled(block((3, 6, 2), (1.0, 2.0, 0.7)), DUCTILE, damage="AT1")
    return problem, pf.Loading([0, 0.01], 5e-3)


def crack_steps():
    return cracked_box(), pf.Loading([0, 0.009], 3e-3, crack_step=0.3, stop_below=0.5)


def adaptive():
    problem = replace(cracked_box(), adaptivity=pf.Adaptivity(cell_size=0.2))
    return problem, pf.Loading([0, 0.003], 3e-3)


@pytest.mark.parametrize("case", [gripped, ductile, *long(crack_steps, adaptive)])
def test_it_gives_the_direct_forces_with_other_features(case):
    direct = pf.solve(*case(), quiet=True).history
    with mixed():
        rows = pf.solve(*case(), quiet=True).history
    assert_same_forces(rows, direct, 1e-4)
    assert rows["krylov_iterations"][0] and not np.any(rows["negative_modes"])

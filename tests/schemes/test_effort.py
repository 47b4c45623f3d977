"""Counts that guard the speed."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from dolfinx import fem
from support import (
    ACTIVE_SET,
    DUCTILE,
    STEEL,
    block,
    history,
    on_ranks,
    pulled,
)

import phasefield_ip as pf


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


@pytest.mark.mpi
@pytest.mark.long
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


def test_an_iteration_assembles_the_energy_and_its_gradient_about_once(monkeypatch):
    calls = Counter()
    for name in ("assemble_scalar", "assemble_vector"):
        original = getattr(fem, name)
        monkeypatch.setattr(
            fem, name, lambda *a, n=name, f=original, **k: calls.update([n]) or f(*a, **k)
        )
    rows = history(pulled(block((4, 8), (1.0, 2.0), jitter=0.2)), [0, 0.003], 5e-4)
    most = rows["iterations"].sum() + 4 * len(rows["step"]) + 8
    assert min(calls.values()) > 0 and max(calls.values()) <= most


def test_a_front_in_3d_takes_few_meshes_nodes_and_krylov_iterations():
    """The crack runs 10 ℓ, on a front of 3 ℓ."""
    problem = pulled(
        block((4, 4, 1), (1.4, 1.4, 0.3), simplex=True), STEEL | {"length_scale": 0.1}, damage="AT1"
    )
    crack = pf.Crack([(0, 0.7, 0), (0.4, 0.7, 0), (0.4, 0.7, 0.3), (0, 0.7, 0.3)])
    problem = replace(problem, cracks=[crack], adaptivity=pf.Adaptivity(cells_per_length=2))
    rows = history(problem, [0, 0.005, 0.008], [0.005, 0.003], linear="iterative")
    assert rows["force"][-1] < 0.02 * rows["force"][0]
    assert rows["refinements"][-1] <= 8 and rows["nodes"][-1] < 7500
    assert rows["iterations"][-1] <= 40 and rows["krylov_iterations"][-1] <= 170

"""Each scheme that minimises the energy follows the same snap-back."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import ACTIVE_SET, STEEL, block, long, on_ranks, pulled

import phasefield_ip as pf


@cache
def snap_back(**solver):
    mesh, material = block((10, 10), (1.0, 1.0), simplex=True), STEEL | {"length_scale": 0.15}
    problem = pulled(mesh, material, damage="AT1", split="none")
    problem = replace(problem, cracks=[pf.Crack([(0, 0.5), (0.2, 0.5)])])
    loading = pf.Loading([0, 0.008], 0.002, crack_step=0.1, stop_below=0.8)
    return pf.solve(problem, loading, pf.Solver(**solver), quiet=True)


@pytest.mark.parametrize(
    "solver",
    [
        {"scheme": "staggered"},
        ACTIVE_SET,
        {"variant": "paper"},
        *long({"scheme": "staggered", "irreversibility": "augmented-lagrangian"}),
    ],
    ids=lambda solver: " ".join(solver.values()),
)
def test_a_snap_back_is_that_of_the_default_solver(solver):
    wanted, result = snap_back().history, snap_back(**solver)
    rows = result.history
    assert rows["load"][-1] < 0.97 * rows["load"].max()
    for column in ("load", "force"):
        on_curve = np.interp(rows["fracture_energy"], wanted["fracture_energy"], wanted[column])
        assert rows[column] == pytest.approx(on_curve, rel=0.015)
    assert rows["kkt_residual"].max() < (1e-6 if pf.Solver(**solver).is_exact else 1e-3)
    assert not any("saddle" in warning for warning in result.summary["warnings"])


def in_parallel():
    test_a_snap_back_is_that_of_the_default_solver(ACTIVE_SET)


@pytest.mark.mpi
@pytest.mark.long
def test_on_two_ranks():
    on_ranks(2, in_parallel)

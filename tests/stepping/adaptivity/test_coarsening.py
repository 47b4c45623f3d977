"""Cells that a crack did not reach become coarse again, and no result changes."""

from dataclasses import replace

import numpy as np
import pytest
from adaptive import BRITTLE, FINE, adaptive, broken_cell_sizes
from mpi4py import MPI
from support import bar, block, on_ranks

import phasefield_ip as pf
from phasefield_ip.stepping.adaptivity import coarsening

pytestmark = pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")

LOADING = pf.Loading([0, 0.012, 0.03, 0.032], [0.012, 0.018, 0.002])
MATERIALS = {
    "brittle": {},
    "fatigued": {"fatigue_threshold": 3.0},
    "yielded": {"yield_stress": 1000.0, "hardening_modulus": 1e5},
}


def strip(material=None, comm=MPI.COMM_WORLD):
    """Its damage first spreads over its whole length, and then gathers in its weaker middle."""
    weaker = {"toughness": "2.7 + 0.2 * abs(y - 1.1)"}
    mesh = block((1, 8), (0.25, 2.0), simplex=True, comm=comm)
    return adaptive(bar(mesh, BRITTLE | weaker | (material or {}), damage="AT1"))


def column(steps, name):
    return np.array([step.row[name] for step in steps])


def assert_coarser_and_alike(found, kept):
    assert found[-1].row["nodes"] < 0.6 * kept[-1].row["nodes"]
    peak = column(kept, "force").max()
    assert column(found, "force") == pytest.approx(column(kept, "force"), abs=1e-3 * peak)
    for name in ("fracture_energy", "plastic_energy"):
        assert column(found, name) == pytest.approx(column(kept, name), rel=0.02)
    assert column(found, "kkt_residual").max() <= 1e-6


@pytest.mark.parametrize("material", MATERIALS)
def test_only_the_crack_keeps_its_fine_cells(material, monkeypatch):
    found = list(pf.steps(strip(MATERIALS[material]), LOADING))
    monkeypatch.setattr(coarsening, "_UNUSED", 1.0)
    assert_coarser_and_alike(found, list(pf.steps(strip(MATERIALS[material]), LOADING)))
    assert broken_cell_sizes(found[-1].damage, 0.3).max() <= 1.001 * FINE


def test_a_coarsened_run_resumes(tmp_path):
    options = {"output": tmp_path, "pictures": False, "quiet": True}
    pf.solve(strip(), replace(LOADING, path=LOADING.path[:3], step=LOADING.step[:2]), **options)
    resumed = pf.solve(strip(), LOADING, resume=True, **options).history
    whole = list(pf.steps(strip(), LOADING))
    for name in ("nodes", "force"):
        assert resumed[name] == pytest.approx(column(whole, name), rel=1e-4)


def same_as_on_one_rank():
    found = list(pf.steps(strip(), LOADING))
    coarsening._UNUSED = 1.0
    assert_coarser_and_alike(found, list(pf.steps(strip(comm=MPI.COMM_SELF), LOADING)))


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, same_as_on_one_rank)

"""Plastic flow on simplices and in sheet, against limit loads and uniform states."""

import math
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import AS_GIVEN, DUCTILE, STEEL, bar, block, block_data, history, on_ranks

import phasefield_ip as pf
from phasefield_ip.mesh.mesh import distribute

PLASTIC = {"young_modulus": 210e3, "poisson_ratio": 0.3, "yield_stress": 300.0, "breakable": False}


def test_a_tube_of_triangles_reaches_hills_limit_pressure():
    """The bore is pushed out by 30 times its elastic range, where locked cells go on hardening."""
    data = block_data((12, 12), (1.0, math.pi / 2), simplex=True, jitter=0.2)
    radius, angle = data.points[:, 0] + 1, data.points[:, 1]
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    problem = pf.Problem(
        mesh=distribute(MPI.COMM_WORLD, lambda: replace(data, points=points)),
        materials=[pf.Material(**PLASTIC)],
        boundaries=[
            pf.Fix("bottom", ["y"]),
            pf.Fix("top", ["x"]),
            pf.Displacement("left", x="x", y="y"),
        ],
        model=pf.Model(damage="AT1"),
        accuracy=AS_GIVEN,
    )
    pressures = history(problem, [0, 0.04], 0.004)["force"] / (math.pi / 2)
    assert pressures[-1] == pytest.approx(2 / math.sqrt(3) * 300 * math.log(2), rel=0.06)
    assert pressures[-1] == pytest.approx(pressures[4], rel=0.01)


@pytest.mark.parametrize("solver", [{}, {"scheme": "staggered"}, {"linear": "iterative"}], ids=str)
def test_a_sheet_yields_hardens_and_unloads_as_a_bar(solver):
    mesh = block((2, 2), (0.2, 0.2), simplex=True, jitter=0.2)
    problem = bar(mesh, DUCTILE | {"hardening_modulus": 1e4}, damage="AT1", plane="stress")
    rows = history(problem, [0, 0.001, 0.0008], 0.0002, **solver)
    stress = np.minimum(210e3 * 0.001, 300) + np.zeros(6)
    strains = rows["load"] / 0.2
    stress[1:] = 300 + (strains[1:] - 300 / 210e3) / (1 / 210e3 + 1 / 1e4)
    stress[-1] = stress[-2] - 210e3 * 0.001
    assert rows["force"] == pytest.approx(0.2 * stress, rel=1e-4)


def test_a_sheet_in_equal_biaxial_tension_flows_at_the_yield_stress():
    """Plane strain could not flow at all: the sheet must thin."""
    problem = bar(block((2, 2), (1.0, 1.0), simplex=True), PLASTIC, damage="AT1", plane="stress")
    stretched = replace(problem, boundaries=[*problem.boundaries, pf.Displacement("right", x=1.0)])
    rows = history(stretched, [0, 0.01], 0.0025)
    assert rows["force"] == pytest.approx(300, rel=1e-4)
    assert rows["max_plastic_strain"][-1] == pytest.approx(2 * (0.01 - 300 * 0.7 / 210e3), rel=1e-4)


@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_a_brittle_layer_beside_a_ductile_one_passes_the_patch_test(plane):
    mesh, stiff = (
        block((2, 4), (1.0, 2.0), simplex=True),
        {"young_modulus": 420e3, "region": "upper"},
    )
    layers = (material | {"poisson_ratio": 0.0} for material in (DUCTILE, STEEL | stiff))
    rows = history(bar(mesh, *layers, damage="AT1", plane=plane), [0, 1e-3], 1e-3)
    assert rows["force"] == pytest.approx(1e-3 / (1 / 210e3 + 1 / 420e3), rel=1e-5)


def everything_parallel():
    test_a_tube_of_triangles_reaches_hills_limit_pressure()
    test_a_sheet_yields_hardens_and_unloads_as_a_bar({})


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, everything_parallel)

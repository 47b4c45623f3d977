"""Bodies of revolution, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import AS_GIVEN, DUCTILE, STEEL, block, block_data, history, on_ranks

import phasefield_ip as pf
from phasefield_ip.mesh.mesh import distribute

ROUND = pf.Model(damage="AT1", plane="axisymmetric")
YOUNG = STEEL["young_modulus"]


def rod(*loads, material=STEEL, mesh=None, **changes):
    return pf.Problem(
        mesh=mesh or block((3, 3), (0.2, 0.3), jitter=0.2),
        materials=[pf.Material(**material)],
        boundaries=[pf.Fix("bottom", ["y"]), *loads],
        gauges=[pf.Gauge("rim", "right")],
        accuracy=AS_GIVEN,
        **{"model": ROUND} | changes,
    )


@pytest.mark.parametrize(
    "load",
    [
        pf.Displacement("top", y=0.3 / YOUNG),
        pf.Traction("top", y=1.0),
        pf.Pressure("top", -1.0),
    ],
    ids=lambda load: load.key,
)
def test_a_rod_is_in_uniaxial_stress_and_its_force_is_for_the_whole_circle(load):
    rows = history(rod(load), [0, 100], 100)
    assert rows["force"] == pytest.approx(100 * math.pi * 0.2**2)
    assert rows["displacement"] == pytest.approx(100 * 0.3 / YOUNG)
    assert rows["gauge_rim_x"] == pytest.approx(-0.3 * 0.2 * 100 / YOUNG)
    assert rows["elastic_energy"] == pytest.approx(rows["external_work"])


def test_a_ductile_rod_flows_at_its_yield_stress_on_distorted_cells():
    problem = rod(pf.Displacement("top", y=0.3), material=DUCTILE | {"hardening_modulus": 1e3})
    rows = history(problem, [0, 0.01], 0.0025)
    stress = 300 + 1e3 * YOUNG / (1e3 + YOUNG) * (rows["load"] - 300 / YOUNG)
    assert rows["force"] == pytest.approx(stress * math.pi * 0.2**2, rel=1e-5)


def test_a_spinning_tube_swells_as_the_closed_form_says():
    """In plane strain under a body force of ρω² r, u = A r + B / r − c r³."""
    data = block_data((24, 1), (1.0, 0.1))
    mesh = distribute(MPI.COMM_WORLD, lambda: replace(data, points=data.points + np.array([1, 0])))
    material = STEEL | {"poisson_ratio": 0.0}
    rows = history(rod(pf.BodyForce(x="x"), material=material, mesh=mesh), [0, 1], 1)
    a, b = np.linalg.solve([[1, -1], [1, -1 / 4]], [3 / 8, 3 / 8 * 4])
    assert rows["gauge_rim_x"] == pytest.approx((2 * a + b / 2 - 8 / 8) / YOUNG, rel=1e-3)


def test_an_adaptive_rod_breaks_through_a_crack_of_its_own_area():
    problem = rod(
        pf.Displacement("top", y=1.0),
        material=STEEL | {"length_scale": 0.06},
        mesh=block((4, 8), (1.0, 2.0)),
        cracks=[pf.Crack([(0, 1), (0.5, 1)])],
        adaptivity=pf.Adaptivity(cell_size=0.03),
    )
    rows = history(problem, [0, 0.016], 0.004)
    assert rows["force"][-1] < 0.01 * rows["force"].max()
    assert rows["crack_size"][-1] == pytest.approx(math.pi * (1 - 0.56**2), rel=0.05)


def test_refusals():
    with pytest.raises(pf.InputError, match="has no thickness"):
        pf.Model(plane="axisymmetric", thickness=2)
    with pytest.raises(pf.InputError, match="can only move along y"):
        history(rod(pf.Rigid("top", rotation=1.0)), [0, 1], 1)
    data = block_data((2, 2), (1.0, 1.0))
    mesh = distribute(MPI.COMM_WORLD, lambda: replace(data, points=data.points - 0.5))
    with pytest.raises(pf.InputError, match="x is the radius"):
        history(rod(mesh=mesh), [0, 1], 1)


def everything_parallel():
    test_a_ductile_rod_flows_at_its_yield_stress_on_distorted_cells()
    test_a_spinning_tube_swells_as_the_closed_form_says()


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, everything_parallel)

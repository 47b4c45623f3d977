"""The force of a bar that is cooled between supports."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import AS_GIVEN, STEEL, block_data, history, on_ranks

import phasefield_ip as pf
from phasefield_ip.mesh.mesh import distribute

ENDS = {
    "clamps": [pf.Fix(["bottom", "top"])],
    "a clamp and a roller": [pf.Fix("bottom"), pf.Roller("top")],
    "rollers": [pf.Roller(side) for side in ("left", "bottom", "top")],
}


@pytest.mark.parametrize("angle", [0.0, 0.5])
@pytest.mark.parametrize("ends", ENDS)
def test_it_is_the_axial_force_however_the_ends_are_held(ends, angle):
    data = block_data((2, 4), (1.0, 1.5))
    turn = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    data = replace(data, points=data.points @ turn)
    problem = pf.Problem(
        mesh=distribute(MPI.COMM_WORLD, lambda: data),
        materials=[pf.Material(**STEEL | {"poisson_ratio": 0.0}, thermal_expansion=1e-5)],
        boundaries=ENDS[ends],
        temperature=pf.Temperature(change=-1.0),
        model=pf.Model(damage="AT1", plane="stress"),
        accuracy=AS_GIVEN,
    )
    force = history(problem, [0, 10], 10)["force"]
    assert force == pytest.approx(STEEL["young_modulus"] * 1e-4, rel=1e-4)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_it_is_the_axial_force_however_the_ends_are_held, "rollers", 0.5)

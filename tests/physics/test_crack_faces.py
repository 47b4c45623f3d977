"""An initial crack's faces are free while apart, and slide without friction while closed."""

import numpy as np
import pytest
from support import STEEL, block, on_ranks

import phasefield_ip as pf

MATERIAL = STEEL | {"length_scale": 0.01}


def slip(split, pull=1.0, plane="strain"):
    """The jump of the displacement across a crack at 45°, for a strain of ±1e-4 along y."""
    problem = pf.Problem(
        mesh=block((3, 3), (1.0, 1.0), simplex=True),
        materials=[pf.Material(**MATERIAL)],
        boundaries=[
            pf.Fix({"y": 0}, ["y"]),
            pf.Fix({"x": 0, "y": 0}, ["x"]),
            pf.Displacement({"y": 1}, y=1e-4 * pull),
        ],
        cracks=[pf.Crack([(0.3, 0.7), (0.7, 0.3)])],
        gauges=[pf.Gauge("across", [0.515, 0.515], minus=[0.485, 0.485])],
        model=pf.Model(damage="AT1", split=split, plane=plane),
    )
    rows = pf.solve(problem, pf.Loading([0, 1]), quiet=True).history
    x, y = (rows[f"gauge_across_{axis}"][-1] for axis in "xy")
    return np.array([x + y, y - x]) / 2**0.5


@pytest.mark.parametrize("split", ["spectral", "rankine"])
def test_an_open_crack_slides_as_with_no_split(split):
    """As given, the spectral split leaves it half of its sliding."""
    assert slip(split) == pytest.approx(slip("none"), rel=0.05)


def check_closed_crack(split="spectral", plane="strain"):
    (opening, sliding), free = slip(split, -1.0, plane), slip("none", -1.0, plane)
    # What is left of the closing is the strain between the gauge's points.
    assert abs(opening) < 0.1 * abs(free[0])
    # With the displacement held, faces that bear leave more stress to slide them.
    assert 1 < sliding / free[1] < 1.3


@pytest.mark.parametrize(("split", "plane"), [("spectral", "strain"), ("rankine", "stress")])
def test_closed_faces_slide_and_do_not_pass_through_each_other(split, plane):
    check_closed_crack(split, plane)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, check_closed_crack)

"""Grips and pins that turn through any angle, and pressures that follow the surface."""

import numpy as np
import pytest
from large import RUBBER, SHEAR, SPRING, end_of, problem_of, solved, strip
from scipy.integrate import solve_bvp
from scipy.spatial.transform import Rotation
from support import AS_GIVEN, ONE_AND_TWO_RANKS, block, on_ranks

import phasefield_ip as pf

BENDING = 210e3 / 12
"""EI of the strip."""


@pytest.mark.parametrize("rotation", [{"z": np.pi / 2}, {"x": 1.0, "y": -2.0, "z": 4.0}])
def test_a_rigid_turn_stores_nothing(rotation):
    dim = 2 if len(rotation) == 1 else 3
    grip = pf.Rigid("left", rotation=rotation, displacement=dict.fromkeys("xyz"[:dim], 0))
    mesh, arm = block((2, 1, 1)[:dim], (4.0, 2.0, 2.0)[:dim], simplex=True), np.array([4, 1, 1])
    problem = problem_of(mesh, SPRING, [grip], gauges=[pf.Gauge("corner", (4, 2, 2)[:dim])])
    history = solved(problem, 1.0).history
    moved = Rotation.from_rotvec([rotation.get(axis, 0) for axis in "xyz"]).apply(arm) - arm
    found = [history[f"gauge_corner_{axis}"][-1] for axis in "xyz"[:dim]]
    assert found == pytest.approx(moved[:dim], abs=1e-4)
    assert history["elastic_energy"].max() < 1e-10 * 210e3 * 16


def check_strip_rolls_up(folder):
    """It is resumed past half a turn, which the fields alone do not show."""
    moment = 2 * np.pi * BENDING / 100
    problem, keys = strip([pf.Fix("left"), pf.Rigid("right", moment=moment)]), {"output": folder}
    solved(problem, 0.7, pictures=False, **keys)
    history = solved(problem, 0.7, 1.0, pictures=False, resume=True, **keys).history
    assert history["displacement"] == pytest.approx(2 * np.pi * history["load"], rel=0.01)
    assert end_of(history) == pytest.approx([-100, 0], abs=1.0)
    assert history["external_work"][-1] == pytest.approx(history["elastic_energy"][-1], rel=0.005)


@pytest.mark.parametrize("ranks", ONE_AND_TWO_RANKS)
def test_a_moment_rolls_a_strip_into_a_circle(ranks, tmp_path):
    if ranks > 1:
        on_ranks(ranks, check_strip_rolls_up, str(tmp_path))
    else:
        check_strip_rolls_up(tmp_path)


def test_a_link_swings_round_its_pin(tmp_path):
    (tmp_path / "link.geo").write_text("""
        SetFactory("OpenCASCADE");
        Rectangle(1) = {-5, -5, 0, 30, 10};  Disk(2) = {0, 0, 0, 2};
        BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
        Physical Surface("link") = {3};
        Physical Curve("pin") = Curve In BoundingBox{-3, -3, -1, 3, 3, 1};
    """)
    supports = [pf.Rigid("pin", displacement={"x": 0, "y": 0})]
    supports += [pf.Rigid({"x": 25}, rotation=2.0, force={"x": "10 * cos(2 * load) * load"})]
    gauges = [pf.Gauge("end", (25, 0))]
    problem = problem_of(pf.read_mesh(tmp_path / "link.geo"), SPRING, supports, gauges=gauges)
    history = solved(problem, 1.0).history
    assert end_of(history) == pytest.approx([25 * np.cos(2) - 25, 25 * np.sin(2)], abs=0.02)


def test_a_pressure_follows_a_bending_strip():
    """The elastica: EI θ'' = −V, with V' = N θ' − p and N' = −V θ'."""
    pressure = 8 * BENDING / 100**3

    def slopes(s, y):
        angle, curvature, shear, normal, _, _ = y
        forces = [normal * curvature * -1 - pressure, shear * curvature]
        return np.array([curvature, -shear / BENDING, *forces, np.cos(angle), np.sin(angle)])

    def ends(root, tip):
        return [root[0], root[4], root[5], *tip[1:4]]

    exact = solve_bvp(slopes, ends, np.linspace(0, 100, 30), np.zeros((6, 30)), tol=1e-6)
    history = solved(strip([pf.Fix("left"), pf.Pressure("bottom", pressure)]), 1.0).history
    assert end_of(history) == pytest.approx(exact.y[4:, -1] - [100, 0], abs=1.5)
    chord = np.linalg.norm(np.add(end_of(history), [100, 0]))
    assert history["force"][-1] == pytest.approx(pressure * chord, rel=0.02)
    assert history["external_work"][-1] == pytest.approx(history["elastic_energy"][-1], rel=0.01)


@pytest.mark.parametrize(("plane", "area"), [("stress", 1), ("axisymmetric", np.pi), (None, 1)])
def test_a_pressure_is_a_true_stress_and_a_traction_a_nominal_one(plane, area):
    mesh = block((1, 1) if plane else (1, 1, 1), (1.0,) * (2 if plane else 3), simplex=True)
    rollers = [pf.Fix("left", ["x"]), pf.Fix("bottom", ["y"])]
    rollers += [] if plane else [pf.Fix("back", ["z"])]
    nominal = SHEAR * (1.5 - 1.5**-2)
    for load in (pf.Pressure("top", -1.5 * nominal), pf.Traction("top", y=nominal)):
        keys = {"model": {"kinematics": "finite"}, "accuracy": AS_GIVEN}
        history = solved(problem_of(mesh, RUBBER, [*rollers, load], plane, **keys), 1, step=0.1)
        last = [history.history[name][-1] for name in ("force", "displacement")]
        assert last == pytest.approx([area * nominal, 0.5], rel=0.002)

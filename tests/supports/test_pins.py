"""Rigid places on holes, which act as pins if they are free to turn."""

from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, on_ranks

import phasefield_ip as pf
from phasefield_ip.stepping.checks import CheckedBody

GEO = (ROOT / "phasefield_ip/examples/compact-tension.geo").read_text()
WHOLE_HOLES = """
Physical Curve("upper") = Curve In BoundingBox{-7, 7, -1, 7, 21, 1};
Physical Curve("lower") = Curve In BoundingBox{-7, -21, -1, 7, -7, 1};
"""
LUG = """
SetFactory("OpenCASCADE");
Rectangle(1) = {left, -30, 0, 10 - left, 42};
Disk(2) = {0, 0, 0, 5};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Point(101) = {5, 0, 0};
If (left < 0)
  Point(102) = {-5, 0, 0};
EndIf
BooleanFragments{ Surface{3}; Delete; }{ Point{101:newp - 1}; Delete; }
Mesh.MeshSizeMax = 3;
"""
FLAT = """
Physical Surface("lug") = Surface{:};
Physical Curve("hole") = Curve In BoundingBox{-6, -6, -1, 6, 6, 1};
Physical Curve("arc") = Curve In BoundingBox{-6, -0.1, -1, 6, 6, 1};
"""
SOLID = """
Extrude {0, 0, 3} { Surface{:}; }
Physical Volume("lug") = Volume{:};
Physical Surface("hole") = Surface In BoundingBox{-6, -6, -1, 6, 6, 4};
"""
PMMA = pf.Material(young_modulus=3000, poisson_ratio=0.35, toughness=0.3, length_scale=0.3)
MODEL = pf.Model(damage="AT1", split="none")
BASE = pf.Fix({"y": -30})


def meshed(folder, text):
    (folder / "part.geo").write_text(text)
    return pf.read_mesh(folder / "part.geo")


@pytest.fixture(scope="module")
def lug(tmp_path_factory):
    return meshed(tmp_path_factory.mktemp("lug"), f"left = -10;{LUG}{FLAT}")


def problem_of(mesh, *boundaries, **more):
    return pf.Problem(mesh=mesh, materials=[PMMA], boundaries=boundaries, model=MODEL, **more)


def rows(problem, path=(0, 0.01)):
    return [step.row for step in pf.steps(problem, pf.Loading(path, 0.01))]


def stiffness(mesh, *boundaries, path=(0, 0.01)):
    row = rows(problem_of(mesh, BASE, *boundaries), path)[-1]
    assert row["external_work"] == pytest.approx(row["elastic_energy"], rel=0.01)
    return row["force"] / row["displacement"]


def test_a_compact_tension_specimen_has_the_compliance_of_astm_e399(tmp_path):
    problem = problem_of(
        meshed(tmp_path, GEO + WHOLE_HOLES),
        pf.Rigid("upper", displacement={"x": 0, "y": 1}),
        pf.Rigid("lower", displacement={"x": 0, "y": 0}),
        cracks=[pf.Crack([[19.9, 0], [25, 0]])],
        gauges=[pf.Gauge(name="mouth", at=[-12.5, 1], minus=[-12.5, -1])],
    )
    row = rows(problem)[-1]
    shape = 19.75 * np.polyval([1.842, -2.919, 1.385, 0.192, 0.5], 0.5) / 0.5**2
    expected = shape * (1 - 0.35**2) / 3000
    assert row["gauge_mouth_y"] / row["force"] == pytest.approx(expected, rel=0.03)
    assert abs(row["moment_upper"]) < 1e-6 * row["force"]


def test_a_pin_bears_on_the_side_that_it_pushes_on(lug):
    pulled = stiffness(lug, pf.Rigid("arc", displacement={"y": 1}))
    assert stiffness(lug, pf.Rigid("hole", force={"y": 100})) == pytest.approx(pulled, rel=0.01)
    backwards = pf.Rigid("hole", displacement={"y": -1})
    pushed = stiffness(lug, backwards)
    assert pushed > 1.3 * pulled
    assert stiffness(lug, backwards, path=(0, 0.01, -0.01)) == pytest.approx(pulled, rel=0.02)
    formula = pf.Rigid("hole", displacement={"y": "-load * (load - 0.5)"})
    assert stiffness(lug, formula) == pytest.approx(pulled, rel=0.01)


def test_half_a_lug_and_a_slice_of_it(lug, tmp_path):
    pin = pf.Rigid("hole", displacement={"x": 0, "y": 1})
    whole = stiffness(lug, pin)
    half = stiffness(meshed(tmp_path, f"left = 0;{LUG}{FLAT}"), pf.Fix({"x": 0}, ["x"]), pin)
    assert 2 * half == pytest.approx(whole, rel=0.02)
    sides = pf.Roller({"z": 0}), pf.Fix({"z": 3}, ["z"])
    solid = stiffness(meshed(tmp_path, f"left = -10;{LUG}{SOLID}"), *sides, pin)
    assert solid / 3 == pytest.approx(whole, rel=0.03)


PIN = pf.Rigid("hole", displacement={"y": 1})
STAY_RIGID = {
    "clamped": [replace(PIN, rotation=0)],
    "twisted": [replace(PIN, moment=1)],
    "a lever": [replace(PIN, center=[3, 0])],
    "held all round": [PIN, pf.Fix("hole", ["x"])],
    "an inclusion": [pf.Rigid("hole"), pf.Displacement({"y": 12}, y=1)],
    "flat": [replace(PIN, on={"y": 12})],
}


@pytest.mark.parametrize("name", STAY_RIGID)
def test_what_is_no_pin_stays_rigid(name, lug):
    body = CheckedBody(problem_of(lug, BASE, *STAY_RIGID[name]), pf.Solver()).body
    assert [grip.hole for grip in body.dirichlet.grips] == [None]


def has_stiffness(path, expected):
    pin = pf.Rigid("hole", displacement={"x": 0.1, "y": 1})
    found = float(stiffness(pf.read_mesh(path), pin))
    assert expected is None or found == pytest.approx(expected, rel=1e-5)
    return found


@pytest.mark.mpi
def test_on_two_ranks(tmp_path):
    (path := tmp_path / "lug.geo").write_text(f"left = -10;{LUG}{FLAT}")
    on_ranks(2, has_stiffness, str(path), has_stiffness(path, None))

"""What gauges and curved supports need of a coarse mesh, by default."""

from dataclasses import replace

import numpy as np
import pytest
from quadratic import ELASTIC, problem_on
from support import block, on_ranks

import phasefield_ip as pf
from phasefield_ip.results.frames import read_frame

E, NU, TARGET = ELASTIC["young_modulus"], ELASTIC["poisson_ratio"], pf.Accuracy().target
BRITTLE = ELASTIC | {"length_scale": 1e-3}

pytestmark = pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")


def last_row(problem):
    history = pf.solve(problem, pf.Loading([0, 1], 1.0), quiet=True).history
    return {name: values[-1] for name, values in history.items()}


def light_arm(simplex=True):
    """A cantilever of length 20, beyond a clamp behind which a pinch holds most energy."""
    supports = [pf.Fix({"x": 10}), pf.Traction("right", y=0.01)]
    supports += [pf.Pressure({"x": [0, 4], "y": y}, 100.0) for y in (0, 1)]
    problem = problem_on(
        block((15, 2), (30.0, 1.0), simplex=simplex),
        supports,
        ELASTIC | {"poisson_ratio": 0.0},
        gauges=[pf.Gauge("tip", [30, 0.3]), pf.Gauge("span", [21, 0.5], minus=[15, 0.5])],
    )
    row = last_row(problem)
    tip, *span = (0.01 / E * (2 * x**2 * (60 - x) + 2.4 * x) for x in (20, 11, 5))
    assert row["gauge_tip_y"] == pytest.approx(tip, rel=TARGET)
    assert row["gauge_span_y"] == pytest.approx(span[0] - span[1], rel=TARGET)


@pytest.mark.parametrize("simplex", [True, False])
def test_a_gauge_is_right_in_a_part_with_little_energy(simplex):
    light_arm(simplex)


def test_gauges_refine_no_uniform_state():
    supports = [pf.Fix("left", ["x"]), pf.Fix("bottom", ["y"]), pf.Displacement("top", y=1e-3)]
    gauges = [pf.Gauge("held", [0, 0]), pf.Gauge("none", [0.3, 0.6], minus=[0.7, 0.6])]
    row = last_row(problem_on(block((4, 4), (1.0, 1.0), simplex=True), supports, gauges=gauges))
    assert (row["nodes"], row["quadratic_cells"]) == (25, 0)


def k_field(nu, size=0.4):
    """Half a square round a tip at (1, 0), whose sides move as for G = 1 in plane strain."""
    size_of_u = (E / (1 - nu**2) / (2 * np.pi)) ** 0.5 * (1 + nu) / E
    r = "sqrt((x - 1)**2 + y**2)"
    factor = f"{size_of_u} * ({3 - 4 * nu} - (x - 1) / {r})"
    moved = {a: f"{factor} * sqrt(abs({r} {s} (x - 1)) / 2)" for a, s in ("x+", "y-")}
    supports = [
        pf.Displacement(["left", "top", "right"], **moved),
        pf.Fix({"x": [1, 2], "y": 0}, ["y"]),
    ]
    gauge = pf.Gauge("tip", {"x": [1 - size, 1 + size], "y": [0, size]}, advance=[1, 0])
    mesh = block((3, 1), (2.0, 1.0), simplex=True)
    row = last_row(problem_on(mesh, supports, BRITTLE | {"poisson_ratio": nu}, gauges=[gauge]))
    assert 2 * row["gauge_tip_G"] == pytest.approx(1, rel=TARGET)
    assert row["external_work"] == pytest.approx(row["elastic_energy"], rel=1e-5)


@pytest.mark.parametrize(("nu", "size"), [(0.3, 0.4), (0.3, 0.03), (0.4999, 0.4)])
def test_a_k_field_on_six_cells_gives_its_release_rate(nu, size):
    k_field(nu, size)


@pytest.mark.parametrize("load", [pf.Traction("top", y=1.0), pf.BodyForce(y=1 / 100)])
def test_a_small_crack_in_a_large_plate_has_its_release_rate(load):
    """A quarter of the plate, with a = 1: G = π σ² a / E′."""
    supports = [pf.Fix("left", ["x"]), pf.Fix({"x": [1, 100], "y": 0}, ["y"]), load]
    gauge = pf.Gauge("tip", {"x": [0.5, 1.5], "y": [0, 0.5]}, advance=[1, 0])
    material = BRITTLE | {"poisson_ratio": 0.0}
    row = last_row(problem_on(block((4, 4), (100.0, 100.0)), supports, material, gauges=[gauge]))
    assert 2 * row["gauge_tip_G"] == pytest.approx(np.pi / E, rel=TARGET)


def test_a_region_that_crosses_an_interface_gives_the_same_release_rate():
    supports = [pf.Fix("left", ["x"]), pf.Fix({"x": [1, 40], "y": 0}, ["y"])]
    supports += [pf.Traction("top", y=1.0)]
    stiff = pf.Material(**BRITTLE | {"young_modulus": 3 * E}, region={"x": [1.3, 40]})
    rates = []
    for box in ({"x": [0.8, 1.2], "y": [0, 0.2]}, {"x": [0.5, 1.8], "y": [0, 0.5]}):
        mesh, gauge = (
            block((3, 3), (40.0, 40.0), simplex=True),
            pf.Gauge("tip", box, advance=[1, 0]),
        )
        problem = problem_on(mesh, supports, BRITTLE, gauges=[gauge])
        rates.append(
            last_row(replace(problem, materials=[*problem.materials, stiff]))["gauge_tip_G"]
        )
    assert rates[1] == pytest.approx(rates[0], rel=TARGET)


@pytest.mark.parametrize("nu", [0.3, 0.4999])
def test_a_penny_crack_has_its_release_rate(nu):
    """Half the body, with a = 1: G = 4 σ² a / π E′."""
    supports = [pf.Fix({"x": [1, 20], "y": 0}, ["y"]), pf.Traction("top", y=1.0)]
    gauge = pf.Gauge("tip", {"x": [0.5, 1.5], "y": [0, 0.5]}, advance=[1, 0])
    mesh, material = block((3, 3), (20.0, 20.0), simplex=True), BRITTLE | {"poisson_ratio": nu}
    row = last_row(problem_on(mesh, supports, material, "axisymmetric", gauges=[gauge]))
    assert 2 * row["gauge_tip_G"] == pytest.approx(4 * (1 - nu**2) / np.pi / E, rel=TARGET)


@pytest.mark.parametrize("simplex", [True, False])
def test_a_beam_follows_a_prescribed_bending_profile(simplex):
    supports = [pf.Displacement("top", y="1e-5 * x**2 / 2"), pf.Fix({"x": 0}, ["x"])]
    supports += [pf.Displacement("right", x="-1e-5 * x * (y - 0.5)")]
    mesh = block((10, 1), (40.0, 1.0), simplex=simplex)
    row = last_row(problem_on(mesh, supports, ELASTIC | {"poisson_ratio": 0.0}))
    assert row["force"] == pytest.approx(E * 1e-10 * 40 / 12, rel=TARGET)


@pytest.mark.parametrize("counts", [(2, 1), (12, 6)])
def test_a_wavy_support_meets_the_target(counts):
    """A half-space under v = v₀ cos kx, with no shear, stores E′ k v₀² / 8 per unit area."""
    supports = [pf.Displacement("top", y="1e-4 * cos(pi * x)"), pf.Fix(["left", "right"], ["x"])]
    mesh = block(counts, (2.0, 2.0), simplex=True)
    row = last_row(problem_on(mesh, supports))
    assert row["force"] / 2 == pytest.approx(E / (1 - NU**2) * np.pi * 1e-8 / 4, rel=TARGET)


def test_a_layer_whose_nodes_are_all_held_deforms_between_them():
    supports = [pf.Fix(["bottom", "top"]), pf.Fix(["left", "right"], ["y"]), pf.BodyForce(x=1.0)]
    row = last_row(problem_on(block((20, 1), (20.0, 1.0), simplex=True), supports))
    assert row["displacement"] == pytest.approx((1 + NU) / E / 6, rel=TARGET)


def test_a_beam_on_a_sloped_roller_is_as_stiff_as_on_a_level_one():
    rows = []
    for angle in (0.0, 0.5):
        mesh, (c, s) = block((8, 1), (16.0, 1.0), simplex=True), (np.cos(angle), np.sin(angle))
        mesh.domain.geometry.x[:, :2] = mesh.domain.geometry.x[:, :2] @ [[c, s], [-s, c]]
        supports = [pf.Fix("left"), pf.Roller("bottom"), pf.BodyForce(x=c, y=s)]
        problem = problem_on(mesh, supports)
        rows.append(last_row(problem))
        rows.append(
            last_row(
                replace(
                    problem,
                    boundaries=[pf.Fix("left"), pf.Roller("right"), pf.Pressure("top", 0.1)],
                )
            )
        )
    for level, sloped in zip(rows[:2], rows[2:], strict=True):
        assert sloped["displacement"] == pytest.approx(level["displacement"], rel=TARGET / 2)


def on_two_ranks():
    light_arm()
    k_field(0.3)


@pytest.mark.mpi
def test_the_estimates_work_on_two_ranks():
    on_ranks(2, on_two_ranks)


def test_a_run_with_modes_resumes_exactly_and_stores_the_surface_stress(tmp_path):
    supports = [pf.Fix("left"), pf.Traction("right", x="20 * (y - 0.5)")]
    mesh, gauges = block((5, 1), (20.0, 1.0), simplex=True), [pf.Gauge("spot", [13.0, 0.3])]
    problem = problem_on(mesh, supports, ELASTIC | {"poisson_ratio": 0.0}, gauges=gauges)
    options = {"quiet": True, "pictures": False}
    whole = pf.solve(problem, pf.Loading([0, 1], 0.25), output=tmp_path / "whole", **options)
    pf.solve(problem, pf.Loading([0, 0.5], 0.25), output=tmp_path / "parts", **options)
    parts = pf.solve(
        problem, pf.Loading([0, 1], 0.25), output=tmp_path / "parts", resume=True, **options
    )
    assert whole.history["nodes"][-1] == 12 and whole.history["quadratic_cells"][-1] == 10
    for column in ("displacement", "external_work", "gauge_spot_y", "quadratic_cells"):
        assert parts.history[column] == pytest.approx(whole.history[column], rel=1e-12), column
    frame = read_frame(tmp_path / "parts", int(parts.history["step"][-1]))
    assert frame.arrays["stress"][:, 0] == pytest.approx(20 * (frame.points[:, 1] - 0.5), rel=1e-4)

"""`force` is what a load cell would read, however the load is split among entries."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from mpi4py import MPI
from support import AS_GIVEN, STEEL, block, block_data, body_of, history, on_ranks

import phasefield_ip as pf
from phasefield_ip.measures.load_cell import load_cell
from phasefield_ip.mesh.mesh import distribute

STIFFNESS = 500.0  # of the 2 × 1 bar
MATERIAL = pf.Material(**STEEL | {"young_modulus": 1000.0, "poisson_ratio": 0.0})
LOWER, UPPER = ({"x": 2, "y": span} for span in ([0, 0.5], [0.5, 1]))
LEFT, MIDDLE = pf.Fix("left", ["x"]), pf.Fix({"x": 1, "y": 0}, ["x"])


def problem(mesh, boundaries):
    return pf.Problem(
        mesh=mesh,
        materials=[MATERIAL],
        boundaries=boundaries,
        model=pf.Model(damage="AT1"),
        accuracy=AS_GIVEN,
    )


def read(mesh, boundaries):
    """The force and the displacement for a load of 1, and twice the work."""
    rows = history(problem(mesh, boundaries), [0, 1e-3], 1e-3)
    return 1e3 * rows["force"][0], 1e3 * rows["displacement"][0], 2e6 * rows["external_work"][0]


def moved(place, x):
    return pf.Displacement(place, x=x)


def pulled_by(place, x):
    return pf.Traction(place, x=x * STIFFNESS)


STRETCHED_BY_ONE = {
    "one end": [LEFT, moved("right", 1)],
    "one end in two entries": [LEFT, moved(LOWER, 1), moved(UPPER, 1)],
    "one end stated twice": [LEFT, moved("right", 1), moved("right", 1)],
    "both ends": [moved("left", -0.5), moved("right", 0.5)],
    "both ends, unequally": [moved("left", -0.25), moved(LOWER, 0.75), moved(UPPER, 0.75)],
    "both ends, centre held": [moved("left", -0.5), MIDDLE, moved("right", 0.5)],
    "both ends the same way": [moved("left", 2), moved("right", 3)],
    "both ends, by formulas": [moved("left", "-load / 4"), moved("right", "3 * sin(load) / 4")],
    "one end, by a function": [LEFT, moved("right", lambda x, load: np.sin(load))],
    "a traction": [LEFT, pulled_by("right", 1)],
    "a traction in two entries": [LEFT, pulled_by(LOWER, 1), pulled_by(UPPER, 1)],
    "tractions that partly cancel": [LEFT, pulled_by("right", 3), pulled_by("right", -2)],
    "tractions on both ends": [MIDDLE, pulled_by("left", -1), pulled_by("right", 1)],
    "one pressure on both ends": [MIDDLE, pf.Pressure(["left", "right"], -STIFFNESS)],
    "a pressure and a traction": [MIDDLE, pf.Pressure("left", -STIFFNESS), pulled_by("right", 1)],
}


@pytest.mark.parametrize("name", STRETCHED_BY_ONE)
def test_a_bar_reads_the_same_however_it_is_pulled(name, dim=2):
    mesh = block((4, 2, 2)[:dim], (2.0, 1.0, 1.0)[:dim], jitter=0.2 * (dim == 3))
    rollers = [pf.Fix("bottom", ["y"]), pf.Fix("back", ["z"])][: dim - 1]
    for entries in permutations(STRETCHED_BY_ONE[name]):
        assert read(mesh, [*rollers, *entries]) == pytest.approx((STIFFNESS, 1, STIFFNESS), 1e-5)


def grip(place, dim, **turning):
    """It bends a plane bar, and twists a solid one."""
    values = {key: {"z" if dim == 2 else "x": value} for key, value in turning.items()}
    if place == "left":
        values["displacement"] = dict.fromkeys("xyz"[:dim], 0.0)
        if dim == 3:
            values["rotation"] = {"y": 0, "z": 0} | values.get("rotation", {})
    return pf.Rigid(place, **values)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_bar_reads_the_same_however_it_is_turned(dim):
    mesh = block((4, 2, 2)[:dim], (2.0, 1.0, 1.0)[:dim])
    moment, *_ = expected = read(
        mesh, [grip("left", dim, rotation=0), grip("right", dim, rotation=1)]
    )
    assert expected == pytest.approx((moment, 1, moment), 1e-5)
    pairs = [(-0.5, 0.5), (0.25, -0.75), (1, 0), (2, 3), (0, "sin(load)"), ("-load / 2", 0.5)]
    for left, right in pairs:
        for grips in permutations(
            [grip("left", dim, rotation=left), grip("right", dim, rotation=right)]
        ):
            assert read(mesh, grips) == pytest.approx(expected, 1e-5), (left, right)
    ends = [grip("left", dim, moment=-moment), grip("right", dim, moment=moment)]
    upright = pf.Fix({"x": 1, "y": 0.5, "z": 0} if dim == 3 else {"x": 1, "y": 0.5}, ["y"])
    assert read(mesh, [*ends, upright]) == pytest.approx(expected, 1e-5)


def test_ends_that_are_twisted_by_formulas_read_the_torque():
    def twisted(place, angle):
        return pf.Displacement(place, x=0, y=f"{-angle} * (z - 0.5)", z=f"{angle} * (y - 0.5)")

    mesh = block((4, 2, 2), (2.0, 1.0, 1.0))
    one_end = read(mesh, [pf.Fix("left"), twisted("right", 1)])
    assert read(mesh, [twisted("left", -0.5), twisted("right", 0.5)]) == pytest.approx(one_end)


def test_grips_that_turn_the_same_way_against_their_pins_add_up():
    pins = [pf.Rigid(end, displacement={"x": 0, "y": 0}, rotation=1) for end in ("left", "right")]
    force, travel, work = read(block((4, 2), (2.0, 1.0)), pins)
    assert (force, travel) == pytest.approx((work, 1))


def test_two_noses_add_up():
    mesh, noses = block((8, 2), (8.0, 1.0)), [{"x": x, "y": 1} for x in (3, 5)]
    supports = [pf.Fix({"x": 0, "y": 0}), pf.Fix({"x": 8, "y": 0}, ["y"])]
    apart = [pf.Displacement(nose, y=-1, name=f"nose{i}") for i, nose in enumerate(noses)]
    force, travel, work = read(mesh, [*supports, *apart])
    assert (force, travel) == pytest.approx((work, 1))
    assert force == pytest.approx(read(mesh, [*supports, pf.Displacement(noses, y=-1)])[0])
    description = load_cell(body_of(problem(mesh, supports + apart))).description
    assert "nose0 and nose1 along -y" in description


@pytest.mark.parametrize("kind", [pf.Displacement, pf.Traction, pf.BodyForce])
def test_an_oblique_load_may_be_split_by_component(kind):
    mesh, on = block((4, 2), (2.0, 1.0)), None if kind is pf.BodyForce else "right"
    force, travel, work = whole = read(mesh, [pf.Fix("left"), kind(on, x=3, y=4)])
    assert read(mesh, [pf.Fix("left"), kind(on, x=3), kind(on, y=4)]) == pytest.approx(whole)
    assert force * travel == pytest.approx(work)
    assert (travel if kind is pf.Displacement else force) == pytest.approx(5 if on else 10)


@pytest.mark.parametrize("load", [moved("right", 1), pulled_by("right", 1)])
def test_a_second_actuator_across_the_axis_is_not_counted(load):
    boundaries = [LEFT, pf.Fix("bottom", ["y"]), load, replace(load, on="top", x=None, y=0.3)]
    assert read(block((4, 2), (2.0, 1.0)), boundaries)[:2] == pytest.approx((STIFFNESS, 1), 1e-5)


def ring_sector(degrees):
    """Radii 1 and 2, from the x axis on; `left` is the bore."""
    data = block_data((2, 12), (1.0, np.radians(degrees)))
    radius, angle = data.points[:, :1] + 1, data.points[:, 1]
    points = radius * np.column_stack([np.cos(angle), np.sin(angle)])
    return distribute(MPI.COMM_WORLD, lambda: replace(data, points=points))


def test_a_pressure_on_a_curved_wall():
    bore = pf.Pressure("left", 3.0)
    pin = read(ring_sector(180), [pf.Fix("right"), bore])
    assert pin[0] == pytest.approx(3.0 * 2)
    half_pin = read(ring_sector(90), [pf.Fix("right"), pf.Fix("top", ["x"]), bore])
    assert half_pin[0] == pytest.approx(3.0)
    tube = read(ring_sector(90), [pf.Fix("bottom", ["y"]), pf.Fix("top", ["x"]), bore])
    assert tube[0] == pytest.approx(3.0 * np.pi / 2, rel=1e-3)
    for force, travel, work in (pin, half_pin, tube):
        assert force * travel == pytest.approx(work)


def in_3d_and_curved():
    for name in ("both ends the same way", "one pressure on both ends", "tractions on both ends"):
        test_a_bar_reads_the_same_however_it_is_pulled(name, 3)
    test_two_noses_add_up()
    test_a_bar_reads_the_same_however_it_is_turned(3)
    test_a_pressure_on_a_curved_wall()


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, in_3d_and_curved)

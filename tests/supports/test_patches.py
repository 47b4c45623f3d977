"""Supports and loads at points and on lines, which patches bear unless they carry no force."""

from dataclasses import replace

import numpy as np
import pytest
from support import block, on_ranks

import phasefield_ip as pf
from phasefield_ip.fitting.sensitivities import sensitivities
from phasefield_ip.stepping.checks import CheckedBody

YOUNG, TOUGHNESS, LENGTH, DEPTH, SPAN = 3e4, 0.1, 2.0, 40.0, 160.0
LEFT, RIGHT, NOSE = {"x": 10, "y": 0}, {"x": 170, "y": 0}, {"x": 90, "y": 40}
HELD = [pf.Fix(LEFT, name="left"), pf.Fix(RIGHT, ["y"], name="right")]
PUSHED = pf.Displacement(NOSE, y=-1.0, name="nose")


def part(boundaries, counts=(9, 2), size=(180.0, DEPTH), *, simplex=True, unit=1.0, **more):
    material = pf.Material(
        young_modulus=YOUNG, poisson_ratio=0.2, toughness=TOUGHNESS, length_scale=LENGTH * unit
    )
    return pf.Problem(
        mesh=block(counts, unit * np.array(size), simplex=simplex),
        materials=[material],
        boundaries=boundaries,
        model=pf.Model(damage="AT1", split="spectral", plane=more.pop("plane", "strain")),
        **more,
    )


def first_body(problem):
    return CheckedBody(problem, pf.Solver()).body


def sizes(problem):
    patches = first_body(problem).formulation.bearings.patches
    return sorted((round(each.radius, 6), round(each.guard, 6)) for each in patches)


def elastic(problem, load=1e-3):
    *_, last = pf.steps(problem, pf.Loading([0, load], load))
    return last.row


def stiffness(problem):
    row = elastic(problem)
    assert row["external_work"] == pytest.approx(row["elastic_energy"], rel=1e-4)
    return row["force"] / row["displacement"]


@pytest.fixture(scope="module")
def beam_stiffness():
    return stiffness(part([*HELD, PUSHED]))


def in_metres():
    left, right, nose = ({a: x / 1000 for a, x in on.items()} for on in (LEFT, RIGHT, NOSE))
    return part([pf.Fix(left), pf.Fix(right, ["y"]), pf.Displacement(nose, y=-1e-3)], unit=1e-3)


SAME_BEAM = {
    "finer": (lambda: part([*HELD, PUSHED], (36, 8)), 1, 0.01),
    "no node at the points": (lambda: part([*HELD, PUSHED], (5, 1)), 1, 0.01),
    "quadrilaterals": (lambda: part([*HELD, PUSHED], simplex=False), 1, 0.01),
    "in metres": (in_metres, 1, 0.01),
    "a force": (lambda: part([*HELD, pf.Rigid(NOSE, force={"y": -1e3})]), 1, 1e-4),
    "an amplitude": (lambda: part([*HELD, replace(PUSHED, amplitude=[0, 1e-3])]), 1, 1e-4),
    "a roller": (lambda: part([HELD[0], pf.Roller(RIGHT, [0, 1]), PUSHED]), 1, 1e-4),
    "one list": (
        lambda: part([pf.Fix([LEFT, RIGHT], ["y"]), pf.Fix(NOSE, ["x"]), PUSHED]),
        1,
        1e-4,
    ),
    "its half": (
        lambda: part([pf.Fix("right", ["x"]), pf.Fix(LEFT, ["y"]), PUSHED], (9, 2), (90.0, DEPTH)),
        2,
        0.01,
    ),
}


@pytest.mark.parametrize("name", SAME_BEAM)
def test_one_beam_in_several_ways(name, beam_stiffness):
    problem, copies, tolerance = SAME_BEAM[name]
    assert copies * stiffness(problem()) == pytest.approx(beam_stiffness, rel=tolerance)


def test_reactions_follow_from_statics():
    row = elastic(part([HELD[0], pf.Roller(RIGHT, [1, 1], name="right"), PUSHED]))
    force = row["force"]
    assert force == -row["reaction_nose_y"] > 0
    found = [row[f"reaction_{name}"] for name in ("left_x", "left_y", "right_normal")]
    assert found == pytest.approx(force * np.array([-0.5, 0.5, 0.5**0.5]), rel=1e-5)


def test_the_size_follows_the_depth_and_is_told():
    checked = CheckedBody(part([*HELD, PUSHED]), pf.Solver())
    told = "left and right and nose is spread over a radius of 4, and nothing breaks"
    assert any(f"{told} within 6" in each for each in checked.notices.choices)
    as_given = pf.Accuracy(as_given=True)
    assert sizes(part([*HELD, PUSHED], (18, 2), accuracy=as_given)) == []


def test_a_patch_keeps_clear_of_a_crack():
    (radius, guard), *others = sizes(part([*HELD, PUSHED], cracks=[pf.Crack([[90, 0], [90, 31]])]))
    assert others == [(4, 6)] * 2
    assert guard == pytest.approx(1.5 * radius) == pytest.approx(9 / 3, abs=LENGTH / 6)
    with pytest.raises(pf.InputError, match=r"\(90, 40\) carries a force, but lies on an initial"):
        sizes(part([*HELD, PUSHED], cracks=[pf.Crack([[90, 30], [90, 40]])]))


def test_a_patch_keeps_clear_of_another_unless_a_slit_parts_them():
    noses = pf.Displacement([NOSE, {"x": 99, "y": 40}], y=-1.0)
    assert sizes(part([*HELD, noses])) == [(2, 3), (2, 3), (4, 6), (4, 6)]
    arms = [pf.Displacement({"x": 0, "y": 0.5 + side / 100}, y=side) for side in (1, -1)]
    slit = replace(
        part([pf.Fix("right"), *arms]), mesh=pf.specimen("notched-tension", cell_size=0.1)
    )
    to_the_tip = np.hypot(0.5, 0.01)
    assert [guard for _, guard in sizes(slit)] == pytest.approx([to_the_tip / 3] * 2, rel=1e-4)


def test_a_patch_on_the_end_of_a_bar_spans_that_end():
    tip = pf.Displacement({"x": 400, "y": 5}, y=-1.0)
    assert sizes(part([pf.Fix("left"), tip], (20, 2), (400.0, 10.0))) == [(5, 7.5)]


@pytest.mark.parametrize("x, y", [(180, 40), (179, 40), (100, 20), (100, 39), (180, 17)])
def test_a_patch_turns_and_stretches_as_its_point(x, y):
    body = first_body(part([pf.Fix("left"), pf.Displacement({"x": x, "y": y}, y=-1.0)]))
    nodes, means = body.nodes, body.dirichlet.means
    linear = nodes.points[: nodes.owned] @ [[1.0, 2.0], [-3.0, 0.5]]
    assert means.of(linear) == pytest.approx(linear, abs=1e-9)
    force = np.zeros_like(linear)
    force[np.linalg.norm(nodes.points[: nodes.owned] - [x, y], axis=1) < 1e-6, 1] = 1
    shares = means.spread(force)
    assert shares.sum(axis=0) == pytest.approx([0, 1])
    assert np.count_nonzero(np.abs(shares) > 0.01) > 4


ORIGIN, END = {"x": 0, "y": 0}, {"x": 180, "y": 0}
PULLED = pf.Displacement("right", x=1.0)
UNLOADED = {
    "determinate": [pf.Fix(ORIGIN, ["y"]), PULLED],
    "partly on the edge": [pf.Fix(ORIGIN), PULLED],
    "redundant": [pf.Fix([ORIGIN, END], ["y"]), PULLED],
    "inside": [pf.Fix({"x": 80, "y": 20}, ["y"]), PULLED],
    "under a traction": [pf.Fix(ORIGIN, ["y"]), pf.Traction("right", x=1.0)],
}


@pytest.mark.parametrize("name", UNLOADED)
def test_a_point_with_no_force_changes_nothing(name):
    problem = part([pf.Fix("left", ["x"]), *UNLOADED[name]], simplex=False)
    body = first_body(problem)
    assert body.nodes.mesh is problem.mesh
    assert not (body.guarded.any() or body.dirichlet.ties.exist)


def test_a_redundant_prop_is_borne():
    prop = [pf.Fix("left"), pf.Fix(END, ["y"]), pf.Pressure("top", 1.0)]
    assert sizes(part(prop)) == [(4, 6)]


def test_a_beam_breaks_from_its_tensile_face():
    loading = pf.Loading([0, 0.09, 0.2], [0.09, 0.01], stop_below=0.7)
    steps = list(pf.steps(part([*HELD, PUSHED]), loading))
    damage = steps[-1].damage
    x, y, _ = damage.function_space.tabulate_dof_coordinates()[damage.x.array > 0.9].T
    assert y.min() == pytest.approx(0, abs=1e-9)
    assert np.abs(x - 90).max() < DEPTH / 4
    # The outer fibre is past the strength at the peak, as the stress falls within ℓ of it.
    strength = (3 * YOUNG * TOUGHNESS / (8 * LENGTH)) ** 0.5
    assert 1 < 1.5 * max(each.force for each in steps) * SPAN / DEPTH**2 / strength < 1.4


def test_a_metal_has_wider_patches():
    metal = pf.Material(young_modulus=YOUNG, poisson_ratio=0.2, yield_stress=30, breakable=False)
    assert sizes(replace(part([*HELD, PUSHED]), materials=[metal])) == [(10, 10)] * 3


def slice_of_beam():
    sides = [pf.Fix(side, ["z"]) for side in ("back", "front")]
    return part([*HELD, PUSHED, *sides], (9, 2, 1), (180.0, DEPTH, 4.0))


def test_rollers_across_a_beam_are_as_points_in_its_plane(beam_stiffness):
    assert sizes(slice_of_beam()) == [(4, 6)] * 3
    assert stiffness(slice_of_beam()) / 4 == pytest.approx(beam_stiffness, rel=0.02)


def test_a_point_on_the_axis_is_a_point_in_3d():
    ring = [pf.Fix({"x": 160, "y": 0}, ["y"]), pf.Displacement({"x": 0, "y": 40}, y=-1.0)]
    assert sizes(part(ring, plane="axisymmetric")) == [(4, 6), (8, 16)]
    clamped = pf.Fix("bottom")
    block_3d = [clamped, pf.Displacement({"x": 90, "y": 40, "z": 90}, y=-1.0)]
    # A held face doubles the depth, as a plane of symmetry does.
    assert sizes(part(block_3d, (2, 1, 2), (180.0, DEPTH, 180.0))) == [(16, 32)]


def test_sensitivity_and_resuming(tmp_path):
    problem, key = part([*HELD, PUSHED]), "material.0.young_modulus"
    history, derivatives = sensitivities(problem, pf.Loading([0, 2e-3], 1e-3), [key])
    assert derivatives[key]["force"] == pytest.approx(history["force"] / YOUNG, rel=1e-3)
    for end, resume in ((1e-3, False), (2e-3, True)):
        loading = pf.Loading([0, end], 1e-3)
        result = pf.solve(problem, loading, output=tmp_path, resume=resume, pictures=False)
    assert result.history["force"][-1] == pytest.approx(history["force"][-1], rel=1e-6)


def stiffnesses(expected=None):
    rigid = pf.Rigid([{"x": 70, "y": 40}, {"x": 110, "y": 40}], force={"y": -1e3})
    found = [
        stiffness(part([HELD[0], pf.Roller(RIGHT, [1, 1]), rigid])),
        stiffness(slice_of_beam()),
    ]
    assert expected is None or found == pytest.approx(expected, rel=1e-4)
    return [float(each) for each in found]


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, stiffnesses, stiffnesses())

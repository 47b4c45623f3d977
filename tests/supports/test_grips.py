"""Rigid pins and grips, and rollers on slanted planes."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import (
    AS_GIVEN,
    CASE,
    DUCTILE,
    STEEL,
    block,
    block_data,
    history,
    on_ranks,
    stored_history,
)

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.mesh.mesh import distribute

ELASTIC = {"young_modulus": 1000.0, "poisson_ratio": 0.0, "breakable": False}


def part(mesh, *boundaries, material=ELASTIC, **changes):
    model = pf.Model(damage="AT1", thickness=changes.pop("thickness", 1))
    materials = [pf.Material(**material)]
    return pf.Problem(
        mesh=mesh,
        materials=materials,
        boundaries=boundaries,
        model=model,
        accuracy=AS_GIVEN,
        **changes,
    )


def last(problem, load=1.0, **solver):
    return {
        name: values[-1] for name, values in history(problem, [0, load], load, **solver).items()
    }


def strip():
    return block((16, 8), (1.0, 2.0))


@pytest.mark.parametrize("driven", ["displacement", "force"])
def test_an_eccentric_pin_stretches_and_bends_a_strip(driven):
    """The compliance at the pin is L / EA + L e² / EI."""
    pin = pf.Rigid("top", center=(0.8, 2.0), **{driven: {"y": 1.0}})
    row = last(part(strip(), pf.Fix("bottom"), pin, thickness=3.0))
    compliance = 2 / (1000 * 3) * (1 + 12 * 0.3**2)
    assert row["displacement"] / row["force"] == pytest.approx(compliance, rel=0.02)
    assert row[driven] == pytest.approx(1)
    assert row["moment_top"] == pytest.approx(0, abs=1e-6 * row["force"])
    assert row["reaction_bottom_y"] == pytest.approx(-row["force"])
    assert row["external_work"] == pytest.approx(row["elastic_energy"])


def test_the_travel_of_a_pin_is_that_of_its_centre_also_by_a_formula():
    pin = pf.Rigid("top", center=(0.8, 2.0), displacement={"y": "load**2"})
    assert last(part(strip(), pf.Fix("bottom"), pin), 0.1)["displacement"] == pytest.approx(0.01)


def test_a_grip_that_cannot_turn_reports_the_moment_that_holds_it():
    grip = pf.Rigid("top", center=(0.8, 2.0), displacement={"y": 1.0}, rotation=0)
    row = last(part(strip(), pf.Fix("bottom"), grip))
    assert row["force"] == row["reaction_top_y"] == pytest.approx(500)
    assert row["moment_top"] == pytest.approx(-0.3 * 500)


@pytest.mark.parametrize("load", [{"rotation": 0.01}, {"moment": 2.0}])
def test_pure_bending_gives_the_moment_against_the_angle(load):
    row = last(part(strip(), pf.Fix("bottom"), pf.Rigid("top", **load)))
    assert row["force"] / row["displacement"] == pytest.approx(1000 / 12 / 2, rel=0.04)
    assert row["displacement" if "rotation" in load else "force"] == pytest.approx(*load.values())


def test_a_held_force_and_a_driven_displacement_share_a_grip():
    held = pf.Rigid("top", force={"y": -5.0}, amplitude=1)
    driven = pf.Rigid("top", displacement={"x": 1.0}, rotation=0)
    rows = history(part(strip(), pf.Fix("bottom"), held, driven), [0, 0.02], 0.01)
    alone = last(part(strip(), pf.Fix("bottom"), driven), 0.02)
    assert rows["reaction_bottom_y"] == pytest.approx(5)
    assert rows["force"] == pytest.approx(alone["force"] * np.array([0.5, 1]))


def test_a_pin_in_a_half_model_turns_only_in_its_plane_of_symmetry():
    pin = pf.Rigid("top", center=(0.8, 2.0, 0.0), displacement={"y": 1.0})
    mesh = block((16, 8, 2), (1.0, 2.0, 0.5))
    row = last(part(mesh, pf.Fix("bottom"), pf.Fix("back", ["z"]), pin))
    plane = last(part(strip(), pf.Fix("bottom"), replace(pin, center=(0.8, 2.0)), thickness=0.5))
    assert row["force"] == pytest.approx(plane["force"], rel=1e-5)
    assert row["moment_top_z"] == pytest.approx(0, abs=1e-6 * row["force"])


@pytest.mark.parametrize(
    "solver",
    [
        {},
        {"linear": "iterative"},
        {"scheme": "staggered"},
        {"scheme": "staggered", "irreversibility": "active-set"},
        {"variant": "paper", "tolerance": 1e-8},
    ],
    ids=str,
)
def test_every_solver_damages_a_pinned_strip_as_it_does_one_on_a_stiff_plate(solver):
    pin = pf.Rigid({"y": [1.75, 2]}, center=(0.75, 2.0), displacement={"y": 1.0})
    pulled = pf.Displacement({"x": 0.75, "y": 2.0}, y=1.0)
    plate = pf.Material(region={"y": [1.75, 2]}, **ELASTIC | {"young_modulus": 1e11})
    pinned = part(block((4, 8), (1.0, 2.0)), pf.Fix("bottom"), pin, material=STEEL)
    pinned = replace(pinned, materials=[*pinned.materials, plate])
    found = history(pinned, [0, 0.0075], 0.0025, **solver)
    wanted = history(replace(pinned, boundaries=[pf.Fix("bottom"), pulled]), [0, 0.0075], 0.0025)
    assert wanted["max_damage"][-1] > 0.01
    assert found["force"] == pytest.approx(wanted["force"], rel=1e-3)


@pytest.mark.parametrize("material", [STEEL, DUCTILE], ids=["brittle", "ductile"])
def test_a_pinned_strip_on_an_adaptive_mesh(material):
    """Without a moment, a grip in the middle leaves the uniform state of a bar."""
    mesh, pin = block((2, 4), (1.0, 2.0)), pf.Rigid("top", displacement={"y": 1.0})
    material = material | {"poisson_ratio": 0.0}
    problem = part(mesh, pf.Fix("bottom"), pin, material=material, adaptivity=pf.Adaptivity())
    rows = history(problem, [0, 0.008], 0.002)
    assert rows["force"][0] == pytest.approx(210)
    assert rows["force"][-1] < 0.7 * 840
    assert rows["moment_top"] == pytest.approx(0, abs=1e-3)


def turned(counts, size, angle):
    data, (cosine, sine) = block_data(counts, size, jitter=0.2), (math.cos(angle), math.sin(angle))
    points = data.points.copy()
    points[:, :2] = points[:, :2] @ [[cosine, sine], [-sine, cosine]]
    return distribute(MPI.COMM_WORLD, lambda: replace(data, points=points))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_block_on_slanted_rollers_is_in_uniaxial_stress(dim):
    mesh = turned((3,) * dim, (1.0,) * dim, 0.4)
    rollers = [pf.Roller("left"), pf.Roller("bottom", (-math.tan(0.4), 1, 0)[:dim])]
    rollers += [pf.Fix("back", ["z"])] * (dim - 2)
    row = last(
        part(mesh, *rollers, pf.Pressure("top", 2.0), material=ELASTIC | {"poisson_ratio": 0.3})
    )
    assert row["reaction_bottom_normal"] == pytest.approx(2)
    assert row["reaction_left_normal"] == pytest.approx(0, abs=1e-6)
    assert row["elastic_energy"] == pytest.approx(2**2 / 2000 * (1 - 0.09 * (dim == 2)))


def test_a_wedge_is_driven_along_its_rollers():
    """The corner nodes have both conditions. The reactions balance, and do the stored work."""
    mesh = turned((4, 4), (1.0, 1.0), 0.4)
    row = last(part(mesh, pf.Roller("left"), pf.Roller("bottom"), pf.Displacement("top", y=-1.0)))
    normals = row["reaction_left_normal"], row["reaction_bottom_normal"]
    assert normals == pytest.approx(row["force"] * np.array([math.sin(0.4), math.cos(0.4)]))
    assert row["force"] / 2 == pytest.approx(row["elastic_energy"])


PULL = {"displacement": {"y": 1.0}}
FAULTS = [
    (
        [pf.Rigid("bottom", displacement={"x": 0, "y": 0}), pf.Rigid("top", **PULL)],
        "free to rotate",
    ),
    ([pf.Roller("left"), pf.Pressure("right")], "free to move in y"),
    ([pf.Rigid("left", **PULL), pf.Rigid("top", **PULL)], "share a node at (0, 2)"),
    ([pf.Fix("left"), pf.Rigid("top", **PULL)], "'left' and 'top' contradict each other"),
    ([pf.Fix("bottom"), pf.Rigid("top", force={"y": 1}, **PULL)], "along y prescribed"),
    ([pf.Fix("bottom"), pf.Rigid("top", rotation={"x": 1})], "but the mesh is 2D"),
    ([pf.Fix("bottom"), pf.Rigid({"x": 0, "y": 2}, moment=1)], "too few nodes"),
    ([pf.Roller(["left", "bottom"])], "is not on one flat edge"),
    ([pf.Roller("left"), pf.Displacement("top", x=1, y=0)], "contradict each other at (0, 2)"),
]


@pytest.mark.parametrize(("boundaries", "message"), FAULTS)
def test_faults_are_named(boundaries, message):
    with pytest.raises(pf.InputError, match=re.escape(message)):
        last(part(strip(), *boundaries))


def test_a_case_with_a_pin_and_a_roller_resumes_and_reruns_from_its_folder(case):
    pin = 'rigid = true\nfix = ["x"]\ncenter = [0.7, 2]\ndisplacement'
    case.write_text(CASE.replace("displacement", pin).replace('fix = ["x", "y"]', "roller = true"))

    def run(file, name, *options):
        return main(["run", str(file), "-o", str(case.parent / name), "--quiet", *options])

    assert run(case, "out", "--set=loading.path=[0, 0.004]", "--set=output.pictures=false") == 0
    assert run(case, "out", "--resume", "--set=boundary.1.center=[0.5, 2]") == 2
    assert run(case, "out", "--resume", "--set=output.pictures=false") == 0
    assert run(case.parent / "out" / "case.toml", "again") == 0
    resumed, again = (stored_history(case.parent / name) for name in ("out", "again"))
    assert resumed["force"] == pytest.approx(again["force"], rel=1e-4, abs=1e-2)


DECK = """\
*Node
1, 0, 0\n2, 1, 0\n3, 0, 2\n4, 1, 2\n5, 0.8, 2
*Element, type=CPE4\n1, 1, 2, 4, 3
*Nset, nset=top\n3, 4
*Nset, nset=RP\n5
"""


@pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")
@pytest.mark.parametrize(
    ("constraint", "same"),
    [
        ("*Kinematic Coupling, ref node=RP\ntop", pf.Rigid("top", center=(0.8, 2), **PULL)),
        ("*Rigid Body, ref node=RP, tie nset=top", pf.Rigid("top", center=(0.8, 2), **PULL)),
        ("*Equation\n2\ntop, 2, 1.\nRP, 2, -1.", pf.Displacement("top", y=1.0)),
        ("*Equation\n2\ntop, 2, 2.\nRP, 2, -1.", None),
        ("*Kinematic Coupling, ref node=RP\ntop, 1, 1", None),
    ],
)
def test_a_reference_point_drives_what_the_deck_couples_to_it(tmp_path, constraint, same):
    (tmp_path / "a.inp").write_text(DECK + constraint)
    mesh, base = pf.read_mesh(tmp_path / "a.inp"), pf.Fix({"y": 0})
    problem = part(mesh, base, pf.Displacement("RP", y=1.0))
    if same is None:
        with pytest.raises(pf.InputError, match="it is a reference point"):
            last(problem)
    else:
        assert last(problem)["reaction_RP_y"] == pytest.approx(
            last(part(mesh, base, same))["force"]
        )


def everything_parallel():
    test_an_eccentric_pin_stretches_and_bends_a_strip("force")
    test_a_pin_in_a_half_model_turns_only_in_its_plane_of_symmetry()
    test_every_solver_damages_a_pinned_strip_as_it_does_one_on_a_stiff_plate({})
    test_a_pinned_strip_on_an_adaptive_mesh(DUCTILE)
    test_a_block_on_slanted_rollers_is_in_uniaxial_stress(3)
    test_a_wedge_is_driven_along_its_rollers()
    for fault in FAULTS:
        test_faults_are_named(*fault)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, everything_parallel)

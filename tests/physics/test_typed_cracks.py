"""By default a crack costs the typed Gc, also along a wall, and acts with the drawn length."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import block, on_ranks

import phasefield_ip as pf
from phasefield_ip.stepping.checks import CheckedBody
from validation.cases import meshed, peak_force
from validation.checks.handbook import edge_stress

YOUNG, TOUGHNESS = 3000.0, 0.3
ELASTIC = {"young_modulus": YOUNG, "poisson_ratio": 0.0}
SHEET = pf.Model(damage="AT1", split="none", plane="stress")
GRIPS = [pf.Fix({"y": 0}), pf.Displacement({"y": 8}, x=0.0, y=1.0)]


def brittle(length_scale, **keys):
    keys = {"toughness": TOUGHNESS} | keys
    return pf.Material(**ELASTIC, length_scale=length_scale, **keys)


@pytest.mark.parametrize("damage", ["AT1", "PF-CZM"])
def test_a_crack_costs_gc_and_as_given_more(damage):
    typed = {"tensile_strength": 26.0} if damage == "PF-CZM" else {}
    problem = pf.Problem(
        mesh=block((1, 8), (1.0, 8.0), simplex=True),
        materials=[brittle(0.5, **typed)],
        boundaries=GRIPS,
        cracks=[pf.Crack([(0, 4), (1, 4)])],
        model=replace(SHEET, damage=damage),
    )
    as_given = replace(problem, accuracy=pf.Accuracy(as_given=True), adaptivity=pf.Adaptivity())
    found, plain = (
        next(pf.steps(each, pf.Loading([0, 1e-3], 1e-3))).row["fracture_energy"]
        for each in (problem, as_given)
    )
    assert found == pytest.approx(TOUGHNESS, rel=0.03) and plain > 1.07 * TOUGHNESS


def cost_along(support, *materials, on=0.0):
    problem = pf.Problem(
        mesh=block((2, 16), (1.0, 8.0), simplex=True),
        materials=[brittle(0.5), *materials],
        boundaries=[support, GRIPS[1]],
        cracks=[pf.Crack([(0, on), (1, on)])],
        model=SHEET,
    )
    return next(pf.steps(problem, pf.Loading([0, 1e-3], 1e-3))).row["fracture_energy"] / TOUGHNESS


def walls_and_mirrors():
    pad = pf.Material(**ELASTIC, breakable=False, region={"y": [0, 2]})
    assert cost_along(pf.Fix({"y": 0})) == pytest.approx(1, abs=0.03)
    assert cost_along(pf.Rigid({"y": 0}, displacement={"y": 0})) == pytest.approx(1, abs=0.03)
    assert cost_along(pf.Fix({"y": 0}), pad, on=2.0) == pytest.approx(1, abs=0.03)
    assert cost_along(pf.Fix({"y": 0}, ["y"])) == pytest.approx(0.5, abs=0.015)
    assert cost_along(pf.Roller({"y": 0})) == pytest.approx(0.5, abs=0.015)


def test_a_crack_costs_all_of_gc_along_a_wall_and_half_along_a_mirror():
    walls_and_mirrors()


def test_an_unbreakable_neighbour_leaves_a_thin_film_its_strength():
    substrate = pf.Material(young_modulus=10.0, poisson_ratio=0, breakable=False)
    film = brittle(0.5, region={"x": [0.75, 1]})
    problem = pf.Problem(
        mesh=block((4, 8), (1.0, 8.0), simplex=True),
        materials=[substrate, film],
        boundaries=[
            pf.Fix({"y": 0}, ["y"]),
            pf.Fix({"x": 0}, ["x"]),
            pf.Displacement({"y": 8}, y=1),
        ],
        model=SHEET,
    )
    strain = math.sqrt(3 * TOUGHNESS / (8 * 0.5 * YOUNG))
    assert peak_force(problem, 0.2) == pytest.approx(strain * (YOUNG / 4 + 7.5), rel=0.01)


def strip(cut="", scale=0.2, low=-12, **keys):
    """Of width 6, for a crack of 3."""
    outline = f"Rectangle(1) = {{0, {low}, 0, 6, {12 - low}}};"
    tools = "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }" if cut else ""
    pins = [pf.Rigid({"y": y}, displacement={"x": 0, "y": y / 12}) for y in (-12, 12)]
    return pf.Problem(
        mesh=meshed(f'SetFactory("OpenCASCADE"); {outline} {cut} {tools} Mesh.MeshSizeMax = 3;\n'),
        materials=[brittle(scale)],
        model=SHEET,
        **{"boundaries": pins} | keys,
    )


def slot(half_width):
    return f"Rectangle(2) = {{-1, {-half_width}, 0, 4, {2 * half_width}}};"


HALF = [pf.Fix({"x": [3, 6], "y": 0}, ["y"]), pf.Rigid({"y": 12}, displacement={"x": 0, "y": 1})]
DRAWINGS = {
    "crack": lambda: strip(cracks=[pf.Crack([(-1, 0), (3, 0)])]),
    "notch": lambda: strip(slot(0.01)),
    "half": lambda: strip(low=0, boundaries=HALF),
    "half a notch": lambda: strip(slot(0.01), low=0, boundaries=HALF),
}


def fails_as_in_the_handbook(drawing):
    expected = math.sqrt(YOUNG * TOUGHNESS) * edge_stress(3, 6) * 6
    assert peak_force(DRAWINGS[drawing](), 0.2) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("drawing", DRAWINGS)
def test_a_crack_of_15_lengths_fails_at_the_handbooks_load(drawing):
    fails_as_in_the_handbook(drawing)


def on_two_ranks():
    walls_and_mirrors()
    for drawing in ("crack", "half a notch"):
        fails_as_in_the_handbook(drawing)


@pytest.mark.mpi
def test_walls_and_notches_on_two_ranks():
    on_ranks(2, on_two_ranks)


def test_the_energies_of_a_notched_part_add_up_to_the_work():
    problem = DRAWINGS["notch"]()
    problem = replace(problem, model=replace(problem.model, kinematics="small"))
    rows = pf.solve(problem, pf.Loading([0, 0.02], 0.002), quiet=True).history
    stored = rows["elastic_energy"] + rows["fracture_energy"]
    assert stored == pytest.approx(rows["external_work"], abs=0.002 * stored[-1])


def most_damage(problem, heading=1.0):
    return CheckedBody(problem, pf.Solver(), heading).body.initial_damage.max()


def test_a_notch_loses_its_damage_gradually_as_it_is_blunted():
    damages = [most_damage(strip(slot(0.2 * share))) for share in (0.05, 0.3, 0.6, 0.9, 1.5)]
    assert damages[0] > 0.98 and damages[-1] == 0
    assert (np.diff(damages) > -0.5).all() and (np.diff(damages) < 0).all()


@pytest.mark.parametrize("radius", [0.1, 0.4, 1.0])
def test_a_hole_is_no_notch(radius):
    assert most_damage(strip(f"Disk(2) = {{3, 0, 0, {radius}}};")) == 0


def test_the_edge_of_a_bearing_is_no_notch():
    half = DRAWINGS["half"]()
    assert most_damage(half) == 1 and most_damage(half, heading=-1.0) == 0


def test_a_pad_that_a_beam_tilts_on_is_no_notch():
    pads = [pf.Fix({"x": ends, "y": 0}, ["y"]) for ends in ([0, 4], [36, 40])]
    problem = pf.Problem(
        mesh=block((10, 2), (40.0, 8.0), simplex=True),
        materials=[brittle(0.25)],
        boundaries=[*pads, pf.Displacement({"x": [18, 22], "y": 8}, x=0.0, y=-1.0)],
        model=SHEET,
    )
    assert most_damage(problem) == 0


@pytest.mark.parametrize("start", [0, -0.02, -0.05, -1])
@pytest.mark.parametrize("scale", [0.14, 0.2])
def test_the_mouth_of_a_crack_is_broken(start, scale):
    problem = strip(scale=scale, cracks=[pf.Crack([(start, 0), (3, 0)])])
    body = CheckedBody(problem, pf.Solver()).body
    assert body.initial_damage[body.initially_cracked & (body.nodes.points[:, 0] < 1)].min() == 1


def test_a_thin_ellipse_in_coarse_cells_has_both_tips():
    outline = "Rectangle(1) = {-20, -40, 0, 40, 80}; Disk(2) = {0, 0, 0, 4, 0.1};"
    cut = "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
    mesh = meshed(f'SetFactory("OpenCASCADE"); {outline} {cut} Mesh.MeshSizeMax = 4;\n')
    grips = [pf.Fix({"y": -40}), pf.Displacement({"y": 40}, y=1.0)]
    problem = pf.Problem(mesh=mesh, materials=[brittle(0.25)], boundaries=grips, model=SHEET)
    x = CheckedBody(problem, pf.Solver()).body.formulation.notches.points[:, 0]
    assert (x.min(), x.max()) == pytest.approx((-3.8, 3.8), abs=0.05)


def test_as_given_and_beyond_a_precrack_a_notch_stays_as_it_is():
    notched = DRAWINGS["notch"]()
    assert most_damage(replace(notched, accuracy=pf.Accuracy(as_given=True))) == 0
    precracked = replace(notched, cracks=[pf.Crack([(3, 0), (4.5, 0)])])
    body = CheckedBody(precracked, pf.Solver()).body
    x = body.nodes.points[body.initial_damage == 1, 0]
    assert not len(body.formulation.notches.points)
    assert x.min() < 3.05 and x.max() == pytest.approx(4.5 - 1.65 * 0.2, abs=0.05)


def test_a_notched_run_resumes_as_an_unbroken_one(tmp_path):
    def stored(folder, end, **options):
        loading = pf.Loading([0, end], 0.01)
        options |= {"output": tmp_path / folder, "pictures": False, "quiet": True}
        return pf.solve(DRAWINGS["notch"](), loading, **options).history["force"]

    stored("parts", 0.01)
    assert stored("parts", 0.02, resume=True) == pytest.approx(stored("whole", 0.02), rel=1e-6)

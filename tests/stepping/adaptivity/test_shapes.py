"""A layer has its thickness and a load its width, however coarse the mesh."""

from dataclasses import replace
from math import pi

import pytest
from mpi4py import MPI
from support import AS_GIVEN, block, block_data, on_ranks

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.fem.nodes import Nodes
from phasefield_ip.fem.places import cells_at, default_name, nodes_at
from phasefield_ip.mesh.mesh import distribute
from phasefield_ip.mesh.writer import write_msh
from phasefield_ip.stepping.checks import CheckedBody

SOFT = {"young_modulus": 1.0, "poisson_ratio": 0.0, "breakable": False}
STIFF = SOFT | {"young_modulus": 100.0}
HELD = [pf.Fix({"x": 0.0}), pf.Displacement({"x": 10.0}, x=1.0)]


def force(problem):
    """The force for each unit of a load at which the strains are small."""
    (step,) = pf.steps(problem, pf.Loading(path=[0, 1e-4], step=1e-4))
    return step.force / 1e-4


@pytest.mark.parametrize("simplex", [True, False])
@pytest.mark.parametrize(
    "materials",
    [
        [STIFF | {"region": {"y": [3.1, 3.2]}}, SOFT],
        [STIFF | {"region": ["3.1 < y < 3.15", {"y": [3.15, 3.2]}]}, SOFT],
        [STIFF | {"region": "abs(y - 3.15) < 0.05"}, SOFT | {"region": "y < 3.1 or y > 3.2"}],
        [SOFT | {"young_modulus": "where(3.1 < y and y < 3.2, 100, 1)"}],
    ],
)
def test_a_bar_within_one_row_of_cells_carries_its_share(materials, simplex):
    mesh = block((4, 4), (10.0, 10.0), simplex=simplex)
    problem = pf.Problem(
        mesh=mesh, materials=[pf.Material(**m) for m in materials], boundaries=HELD
    )
    assert force(problem) == pytest.approx((0.1 * 100 + 9.9) / 10, rel=1e-6)
    assert CheckedBody(problem, pf.Solver()).body.nodes.size < 50


@pytest.mark.parametrize(
    "place", [{"y": 10.0, "x": [5.5, 6.0]}, "(x - 5.75)^2 + (y - 10)^2 < 0.25^2"]
)
def test_a_pressure_has_its_width(place):
    boundaries = [pf.Fix({"y": 0.0}), pf.Pressure(place, 2.0)]
    mesh = block((4, 4), (10.0, 10.0), simplex=True)
    problem = pf.Problem(mesh=mesh, materials=[pf.Material(**SOFT)], boundaries=boundaries)
    assert force(problem) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(("region", "kept"), [("y > x", False), ("y > 5", True)])
def test_quadrilaterals_stay_only_if_they_fit(region, kept):
    materials = [pf.Material(**STIFF, region=region), pf.Material(**SOFT)]
    problem = pf.Problem(
        mesh=block((1, 2 if kept else 1), (10.0, 10.0)), materials=materials, boundaries=HELD
    )
    nodes = CheckedBody(problem, pf.Solver()).body.nodes
    assert nodes.of_cells.shape[1] == (4 if kept else 3)


def test_as_given_a_formula_selects_nodes_and_centres():
    materials = [pf.Material(**STIFF, region="3.1 < y < 4"), pf.Material(**SOFT)]
    mesh, held = block((4, 4), (10.0, 10.0)), [pf.Fix("x <= 0.1"), HELD[1]]
    problem = pf.Problem(mesh=mesh, materials=materials, boundaries=held, accuracy=AS_GIVEN)
    assert force(problem) == pytest.approx((2.5 * 100 + 7.5) / 10, rel=1e-6)


def test_a_group_wins_over_the_formula_that_its_name_is():
    data = block_data((4, 4), (10.0, 10.0))
    data = replace(data, groups=(replace(data.groups[0], name="x > 1"),))
    nodes = Nodes(distribute(MPI.COMM_WORLD, lambda: data))
    assert (nodes_at(nodes, "x > 1").sum(), nodes_at(nodes, "x > 2").sum()) == (5, 20)
    assert default_name(nodes, ["x > 1", "x < 2 and\ny == 0"]) == "x > 1_x<2_and_y==0"


@pytest.mark.parametrize(
    ("place", "fault"), [("z > 1", "mesh is 2D"), ("x > 11", "no cell centre lies at 'x > 11'")]
)
def test_a_formula_that_misses_the_body_is_refused(place, fault):
    with pytest.raises(pf.InputError, match=fault):
        cells_at(Nodes(block((2, 2), (10.0, 10.0))), place)


CASE = """[mesh]
file = "block.msh"
[model]
kinematics = "small"
[[material]]
region = "(x - 6)^2 + (y - 6)^2 < 0.25"
young_modulus = 2.0
poisson_ratio = 0.0
breakable = false
[[material]]
young_modulus = 1.0
poisson_ratio = 0.0
breakable = false
[[boundary]]
on = "y<0"
fix = ["x", "y"]
[[boundary]]
on = "(x - 6)^2 + (y - 6)^2 < 0.25"
body_force = { y = 1.0 }
[[boundary]]
on = ["x^2 + (y - 10)^2 < 1 and x >= 0.25", { x = [3.0, 3.1], y = 10.0 }]
traction = { x = 1.0 }
[[gauge]]
name = "ring"
at = "(x - 6)^2 + (y - 6)^2 == 0.25"
[loading]
path = [0, 1]
step = 1
"""


def run_resume_and_rerun(folder):
    quiet, longer = "--set=output.pictures=false", "--set=loading.path=[0, 2]"
    assert main(["check", f"{folder}/case.toml"]) == 0
    assert main(["run", f"{folder}/case.toml", "-o", f"{folder}/out", quiet]) == 0
    assert (
        main(["run", f"{folder}/case.toml", "-o", f"{folder}/out", quiet, longer, "--resume"]) == 0
    )
    assert main(["run", f"{folder}/out/case.toml", "-o", f"{folder}/again", quiet]) == 0
    first, again = (pf.read_result(f"{folder}/{name}").history for name in ("out", "again"))
    assert first["reaction_y<0_y"][-1] == pytest.approx(-2 * pi / 4, rel=0.005)
    assert first["reaction_y<0_x"][-1] == pytest.approx(-2 * 0.85)
    for column in ("nodes", "gauge_ring_y", "reaction_y<0_y"):
        assert again[column][-1] == pytest.approx(first[column][-1], rel=1e-6)


@pytest.mark.mpi
def test_formulas_resume_and_run_again_from_their_folder(tmp_path):
    write_msh(tmp_path / "block.msh", block_data((4, 4), (10.0, 10.0), jitter=0.2))
    (tmp_path / "case.toml").write_text(CASE)
    on_ranks(2, run_resume_and_rerun, str(tmp_path))

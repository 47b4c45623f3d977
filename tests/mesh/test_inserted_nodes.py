"""A condition at a point gets a node there, or a message that says what to do."""

import numpy as np
import pytest
from mpi4py import MPI
from support import on_ranks

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.fem.nodes import Nodes
from phasefield_ip.fem.places import default_name, nodes_at
from phasefield_ip.mesh.annotations import Annotations
from phasefield_ip.mesh.data import Group, MeshData
from phasefield_ip.mesh.inserted_nodes import with_node_at
from phasefield_ip.mesh.mesh import distribute
from phasefield_ip.mesh.nested_cells import NestedCells
from phasefield_ip.mesh.refinement import simplex_measures

SQUARE = MeshData(
    np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]),
    "triangle",
    np.array([[0, 1, 2], [0, 2, 3]]),
    (Group("bottom", 1, 1, np.array([[0, 1]])), Group("lower", 2, 2, np.array([0]))),
)
TETRAHEDRA = MeshData(
    np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -1]]),
    "tetrahedron",
    np.array([[0, 1, 2, 3], [0, 2, 1, 4]]),
    (Group("middle", 1, 2, np.array([[0, 1, 2]])), Group("upper", 2, 3, np.array([0]))),
)
SLIT = MeshData(
    np.array([[0.0, 0], [1, 0], [0, 1], [1, 0], [0, -1]]),
    "triangle",
    np.array([[0, 1, 2], [0, 4, 3]]),
)


def volumes(mesh):
    return np.linalg.det(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]])


def group_measures(mesh):
    rows = [mesh.cells[g.members] if g.dim == mesh.dim else g.members for g in mesh.groups]
    return [simplex_measures(mesh.points[own]).sum() for own in rows]


@pytest.mark.parametrize(
    ("mesh", "point", "nodes", "cells", "facets"),
    [
        (SQUARE, [0.3, 0], 1, 3, 2),
        (SQUARE, [0.3, -5e-7], 1, 3, 2),
        (SQUARE, [0.3, 0.3], 1, 4, 1),
        (SQUARE, [0.6, 0.1], 1, 4, 1),
        (SQUARE, [1, 1e-7], 0, 2, 1),
        (SQUARE, [0.3, -0.01], 0, 2, 1),
        (SLIT, [0.3, 0], 2, 4, None),
        (TETRAHEDRA, [0.3, 0, 0], 1, 4, 2),
        (TETRAHEDRA, [0.3, 0.2, 0], 1, 6, 3),
        (TETRAHEDRA, [0.3, 0.2, 0.1], 1, 5, 1),
    ],
)
def test_the_body_and_its_groups_stay_as_they_are(mesh, point, nodes, cells, facets):
    cut = with_node_at(mesh, np.array(point, dtype=float), 1e-6)
    assert cut.points[len(mesh.points) :] == pytest.approx(np.tile(point, (nodes, 1)), abs=1e-6)
    assert (len(cut.cells), len(cut.groups[0].members) if facets else None) == (cells, facets)
    assert volumes(cut).min() > 0
    assert volumes(cut).sum() == pytest.approx(volumes(mesh).sum())
    assert group_measures(cut) == pytest.approx(group_measures(mesh))


def test_a_node_on_an_arc_leaves_two_arcs():
    arc = np.array([[[1, 0], [0, 1], [0.5**0.5, 0.5**0.5]]])
    rim = Group("rim", 1, 1, np.array([[1, 2]]))
    points, cells = SQUARE.points[[0, 1, 3]], SQUARE.cells[:1]
    sector = MeshData(points, "triangle", cells, (rim,), (), Annotations(curved_edges=arc))
    cut = with_node_at(sector, np.array([0.866025, 0.5]), 1e-6)
    assert cut.points[3] == pytest.approx([0.866025, 0.5], abs=1e-6)
    everywhere = np.ones(2, dtype=bool)
    fine = NestedCells.of_root(cut).refined(everywhere, lambda at, _: np.full(len(at), 0.1), 1e5)[0]
    on_rim = fine.points[fine.straight.groups[0].members]
    assert len(on_rim) > 4
    assert np.linalg.norm(on_rim, axis=2) == pytest.approx(1)


def nodes_of(offset):
    moved = MeshData(SQUARE.points + offset, "triangle", SQUARE.cells)
    return Nodes(distribute(MPI.COMM_WORLD, lambda: moved))


def test_a_point_with_no_node_is_told_the_nearest_one():
    remedy = r"nearest node is at \{ x = 1000001, y = 1e\+06 \}.*\[adaptivity\]"
    with pytest.raises(pf.InputError, match=remedy):
        nodes_at(nodes_of(1e6), {"x": 1e6 + 0.7, "y": 1e6})


@pytest.mark.parametrize(
    ("offset", "name"), [(1 / 3, "y=1.33333"), (1e6, "y=1000001"), (-1e7 - 0.5, "y=-9999999.5")]
)
def test_a_name_tells_a_boundary_from_its_neighbours(offset, name):
    assert default_name(nodes_of(offset), {"y": offset + 1}) == name


BEAM = """[mesh]
file = "beam.geo"
[adaptivity]
[model]
damage = "AT1"
[[material]]
young_modulus = 1000
poisson_ratio = 0.3
toughness = 1000
length_scale = 3
[[boundary]]
name = "left"
on = { x = -9.0, y = 0.0 }
fix = ["x", "y"]
[[boundary]]
name = "right"
on = { x = 8.5, y = 0.0 }
fix = ["y"]
[[boundary]]
on = { x = 1.3, y = 4.0 }
displacement = { y = -1.0 }
[accuracy]
as_given = true
[loading]
path = [0, 0.001]
step = 0.001
"""


def bend_and_resume(folder):
    run = ["run", f"{folder}/case.toml", "-o", f"{folder}/out", "--set=output.pictures=false"]
    assert main(run) == 0
    assert main([*run, "--resume", "--set=loading.path=[0, 0.002]"]) == 0
    history = pf.read_result(f"{folder}/out").history
    lever = history["reaction_left_y"] / history["reaction_right_y"]
    assert list(lever) == pytest.approx([(8.5 - 1.3) / (1.3 + 9)] * 2)


@pytest.mark.mpi
def test_adaptivity_supports_a_beam_at_the_very_points(tmp_path):
    geometry = 'SetFactory("OpenCASCADE"); Rectangle(1) = {-10, 0, 0, 20, 4}; MeshSize{:} = 4;'
    (tmp_path / "beam.geo").write_text(geometry)
    (tmp_path / "case.toml").write_text(BEAM)
    on_ranks(2, bend_and_resume, str(tmp_path))

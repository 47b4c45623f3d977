"""The curves that a mesh with no geometry stands for, against those of its drawing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree
from support import block_data

from phasefield_ip.mesh.annotations import Annotations
from phasefield_ip.mesh.curved import CurvedGeometry
from phasefield_ip.mesh.data import Group
from phasefield_ip.mesh.edges import bulges, only_curved
from phasefield_ip.mesh.formats.gmsh_child.meshing import edges_on_geometry
from phasefield_ip.mesh.gmsh_model import extract, gmsh_model
from phasefield_ip.mesh.inferred_curves import inferred_curves
from phasefield_ip.mesh.readers import read_data
from phasefield_ip.mesh.tidy import tidy
from phasefield_ip.mesh.true_shape import true_root
from phasefield_ip.mesh.writer import write_msh

CUT = "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"
SQUARE = "Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1};"
ROUNDED = "Rectangle(1) = {0, 0, 0, 6, 2.5, 1};"


def polygon(sides, number=1):
    return f"""For i In {{1:{sides}}}
      Point(100 + i) = {{Cos(2 * Pi * i / {sides}), Sin(2 * Pi * i / {sides}), 0}};
    EndFor
    For i In {{1:{sides}}}
      Line(100 + i) = {{100 + i, 101 + i % {sides}}};
    EndFor
    Curve Loop(100) = {{101:{100 + sides}}}; Plane Surface({number}) = {{100}};"""


def meshed(folder, script, size):
    """The first-order mesh of a script, and the true curved edges."""
    (folder / "body.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
    with gmsh_model({"Mesh.MeshSizeMin": size, "Mesh.MeshSizeMax": size}) as gmsh:
        gmsh.merge(str(folder / "body.geo"))
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        data = tidy(extract(gmsh))
        return data, only_curved(edges_on_geometry(gmsh))[..., : data.dim]


CURVED = {
    "hole": (SQUARE + CUT, 0.4, 1e-9),
    "fillets with one straight edge between": (ROUNDED, 0.55, 1e-9),
    "fibre": (
        SQUARE + "BooleanFragments{Surface{1, 2}; Delete;}{}"
        "Physical Surface(1) = {2}; Physical Surface(2) = {3};",
        0.5,
        1e-9,
    ),
    "ellipse": ("Disk(1) = {0, 0, 0, 2, 1};", 0.3, 0.05),
    "quarter cylinder": ("Cylinder(1) = {0, 0, 0, 1, 2, 2, 1, Pi / 2};", 0.4, 1e-3),
    "sphere": ("Sphere(1) = {0, 0, 0, 1};", 0.45, 1e-3),
    "hole in one layer": (SQUARE + CUT + "Extrude{0, 0, 0.4}{Surface{3}; Layers{1};}", 0.45, 1e-3),
    "rounded block": (ROUNDED + "Extrude{0, 0, 2}{Surface{1};}", 0.45, 1e-3),
    "cone on a cylinder": (
        "Cylinder(1) = {0, 0, 0, 0, 0, 2, 1}; Cone(2) = {0, 0, 2, 0, 0, 1.5, 1, 1.6};"
        "BooleanUnion{Volume{1}; Delete;}{Volume{2}; Delete;}",
        0.4,
        0.01,
    ),
    "torus": ("Torus(1) = {0, 0, 0, 2, 1};", 0.5, 0.1),
}


@pytest.mark.parametrize("name", CURVED)
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_curves_of_the_drawing_come_back(tmp_path, name, unit):
    script, size, tolerance = CURVED[name]
    data, true = meshed(tmp_path, script, size)
    found = inferred_curves(replace(data, points=unit * data.points)) / unit
    # A sagitta that only one of the two has counts in full.
    middles = np.concatenate([true, found])[:, :2].mean(axis=1)
    edges = np.array(list(map(min, KDTree(middles).query_ball_point(middles, 1e-9))))
    errors = np.zeros(middles.shape)
    np.add.at(errors, edges, np.concatenate([bulges(true), -bulges(found)]))
    largest = np.linalg.norm(bulges(true), axis=1).max()
    assert np.linalg.norm(errors, axis=1).sum() / len(true) < tolerance * largest


@pytest.mark.parametrize(
    ("script", "size"),
    [
        (polygon(6), 1),
        (polygon(8), 1),
        (polygon(12), 0.3),
        (polygon(6) + "Extrude{0, 0, 3}{Surface{1};}", 1),
        (polygon(12) + "Extrude{0, 0, 1}{Surface{1};}", 0.25),
        ("Box(1) = {0, 0, 0, 4, 4, 4}; Chamfer{1}{1}{1}{1, 0.4}", 1),
    ],
    ids=["hexagon", "octagon", "divided sides", "hexagonal bar", "divided faces", "chamfer"],
)
def test_what_may_be_meant_as_a_polygon_stays_one(tmp_path, script, size):
    assert not len(inferred_curves(meshed(tmp_path, script, size)[0]))


@pytest.mark.parametrize("counts", [(30, 30), (8, 8, 8)])
@pytest.mark.parametrize("jitter", [0.0, 0.2])
def test_the_jagged_border_of_a_set_of_cells_is_no_curve(counts, jitter):
    data = block_data(counts, (2.0,) * len(counts), simplex=True, jitter=jitter)
    inside = np.linalg.norm(data.points[data.cells].mean(axis=1) - 1, axis=1) < 0.7
    group = Group("ball", None, data.dim, np.flatnonzero(inside))
    assert not len(inferred_curves(replace(data, groups=(group,))))


def test_a_drawing_of_straight_lines_stays_a_polygon(tmp_path):
    (tmp_path / "body.geo").write_text(polygon(16) + "Mesh.MeshSizeMin = 1;\n")
    data = read_data(tmp_path / "body.geo")
    assert not len(true_root(data).annotations.curved_edges)
    assert len(true_root(replace(data, annotations=Annotations())).annotations.curved_edges) == 16


def test_corners_that_stay_are_still_noticed_in_a_stored_mesh(tmp_path):
    script = "Disk(1) = {0, 0, 0, 3};" + polygon(8, 2) + CUT
    write_msh(tmp_path / "mesh.msh", root := true_root(meshed(tmp_path, script, 1)[0]))
    again = true_root(read_data(tmp_path / "mesh.msh"))
    assert np.array_equal(again.annotations.curved_edges, root.annotations.curved_edges)
    corners = again.points[CurvedGeometry(again).polygon_corners]
    assert np.linalg.norm(corners, axis=1) == pytest.approx([1] * 8)

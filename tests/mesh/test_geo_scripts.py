"""A `.geo` script gives the mesh that gmsh would save, and can harm neither the run nor a file."""

import numpy as np
import pytest
from mpi4py import MPI
from support import on_ranks

import phasefield_ip as pf
from phasefield_ip.mesh.data import FACES
from phasefield_ip.mesh.gmsh_model import gmsh_model
from phasefield_ip.mesh.readers import read_data

BAR = """
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
Transfinite Curve{:} = 3; Transfinite Surface{1};
Physical Curve("left") = {4};
"""
BODY = BAR + 'Physical Surface("body") = {1};\n'
HOLED = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1}; Rectangle(2) = {0.5, 0.25, 0, 1, 0.5};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; };
Physical Surface("body") = {3};
"""


def read(folder, script):
    (folder / "m.geo").write_text(script)
    return read_data(folder / "m.geo")


def measure(data):
    edges = data.points[data.cells[:, 1:]] - data.points[data.cells[:, :1]]
    return np.linalg.det(edges).sum() / (2 if data.dim == 2 else 6)


def sizes(data):
    return {group.name: len(group.members) for group in data.groups}


@pytest.mark.parametrize(
    ("script", "area"),
    [
        (HOLED, 1.5),
        (HOLED + "Mesh.SaveAll = 1;", 2),
        (HOLED + "Exit;", 1.5),
        (BODY + "Mesh.ScalingFactor = 0.001;", 2e-6),
        (BODY + 'Mesh.ScalingFactor = 0.001; Mesh 2; Save "m.msh"; Exit;', 2e-6),
    ],
    ids=["hole", "all", "exit", "scaled", "scaled and saved"],
)
def test_the_body_is_the_one_that_gmsh_saves(tmp_path, script, area):
    data = read(tmp_path, script)
    assert measure(data) == pytest.approx(area)
    assert not data.notices


@pytest.mark.parametrize(
    ("ending", "refinement"),
    [
        ('Mesh 2; Save "m.msh"; Exit;', 1),
        ("Mesh 2; RefineMesh; Coherence Mesh;", 2),
        ('Mesh 2; Save "m.msh"; RefineMesh; Exit;', 1),
        ('Mesh 2; RefineMesh; Save "m.msh"; Delete All;', 2),
        ('Mesh 2; Save "m.msh"; Delete All; Merge "m.msh"; RefineMesh;', 2),
        ('Mesh 2; For i In {1:3}\nRefineMesh; Save Sprintf("%g.msh", i); Exit;\nEndFor', 2),
        ('Mesh 2; Mesh.SaveAll = 1; Mesh.MshFileVersion = 2.2; Save "m.msh"; Exit;', 1),
        ('Printf("a; b") > "m.msh"; Abort; Mesh 2; RefineMesh;', 1),
        ('// Exit;\nIf (0) Exit; EndIf Printf("Exit;"); Mesh 2; RefineMesh;', 2),
        ('Mesh 2; PartitionMesh 2; Mesh.PartitionSplitMeshFiles = 1; Save "m.msh"; Exit;', 1),
        ("Mesh 2; PartitionMesh 2;", 1),
        ("Mesh.ElementOrder = 2; Mesh.Format = 39;", 1),
    ],
)
def test_scripts_that_mesh_save_and_exit(tmp_path, ending, refinement):
    (tmp_path / "m.msh").write_text("precious")
    data = read(tmp_path, BODY + ending)
    assert sizes(data) == {"left": 2 * refinement, "body": 8 * refinement**2}
    assert (tmp_path / "m.msh").read_text() == "precious"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m.geo", "m.msh"]


@pytest.mark.parametrize(
    "name", ['"../parts/end.geo"', 'StrCat(CurrentDirectory, "../parts/", "end.geo")', '"{}"']
)
def test_exit_in_an_included_file_with_paths_of_its_own(tmp_path, name):
    for folder in ("job", "parts"):
        (tmp_path / folder).mkdir()
    (tmp_path / "parts/bar.txt").write_text(BODY)
    (tmp_path / "parts/end.geo").write_text('Merge "bar.txt";\nExit;\n')
    include = f"Include {name.format(tmp_path / 'parts/end.geo')};\nMesh 2; RefineMesh;"
    assert sizes(read(tmp_path / "job", include)) == {"left": 2, "body": 8}


@pytest.mark.parametrize("line_end", ["", "\n"])
def test_the_last_line_counts_with_or_without_its_end(tmp_path, line_end):
    data = read(tmp_path, BODY + "Mesh.ScalingFactor = 2;" + line_end)
    assert measure(data) == pytest.approx(8)


UPPER_HALF = """
Point(5) = {2, 2, 0}; Point(6) = {0, 2, 0}; Line(5) = {3, 5}; Line(6) = {5, 6}; Line(7) = {6, 4};
Curve Loop(2) = {-3, 5, 6, 7}; Plane Surface(2) = {2}; Physical Surface(1) = {1, 2};
"""


@pytest.mark.parametrize(
    ("script", "size"),
    [
        (BAR + "Mesh 2;" + UPPER_HALF, 4),
        (BAR + "Mesh 2; RefineMesh;" + UPPER_HALF, 4),
        (BAR + "Mesh.ElementOrder = 2; Mesh 2;" + UPPER_HALF, 4),
        (BAR + 'Mesh 2; Save "m.msh";' + UPPER_HALF + "Exit;", 4),
        (BAR + UPPER_HALF + "Hide {Surface{2};} Mesh.MeshOnlyVisible = 1; Mesh 2;", 4),
        (BODY + "Mesh 1;", 2),
        (
            BAR + "a[] = Extrude {0, 0, 1} {Surface{1};}; Mesh 3;"
            "b[] = Extrude {0, 0, 2} {Surface{a[0]};}; Physical Volume(1) = {a[1], b[1]};",
            6,
        ),
    ],
    ids=["later", "refined", "second order", "saved", "hidden", "curves only", "solid"],
)
def test_what_the_scripts_own_mesh_left_out_is_meshed_and_joined_to_it(tmp_path, script, size):
    data = read(tmp_path, script)
    assert measure(data) == pytest.approx(size)
    facets = np.sort(data.cells[:, FACES[data.cell_type]].reshape(-1, data.dim), axis=1)
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    outer = data.points[facets[counts == 1]].mean(axis=1)
    on_the_box = np.isclose(outer, 0) | np.isclose(outer, data.points.max(axis=0))
    assert on_the_box.any(axis=1).all()


def test_a_body_in_no_physical_group(tmp_path):
    data = read(tmp_path, BAR)
    assert (measure(data), sizes(data)) == (pytest.approx(2), {"left": 2})
    assert "no Physical Surface" in data.notices[0]


SOLID = BAR + "top[] = Extrude {0, 0, 1} { Surface{1}; }; Physical Surface(7) = {1};"


@pytest.mark.parametrize(
    ("ending", "dim"),
    [
        ("Physical Surface(8) = {top[0]};", 3),
        ("Physical Volume(1) = Volume{:};", 3),
        ("Delete {Volume{:};}", 2),
    ],
)
def test_a_solid_with_physical_surfaces(tmp_path, ending, dim):
    data = read(tmp_path, SOLID + ending)
    assert (data.dim, measure(data)) == (dim, pytest.approx(2))


def test_a_solid_that_may_stand_for_one_of_its_faces_is_refused(tmp_path):
    with pytest.raises(pf.InputError, match="it draws a solid"):
        read(tmp_path, SOLID)


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ('Printf("Exit;") > "a.geo"; Include "a.geo";', "gmsh ended before it had saved a mesh"),
        ('Mesh 2; Save "a.msh"; RefineMesh; Save "b.msh"; Exit;', "several different meshes"),
        ("Exit 3;", "exits with status 3"),
        ('/* one\ntwo */ Save "a.msh";\nLine(9) = ;', "'m.geo', line 10"),
    ],
)
def test_scripts_that_fail(tmp_path, ending, message):
    with pytest.raises(pf.InputError, match=message):
        read(tmp_path, BODY + ending)


def test_options_pass_neither_to_nor_from_the_users_gmsh(tmp_path):
    with gmsh_model({"Mesh.RecombineAll": 1}) as gmsh:
        assert read(tmp_path, BODY + "Mesh.ElementOrder = 2;").cell_type == "triangle"
        assert gmsh.option.getNumber("Mesh.ElementOrder") == 1


def read_together(path):
    domain = pf.read_mesh(path, comm=MPI.COMM_WORLD).domain
    assert domain.topology.index_map(2).size_global == 8


@pytest.mark.mpi
def test_on_two_ranks(tmp_path):
    (tmp_path / "m.geo").write_text(BODY + "Exit;")
    on_ranks(2, read_together, str(tmp_path / "m.geo"))

"""CAD parts, and the meshes that gmsh reads only in part."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import on_ranks

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.mesh.formats.cad import length_unit
from phasefield_ip.mesh.gmsh_model import gmsh_model
from phasefield_ip.mesh.nested_cells import NestedCells
from phasefield_ip.mesh.readers import read_data
from phasefield_ip.mesh.refinement import simplex_measures
from phasefield_ip.mesh.root import root_mesh

CASE = """[mesh]
file = "part.step"
[model]
damage = "AT1"
[[material]]
young_modulus = 1000
poisson_ratio = 0
toughness = 1
length_scale = 3
[[boundary]]
on = 1
fix = ["x", "y", "z"]
[[boundary]]
on = 2
displacement = { x = 1.0 }
[accuracy]
as_given = true
[loading]
path = [0, 0.001]
step = 0.001
"""


def bar(occ):
    occ.addBox(0, 0, 0, 2, 1, 1)


def assembly(occ):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addBox(1, 0, 0, 1, 0.5, 1)
    occ.addLine(occ.addPoint(5, 5, 5), occ.addPoint(50, 5, 5))


def hollow(occ):
    occ.cut([(3, occ.addBox(0, 0, 0, 2, 1, 1))], [(3, occ.addBox(0.5, 0.25, 0.25, 1, 0.5, 0.5))])


def two_sheets(occ):
    occ.addRectangle(0, 0, 0, 1, 1)
    occ.addRectangle(1, 0, 0, 1, 1)


def saved(path, draw):
    with gmsh_model() as gmsh:
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return path


def measure(data, rows):
    return simplex_measures(data.points[rows]).sum()


def surface(data):
    facets = np.sort([np.delete(data.cells, i, axis=1) for i in range(data.dim + 1)], axis=2)
    facets, counts = np.unique(np.concatenate(facets), axis=0, return_counts=True)
    return measure(data, facets[counts == 1])


@pytest.mark.parametrize(
    ("suffix", "draw", "size", "outside"),
    [
        (".stp", assembly, 1.5, 9),
        (".brep", hollow, 1.75, 12.5),
        (".igs", hollow, 1.75, 12.5),
        (".igs", bar, 2, 10),
        (".iges", two_sheets, 2, 6),
        (".step", two_sheets, 2, 6),
    ],
)
def test_a_part_is_one_body_with_numbered_faces(tmp_path, suffix, draw, size, outside):
    path = saved(tmp_path / f"part{suffix}", draw)
    data = read_data(path.rename(path.with_suffix(suffix.upper())))
    assert (measure(data, data.cells), surface(data)) == pytest.approx((size, outside))
    faces = [group for group in data.groups if group.dim == data.dim - 1]
    assert len({group.number for group in faces}) == len(faces)
    assert sum(measure(data, group.members) for group in faces) >= outside * (1 - 1e-9)
    assert not data.notices


INCH = (
    "CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) );\n"
    "#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(2.54),#9002);\n"
    "#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
    "#9002 = ( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.CENTI.,.METRE.)"
)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "unit"),
    [
        (".step", "SI_UNIT(.MILLI.,", "SI_UNIT( $ ,\n", "m"),
        (".step", "SI_UNIT(.MILLI.,", "SI_UNIT(.MICRO.,", "µm"),
        (".step", "LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.)", INCH, "inches"),
        (".iges", ",2,2HMM,", ",1,2HIN,", "inches"),
        (".iges", ",2,2HMM,", ",6,1HM, ", "m"),
    ],
)
def test_a_part_keeps_the_unit_of_its_file(tmp_path, suffix, old, new, unit):
    path = saved(tmp_path / f"part{suffix}", bar)
    assert length_unit(path) == "mm"
    path.write_text(path.read_text().replace(old, new))
    assert length_unit(path) == unit
    assert np.ptp(read_data(path).points, axis=0) == pytest.approx([2, 1, 1])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda occ: occ.addCircle(0, 0, 0, 1), "no face or solid"),
        (lambda occ: occ.extrude([(1, occ.addCircle(0, 0, 0, 1))], 0, 0, 1), "enclose no solid"),
        (lambda occ: (bar(occ), occ.addRectangle(3, 0, 0, 1, 1)), "faces that bound none"),
    ],
)
def test_a_file_with_no_body_is_refused(tmp_path, draw, message):
    with pytest.raises(pf.InputError, match=message):
        read_data(saved(tmp_path / "part.step", draw))


def test_touching_solids_in_iges_are_refused_with_the_remedy(tmp_path):
    with pytest.raises(pf.InputError, match="export the solids as STEP"):
        read_data(saved(tmp_path / "part.iges", assembly))


@pytest.mark.parametrize("offset", [0, 1e6])
def test_refinement_follows_a_parts_curves_wherever_it_lies(tmp_path, offset):
    path = saved(tmp_path / "disc.step", lambda occ: occ.addDisk(offset, offset, 0, 1, 1))
    root = NestedCells.of_root(root_mesh(read_data(path)))
    everywhere = np.ones(len(root.sizes), dtype=bool)
    fine = root.refined(everywhere, lambda corners, _: np.full(len(corners), 0.1), 1e5)[0]
    rim = next(group for group in fine.straight.groups if group.dim == 1)
    assert fine.points[rim.members].size > root.points[root.straight.groups[0].members].size
    assert np.linalg.norm(fine.points[rim.members] - offset, axis=2) == pytest.approx(1)


def test_check_numbers_and_draws_the_faces_before_the_case_is_written(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "part.step", bar)
    Path("case.toml").write_text(CASE[: CASE.index("[[material]]")])
    Path("case-faces.png").write_text("mine")
    for _ in range(2):
        assert main(["check", "case.toml"]) == 2
    said = capsys.readouterr().out
    assert "part.step, in mm" in said
    assert "face 2      x = 2, y from 0 to 1, z from 0 to 1" in said
    assert said.count("picture     case-faces-2.png") == 2
    assert Path("case-faces.png").read_text() == "mine"
    assert len(Image.open("case-faces-2.png").getcolors(10**6)) > 6


def pull_by_face_numbers(folder):
    assert main(["run", f"{folder}/case.toml", "-o", f"{folder}/out", "--quiet"]) == 0
    assert pf.read_result(f"{folder}/out").peak_force == pytest.approx(0.5)


@pytest.mark.mpi
def test_a_case_names_faces_by_number_on_two_ranks(tmp_path):
    saved(tmp_path / "part.step", bar)
    (tmp_path / "case.toml").write_text(CASE)
    on_ranks(2, pull_by_face_numbers, str(tmp_path))


def universal(elements=((1, 41, 1, 2, 3), (2, 41, 1, 3, 4), (3, 11, 1, 4)), groups=2467):
    """A unit square, as Salome writes it."""

    def line(*numbers):
        return "".join(f"{number:10d}" for number in numbers) + "\n"

    def dataset(number, text):
        return f"    -1\n{number:6d}\n{text}    -1\n"

    corners = enumerate([(0, 0), (1, 0), (1, 1), (0, 1)], 1)
    nodes = "".join(
        line(n, 1, 1, 11) + f"{x:25.16E}{y:25.16E}{0:25.16E}\n" for n, (x, y) in corners
    )
    cells = "".join(
        line(number, kind, 2, 1, 7, len(own)) + line(0, 1, 1) * (kind == 11) + line(*own)
        for number, kind, *own in elements
    )
    sets = line(1, *[0] * 6, 1) + "left edge\n" + line(8, 3, 0, 0)
    sets += line(2, *[0] * 6, 3) + "pins\n" + line(7, 2, 0, 0, 7, 3, 0, 0) + line(7, 4, 0, 0)
    sets += line(3, *[0] * 6, 2) + "plate\n" + line(8, 1, 0, 0, 8, 2, 0, 0)
    return dataset(2411, nodes) + dataset(2412, cells) + dataset(groups, sets)


def group_sizes(data):
    return {(group.name, group.dim): len(group.members) for group in data.groups}


@pytest.mark.parametrize(("dataset", "line_end"), [(2467, "\r\n"), (2477, "\n")])
def test_a_universal_file_keeps_all_its_groups(tmp_path, dataset, line_end):
    (tmp_path / "m.unv").write_text(universal(groups=dataset), newline=line_end)
    data = read_data(tmp_path / "m.unv")
    assert group_sizes(data) == {("left edge", 1): 1, ("pins", 0): 3, ("plate", 2): 2}
    assert data.points[data.groups[0].members][..., 0].max() == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (universal()[:-60], "cut short"),
        (universal([(1, 41, 1, 2, 3), (2, 43, 1, 3, 4)]), "1 elements of type 43"),
    ],
    ids=["cut", "unknown type"],
)
def test_a_universal_file_loses_nothing_silently(tmp_path, text, message):
    (tmp_path / "m.unv").write_text(text)
    with pytest.raises(pf.InputError, match=message):
        read_data(tmp_path / "m.unv")


def test_nepers_sets_are_groups(tmp_path):
    (tmp_path / "m.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$MeshVersion\n2.2.1\n$EndMeshVersion\n"
        "$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n5 1 1 1\n$EndNodes\n"
        "$Elements\n2\n1 4 3 1 1 0 1 2 3 4\n2 4 3 2 2 0 2 3 4 5\n$EndElements\n"
        "$NSets\n3\nx0\n3\n1\n3\n4\nempty\n0\nx1y1z1\n1\n5\n$EndNSets\n"
        "$Fasets\n1\nx0\n1\n1 1 3 4\n$EndFasets\n$Groups\nelset\n2\n1 2\n2 2\n$EndGroups\n"
    )
    sizes = group_sizes(read_data(tmp_path / "m.msh"))
    assert sizes == {("x0", 0): 3, ("x0", 2): 1, ("x1y1z1", 0): 1, ("group2", 3): 2, (None, 3): 1}

"""Meshes as users bring them give the result of the clean mesh."""

from dataclasses import replace

import dolfinx
import meshio
import numpy as np
import pytest
from mpi4py import MPI
from support import STEEL, block, block_data, history, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.errors import Notice
from phasefield_ip.mesh.data import MESHIO_NAMES
from phasefield_ip.mesh.gmsh_model import gmsh_model
from phasefield_ip.mesh.writer import collect, write_msh

GEO = """
Point(1) = {0, 0, Z}; Point(2) = {1, 0, Z}; Point(3) = {1, 2, Z}; Point(4) = {0, 2, Z};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 3; Transfinite Curve{2, 4} = 5; Transfinite Surface{1};
Recombine Surface{1};
"""
NAMED = 'Physical Curve("bottom", 3) = {1}; Physical Curve("top", 4) = {3};'
BODY = 'Physical Surface("body", 9) = {1};'


def force(mesh, bottom="bottom", top="top"):
    boundaries = [pf.Fix(bottom), pf.Displacement(top, y=1.0)]
    return history(replace(pulled(mesh), boundaries=boundaries), [0, 0.003], 0.003)["force"][0]


def clean(dim=2, simplex=False):
    return pytest.approx(force(block((2, 4, 2)[:dim], (1.0, 2.0, 1.0)[:dim], simplex=simplex)))


def saved_by_gmsh(folder, script, z=0, **options):
    (folder / "part.geo").write_text(f"Z = {z};{GEO}{script}\n")
    with gmsh_model({f"Mesh.{name}": value for name, value in options.items()}) as gmsh:
        gmsh.merge(str(folder / "part.geo"))
        gmsh.model.mesh.generate(2)
        gmsh.write(str(folder / "part.msh"))
    return folder / "part.msh"


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
def test_msh_formats_with_entities_in_two_groups(tmp_path, version, binary):
    twice = 'Physical Surface("again") = {1}; Physical Curve("ends") = {1, 3};'
    path = saved_by_gmsh(tmp_path, NAMED + BODY + twice, MshFileVersion=version, Binary=binary)
    mesh = pf.read_mesh(path)
    assert force(mesh) == clean()
    sizes = {group.name: len(group.members) for group in mesh.groups}
    assert sizes == {"bottom": 2, "top": 2, "ends": 4, "body": 8, "again": 8}


@pytest.mark.parametrize(
    ("script", "options", "places"),
    [
        ("", {}, ({"y": 0}, {"y": 2, "x": [-0.1, 1.1]})),
        (
            "Physical Curve(1) = {1}; Physical Curve(2) = {3}; Physical Surface(1) = {1};",
            {},
            (1, 2),
        ),
        (NAMED + "Point(9) = {5, 5, 5};", {"SaveAll": 1}, ()),
        (NAMED + BODY, {"FirstNodeTag": 1000, "z": 7.5}, ()),
        (NAMED + BODY + "ReverseMesh Surface{1};", {}, ()),
        (NAMED + BODY, {}, ("Bottom", " TOP")),
    ],
    ids=["no groups", "numbers", "all entities", "z", "clockwise", "letter case"],
)
def test_msh_variants(tmp_path, script, options, places):
    assert force(pf.read_mesh(saved_by_gmsh(tmp_path, script, **options)), *places) == clean()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("suffix", [".msh", ".geo"])
def test_text_files_saved_on_windows(tmp_path, encoding, suffix):
    path = saved_by_gmsh(tmp_path, NAMED + BODY).with_suffix(suffix)
    text = path.read_text().replace('"top"', '"côté haut"').replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    assert force(pf.read_mesh(path), top="Côté haut") == clean()


def test_second_order_cells_are_converted(tmp_path):
    with pytest.warns(Notice, match="converted to first order"):
        mesh = pf.read_mesh(saved_by_gmsh(tmp_path, NAMED + BODY, ElementOrder=2))
    assert force(mesh) == clean()


def test_point_groups_hold_and_stray_ones_are_named(tmp_path):
    points = 'Physical Point("pin") = {1}; Point(9) = {0.3, 0.3, 0}; Physical Point("stray") = {9};'
    mesh = pf.read_mesh(saved_by_gmsh(tmp_path, NAMED + BODY + points))
    rollers = [pf.Fix("bottom", ["y"]), pf.Fix("pin", ["x"]), pf.Displacement("top", y=1.0)]
    rows = history(replace(pulled(mesh, damage="AT1"), boundaries=rollers), [0, 1e-3], 1e-3)
    assert rows["force"] == pytest.approx(STEEL["young_modulus"] / 0.91 * 1e-3 / 2)
    with pytest.raises(pf.InputError, match="'stray' touches no cell"):
        force(mesh, "stray")


def msh22(path, points, cells):
    """With gaps in the node numbers, and a node that no cell uses."""
    nodes = [f"{10 * i + 7} {x} {y} 0" for i, (x, y) in enumerate([*points, (9, 9)])]
    elements = [
        f"{i + 1} {len(cell) - 1} 2 1 1 " + " ".join(str(10 * node + 7) for node in cell)
        for i, cell in enumerate(cells)
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    lines += ["$Elements", len(elements), *elements, "$EndElements"]
    path.write_text("\n".join(map(str, lines)))
    return pf.read_mesh(path)


def test_gaps_orphans_and_cells_that_turn_both_ways(tmp_path):
    data = block_data((2, 4), (1.0, 2.0))
    cells = [cell[::-1] if i % 3 else cell for i, cell in enumerate(data.cells)]
    assert force(msh22(tmp_path / "a.msh", data.points, cells), {"y": 0}, {"y": 2}) == clean()


def test_mixed_cells_become_triangles(tmp_path):
    data = block_data((2, 4), (1.0, 2.0))
    halves = [half for cell in data.cells[:3] for half in (cell[:3], cell[[0, 2, 3]])]
    with pytest.warns(Notice, match="mixes triangles and quadrilaterals"):
        mesh = msh22(tmp_path / "a.msh", data.points, [*halves, *data.cells[3:]])
    assert force(mesh, {"y": 0}, {"y": 2}) == clean(simplex=True)


@pytest.mark.parametrize(
    ("simplex", "moved_to", "message"),
    [
        (True, (0.5, 0), r"degenerate cell.*: cell 1 at \(0.333333, 0\)"),
        (True, (0.45, -0.2), r"inverted cell.*folded.*: cell 1 at"),
        (False, (-0.3, -0.3), r"inverted cell.*twisted.*: cell 1 at \(0.05, 0.05\)"),
    ],
)
def test_bad_cells_are_named_with_their_position(tmp_path, simplex, moved_to, message):
    data = block_data((2, 2), (1.0, 1.0), simplex=simplex)
    data.points[4] = moved_to
    with pytest.raises(pf.InputError, match=message):
        msh22(tmp_path / "a.msh", data.points, data.cells)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", 'Printf("ran") > "ran.txt";', "not a gmsh mesh"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n3 4", "cut short"),
        ("a.msh", "", "not a gmsh mesh"),
        ("a.geo", "Point(1) = {0, 0", "gmsh says"),
        ("a.inp", "*Node\n1, 0, zero", r"\*node on line 1"),
        ("a.inp", "*Node\n1, 0, 0\n*Element, type=SAX1\n", "SAX1 elements are not supported"),
        ("a.inp", "*Node\n1, 0, 0\n*Element, type=CPE3\n1, 1, 2, 3", "undefined node 2"),
        ("a.inp", "*Include, input=a.inp", "includes itself"),
        ("a.xdmf", "<Xdmf", "cannot be read as a mesh.*unclosed token"),
        ("a.doc", "", "must end in one of"),
        ("a.key", "*KEYWORD", "LS-DYNA deck; export the mesh as Nastran"),
    ],
)
def test_unreadable_files(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(pf.InputError, match=message):
        pf.read_mesh(tmp_path / name)


def test_a_script_beside_a_mesh_is_not_run(tmp_path):
    path = saved_by_gmsh(tmp_path, NAMED + BODY)
    (tmp_path / "part.msh.opt").write_text(f'Printf("ran") > "{tmp_path}/ran.txt";\n')
    pf.read_mesh(path)
    assert not (tmp_path / "ran.txt").exists()


SHAPES = [(2, False), (2, True), (3, False), (3, True)]


@pytest.mark.parametrize(("dim", "simplex"), SHAPES)
def test_abaqus_part_instance_sets_and_surfaces(tmp_path, dim, simplex):
    """The part lies along x and is moved, then turned upright, by its instance."""
    data = block_data((2, 4, 2)[:dim], (1.0, 2.0, 1.0)[:dim], simplex=simplex)
    lying = np.column_stack([data.points[:, 1] - 5, -data.points[:, 0], data.points[:, 2:]])
    kind = {(2, 4): "CPE4R", (2, 3): "cpe3", (3, 8): "C3D8", (3, 4): "C3D4"}[
        dim, data.cells.shape[1]
    ]
    # Corners of S1, S2, ... as the Abaqus manual numbers them.
    faces = {
        "CPE4R": "12 23 34 41",
        "cpe3": "12 23 31",
        "C3D8": "1234 5876 1562 2673 3784 4851",
        "C3D4": "123 142 243 341",
    }[kind].split()
    lines = ["*Heading", "** a comment", '*Part, name="My part"', "*NODE"]
    lines += [f"{2 * i + 1}, " + ", ".join(map(str, point)) for i, point in enumerate(lying)]
    lines += [f"*Element, type={kind}"]
    lines += [f"{i + 1},\n" + ", ".join(map(str, 2 * c + 1)) for i, c in enumerate(data.cells)]
    lines += ["*Elset, elset=All, generate", f"1, {len(data.cells)}, 1", "*Surface, name=Top"]
    for i, cell in enumerate(data.cells):
        for number, face in enumerate(faces, start=1):
            if (data.points[cell[[int(c) - 1 for c in face]], 1] == 2).all():
                lines += [f"{i + 1}, S{number}"]
    lines += ["*End Part", "*Assembly, name=A", '*Instance, name=P-1, part="My part"', "5., 0., 0."]
    lines += ["0., 0., 0., 0., 0., 1., 90.", "*End Instance", "*Include, input=sets.inp"]
    (tmp_path / "a.inp").write_text("\n".join([*lines, "*End Assembly"]))
    bottom = ", ".join(map(str, 2 * np.flatnonzero(data.points[:, 1] == 0) + 1))
    (tmp_path / "sets.inp").write_text(f"*Nset, nset=BOTTOM,\n instance=P-1\n{bottom},\n")
    mesh = pf.read_mesh(tmp_path / "a.inp")
    assert {(g.name, g.dim) for g in mesh.groups} == {
        ("P-1.All", dim),
        ("P-1.Top", dim - 1),
        ("BOTTOM", 0),
    }
    assert force(mesh) == clean(dim, simplex)
    write_msh(tmp_path / "stored.msh", collect(mesh))
    assert force(pf.read_mesh(tmp_path / "stored.msh")) == clean(dim, simplex)


def own_mesh(dim, simplex):
    """With ghost cells, as DOLFINx makes it by default."""
    kinds = dolfinx.mesh.CellType
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    kind = ((kinds.quadrilateral, kinds.triangle), (kinds.hexahedron, kinds.tetrahedron))
    corners = np.array([[0, 0, 0], [1.0, 2, 1]])[:, :dim]
    domain = create(MPI.COMM_WORLD, corners, (2, 4, 2)[:dim], kind[dim - 2][simplex])
    ends = dolfinx.mesh.locate_entities(domain, dim - 1, lambda x: np.isclose(abs(x[1] - 1), 1))
    domain.topology.create_connectivity(dim - 1, dim)
    heights = dolfinx.mesh.compute_midpoints(domain, dim - 1, ends)[:, 1]
    return domain, dolfinx.mesh.meshtags(domain, dim - 1, ends, np.int32(3) + (heights > 1))


@pytest.mark.parametrize(("dim", "simplex"), SHAPES)
def test_dolfinx_meshes(dim, simplex):
    domain, tags = own_mesh(dim, simplex)
    assert force(pf.from_dolfinx(domain, tags, names={"top": 4}), bottom=3) == clean(dim, simplex)
    assert force(domain, {"y": 0}, {"y": 2}) == clean(dim, simplex)


@pytest.mark.mpi
def test_dolfinx_mesh_on_two_ranks():
    on_ranks(2, test_dolfinx_meshes, 2, False)


def test_what_the_gmsh_reader_of_dolfinx_returns(tmp_path):
    path = saved_by_gmsh(tmp_path, NAMED + BODY, ElementOrder=2)
    assert force(dolfinx.io.gmsh.read_from_msh(str(path), MPI.COMM_WORLD)) == clean()


@pytest.mark.parametrize(("dim", "simplex"), SHAPES)
def test_xdmf_from_dolfinx(tmp_path, dim, simplex):
    domain, tags = own_mesh(dim, simplex)
    with dolfinx.io.XDMFFile(domain.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(domain)
        file.write_meshtags(tags, domain.geometry)
    assert force(pf.read_mesh(tmp_path / "a.xdmf"), 3, 4) == clean(dim, simplex)


@pytest.mark.parametrize("data_format", ["HDF", "XML"])
def test_xdmf_from_meshio(tmp_path, data_format):
    data = block_data((2, 4), (1.0, 2.0))
    blocks = [("line", group.members) for group in data.groups[2:4]]
    blocks += [(MESHIO_NAMES[data.cell_type], data.cells)]
    marks = [np.full(len(rows), 3 + i) for i, (_, rows) in enumerate(blocks)]
    mesh = meshio.Mesh(data.points, blocks, cell_data={"gmsh:physical": marks})
    meshio.xdmf.write(tmp_path / "a.xdmf", mesh, data_format=data_format)
    assert force(pf.read_mesh(tmp_path / "a.xdmf"), 3, 4) == clean()

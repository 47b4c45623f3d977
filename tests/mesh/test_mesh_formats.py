"""XDMF, the formats of meshio, and stored meshes: each gives the bar with its groups."""

import dolfinx
import meshio
import numpy as np
import pytest
from bars import BAR, KINDS, POINTS, cell_count, dolfinx_bar, facet_tags, x_of
from mpi4py import MPI
from support import AS_GIVEN, block_data, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.mesh import writer
from phasefield_ip.mesh.gmsh_model import gmsh_model
from phasefield_ip.mesh.readers import read_data
from phasefield_ip.mesh.writer import collect, write_msh

CASE = """
model = { damage = "AT1", plane = "stress" }
material = [{ young_modulus = 1e3, poisson_ratio = 0.25, toughness = 100.0, length_scale = 2.0 }]
boundary = [
    { on = 1, fix = ["x"] },
    { on = { x = 0.0, y = 0.0 }, fix = ["y"] },
    { on = 2, displacement = { x = 1.0 } },
]
accuracy = { as_given = true }
loading = { path = [0.0, 0.002], step = 0.002 }
output = { pictures = false }
[mesh]
"""


def edges_at(x):
    nodes = np.flatnonzero(POINTS[:, 0] == x)
    return np.column_stack([nodes[:-1], nodes[1:]])


ENDS = np.vstack([edges_at(0), edges_at(2)])


def tagged(title="tags", dtype=np.int32, points=POINTS):
    values = [np.array([1, 1, 2, 2], dtype), np.full(len(BAR.cells), 3, dtype)]
    return meshio.Mesh(points, [("line", ENDS), ("triangle", BAR.cells)], cell_data={title: values})


def last_force(folder, keys):
    (folder / "case.toml").write_text(CASE + keys)
    assert main(["run", str(folder / "case.toml"), "-o", str(folder / "out")]) == 0
    return stored_history(folder / "out")["force"][-1]


@pytest.mark.parametrize(
    ("suffix", "title"),
    [
        *((suffix, "tags") for suffix in ("vtu", "vtk", "xdmf", "mesh", "meshb", "avs", "vol")),
        ("bdf", "nastran:ref"),
        ("med", "cell_tags"),
    ],
)
def test_cell_data_gives_groups(tmp_path, suffix, title):
    tagged(title).write(tmp_path / f"m.{suffix}")
    mesh = pf.read_mesh(tmp_path / f"m.{suffix}")
    assert (cell_count(mesh), x_of(mesh, 1), x_of(mesh, 2)) == (16, [0], [2])


PLAIN = [
    "msh",
    "xml",
    "e",
    "stl",
    "ply",
    "off",
    "obj",
    "dat",
    "mdpa",
    "post",
    "lb8.ugrid",
    "vtu",
    "nas",
]


@pytest.mark.parametrize("suffix", PLAIN)
def test_plain_meshes_whole_and_cut_short(tmp_path, capfd, suffix):
    path = tmp_path / f"m.{suffix}"
    meshio.Mesh(POINTS, [("triangle", BAR.cells)]).write(path)
    capfd.readouterr()
    assert cell_count(pf.read_mesh(path)) == 16
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(pf.InputError):
        pf.read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_whole_floats_are_tags_but_results_take_no_number(tmp_path, suffix):
    source = tagged(dtype=float)
    source.cell_data["stress"] = [np.full(4, 0.5), np.ones(16)]
    source.point_data["damage"] = (POINTS[:, 0] == 1) * 1.0
    source.write(tmp_path / f"m.{suffix}")
    mesh = pf.read_mesh(tmp_path / f"m.{suffix}")
    assert (x_of(mesh, 1), x_of(mesh, "tags=2"), x_of(mesh, "damage=1")) == ([0], [2], [1])


@pytest.mark.parametrize("suffix", ["vtu", "e"])
def test_named_point_sets(tmp_path, suffix):
    sets = {"left": np.unique(edges_at(0)), "right": np.unique(edges_at(2))}
    meshio.Mesh(POINTS, [("triangle", BAR.cells)], point_sets=sets).write(tmp_path / f"m.{suffix}")
    mesh = pf.read_mesh(tmp_path / f"m.{suffix}")
    assert (x_of(mesh, "left"), x_of(mesh, "right")) == ([0], [2])


def test_med_families(tmp_path):
    source = tagged("cell_tags")
    source.cell_tags = {1: ["left", "ends"], 2: ["ends"], 3: ["body"]}
    source.write(tmp_path / "m.med")
    mesh = pf.read_mesh(tmp_path / "m.med")
    assert (x_of(mesh, "left"), x_of(mesh, "ends")) == ([0], [0, 2])


@pytest.mark.parametrize("suffix", ["bdf", "vtk", "mesh", "su2", "med"])
def test_what_gmsh_exports(tmp_path, suffix):
    write_msh(tmp_path / "m.msh", BAR)
    with gmsh_model() as gmsh:
        gmsh.merge(str(tmp_path / "m.msh"))
        gmsh.model.addPhysicalGroup(2, [1], 50, "all")
        gmsh.write(str(tmp_path / f"m.{suffix}"))
    assert cell_count(pf.read_mesh(tmp_path / f"m.{suffix}")) == 16


def test_su2_markers_keep_their_names(tmp_path):
    lines = ["NDIME= 2", "NELEM= 1", "5 0 1 2 0", "NPOIN= 3", "0 0 0", "2 0 1", "0 1 2", "NMARK= 2"]
    for name, edge in (("left", "0 2"), ("bottom", "0 1")):
        lines += [f"MARKER_TAG= {name}", "MARKER_ELEMS= 1", f"3 {edge}"]
    (tmp_path / "m.su2").write_text("\n".join(lines) + "\n")
    mesh = pf.read_mesh(tmp_path / "m.su2")
    assert (x_of(mesh, "left"), x_of(mesh, "bottom")) == ([0], [0, 2])


@pytest.mark.parametrize("suffix", ["bdf", "post"])
def test_a_file_that_lacks_its_last_cells(tmp_path, suffix):
    path = tmp_path / f"m.{suffix}"
    meshio.Mesh(POINTS, [("triangle", BAR.cells)]).write(path)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-8]))
    with pytest.raises(pf.InputError, match="cut short"):
        pf.read_mesh(path)


def test_exodus_side_sets(tmp_path):
    import netCDF4

    data = block_data((1, 1, 1), (2.0, 1.0, 1.0))
    meshio.Mesh(data.points, [("hexahedron", data.cells)]).write(tmp_path / "m.e")
    with netCDF4.Dataset(tmp_path / "m.e", "a") as file:
        file.createDimension("two", 2)
        file.createDimension("one", 1)
        file.createVariable("ss_prop1", "i4", "two")[:] = [10, 20]
        for table, side in ((1, 4), (2, 2)):
            file.createVariable(f"elem_ss{table}", "i4", "one")[:] = 1
            file.createVariable(f"side_ss{table}", "i4", "one")[:] = side
    mesh = pf.read_mesh(tmp_path / "m.e")
    assert (x_of(mesh, 10), x_of(mesh, "sideset=20")) == ([0], [2])


def test_dolfin_xml_markers(tmp_path):
    meshio.Mesh(BAR.points, [("triangle", BAR.cells)]).write(tmp_path / "m.xml")
    at_end = POINTS[np.sort(BAR.cells), 0] == 2
    values = "".join(
        f'<value cell_index="{cell}" local_entity="{at_end[cell].argmin()}" value="5"/>'
        for cell in np.flatnonzero(at_end.sum(axis=1) == 2)
    )
    (tmp_path / "m_ends.xml").write_text(
        f'<dolfin><mesh_value_collection dim="1">{values}</mesh_value_collection></dolfin>'
    )
    assert x_of(pf.read_mesh(tmp_path / "m.xml"), 5) == [2]


def test_nastran_local_coordinates_are_refused(tmp_path):
    cards = ["CORD2C,1,,0.,0.,0.,0.,0.,1.", "GRID,1,1,1.,0.,0.", "GRID,2,1,2.,0.,0."]
    (tmp_path / "m.bdf").write_text("\n".join([*cards, "GRID,3,1,1.,90.,0.", "CTRIA3,1,1,1,2,3"]))
    with pytest.raises(pf.InputError, match="local coordinate systems"):
        pf.read_mesh(tmp_path / "m.bdf")


def test_a_plane_mesh_in_x_and_z(tmp_path):
    tagged(points=POINTS[:, [0, 2, 1]]).write(tmp_path / "m.vtu")
    with pytest.raises(pf.InputError, match='Give axes = "xz"'):
        pf.read_mesh(tmp_path / "m.vtu")
    assert last_force(tmp_path, 'file = "m.vtu"\naxes = "xz"') == pytest.approx(1)


@pytest.mark.parametrize(
    ("dim", "kind", "pattern"),
    [
        (2, "quad", [0, 1, 2, 2]),
        (2, "quad", [0, 1, 2, 0]),
        (3, "hexahedron", [0, 1, 2, 2, 3, 3, 3, 3]),
        (3, "hexahedron", [0, 1, 2, 3, 3, 3, 3, 3]),
    ],
)
def test_collapsed_cells(tmp_path, dim, kind, pattern):
    data = block_data((2,) * dim, (1.0,) * dim, simplex=True)
    meshio.Mesh(data.points, [(kind, data.cells[:, pattern])]).write(tmp_path / "m.vtu")
    read = read_data(tmp_path / "m.vtu")
    assert read.cell_type == data.cell_type
    assert np.array_equal(np.sort(read.cells), np.sort(data.cells))


def test_collapsed_wedges_are_refused(tmp_path):
    data = block_data((1, 1, 1), (1.0, 1.0, 1.0))
    wedges = data.cells[:, [0, 1, 2, 2, 4, 5, 6, 6]]
    meshio.Mesh(data.points, [("hexahedron", wedges)]).write(tmp_path / "m.vtu")
    with pytest.raises(pf.InputError, match="it has wedge"):
        pf.read_mesh(tmp_path / "m.vtu")


def write_edges(path, points, edges, values):
    meshio.Mesh(points, [("line", edges)], cell_data={"name_to_read": [values]}).write(path)


@pytest.mark.parametrize("pruned", [False, True])
def test_tags_in_a_second_file(tmp_path, pruned):
    meshio.Mesh(BAR.points, [("triangle", BAR.cells)]).write(tmp_path / "m.xdmf")
    kept = np.unique(ENDS)[::-1] if pruned else np.arange(len(POINTS))
    edges = (ENDS[..., None] == kept).argmax(axis=-1)
    write_edges(tmp_path / "facets.xdmf", POINTS[kept], edges, [1, 1, 2, 2])
    with pytest.raises(pf.InputError, match=r'second file.*tags = "'):
        x_of(pf.read_mesh(tmp_path / "m.xdmf"), 1)
    assert last_force(tmp_path, 'file = "m.xdmf"\ntags = "facets.xdmf"') == pytest.approx(1)


def test_tags_of_another_mesh_or_of_an_unknown_face_of_a_slit(tmp_path):
    points = np.array([[0, 0], [1, 0], [0, 1], [1, 0], [0, -1.0]])
    meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 4, 3]])]).write(tmp_path / "m.xdmf")

    def read(ends):
        write_edges(tmp_path / "f.xdmf", np.array(ends, float), [[0, 1]], [1])
        return read_data(tmp_path / "m.xdmf", [tmp_path / "f.xdmf"])

    assert read([[1, 0], [0, -1]]).groups[0].members.tolist() == [[3, 4]]
    with pytest.raises(pf.InputError, match="one face of a slit"):
        read([[0, 0], [1, 0]])
    with pytest.raises(pf.InputError, match=r"node at \(5, 0, 0\), where the mesh has none"):
        read([[0, 0], [5, 0]])


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("kind", KINDS)
def test_dolfinx_tag_sets_time_series_and_file_of_tags(tmp_path, kind, encoding):
    domain = dolfinx_bar(kind)
    sets = [facet_tags(domain, "supports", 0, 1), facet_tags(domain, "gauge", 1, 1)]
    encoding = dolfinx.io.XDMFFile.Encoding[encoding]
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(domain, ("DG", 0)), name="phase")
    with dolfinx.io.XDMFFile(domain.comm, tmp_path / "m.xdmf", "w", encoding) as file:
        file.write_mesh(domain)
        for tags in sets:
            file.write_meshtags(tags, domain.geometry)
        for time in (7, 8):
            field.x.array[:] = time
            file.write_function(field, time)
    with dolfinx.io.XDMFFile(domain.comm, tmp_path / "f.xdmf", "w", encoding) as file:
        file.write_meshtags(facet_tags(domain, "end", 2, 2), domain.geometry)
    read = pf.read_mesh(tmp_path / "m.xdmf", tags=tmp_path / "f.xdmf")
    assert x_of(read, 2) == [2]
    assert [group.number for group in read.groups if group.dim == read.dim] == [7]
    write_msh(tmp_path / "stored.msh", collect(read))
    for mesh in (read, pf.read_mesh(tmp_path / "stored.msh"), pf.from_dolfinx(domain, *sets)):
        assert (x_of(mesh, "supports=1"), x_of(mesh, "gauge=1")) == ([0], [1])
        with pytest.raises(pf.InputError, match=r"ambiguous.*supports=1.*gauge=1"):
            x_of(mesh, 1)


@pytest.mark.parametrize("recombine", [0, 1])
def test_second_order_xdmf_of_dolfinx(tmp_path, recombine):
    with gmsh_model({"Mesh.ElementOrder": 2, "Mesh.RecombineAll": recombine}) as gmsh:
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1], 1)
        gmsh.model.addPhysicalGroup(1, [2], 2)
        gmsh.model.mesh.generate(2)
        made = dolfinx.io.gmsh.model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2)
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(made.mesh)
        file.write_meshtags(made.facet_tags, made.mesh.geometry)
    assert x_of(pf.read_mesh(tmp_path / "m.xdmf"), 2) == [2]


def test_time_series_of_meshio(tmp_path):
    with meshio.xdmf.TimeSeriesWriter(tmp_path / "m.xdmf", data_format="XML") as writer:
        writer.write_points_cells(POINTS, [("triangle", BAR.cells)])
        for time in (0, 1):
            writer.write_data(time, cell_data={"phase": [np.arange(16) // 10 + time]})
    groups = read_data(tmp_path / "m.xdmf").groups
    assert [(group.number, len(group.members)) for group in groups] == [(0, 10), (1, 6)]


def square(name, left, width=1):
    """A grid with flat arrays."""
    points = f"{left} 0 {left + width} 0 {left + width} 1 {left} 1"
    return f"""<Grid Name="{name}">
    <Geometry Type="XY"><DataItem Dimensions="8">{points}</DataItem></Geometry>
    <Topology Type="Triangle"><DataItem Dimensions="6">0 1 2 0 2 3</DataItem></Topology></Grid>"""


def xdmf(folder, grids):
    head = '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude">'
    (folder / "m.xdmf").write_text(f"{head}<Domain>{grids}</Domain></Xdmf>")
    return folder / "m.xdmf"


def test_a_second_grid_is_joined_or_refused(tmp_path):
    (tmp_path / "b.xml").write_text(square("b", 1))
    data = read_data(xdmf(tmp_path, square("a", 0) + '<xi:include href="b.xml"/>'))
    assert (len(data.points), len(data.cells), data.notices) == (6, 4, ())
    with pytest.raises(pf.InputError, match="more than one mesh"):
        read_data(xdmf(tmp_path, square("a", 0) + square("b", 0, 2)))


def test_a_mesh_value_collection_of_legacy_fenics(tmp_path):
    markers = """<Grid Name="f">
    <Topology TopologyType="PolyLine" NodesPerElement="2">
    <DataItem Dimensions="2 2" NumberType="UInt">1 2 0 3</DataItem></Topology>
    <Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
    <Attribute Name="f" Center="Cell">
    <DataItem Dimensions="2 1" NumberType="UInt">4 18446744073709551615</DataItem>
    </Attribute></Grid>"""
    mesh = pf.read_mesh(xdmf(tmp_path, square("mesh", 0, 2) + markers))
    write_msh(tmp_path / "stored.msh", collect(mesh))
    assert x_of(mesh, 4) == x_of(pf.read_mesh(tmp_path / "stored.msh"), 4) == [2]


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_mesh_comes_back_exactly(tmp_path, kind):
    domain = dolfinx_bar(kind)
    sets = [facet_tags(domain, f"t{n}", x, n) for x, n in ((0, 0), (0.5, -3), (1, 5), (2, 6))]
    names = {'a "quoted"\nname': 5, "é" * 200: 6, "again": 6}
    before = collect(pf.from_dolfinx(domain, *sets, names=names))
    write_msh(tmp_path / "stored.msh", before)
    after = collect(pf.read_mesh(tmp_path / "stored.msh"))
    assert np.array_equal(before.points, after.points)
    assert np.array_equal(before.cells, after.cells)
    for old, new in zip(before.groups, after.groups, strict=True):
        assert (old.name, old.number, old.tag_set) == (new.name, new.number, new.tag_set)
        assert np.array_equal(np.sort(old.members), np.sort(new.members))


@pytest.mark.parametrize("first_release", [False, True])
def test_a_run_on_a_dolfinx_mesh_resumes_from_its_case_file(tmp_path, monkeypatch, first_release):
    if first_release:  # which stored clockwise cells as they were
        monkeypatch.setattr(writer, "is_mirrored", lambda *mesh: np.zeros(len(mesh[2]), bool))
    problem = pf.Problem(
        mesh=dolfinx_bar("triangle"),
        model=pf.Model(damage="AT1", plane="stress"),
        materials=[pf.Material(young_modulus=1e3, poisson_ratio=0, toughness=100, length_scale=2)],
        boundaries=[pf.Fix({"x": 0}), pf.Displacement({"x": 2}, x=1.0)],
        accuracy=AS_GIVEN,
    )
    pf.solve(problem, pf.Loading([0, 0.001], step=0.001), output=tmp_path, pictures=False)
    if first_release:
        stored = tmp_path / "mesh.msh"
        stored.write_bytes(stored.read_bytes().partition(b"$PhaseFieldGroups")[0])
    longer = "--set=loading.path=[0, 0.001, 0.002]"
    assert main(["run", str(tmp_path / "case.toml"), "-o", str(tmp_path), "--resume", longer]) == 0
    assert stored_history(tmp_path)["force"] == pytest.approx([0.5, 1])


def gmsh_bar(path, options, finish):
    with gmsh_model({"Mesh.MeshSizeMax": 0.5, **options}) as gmsh:
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        finish(gmsh.model.mesh)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_one_partition_of_a_mesh_is_refused(tmp_path, version):
    for split in (0, 1):
        options = {"Mesh.MshFileVersion": version, "Mesh.PartitionSplitMeshFiles": split}
        path = gmsh_bar(tmp_path / "m.msh", options, lambda mesh: mesh.partition(2))
    assert np.ptp(read_data(path).points, axis=0) == pytest.approx([2, 1])
    for name in ("m_1.msh", "m_2.msh"):
        with pytest.raises(pf.InputError, match="one partition"):
            read_data(tmp_path / name)


def test_second_order_medit(tmp_path):
    mesh = pf.read_mesh(gmsh_bar(tmp_path / "m.mesh", {}, lambda mesh: mesh.setOrder(2)))
    assert (x_of(mesh, 4), x_of(mesh, 2)) == ([0], [2])


@pytest.mark.parametrize(
    ("suffix", "kind", "nodes"),
    [
        ("post", "quad9", [0, 2, 8, 6, 1, 5, 7, 3, 4]),
        ("post", "triangle6", [0, 2, 6, 1, 4, 3]),
        ("vtu", "quad8", [0, 1, 2, 5, 8, 7, 6, 3]),
    ],
)
def test_middle_nodes_are_not_taken_for_corners(tmp_path, suffix, kind, nodes):
    points = np.array([[x, y, 0.0] for y in range(3) for x in range(3)])
    meshio.Mesh(points, [(kind, [nodes])]).write(tmp_path / f"m.{suffix}")
    with pytest.raises(pf.InputError, match="do not list their corners first"):
        read_data(tmp_path / f"m.{suffix}")

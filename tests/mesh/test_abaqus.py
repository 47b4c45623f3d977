"""An Abaqus deck gives the mesh that Abaqus means by it, and says what it leaves out."""

import re

import meshio
import numpy as np
import pytest
from support import AS_GIVEN, block_data, history

import phasefield_ip as pf
from phasefield_ip.mesh.data import MESHIO_NAMES
from phasefield_ip.mesh.mesh import find_groups
from phasefield_ip.mesh.readers import read_data

POINTS = np.array([[x, y] for y in (0.0, 1.0) for x in (0.0, 1.0, 2.0)])
CELLS = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])
ENDS = "*Nset, nset=left\n1, 4\n*Nset, nset=right\n3, 6\n"


def table(keyword, rows, first=1):
    lines = (", ".join(map(str, [first + i, *row])) for i, row in enumerate(rows))
    return "\n".join([keyword, *lines, ""])


def elements(kind="CPS4", name="body", first=1, first_node=1, cells=CELLS):
    return table(f"*Element, type={kind}, elset={name}", cells + first_node, first)


def user(name="U1", nodes=4, dofs="1, 2", **options):
    declaration = f"*User element, nodes={nodes}, type={name}, coordinates=2\n{dofs}\n"
    return declaration + elements(name, name, **options)


NODES = table("*Node", POINTS)
BAR = NODES + elements() + ENDS
PART = f"*Part, name=Bar\n{BAR}*End Part\n"


@pytest.fixture
def deck(tmp_path):
    def write(text, name="job.inp"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def read(deck):
    return lambda text: read_data(deck(text))


def members(data, name):
    (group,) = (group for group in data.groups if group.name == name)
    return sorted(group.members.ravel().tolist())


def assert_is_the_bar(data, points=POINTS):
    np.testing.assert_allclose(data.points, points, atol=1e-12)
    assert np.sort(data.cells).tolist() == np.sort(CELLS).tolist()


def force(path, left="left", right="right"):
    """By hand, E A u / L = 1000 × 1 × 0.002 / 2 = 1 for the bar."""
    problem = pf.Problem(
        mesh=pf.read_mesh(path),
        materials=[
            pf.Material(young_modulus=1e3, poisson_ratio=0.25, toughness=100.0, length_scale=2.0)
        ],
        boundaries=[
            pf.Displacement(right, x=1.0),
            pf.Fix(left, "x"),
            pf.Fix({"x": 0.0, "y": 0.0}, "y"),
        ],
        model=pf.Model(damage="AT1", plane="stress"),
        accuracy=AS_GIVEN,
    )
    return history(problem, [0, 0.002], 0.002)["force"][-1]


SAME_BAR = {
    "blanks": BAR.replace("*Element, type=CPS4", "* El ement , ty pe = CPS 4"),
    "end part": f"*Part,name=Bar\n{BAR}*EndPart\n*Instance,name=a,part=BAR\n*EndInstance\n",
    "continued": NODES
    + elements().replace(", type", ",\n** remark\n type").replace(", el", ",\nel"),
    "trailing comma": BAR.replace("*Node", "*Node,"),
    "abbreviated": BAR.replace("*Element, type", "*Elem, typ"),
    "redefined node": NODES.replace("2.0, 1.0", "9, 9") + "*Node\n6, 2., 1.d0\n" + elements(),
    "parameters": BAR.replace("2.0", "<length>").replace("CPS4", "<kind>")
    + "*Parameter\nhalf = sqrt(4.) / 2  # mm\nlength = 2 * half\nkind = 'CPS4'\nunused = f(1)\n",
    "ngen, nfill, elgen": "*Node\n1, 0, 0\n3, 2, 0\n4, 0, 1\n6, 2, 1\n*Nset, nset=a\n4, 1\n"
    "*Nset, nset=b\n3, 6\n*Nfill\na, b, 2\n*Element, type=CPS4\n1, 1, 2, 5, 4\n*Elgen\n1, 2\n",
    "ncopy, elcopy": "*Node\n1, 0, 0\n3, 2, 0\n*Ngen, nset=a\n1, 3\n"
    "*Ncopy, old set=a, change number=3, shift\n0, 1, 0\n0, 0, 0, 0, 0, 1, 0\n"
    "*Element, type=CPS4, elset=e\n1, 1, 2, 5, 4\n"
    "*Elcopy, old set=e, element shift=1, shift nodes=1\n",
    "mirror": table("*Node, nset=a", POINTS[:3])
    + "*Ncopy, old set=a, change number=3, reflect=mirror\n0, .5, 0, 1, .5, 0\n0, .5, 1\n"
    + elements(),
}


@pytest.mark.parametrize("name", SAME_BAR)
def test_other_ways_to_write_the_bar(read, name):
    data = read(SAME_BAR[name])
    np.testing.assert_allclose(data.points[data.cells], POINTS[CELLS], atol=1e-12)
    assert data.notices == ()


@pytest.mark.parametrize("keyword", ["nset=a,\n generate", "nset=a, gen", "generate,\nn set=a"])
def test_generate_is_never_taken_for_data(read, keyword):
    assert members(read(f"{BAR}*Nset, {keyword}\n1, 5, 2\n"), "a") == [0, 2, 4]


def test_quoted_names(read):
    text = f'{PART}*Instance, name="Bar, 1", part=Bar\n*End Instance\n*Nset, nset="a=b"\n'
    assert members(read(text + '"Bar, 1".left, "Bar, 1".2\n'), "a=b") == [0, 1, 3]


def test_cylindrical_nodes(read):
    radius, angle = 1 + POINTS[:, 0], 90 * POINTS[:, 1]
    data = read(table("*Node, system=C", zip(radius, angle, strict=True)) + elements())
    assert_is_the_bar(data, [[1, 0], [2, 0], [3, 0], [0, 1], [0, 2], [0, 3]])


def test_spherical_nodes(read):
    nodes = table("*Node, system=S", [[0, 0, 0], [1, 0, 0], [2, 90, 0], [2, 90, 30]])
    data = read(nodes + "*Element, type=C3D4\n1, 1, 2, 3, 4")
    np.testing.assert_allclose(data.points[1:], [[1, 0, 0], [0, 2, 0], [0, 3**0.5, 1]], atol=1e-12)


TURNED = POINTS[:, ::-1] * [-1, 1]


@pytest.mark.parametrize(
    ("lines", "points"),
    [
        ("5, 7, 0", np.add(POINTS, [5, 7])),
        ("5, 7, 0, 5, 9, 3", np.add(TURNED, [5, 7])),
        ("0, 0, 0, 1, 0, 0\n3, -1, 0", POINTS * [1, -1]),
        ("5, 7, 0\n*System", POINTS),
    ],
)
def test_local_systems(read, lines, points):
    assert_is_the_bar(read(f"*System\n{lines}\n{BAR}"), points)


def test_an_instance_is_placed_after_the_system_of_its_part(read):
    part = PART.replace("*Node", "*System\n1, 0, 0\n*Node")
    text = f"{part}*Instance, name=a, part=Bar\n2, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance"
    assert_is_the_bar(read(text), np.add(TURNED, [0, 3]))


def test_arcs_bias_and_turned_copies(read):
    cells = "*Element, type=CPS4\n1, 1, 11, 12, 2\n*Elgen\n1, 2, 1, 1, 2, 10, 2\n"
    arcs = (
        "*Node\n1, 1, 0\n3, 0, 1\n21, 4, 0\n23, 0, 4\n99, 0, 0\n"
        "*Ngen, line=C, nset=a\n1, 3, 1, 99\n"
        "*Ngen, line=C, nset=b\n21, 23, , , 0, 0, 0\n*Nfill, bias=0.5\na, b, 2, 10\n"
    )
    copies = (
        "*Node, nset=a\n1, 1, 0\n11, 2, 0\n21, 4, 0\n"
        "*Ncopy, old set=a, change number=1, shift, multiple=2\n0, 0, 0\n0, 0, 0, 0, 0, 1, 45\n"
    )
    ring = np.outer([1, 2, 4], np.exp(0.25j * np.pi * np.arange(3))).ravel()
    for text in (arcs, copies):
        data = read(text + cells)
        assert len(data.cells) == 4
        assert abs((data.points @ [1, 1j])[:, None] - ring).min(axis=0).max() < 1e-12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Nmap, nset=left, type=scale", r"\*nmap on line 15 .* not supported"),
        ("*Imperfection\n1, 0.1", r"\*imperfection .* not supported"),
        ("*Import, state=yes", r"\*import .* not supported"),
        ("*Symmetric Model Generation, revolve", "symmetric model generation .* not supported"),
        ("*Instance, library=old, instance=a", "option library is not supported"),
        ("*Instance, name=a, part=gone", "no part 'gone'"),
        ("*Node, system=Q\n7, 1, 1", "system=Q is not supported"),
        ("*Ngen, line=P\n1, 3", "line=P is not supported"),
        ("*Ngen\n1, 999999999999999", "more than memory holds"),
        ("*Nfill, singular=1\nleft, right, 2", "option singular is not supported"),
        ("*Elcopy, old set=body, reflect", "option reflect is not supported"),
        ("*Element, type=CGAX4R", "CGAX4R elements .* axisymmetric"),
        ("*Element, type=CAXA41", "CAXA41 elements .* axisymmetric"),
        ("*Element, type=C3D6", "C3D6 elements are not supported"),
        ("*Element, type=U7", r"no \*user element"),
        ("*Element, type=CPS3\n3, 1, 2, 5, 4\n4, 2, 3", "does not list the 3 nodes"),
        ("*Node\n7, <a>", "<a> is not defined"),
        ("*Parameter\na = 1/2\n*Node\n7, <a>", "divide whole numbers differently"),
        ("*Parameter\na = open('f')\n*Node\n7, <a>", "only arithmetic"),
        ("*Include, input=gone.inp", "gone.inp does not exist"),
        ("*Element, type=CPS3\n1, 1, 2, 5", "two elements have the number 1"),
        (PART, "several parts, but no .instance"),
        (f"{PART}*Instance,name=a,part=Bar\n*End Instance\n*Nset,nset=n,instance=b", "no instance"),
        ("*Surface, name=s\nbody, S5", "face S5 of cell 1, which has none"),
        (user(nodes=5, cells=np.array([[0, 1, 2, 5, 3]]), first=9), "U1 elements are not supp"),
        (user(nodes=3, cells=np.array([[0, 1, 4], [1, 2, 4]]), first=9), "overlap in part"),
    ],
)
def test_refused_by_name(read, text, message):
    with pytest.raises(pf.InputError, match=message):
        read(BAR + text)


@pytest.mark.parametrize(
    "name", ["mesh/nodes.inp", "nodes.inp", r"MESH\Nodes.INP", r'"C:\My work\mesh\nodes.inp"']
)
def test_nested_includes(deck, name):
    deck(NODES.removeprefix("*Node\n"), "mesh/nodes.inp")
    deck("1, 4", "mesh/left.txt")
    deck(f"*Node, input={name}\n{elements()}*Nset, nset=left, input=left.txt", "mesh/part.inp")
    data = read_data(deck("*Include, input=mesh/part.inp\n*Amplitude, input=gone.txt"))
    assert_is_the_bar(data)
    assert members(data, "left") == [0, 3]


def test_the_folder_of_the_job_comes_first(deck):
    deck(NODES, "nodes.inp")
    deck(table("*Node", 2 * POINTS), "mesh/nodes.inp")
    deck("*Include, input=nodes.inp\n" + elements(), "mesh/part.inp")
    data = read_data(deck("*Include, input=mesh/part.inp"))
    assert_is_the_bar(data)


COPIES = table("*Node", POINTS + 1e-7, 101)
LAYERS = {
    "same nodes": user() + user("U2", dofs="3", first=11) + elements(first=21),
    "alone": user(),
    "copied nodes": COPIES + user() + elements(first=21, first_node=101),
    "user elements on the copies": COPIES + user(first_node=101) + elements(first=21),
    "part of the body": COPIES
    + user(cells=CELLS[:1])
    + elements(first=2, cells=CELLS[1:])
    + elements(first=21, first_node=101, cells=CELLS[:1]),
    "an extra node": "*Node\n7, 9, 9\n"
    + user(nodes=5, cells=np.column_stack([CELLS, [6, 6]]))
    + elements(first=21),
}


@pytest.mark.parametrize("name", LAYERS)
def test_layers_count_once(deck, name):
    path = deck(NODES + LAYERS[name] + ENDS + "*Elset, elset=first\n1\n")
    data = read_data(path)
    assert_is_the_bar(data)
    assert members(data, "first") == [0]
    assert len(data.notices) == 1
    assert force(path) == pytest.approx(1, rel=1e-5)


def test_sets_of_a_layer_on_copied_nodes(read):
    sets = "*Nset, nset=a\n103, 106\n*Elset, elset=b\n22\n*Surface, name=c\nb, S2\n"
    data = read(NODES + LAYERS["copied nodes"] + sets)
    assert [members(data, name) for name in "abc"] == [[2, 5], [1], [2, 5]]
    assert data.annotations.plane is None


def test_layers_keep_a_slit_open(read):
    points, cells = np.vstack([POINTS, POINTS[4]]), np.array([[0, 1, 4, 3], [1, 2, 5, 6]])
    text = table("*Node", points) + table("*Node", points, 101) + user(cells=cells)
    assert len(read(text + elements(first=21, first_node=101, cells=cells)).points) == 7
    with pytest.raises(pf.InputError, match="a slit in one is closed in another"):
        read(text + elements(first=21, first_node=101))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("simplex", [False, True])
def test_user_elements_and_meshio_files_of_each_shape(deck, dim, simplex):
    block = block_data((2,) * dim, (1.0,) * dim, simplex=simplex)
    path = deck(table("*Node", block.points) + user(nodes=block.cells.shape[1], cells=block.cells))
    found = [read_data(path)]
    cells, sets = [(MESHIO_NAMES[block.cell_type], block.cells)], {"first": [np.array([0])]}
    meshio.Mesh(block.points, cells, cell_sets=sets).write(path)
    found.append(written := read_data(path))
    for data in found:
        assert data.cell_type == block.cell_type
        assert np.array_equal(np.sort(data.cells), np.sort(block.cells))
    assert members(written, "first") == [0]
    assert (written.notices, written.annotations.plane) == ((), None)


def test_quadratic_user_elements(read):
    corners = POINTS[CELLS[0]]
    nodes = table("*Node", np.vstack([corners, (corners + np.roll(corners, -1, axis=0)) / 2]))
    assert read(nodes + user(nodes=8, cells=np.arange(8)[None])).cells.tolist() == [[0, 1, 2, 3]]
    with pytest.raises(pf.InputError, match="in Abaqus's order"):
        read(nodes + user(nodes=8, cells=np.array([[0, 4, 1, 5, 2, 6, 3, 7]])))


def test_the_force_on_triangles_from_meshio(tmp_path):
    triangles = np.vstack([CELLS[:, :3], CELLS[:, [0, 2, 3]]])
    cells = [("line3", [[0, 2, 1]]), ("line", [[0, 3]]), ("triangle", triangles)]
    meshio.Mesh(POINTS, cells).write(tmp_path / "m.inp")
    assert force(tmp_path / "m.inp", {"x": 0.0}, {"x": 2.0}) == pytest.approx(1, rel=1e-5)


ASSEMBLY = (
    f"{PART}*Assembly, name=A\n*Instance, name=B, part=Bar\n*End Instance\n*Node\n1, 2.5, 0.5\n"
    "*Nset, nset=RP\n1\n*Elset, elset=grip, instance=B\n2\n*Surface, name=end\ngrip, S2\n"
)


@pytest.mark.parametrize(
    ("constraint", "place"),
    [
        ("*Equation\n2\nB.right, 1, 1.\nRP, 1, -1.", "'B.right'"),
        ("*Equation\n2\nB.3, 1, 1., 1, 1, -1.\n2\nB.6, 1, 1., 1, 1, -1.", "'B.right'"),
        ("*Coupling, constraint name=c, ref node=RP, surface=end\n*Kinematic", "'end'"),
        ("*Kinematic Coupling, ref node=1\nB.right, 1, 2", "'B.right'"),
        (
            "*Element, type=DCOUP2D, elset=d\n1, 1\n*Distributing Coupling, elset=d\nB.right, 1.",
            "'B.right'",
        ),
        ("*Rigid Body, ref node=RP, tie nset=B.right", "'B.right'"),
        ("*Rigid Body, ref node=RP, elset=grip", "'grip'"),
        ("*MPC\nBEAM, B.right, RP", "'B.right'"),
        ("*MPC\nPIN, B.2, RP\nPIN, B.3, RP", "'RP (coupled nodes)'"),
    ],
)
def test_a_reference_point_names_what_it_drives(deck, constraint, place):
    mesh = pf.read_mesh(deck(ASSEMBLY + constraint))
    with pytest.raises(pf.InputError, match=f"reference point, which .* to {re.escape(place)}"):
        find_groups(mesh, "rp", range(2))
    assert mesh.annotations.couplings[0].point == (2.5, 0.5, 0)


def test_a_free_reference_point_gets_no_advice_about_gmsh(deck):
    with pytest.raises(pf.InputError, match="couples it to no node"):
        find_groups(pf.read_mesh(deck(ASSEMBLY)), "RP", range(2))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *(
            (f"*{keyword}\n1, 2", f"*{keyword} on line")
            for keyword in (
                *("tie", "equation", "mpc", "kinematic coupling", "embedded element", "contact"),
                *("contact pair", "model change", "rebar", "never heard of"),
            )
        ),
        ("*Step\n*Model Change, remove\ngrip", "cannot gain or lose cells"),
        ("*Element, type=SPRINGA\n1, B.3, 1", "1 of type SPRINGA"),
        ("*Element, type=CONN2D2\n1, , B.3", "1 of type CONN2D2"),
        ("*Element, type=COH2D4\n1, B.2, B.5, B.5, B.2", "cohesive or gasket elements, 1 of"),
        ("*Node\n2, 3, 3\n" + user(cells=np.array([[0, 1, 1, 0]])), "1 of type U1"),
        ("*Equation\n2\nB.right, 2, 1., B.left, 2, -1.\n" * 50, "*equation on line 28"),
        ("*MPC\nLINEAR, B.2, B.1, B.3", "*mpc on line"),
        ("*Node\n2, 3, 3\n*Equation\n2\n2, 1, 1., 1, 1, -1.", "not of the body"),
        ("*Coupling, ref node=RP, surface=end, influence radius=.1\n*Kinematic", "no node lies"),
        (
            "*Node\n1, 2, 1\n*Coupling, ref node=RP, surface=end, influence radius=.1\n*Kinematic",
            "cuts a surface of faces",
        ),
    ],
)
def test_mechanics_that_cannot_be_followed_stops_a_run(deck, text, words):
    path = deck(ASSEMBLY + text)
    data = read_data(path)
    assert_is_the_bar(data)
    (objection,) = data.annotations.objections
    assert words in objection
    with pytest.raises(pf.InputError, match=re.escape(words)):
        force(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*Element, type=MASS, elset=m\n1, 1\n*Mass, elset=m\n2.", "1 of type MASS"),
        ("*Node\n2, 3, 3\n*Element, type=R2D2\n1, 1, 2", "1 of type R2D2"),
        (
            "*Node\n2, 3, 3\n3, 4, 3\n*Element, type=R3D3, elset=t\n1, 1, 2, 3\n"
            "*Rigid Body, ref node=RP, elset=t",
            "1 of type R3D3",
        ),
        ("*Material, name=m\n*Elastic\n<E>, 0.3\n*Step\n*Cload\n*Output", "materials, loads and"),
        ("*Material, name=m\n*Cap Plasticity\n*Step\n*Soils", "materials and steps"),
        ("*Initial Conditions, type=temperature\n*Orientation", "materials and initial conditions"),
    ],
)
def test_what_the_case_states_anew_or_carries_no_load_draws_one_notice(read, text, words):
    data = read(ASSEMBLY + text)
    assert_is_the_bar(data)
    (notice,) = data.notices
    assert words in notice
    assert (data.annotations.objections, data.annotations.couplings) == ((), ())


def test_trusses_are_objected_to_only_if_they_carry_load(read):
    text = BAR + "*Element, type=T2D2, elset=edge\n9, 3, 6\n"
    assert (read(text).notices, read(text).annotations.objections) == ((), ())
    assert "T2D2" in read(text + "*Solid Section, elset=edge\n5.").annotations.objections[0]


@pytest.mark.parametrize("kind", ["T2D3", "T3D3", "B22", "B32"])
@pytest.mark.parametrize("nodes", ["3, 7, 6", "3, 6, 7"])
def test_a_quadratic_line_names_the_edge_between_its_ends(read, kind, nodes):
    data = read(f"{BAR}*Node\n7, 2, 0.5\n*Element, type={kind}, elset=edge\n9, {nodes}\n")
    assert members(data, "edge") == [2, 5]


@pytest.mark.parametrize(
    ("assembly", "prefix"), [("", ""), ("*Instance, name=b, part=Bar\n*End Instance", "b.")]
)
def test_a_set_within_a_part_is_the_parts_own(read, assembly, prefix):
    sets = "*Elset, elset=e, instance=Bar\n2\n*Surface, name=s\ne, S2\n"
    sets += "*Nset, nset=n, instance=Bar\n1\n"
    data = read(PART.replace("*End Part", sets + "*End Part") + assembly)
    assert [members(data, prefix + name) for name in "esn"] == [[1], [2, 5], [0]]


@pytest.mark.parametrize(
    ("lines", "edges"),
    [
        ("\n2,", [(1, 2), (2, 5), (4, 5)]),
        ("\nedge, SPOS", [(0, 3)]),
        (", combine=union\na, b", [(0, 1), (1, 2), (2, 5)]),
        (", combine=intersection\na, b", [(1, 2)]),
        (", combine=difference\na, b", [(0, 1)]),
    ],
)
def test_surfaces_without_face_numbers(read, lines, edges):
    others = "*Surface, name=a\nbody, S1\n*Surface, name=b\n2, S1\n2, S2\n"
    text = f"{BAR}*Element, type=T2D2, elset=edge\n9, 1, 4\n*Surface, name=s{lines}\n{others}"
    (group,) = (group for group in read(text).groups if group.name == "s")
    assert sorted(map(tuple, np.sort(group.members).tolist())) == edges


@pytest.mark.parametrize(
    ("lines", "cause"), [("type=segments\nSTART, 0, 0", "type segments"), ("crop\nend", "cropped")]
)
def test_a_surface_that_is_not_read_is_refused_on_use(deck, lines, cause):
    with pytest.raises(pf.InputError, match=cause):
        find_groups(pf.read_mesh(deck(f"{ASSEMBLY}*Surface, name=s, {lines}")), "s", range(2))


def model_for(path, **given):
    material = pf.Material(young_modulus=1, poisson_ratio=0, toughness=1, length_scale=1)
    options = {"materials": [material], "boundaries": [pf.Fix("left")], "model": pf.Model(**given)}
    model = pf.Problem(mesh=pf.read_mesh(path), accuracy=AS_GIVEN, **options).model
    return model.plane, model.thickness


SECTION = "*Solid Section, elset=body, material=m\n"
FROM_GMSH = BAR.replace("elset=body", "ELSET=Surface1")


@pytest.mark.parametrize(
    ("text", "model"),
    [
        (BAR + SECTION + "12.5,", ("stress", 12.5)),
        (BAR.replace("CPS4", "CPE4R") + SECTION + ",", ("strain", 1)),
        (BAR.replace("CPS4", "CAX4") + SECTION + "3.", ("axisymmetric", 1)),
        (FROM_GMSH, ("strain", 1)),
        ("*Heading\n bar.inp\n" + BAR, ("strain", 1)),
        (FROM_GMSH.replace("CPS4", "CAX4"), ("axisymmetric", 1)),
        (FROM_GMSH + SECTION.replace("body", "Surface1") + "2.", ("stress", 2)),
    ],
)
def test_a_model_that_names_no_plane_or_thickness_takes_the_decks(deck, text, model):
    assert model_for(deck(text)) == model


def test_the_decks_thickness_scales_the_force(deck):
    assert force(deck(BAR + SECTION + "12.5")) == pytest.approx(12.5, rel=1e-5)


def test_a_model_may_not_contradict_the_deck(deck):
    with pytest.raises(pf.InputError, match="plane-strain elements, but the model is plane-stress"):
        force(deck(BAR.replace("CPS4", "CPE4")))
    path = deck(BAR + SECTION + "12.5")
    assert model_for(path, plane="strain", thickness=1.0) == ("strain", 1)
    plane, thickness = read_data(path).annotations.conflicts("strain", 1.0)
    assert "leave plane out" in plane and "12.5 thick" in thickness


HALVES = NODES + elements(cells=CELLS[:1]) + elements("KIND", "b", 2, cells=CELLS[1:])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HALVES.replace("KIND", "CPE4"), "mixes plane-stress, plane-strain"),
        (HALVES.replace("KIND", "CPS4") + SECTION + "*Solid Section, elset=b\n3.", "sses 1, 3"),
        (BAR.replace("CPS4", "CPEG4"), "out-of-plane strain"),
        (BAR + SECTION + "<t>", "thickness <t> is not known"),
        (BAR + "*Shell Section, elset=body, nodal thickness", "must be one number"),
    ],
)
def test_a_deck_with_no_one_plane_or_thickness(read, text, words):
    (objection,) = read(text).annotations.objections
    assert words in objection

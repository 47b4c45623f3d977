"""A deck's ties and couplings give the forces of the same model stated directly, or a refusal."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support import AS_GIVEN, block_data, history, on_ranks

import phasefield_ip as pf
from phasefield_ip.mesh.formats.abaqus.body import Body
from phasefield_ip.mesh.formats.abaqus.reader import read_abaqus
from phasefield_ip.mesh.readers import read_data
from phasefield_ip.stepping.checks import CheckedBody

pytestmark = pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")


def part(counts, size, kind="CPS4"):
    """A block with a node set for each side."""
    data = block_data(counts, size)
    lines = ["*Node", *(f"{i}, {', '.join(map(str, p))}" for i, p in enumerate(data.points, 1))]
    lines += [f"*Element, type={kind}, elset=all"]
    lines += [f"{i}, {', '.join(map(str, cell + 1))}" for i, cell in enumerate(data.cells, 1)]
    for group in (group for group in data.groups if group.dim < data.dim):
        lines += [f"*Nset, nset={group.name}", ", ".join(map(str, np.unique(group.members) + 1))]
    return "\n".join([*lines, ""])


def two_parts(rows=2, dim=2, gap=0.0):
    """Unit blocks `a` and `b` side by side, with the surfaces `end` and `start` between them."""
    text = ""
    for name, count, shift in (("a", 2, 0), ("b", rows, 1 + gap)):
        block = part((2, count, 1)[:dim], (1.0,) * dim, "CPS4" if dim == 2 else "C3D8")
        text += f"*Part, name={name}\n{block}*End Part\n"
        text += f"*Instance, name={name}, part={name}\n{shift}, 0, 0\n*End Instance\n"
    surface = "*Surface, type=node, name={}\n{}\n"
    return text + surface.format("end", "a.right") + surface.format("start", "b.left")


def written(folder, text):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "job.inp").write_text(text)
    return folder / "job.inp"


def problem_of(path, *boundaries, **model):
    material = pf.Material(young_modulus=1e3, poisson_ratio=0.3, toughness=1e3, length_scale=3.0)
    return pf.Problem(
        mesh=pf.read_mesh(path),
        materials=[material],
        boundaries=boundaries,
        model=pf.Model(damage="AT1", **model),
        accuracy=AS_GIVEN,
    )


def force(path, *boundaries):
    return history(problem_of(path, *boundaries), [0, 1e-3], 1e-3)["force"][-1]


TIE = "*Tie, name=t, adjust=yes, type=SURFACE TO SURFACE\nstart, end\n"
EQUAL = "*Equation\n2\nb.left, {0}, 1., a.right, {0}, -1.\n"
PULLED = pf.Fix("a.left", "x"), pf.Fix({"x": 0, "y": 0}, "y"), pf.Displacement("b.right", x=1.0)


@pytest.mark.parametrize(
    "tie", [TIE, "*MPC\nTIE, b.left, a.right", EQUAL.format(1) + EQUAL.format(2)]
)
def test_tied_parts_are_one_bar(tmp_path, tie):
    assert force(written(tmp_path, two_parts() + tie), *PULLED) == pytest.approx(0.5, rel=1e-5)


def test_a_tie_in_3d_joins_the_nodes_of_its_faces(tmp_path):
    data = read_data(written(tmp_path, two_parts(dim=3) + TIE))
    assert (len(data.points), data.annotations.objections) == (5 * 3 * 2, ())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (two_parts(), "touch or overlap at"),
        (two_parts(rows=3) + TIE, r"\*tie .* do not match at \(1, 0.3333\)"),
        (two_parts(rows=4) + TIE, "hanging node"),
        (two_parts(gap=0.01) + TIE, r"\*tie .* do not match"),
        (two_parts() + EQUAL.format(1), r"\*equation on line"),
        (two_parts() + "*Contact Pair, interaction=i\nstart, end", "contact is not modelled"),
    ],
)
def test_parts_that_cannot_be_joined_are_refused(tmp_path, text, words):
    with pytest.raises(pf.InputError, match=words):
        force(written(tmp_path, text), *PULLED)


PLATE = part((4, 2), (4.0, 2.0)) + (
    "*Node, nset=RP\n99, 2., 2.\n*Nset, nset=near\n6, 9, 12\n*Nset, nset=corner\n15\n"
    "*Elset, elset=upper\n2, 4, 6, 8\n*Surface, type=node, name=s\ntop, 1.\n"
)
COUPLED = "*Coupling, constraint name=c, ref node=RP, surface=s{}\n*Kinematic\n"
FOLLOWS = "*Equation\n2\ntop, 2, 1., {}, 2, -1.\n"
UP = {"displacement": {"y": 1.0}}


def lifted(place):
    return pf.Displacement(place, y=1.0)


SAME = {
    "influence radius": (
        COUPLED.format(", influence radius=1.1"),
        [lifted("RP")],
        [pf.Rigid("near", center=(2, 2), **UP)],
    ),
    "the displacements are all there is to couple": (
        COUPLED.format("") + "1, 1\n2, 2",
        [lifted("rp")],
        [pf.Rigid("top", **UP)],
    ),
    "a rigid body with no condition": (
        "*Rigid Body, ref node=99, tie nset=near",
        [pf.Traction("top", y=1.0)],
        [pf.Traction("top", y=1.0), pf.Rigid("near")],
    ),
    "a reference node in the body": (
        "*Rigid Body, ref node=corner, tie nset=top",
        [lifted("corner")],
        [pf.Rigid("top", center=(4, 2), **UP)],
    ),
    "an equation to a node of the body": (
        FOLLOWS.format("corner"),
        [lifted("corner")],
        [lifted("top")],
    ),
    "a condition that implies the equation": (FOLLOWS.format(99), [lifted("s")], [lifted("top")]),
    "a distributing coupling with no load": (
        COUPLED.format("").replace("Kinematic", "Distributing"),
        [lifted("near")],
        [lifted("near")],
    ),
    "a node surface named as a set": (
        "*Surface, type=node, name=near\ntop",
        [lifted("near")],
        [lifted("near")],
    ),
    "a displacement on a set named as a surface": (
        "*Surface, name=near\nupper, S3",
        [lifted("near")],
        [lifted("near")],
    ),
    "a traction on a surface named as a set": (
        "*Surface, name=near\nupper, S3",
        [pf.Traction("near", y=1.0)],
        [pf.Traction("top", y=1.0)],
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_a_constraint_acts_as_the_same_condition_in_the_case(tmp_path, name):
    def outcome(text, boundaries):
        problem = problem_of(written(tmp_path, text), pf.Fix("bottom"), *boundaries)
        rows = history(problem, [0, 1e-3], 1e-3)
        return rows["reaction_bottom_y"][-1], rows["elastic_energy"][-1]

    text, with_it, without = SAME[name]
    assert outcome(PLATE + text, with_it) == pytest.approx(outcome(PLATE, without), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "boundary"),
    [
        (FOLLOWS.format("RP"), pf.Traction("top", y=1.0)),
        (FOLLOWS.format("RP"), pf.Displacement("top", y="x")),
        (FOLLOWS.format("RP") + "*Transform, nset=top\n1, 1, 0, -1, 1, 0", lifted("RP")),
        (COUPLED.format(""), lifted("top")),
        (COUPLED.format("") + "1, 1", lifted("top")),
        ("*MPC\nPIN, top, RP", lifted("RP")),
    ],
)
def test_a_case_may_not_drop_a_coupling(tmp_path, text, boundary):
    with pytest.raises(pf.InputError, match="does not follow the deck at 'RP'"):
        force(written(tmp_path, PLATE + text), pf.Fix("bottom"), boundary)


def test_a_coupling_turns_with_the_axes(tmp_path):
    path = written(tmp_path, PLATE.replace("99, 2., 2.", "99, 1., 2.") + FOLLOWS.format("RP"))
    (coupling,) = read_data(path, axes="yx").annotations.couplings
    assert (coupling.point, coupling.axes) == ((2, 1), {"x"})


def test_the_work_is_in_proportion_to_the_sets(tmp_path, monkeypatch):
    def look_ups(count):
        calls.clear()
        text = "*Node, nset=p{0}\n{0}, 9, 9\n*Equation\n2\n3, 1, 1., p{0}, 1, -1.\n"
        path = written(tmp_path, PLATE + "".join(text.format(100 + i) for i in range(count)))
        assert len(read_abaqus(path).annotations.couplings) == count
        return len(calls)

    calls, rows_of = [], Body.rows_of
    monkeypatch.setattr(Body, "rows_of", lambda *given: calls.append(1) or rows_of(*given))
    assert look_ups(200) <= 10 * look_ups(20)


def test_a_stored_run_goes_on_as_it_began(tmp_path):
    """Its summary says that it passed over the deck's thickness and its coupling."""

    def run(problem, end):
        options = {"output": folder, "resume": True, "pictures": False, "quiet": True}
        return pf.solve(problem, pf.Loading([0, end], 1e-3), **options).history["force"]

    folder, held = tmp_path / "out", (*PULLED, pf.Fix("b.left"))
    text = two_parts() + "*Solid Section, elset=a.all\n5.\n*Node, nset=RP\n1, 9, 9\n"
    problem = problem_of(
        written(tmp_path, text + "*Rigid Body, ref node=RP, tie nset=b.top"), *held
    )
    with pytest.raises(pf.InputError, match="touch or overlap"):
        run(problem, 1e-3)
    passed_over = replace(problem.mesh.annotations, thickness=None, couplings=(), accepted=True)
    mesh = replace(problem.mesh, annotations=passed_over)
    (first,) = run(replace(problem, mesh=mesh, boundaries=held), 1e-3)
    summary = json.loads((folder / "summary.json").read_text())
    summary["warnings"] = ["is ignored; only the mesh is read", "to follow the file, set thickness"]
    (folder / "summary.json").write_text(json.dumps(summary))
    assert run(problem, 2e-3) == pytest.approx([first, 2 * first], rel=1e-5)


def decks_in_parallel(folder):
    folder = Path(folder)
    test_tied_parts_are_one_bar(folder, TIE)
    test_a_constraint_acts_as_the_same_condition_in_the_case(folder, "influence radius")
    for text, words in [(two_parts(), "touch or overlap"), (two_parts(4) + TIE, "hanging node")]:
        with pytest.raises(pf.InputError, match=words):
            CheckedBody(problem_of(written(folder, text), *PULLED), pf.Solver())


@pytest.mark.mpi
def test_on_two_ranks(tmp_path):
    on_ranks(2, decks_in_parallel, str(tmp_path))

"""Each artefact draws its warning, and the sound model next to it draws none."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import (
    AS_GIVEN,
    CASE,
    STEEL,
    block,
    block_data,
    on_ranks,
    pulled,
    state_with,
    stored_history,
)

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.cli.case import read_case
from phasefield_ip.diagnostics.saddle import SaddleCheck
from phasefield_ip.diagnostics.support_cracks import SupportCracks
from phasefield_ip.diagnostics.unglued import unglued_cells
from phasefield_ip.fem.nodes import Nodes
from phasefield_ip.mesh.data import MeshData
from phasefield_ip.mesh.mesh import distribute
from phasefield_ip.optimize.problem import NotConverged
from phasefield_ip.schemes.monolithic import Monolithic
from phasefield_ip.stepping.checks import CheckedBody

SCALE = STEEL["length_scale"]
STRENGTH_STRAIN = np.sqrt(3 * STEEL["toughness"] / (8 * SCALE * STEEL["young_modulus"]))
SHAPES = [(2, False), (2, True), (3, False), (3, True)]
STAGGERED = {
    "interior-point": {},
    "active-set": {"irreversibility": "active-set"},
    "augmented-lagrangian": {"irreversibility": "augmented-lagrangian"},
    "history-field": {"irreversibility": "history-field"},
    "paper": {"variant": "paper"},
}


def run(problem, path, step, **solver):
    return pf.solve(problem, pf.Loading(path, step), pf.Solver(**solver), quiet=True)


def said(result, topic):
    return [text for text in result.summary["warnings"] if topic in text]


def checked(data, boundaries=None, unit=1.0, **problem):
    """The body of a mesh, with all lengths times `unit`; by default it is held everywhere."""
    mesh = distribute(MPI.COMM_WORLD, lambda: replace(data, points=data.points * unit))
    material = pf.Material(**STEEL | {"length_scale": SCALE * unit})
    boundaries = boundaries or [pf.Fix({"x": [-1e3 * unit, 1e3 * unit]})]
    problem = pf.Problem(
        mesh=mesh, materials=[material], boundaries=boundaries, accuracy=AS_GIVEN, **problem
    )
    return CheckedBody(problem, pf.Solver())


def painted_crack(body, distance, unit=1.0):
    """A state with AT1's damage profile, at a `distance` from the crack."""
    away = distance(body.nodes.points / unit)
    return state_with(body, damage=np.maximum(1 - away[:, None] / (2 * SCALE), 0) ** 2)


def from_half_plane(y, tip):
    return lambda p: np.hypot(p[:, 1] - y, np.maximum(p[:, 0] - tip, 0))


def turned(points, angle):
    cosine, sine = np.cos(angle), np.sin(angle)
    plane = points[:, :2] @ [[cosine, sine], [-sine, cosine]]
    return np.column_stack([plane, points[:, 2:]])


@pytest.mark.parametrize(("dim", "simplex"), SHAPES)
@pytest.mark.parametrize(("unit", "angle"), [(1.0, 0.0), (1e-6, 0.6)])
def test_cells_are_measured_across_the_crack(dim, simplex, unit, angle):
    def verdicts(counts, size, y, tip):
        data = block_data(counts[:dim], size[:dim], simplex=simplex)
        found = checked(replace(data, points=turned(data.points, angle)), unit=unit)
        state = painted_crack(
            found.body, lambda p: from_half_plane(y, tip)(turned(p, -angle)), unit
        )
        return found.notices.kept, found.resolution.after_step(state)

    before, across = verdicts((20, 4, 2), (0.5, 8.0, 0.05), 4.0, 1.0)
    assert not before
    assert 4 * np.sqrt(3) / 2 <= float(across.split("up to ")[1].split()[0]) <= 4
    for y in (0.0, 2.0):
        assert verdicts((4, 32, 1), (8.0, 4.0, 10.0), y, 4.0) == ([], None)


def test_a_bar_that_breaks_in_stretched_cells_is_warned_of():
    problem = pulled(block((2, 5), (0.05, 10.0)), damage="AT1")
    assert len(said(run(problem, [0, 1.0], 0.1), "4 ℓ across it")) == 1


def objection(data, unit=1.0):
    return unglued_cells(
        Nodes(distribute(MPI.COMM_WORLD, lambda: replace(data, points=data.points * unit)))
    )


def beside(first, second, shift, *, welded=lambda points: False):
    """Two meshes in one; coincident nodes are merged only where `welded`."""
    points = np.vstack([first.points, second.points + shift[: second.points.shape[1]]])
    own = np.where(welded(points), -1, np.arange(len(points)))
    keys = np.column_stack([points.round(9), own])
    _, kept, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    cells = numbers[np.vstack([first.cells, second.cells + len(first.points)])]
    return MeshData(points[kept], first.cell_type, cells, ())


@pytest.mark.parametrize(("dim", "simplex"), SHAPES)
@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_pieces_that_touch_and_share_no_node(dim, simplex, unit):
    def cube(count, side=1.0):
        return block_data((count,) * dim, (side,) * dim, simplex=simplex)

    def refused(*pieces, **options):
        return bool(objection(beside(*pieces, **options), unit))

    assert refused(cube(4), cube(4), (1, 0, 0))
    assert refused(cube(4), cube(3, 0.7), (1, 0.11, 0.13)), "meshes that do not match"
    assert refused(cube(4), cube(3), (0.8, 0.1, 0.1)), "an overlap"
    assert refused(cube(2), cube(2, 0.1), (0.3, 0.15, 0.2)), "an inclusion laid over the matrix"
    assert refused(cube(4), cube(4), (1, 0, 0), welded=lambda p: p[:, 1] % 1 == 0), "only the ends"
    assert not refused(cube(4), cube(4), (1, 0, 0), welded=lambda p: True)
    assert not refused(cube(4), cube(4), (1, 0, 0), welded=lambda p: p[:, 1] >= 0.5), "a slit"
    assert not refused(cube(4), cube(4), (1.001, 0, 0)), "a gap"
    assert not refused(cube(4), cube(4), (1, 1, 0), welded=lambda p: True), "a hinge"


def test_a_loose_piece_is_refused_with_the_way_to_join_it():
    half = block_data((2, 2), (1.0, 1.0))
    with pytest.raises(pf.InputError, match=r"touch or overlap at \(1, 0\).*BooleanFragments"):
        checked(beside(half, half, (1, 0)))
    with pytest.raises(pf.InputError, match="is free to"):
        checked(beside(half, half, (2, 0)), [pf.Fix({"x": 0.0})])


def with_rows(rows, dim, simplex, welded=lambda points: True):
    """Two blocks of 4 rows, of which the second has its two lower rows at these heights."""
    counts, size = (1, 4, 2)[:dim], (1.0, 4.0, 2.0)[:dim]
    heights = [*rows, 3, 4]
    second = block_data((1, len(heights) - 1, 2)[:dim], size, simplex=simplex)
    second.points[:, 1] = np.interp(second.points[:, 1], np.linspace(0, 4, len(heights)), heights)
    return beside(block_data(counts, size, simplex=simplex), second, (1, 0, 0), welded=welded)


@pytest.mark.parametrize(("dim", "simplex"), SHAPES)
@pytest.mark.parametrize(("unit", "angle"), [(1.0, 0.0), (1e-6, 0.6)])
def test_a_hanging_node_is_told_from_a_slit(dim, simplex, unit, angle):
    def verdict(rows, bulge=0.0, **options):
        data = with_rows(rows, dim, simplex, **options)
        data.points[:, 0] += bulge * (data.points[:, 1] % 1 > 0.01)
        return objection(replace(data, points=turned(data.points, angle)), unit)

    assert "hanging node" in verdict([0, 1, 1.5, 2])
    assert "hanging node" in verdict([0, 0.2, 0.7, 1, 2]), "two, at the surface"
    assert "hanging node" in verdict([0, 1, 1.5, 2], bulge=0.02), "on a curve"
    assert "hanging node" in verdict([0, 2 / 3, 4 / 3, 2]), "three cells against two"
    assert not verdict([0, 1, 2])
    for lips in ([0, 1, 2], [0, 2 / 3, 4 / 3, 2], [0, 0.5, 1, 1.5, 2]):
        assert not verdict(lips, welded=lambda p: p[:, 1] > 1.99), "a slit"
    assert not verdict([0, 1, 2], welded=lambda p: abs(p[:, 1] - 2) > 0.1), "an inner seam"


def test_crossed_diagonals_and_the_place_of_a_hanging_node():
    with pytest.raises(pf.InputError, match=r"edge at \(1, 1.5\), as at a hanging node"):
        checked(with_rows([0, 1, 1.5, 2], 2, True), adaptivity=pf.Adaptivity())
    cube = block_data((1, 1, 1), (1.0, 1.0, 1.0), simplex=True)
    mirrored = replace(cube, points=cube.points * [1, -1, 1] + [0, 1, 0])
    assert "do not match" in objection(beside(cube, mirrored, (1, 0, 0), welded=lambda p: True))


@pytest.mark.parametrize(("dim", "simplex"), SHAPES)
@pytest.mark.parametrize("unit", [1.0, 1e-4])
def test_a_crack_along_a_support_is_told_from_one_across_it_or_from_a_notch(dim, simplex, unit):
    data = block_data((24, 12, 1)[:dim], (6.0, 3.0, 0.25)[:dim], simplex=simplex)
    ligament, along = {"x": [2 * unit, 6 * unit], "y": 0.0}, from_half_plane(0.0, 4.0)

    def verdict(support, distance, data=data, **problem):
        faces = [pf.Fix(["back", "front"], ["z"])] if dim == 3 else []
        body = checked(data, [support, pf.Fix("top"), *faces], unit, **problem).body
        state = painted_crack(body, distance, unit)
        return SupportCracks(body).after_step(state)

    assert "'bottom'" in verdict(pf.Fix("bottom"), along)
    assert "breakable = false" in verdict(pf.Fix("bottom", ["y"]), along)
    assert verdict(pf.Displacement("bottom", y=-1.0), along)
    assert verdict(pf.Fix(ligament), along), "a clamp is no plane of symmetry"
    assert not verdict(pf.Fix("bottom"), lambda p: np.abs(p[:, 0] - 3))
    assert not verdict(pf.Fix("bottom"), from_half_plane(1.5, 6.0))
    assert not verdict(pf.Fix(ligament, ["y"]), along), "a half model with a slit"
    given = [pf.Crack(on={"x": [0.0, unit], "y": 0.0})]
    assert not verdict(pf.Fix("bottom", ["y"]), along, cracks=given)
    points = data.points.copy()
    root = 2 * np.sqrt(np.maximum(1 - (points[:, 1] / 2) ** 2, 0))
    points[:, 0] += root * (1 - points[:, 0] / 6)
    notched = replace(data, points=points)
    assert not verdict(pf.Fix("bottom", ["y"]), along, notched), "a half model with a hole"


def tapered_bar(*more):
    """Narrowest at its lower end, on a roller."""
    data = block_data((1, 60), (0.1, 6.0))
    data.points[:, 0] *= 1 + 0.002 * data.points[:, 1]
    mesh = distribute(MPI.COMM_WORLD, lambda: data)
    bar = pulled(mesh, STEEL | {"poisson_ratio": 0.0}, damage="AT1")
    supports = [pf.Fix("bottom", ["y"]), pf.Fix("left", ["x"]), pf.Displacement("top", y=1.0)]
    return replace(bar, boundaries=[*supports, *more])


def test_an_unbreakable_edge_makes_the_crack_pay_its_whole_toughness():
    free, held = (
        run(tapered_bar(*more), [0, 0.04], 0.004)
        for more in ([], [pf.Unbreakable(["bottom", "top"])])
    )
    assert len(said(free, "runs along the support 'bottom'")) == 1
    assert not held.summary["warnings"]
    whole, broken_cell = 0.1 * STEEL["toughness"], 3 * 0.1 / (8 * SCALE)
    assert free.history["fracture_energy"][-1] == pytest.approx(whole * (0.5 + broken_cell), 0.05)
    assert held.history["fracture_energy"][-1] == pytest.approx(whole * (1 + broken_cell), 0.05)


@pytest.mark.parametrize(
    "solver", [{"variant": "paper"}, *({"scheme": "staggered"} | s for s in STAGGERED.values())]
)
def test_every_scheme_keeps_damage_off_an_unbreakable_edge(solver):
    problem = pulled(block((3, 6), (1.0, 2.0), jitter=0.2))
    problem = replace(problem, boundaries=[*problem.boundaries, pf.Unbreakable("bottom")])
    (step,) = pf.steps(problem, pf.Loading([0, 0.002], 0.002), pf.Solver(**solver))
    on_edge = step.damage.function_space.tabulate_dof_coordinates()[:, 1] < 1e-9
    assert not step.damage.x.array[on_edge].any()
    assert step.damage.x.array[~on_edge].min() > 1e-3


def test_breakable_is_read_stored_and_resumed(case, capsys):
    alone = '[[boundary]]\non = "top"\nbreakable = false\n\n[loading]'
    text = CASE.replace('"y"]\n', '"y"]\nbreakable = false\n').replace("[loading]", alone)
    case.write_text(text + "\n[output]\npictures = false\n")
    folder = case.parent / "out"
    assert main(["run", str(case), "-o", str(folder), "--set=loading.path=[0, 0.004]"]) == 0
    stored = read_case(folder / "case.toml").problem.boundaries
    assert [b.on for b in stored if isinstance(b, pf.Unbreakable)] == ["bottom", "top"]
    resume = ["-o", str(folder), "--resume", "--set=loading.path=[0, 0.006]"]
    assert main(["run", str(case), *resume, "--set=boundary.0.breakable=true"]) == 2
    assert "the job has changed" in capsys.readouterr().err
    assert main(["run", str(folder / "case.toml"), *resume]) == 0
    assert len(stored_history(folder)["step"]) == 3
    case.write_text(text.replace("false", '"no"'))
    with pytest.raises(pf.InputError, match="breakable must be true or false"):
        read_case(case)


def notched_plate(material, simplex, **model):
    """A quarter of a plate with two deep edge cracks, in plane strain."""
    return pf.Problem(
        mesh=block((10, 12), (5.0, 8.0), simplex=simplex, jitter=0.2),
        materials=[pf.Material(**material, breakable=False)],
        boundaries=[
            pf.Fix("left", ["x"]),
            pf.Fix({"x": [0.0, 1.0], "y": 0.0}, ["y"]),
            pf.Displacement("top", y=1.0),
        ],
        model=pf.Model(**model),
        accuracy=AS_GIVEN,
    )


@pytest.mark.parametrize(
    ("material", "cause"),
    [
        ({"poisson_ratio": 0.3, "yield_stress": 300.0}, "in plastic flow"),
        ({"poisson_ratio": 0.4999}, "Poisson's ratio"),
    ],
)
def test_locking_is_warned_of_and_the_remedy_lowers_the_force(material, cause):
    material = material | {"young_modulus": 210e3}

    def solved(simplex, **model):
        return run(notched_plate(material, simplex, **model), [0, 0.08], 0.01)

    cured = solved(False, volumetric_integration="reduced")
    assert not cured.summary["warnings"]
    for simplex in (False, True):
        locked = solved(simplex)
        if simplex and "yield_stress" in material:
            # Their dilatation is averaged, so they need no remedy.
            assert not locked.summary["warnings"]
            assert locked.peak_force < 1.04 * cured.peak_force
            continue
        (text,) = said(locked, "the cells lock")
        assert cause in text and "as_given" in text
        assert locked.history["force"][-1] > 1.1 * cured.history["force"][-1]


def test_uniform_plastic_flow_in_triangles_does_not_lock():
    material = {"young_modulus": 210e3, "poisson_ratio": 0.3, "yield_stress": 300.0}
    plate = notched_plate(material, True)
    left, _, top = plate.boundaries
    result = run(replace(plate, boundaries=[left, pf.Fix("bottom", ["y"]), top]), [0, 0.08], 0.02)
    assert result.history["max_plastic_strain"][-1] > 5e-3
    assert not result.summary["warnings"]


def uniform_bar(length):
    bar = pulled(block((1, 50), (0.05, length)), STEEL | {"poisson_ratio": 0.0}, damage="AT1")
    return replace(bar, boundaries=[pf.Fix(["left", "right"], ["x"]), *bar.boundaries])


@pytest.mark.parametrize("scheme", STAGGERED)
def test_a_staggered_run_says_once_that_it_rests_on_a_saddle(scheme):
    def solved(length):
        limit = length * STRENGTH_STRAIN
        path, steps = [0, 0.99 * limit, 1.03 * limit], [0.99 * limit, 0.02 * limit]
        return run(uniform_bar(length), path, steps, scheme="staggered", **STAGGERED[scheme])

    (text,) = said(solved(10.0), "saddle")
    assert text.startswith("step 2 ") and "monolithic" in text
    # In a bar no longer than ℓ, uniform damage is stable.
    short = solved(SCALE)
    assert short.history["max_damage"][-1] > 0.01
    assert not short.summary["warnings"]


@pytest.mark.parametrize("scheme", STAGGERED)
def test_the_saddle_check_changes_no_force_and_no_count(scheme, monkeypatch):
    def solved():
        problem = pulled(block((3, 6), (1.0, 2.0), jitter=0.2))
        return run(problem, [0, 0.008], 0.002, scheme="staggered", **STAGGERED[scheme]).history

    with_check = solved()
    monkeypatch.setattr(SaddleCheck, "after_solving", lambda *_: None)
    without = solved()
    for column in ("force", "iterations", "factorizations"):
        assert with_check[column].tolist() == without[column].tolist()


def test_halvings_are_announced_at_once_and_do_not_flood_the_summary(monkeypatch):
    solve, heard_before_solving = Monolithic.solve_from, []

    def only_short_steps(self, step, guess):
        heard_before_solving.append(sum("halving it" in str(w.message) for w in caught))
        if step.load - step.start.load > 0.6e-4:
            raise NotConverged("the residual is 1")
        return solve(self, step, guess)

    monkeypatch.setattr(Monolithic, "solve_from", only_short_steps)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run(pulled(block((2, 2), (0.4, 0.4))), [0, 1e-3], 1e-4)
    assert heard_before_solving[:5] == [0, 1, 1, 1, 2]
    assert heard_before_solving[-1] == 10
    *listed, rest = result.summary["warnings"]
    assert len(listed) == 5 and "substeps" in rest


def warnings_in_parallel():
    for dim, simplex in [(2, True), (3, False)]:
        test_cells_are_measured_across_the_crack(dim, simplex, 1e-6, 0.6)
        test_pieces_that_touch_and_share_no_node(dim, simplex, 1e-6)
        test_a_hanging_node_is_told_from_a_slit(dim, simplex, 1e-6, 0.6)
        test_a_crack_along_a_support_is_told_from_one_across_it_or_from_a_notch(dim, simplex, 1.0)
    test_an_unbreakable_edge_makes_the_crack_pay_its_whole_toughness()
    test_locking_is_warned_of_and_the_remedy_lowers_the_force({"poisson_ratio": 0.4999}, "Poisson")
    test_a_staggered_run_says_once_that_it_rests_on_a_saddle("interior-point")


@pytest.mark.mpi
@pytest.mark.long
def test_the_warnings_are_the_same_on_three_ranks():
    on_ranks(3, warnings_in_parallel)

"""Loads, Dirichlet conditions, regions and initial cracks on a mesh that is refined."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from adaptive import BRITTLE, FINE, adaptive, broken_cell_sizes, node_points, square
from dolfinx import fem
from support import bar, block, block_data, pulled

import phasefield_ip as pf
from phasefield_ip.mesh.data import Group
from phasefield_ip.mesh.mesh import distribute
from phasefield_ip.stepping.stepper import Stepper

pytestmark = pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")


def one_step(problem, load=1e-5):
    (step,) = pf.steps(problem, pf.Loading([0, load], load))
    return step


def first_damage(problem):
    """The coordinates of the broken nodes before any load, and the sizes of their cells."""
    from phasefield_ip.stepping.step import snapshot

    with closing(Stepper(problem, pf.Solver())) as stepper:
        damage = snapshot(stepper.body, stepper.state, {"step": 0, "load": 0, "force": 0}).damage
    return node_points(damage)[damage.x.array == 1], broken_cell_sizes(damage)


@pytest.mark.parametrize(
    ("load", "total", "error"),
    [
        (pf.Traction("top", y=2.0), 2.0, 1e-4),
        (pf.Pressure("top", 3.0), -3.0, 1e-4),
        (pf.BodyForce(y=2.0), 2.0, 1e-4),
        (pf.BodyForce("upper", y=2.0), 1.0, 1e-4),
        (pf.Traction({"y": 1, "x": [0.3, 0.45]}, y=1.0), 0.15, 2 * FINE),
        (pf.BodyForce({"y": [0.8, 0.9]}, y=1.0), 0.1, FINE),
    ],
)
def test_the_total_force_is_kept(load, total, error):
    step = one_step(adaptive(pulled(square(), BRITTLE), boundaries=[pf.Fix("bottom"), load]), 1.0)
    assert step.row["nodes"] > 50
    assert -step.row["reaction_bottom_y"] == pytest.approx(total, abs=error)


def test_dirichlet_conditions_by_coordinates_hold_on_the_new_nodes():
    boundaries = [
        pf.Fix({"y": 0, "x": [0.3, 0.45]}),
        pf.Fix({"x": 1, "y": 0}, ["y"]),
        pf.Displacement({"y": 1}, y=1.0),
    ]
    step = one_step(adaptive(pulled(square(), BRITTLE), boundaries=boundaries))
    (x, y), u = node_points(step.displacement).T, step.displacement.x.array.reshape(-1, 2)
    fixed = (u == 0).all(axis=1)
    assert (fixed == ((y == 0) & (x >= 0.3) & (x <= 0.45))).all()
    assert np.ptp(x[fixed]) > 0.15 - 2 * FINE
    assert (u[y == 1, 1] == 1e-5).all()
    assert u[(x == 1) & (y == 0), 1] == 0


@pytest.mark.parametrize(
    ("region", "share", "error"),
    [("lower", 0.5, 1e-4), ({"y": [0.3, 0.7]}, 0.4, 0.03), ({"y": [0.3, 0.34]}, 0.04, 0.03)],
)
def test_a_soft_layer_has_its_true_thickness(region, share, error):
    stiff = BRITTLE | {"poisson_ratio": 0.0}
    soft = stiff | {"young_modulus": 21e3, "region": region}
    step = one_step(adaptive(bar(square(), stiff, soft)))
    assert step.force == pytest.approx(1e-5 * 210e3 / (1 + 9 * share), rel=error)


def test_unbreakable_holds_on_the_new_nodes():
    problem = pulled(square(), BRITTLE)
    guards = [pf.Unbreakable("bottom"), pf.Unbreakable({"y": [0.9, 1]})]
    step = one_step(adaptive(problem, boundaries=[*problem.boundaries, *guards]), 2e-3)
    y, damage = node_points(step.damage)[:, 1], step.damage.x.array
    assert (y == 0).sum() > 5
    assert ((damage == 0) == ((y == 0) | (y >= 0.9))).all()


def with_inner_group(dim):
    data = block_data((4,) * dim, np.ones(dim), simplex=True)
    corners = data.points[data.cells]
    within = (corners[..., 1] == 0.5) & (corners[..., 0] <= 0.25)
    whole = within.sum(axis=1) == dim
    facets = np.unique(np.sort(data.cells[whole][within[whole]].reshape(-1, dim)), axis=0)
    data = replace(data, groups=(*data.groups, Group("flaw", 20, dim - 1, facets)))
    return distribute(square().domain.comm, lambda: data)


@pytest.mark.parametrize(
    ("dim", "crack", "span"),
    [
        (2, pf.Crack([[0, 0.5], [0.4, 0.5]]), (0, 0.4)),
        (2, pf.Crack([[0.3, 0.51], [0.42, 0.51]]), (0.3, 0.42)),
        (2, pf.Crack(on="flaw"), (0, 0.25)),
        (2, pf.Crack(on={"y": 0.5, "x": [0, 0.4]}), (0, 0.4)),
        (2, pf.Crack(on={"y": 0.5, "x": [0.3, 0.42]}), (0.3, 0.42)),
        (
            3,
            pf.Crack([[x, 0.51, z] for x, z in [(0, 0), (0.2, 0), (0.2, 0.2), (0, 0.2)]]),
            (0, 0.2),
        ),
        (3, pf.Crack(on="flaw"), (0, 0.25)),
        (3, pf.Crack(on={"y": 0.5, "x": [0, 0.2], "z": [0, 0.2]}), (0, 0.2)),
    ],
)
def test_an_initial_crack_lies_on_fine_cells_and_has_its_true_length(dim, crack, span):
    size = {2: FINE, 3: 1 / 16}[dim]
    points, sizes = first_damage(
        adaptive(pulled(with_inner_group(dim), BRITTLE), size, cracks=[crack])
    )
    assert sizes.max() <= 1.001 * size
    assert (points[:, 0].min(), points[:, 0].max()) == pytest.approx(span, abs=1.001 * size)
    assert np.abs(points[:, 1] - 0.5).max() <= 1.5 * size


@pytest.mark.parametrize("dim", [2, 3])
def test_quadrilaterals_and_hexahedra_are_cut_with_a_notice(dim):
    problem = pulled(block((2,) * dim, np.ones(dim)), BRITTLE)
    problem = adaptive(problem, 0.2, boundaries=[pf.Fix("bottom"), pf.Traction("top", y=1.0)])
    with pytest.warns(pf.Notice, match={2: "triangles", 3: "tetrahedra"}[dim]):
        step = one_step(problem, 1.0)
    assert step.damage.function_space.dofmap.list.shape[1] == dim + 1
    assert step.row["reaction_bottom_y"] == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize("case", ["zero load", "translation", "uniform stress"])
def test_nothing_is_refined_without_need(case):
    problem = pulled(square(jitter=0.2), BRITTLE)
    if case == "translation":
        problem = replace(problem, boundaries=[pf.Displacement("top", x=1.0, y=0.5)])
    elif case == "uniform stress":
        problem = bar(problem.mesh, BRITTLE)
    path = [0, 0, 0, 0] if case == "zero load" else [0, 0, 1e-3, 2e-3]
    assert [step.row["nodes"] for step in pf.steps(adaptive(problem), pf.Loading(path, 1))] == [
        25
    ] * 3


def test_a_degradation_that_holds_a_function_is_refused():
    field = fem.Function(fem.functionspace((mesh := square()).domain, ("Lagrange", 1)))
    with pytest.raises(pf.InputError, match="holds a function on the mesh"):
        pulled(mesh, degradation=lambda alpha: (1 - alpha) ** 2 * (1 + field * alpha))

"""Quadratic displacements by edge modes, on meshes whose orders the tests choose."""

import numpy as np
import pytest
from features import Foundation
from mpi4py import MPI
from quadratic import ELASTIC, problem_on, quadratic_block, solutions
from support import on_ranks
from test_pairs import check_taylor

import phasefield_ip as pf
from phasefield_ip.body.body import Body
from phasefield_ip.fem.edge_modes import EDGE_MODES
from phasefield_ip.fem.transfer import NestedTransfer
from phasefield_ip.measures.columns import measure_state
from phasefield_ip.measures.split_nodes import split_nodes
from phasefield_ip.measures.stress import nodal_stress
from phasefield_ip.stepping.adaptivity.request import Request, refine
from phasefield_ip.stepping.step import snapshot

E, NU = ELASTIC["young_modulus"], ELASTIC["poisson_ratio"]
RUBBER = ELASTIC | {"poisson_ratio": 0.4999}
METAL = ELASTIC | {"yield_stress": 300.0, "hardening_modulus": 2e4}
SIDES = ["left", "right", "bottom", "top", "back", "front"]
TIGHT = {"tolerance": 1e-10}


def row_of(solution):
    return measure_state(solution.step.body, solution.as_state())


def stress_of(solution):
    """The points, and the stress at them."""
    body = solution.step.body
    return body.nodes.points[split_nodes(body).node], nodal_stress(body, solution.as_state())


def bent(points, curvature=1e-4):
    """Pure bending about y = 0.5, in which σ_xx = E κ (y − 0.5) is the only stress."""
    x, y, z = np.pad(points, [(0, 0), (0, 3 - points.shape[1])]).T - [[0], [0.5], [0]]
    field = [x * y, -(x**2 + NU * (y**2 - z**2)) / 2, -NU * y * z]
    return curvature * np.column_stack(field[: points.shape[1]])


BENT = {
    "x": "1e-4 * x * (y - 0.5)",
    "y": "-1e-4 * (x**2 + 0.3 * ((y - 0.5)**2 - z**2)) / 2",
    "z": "-0.3e-4 * (y - 0.5) * z",
}


def bending_is_exact(dim):
    mesh = quadratic_block((3, 1, 1)[:dim], (6.0, 1.0, 1.0)[:dim])
    values = BENT if dim == 3 else {"x": BENT["x"], "y": BENT["y"].replace(" - z**2", "")}
    spot = np.array([2.7, 0.2, 0.6][:dim])
    gauges = [pf.Gauge("spot", spot), pf.Gauge("face", "top")]
    supports = [pf.Displacement(["left", "right"], **values)]
    (solution,) = solutions(problem_on(mesh, supports, plane="stress", gauges=gauges), **TIGHT)
    row, (points, stress) = row_of(solution), stress_of(solution)
    assert stress[:, 0] == pytest.approx(1e-4 * E * (points[:, 1] - 0.5), abs=1e-6)
    assert stress[:, 1:] == pytest.approx(0, abs=1e-6)
    assert [row[f"gauge_spot_{a}"] for a in values] == pytest.approx(bent(spot[None])[0])
    assert row["gauge_face_y"] == pytest.approx(-1e-4 * (12 + NU * (1 / 4 - (dim - 2) / 3)) / 2)
    energy = E * 1e-8 * 6 / 24
    assert row["elastic_energy"] == pytest.approx(energy)
    assert solution.work == pytest.approx(energy)
    step = snapshot(solution.step.body, solution.as_state(), row | {"step": 1, "load": 1.0})
    whole = step.quadratic_displacement
    points = whole.function_space.tabulate_dof_coordinates()[:, :dim]
    assert whole.x.array == pytest.approx(bent(points).ravel(), abs=1e-11)
    assert step.displacement.ufl_element().degree == 1


@pytest.mark.parametrize("dim", [2, 3])
def test_a_beam_one_cell_thick_has_the_exact_bending_and_reads_it(dim):
    bending_is_exact(dim)


@pytest.mark.parametrize(
    ("plane", "material"),
    [
        *(
            (plane, each)
            for plane in ("strain", "axisymmetric")
            for each in (ELASTIC, RUBBER, METAL)
        ),
        ("stress", METAL),
        ("3D", ELASTIC),
        pytest.param("3D", METAL, marks=pytest.mark.long),
    ],
)
def test_mixed_orders_pass_the_patch_test(plane, material):
    dim, stresses = 2 + (plane == "3D"), []
    values = dict(zip("xyz"[:dim], ("-1e-3 * x", "4e-3 * y", "5e-4 * z"), strict=False))
    for share in (0.0, 0.5):
        mesh = quadratic_block((4, 3, 2)[:dim], (2.0, 1.0, 1.0)[:dim], share, jitter=0.2)
        problem = problem_on(mesh, [pf.Displacement(SIDES[: 2 * dim], **values)], material, plane)
        (solution,) = solutions(problem, **TIGHT)
        stresses.append(stress_of(solution)[1])
    assert len(solution.point[EDGE_MODES]) and np.abs(solution.point[EDGE_MODES]).max() < 1e-9
    uniform = np.broadcast_to(stresses[0][0], stresses[1].shape)
    assert stresses[1] == pytest.approx(uniform, abs=1e-5 * np.abs(uniform).max())
    assert material is not METAL or solution.point["plastic_strain"].min() > 0


LOADED = {
    "traction": [pf.Fix("left"), pf.Traction("top", y="-0.1 * x")],
    "two areas": [pf.Fix("left"), pf.Pressure("top", 0.2), pf.Traction("bottom", y=-0.1)],
    "weight": [pf.Fix("left"), pf.BodyForce(y=-0.3)],
    "grip": [pf.Fix("left"), pf.Rigid("right", force={"y": 1.0})],
    "sloped roller": [pf.Fix("left"), pf.Roller("right", [1, 1]), pf.Pressure("top", 0.2)],
    "curved support": [pf.Fix("left"), pf.Displacement("top", y="1e-4 * x**3")],
}


def loaded(name, comm=MPI.COMM_WORLD, share=0.7):
    mesh = quadratic_block((4, 2), (4.0, 1.0), share, jitter=0.2, comm=comm)
    return problem_on(mesh, LOADED[name], gauges=[pf.Gauge("spot", [1.3, 0.4], minus="top")])


@pytest.mark.parametrize("share", [0.7, 1.0])
@pytest.mark.parametrize("name", LOADED)
def test_the_load_cell_and_the_work_balance_the_energy(name, share):
    """By Clapeyron's theorem, all three are half the force times its travel."""
    last = solutions(loaded(name, share=share), (0.5, 1.0), **TIGHT)[-1]
    row = row_of(last)
    assert row["force"] * row["displacement"] / 2 == pytest.approx(row["elastic_energy"], rel=1e-7)
    assert last.work == pytest.approx(row["elastic_energy"], rel=1e-7)


def test_a_curved_support_that_is_no_multiple_of_the_load_does_its_work():
    supports = [pf.Fix("left"), pf.Displacement("top", y="1e-4 * x**3 * sin(load)")]
    problem = problem_on(quadratic_block((2, 1), (4.0, 1.0)), supports)
    last = solutions(problem, (0.5, 1.0), **TIGHT)[-1]
    row = row_of(last)
    assert last.work == pytest.approx(row["elastic_energy"], rel=1e-7)
    assert row["force"] * row["displacement"] / 2 == pytest.approx(last.work, rel=1e-7)


def test_a_grip_stays_straight_and_a_roller_flat_but_free_along_its_plane():
    supports = [pf.Roller("left"), pf.Rigid("right", displacement={"x": 1e-3, "y": 1e-3})]
    problem = problem_on(quadratic_block((2, 2), (1.0, 1.0)), [*supports, pf.BodyForce(y=50.0)])
    (solution,) = solutions(problem)
    nodes, modes = solution.step.body.nodes, solution.point[EDGE_MODES]
    left, right = ((nodes.points[nodes.edges.ends, 0] == x).all(axis=1) for x in (0, 1))
    assert not modes[right].any() and not modes[left, 0].any() and modes[left, 1].all()


def test_an_edge_between_two_supports_is_free():
    """A layer of one cell between two plates is sheared by its weight: u = b y (1 − y) / 2G."""
    supports = [pf.Fix(["bottom", "top"]), pf.Fix(["left", "right"], ["y"]), pf.BodyForce(x=1.0)]
    mesh, gauge = quadratic_block((3, 1), (3.0, 1.0)), pf.Gauge("middle", [1.4, 0.5])
    (solution,) = solutions(problem_on(mesh, supports, gauges=[gauge]), **TIGHT)
    assert row_of(solution)["gauge_middle_x"] == pytest.approx((1 + NU) / E / 4)


@pytest.mark.parametrize(("name", "material"), [("sloped roller", ELASTIC), ("grip", METAL)])
def test_the_derivatives_pass_a_taylor_test(name, material):
    mesh = quadratic_block((4, 2), (4.0, 1.0), 0.7, jitter=0.2)
    terms = [Foundation("bottom", stiffness=2e4)]
    problem = problem_on(mesh, LOADED[name], material | {"toughness": 20.0}, terms=terms)
    check_taylor(solutions(problem, (20.0,))[0], controlled=False)


class Viscosity(pf.Term):
    constants = {"viscosity": None}

    def energy(self, at):
        rate = at.strain_rate
        return self.viscosity / 2 * at.time_step * sum(rate[i, j] ** 2 for i, j in np.ndindex(3, 3))


def test_a_rate_term_makes_a_bent_beam_creep_as_a_whole():
    """With ν = 0 each step of a Kelvin solid leaves τ / (τ + Δt) of the elastic way to go."""
    mesh, material = quadratic_block((3, 1), (6.0, 1.0)), ELASTIC | {"poisson_ratio": 0.0}
    supports = [pf.Fix("left"), pf.Traction("right", x="(y - 0.5) * load**0")]
    keys = {"terms": [Viscosity(viscosity=E)], "gauges": [pf.Gauge("spot", [5.0, 0.3])]}
    found = solutions(problem_on(mesh, supports, material, **keys), (1.0, 2.0), **TIGHT)
    readings = [row_of(each)["gauge_spot_y"] for each in found]
    assert readings == pytest.approx(-(5**2) / 2 / E * np.array([1 / 2, 3 / 4]))


def transfer_is_exact():
    last = solutions(loaded("traction"), (0.5, 1.0))[-1]
    coarse, state = last.step.body, last.as_state()
    sizes = np.where(coarse.nodes.cell_centres[:, 1] > 0.5, 0.2, np.inf)
    mesh, ancestry = refine(coarse.nodes, Request(sizes, quadratic=coarse.nodes.edges.enriched))
    fine = Body(coarse.formulation, mesh)
    history = fine.formulation.history_variables
    moved = NestedTransfer(coarse.nodes, fine.nodes, ancestry, history, "displacement").state(state)
    before, after = measure_state(coarse, state), measure_state(fine, moved)
    assert fine.nodes.index_map.size_global > 3 * coarse.nodes.index_map.size_global
    for column in ("elastic_energy", "displacement", "gauge_spot_x", "gauge_spot_y"):
        assert after[column] == pytest.approx(before[column], rel=1e-10), column


def test_a_refinement_keeps_the_field():
    transfer_is_exact()


def ranks_agree():
    bending_is_exact(2)
    transfer_is_exact()
    for name in LOADED:
        shared, alone = (
            row_of(solutions(loaded(name, comm), **TIGHT)[0])
            for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
        )
        for column in ("force", "displacement", "elastic_energy", "gauge_spot_y"):
            assert shared[column] == pytest.approx(alone[column], rel=1e-7), (name, column)


@pytest.mark.mpi
def test_two_ranks_agree_with_one():
    on_ranks(2, ranks_agree)

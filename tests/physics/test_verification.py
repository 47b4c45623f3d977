"""Known solutions, convergence rates and the energy balance."""

import numpy as np
import pytest
from support import AS_GIVEN, STEEL, block, body_of, history, on_ranks, pulled, unloaded

import phasefield_ip as pf
from phasefield_ip.optimize.interior_point import minimize
from phasefield_ip.optimize.linear.direct import DirectSolver
from phasefield_ip.optimize.linear.system import LinearWork
from phasefield_ip.optimize.problem import BoundedProblem


def rates(errors):
    return -np.diff(np.log2(np.abs(errors)))


@pytest.mark.parametrize("damage", ["AT1", "AT2"])
def test_crack_profile_and_surface_energy_converge_at_second_order(damage):
    length, half = STEEL["length_scale"], 4.0
    profile_errors, energy_errors = [], []
    for cells in (48, 96, 192):
        problem = pf.Problem(
            mesh=block((1, cells), (1.0, 2 * half)),
            materials=[pf.Material(**STEEL)],
            boundaries=[pf.Fix("bottom")],
            cracks=[pf.Crack([(0, half), (1, half)])],
            model=pf.Model(damage=damage),
            accuracy=AS_GIVEN,
        )
        (step,) = pf.steps(problem, pf.Loading([0, 0], 1), pf.Solver(tolerance=1e-10))
        # The cells along the crack are broken right through, on one side of it.
        broken = step.damage.x.array == 1
        assert broken.sum() == 4
        y = step.damage.function_space.tabulate_dof_coordinates()[:, 1]
        width = np.ptp(y[broken])
        distance = np.maximum(abs(y - y[broken].mean()) - width / 2, 0) / length
        exact = np.exp(-distance) if damage == "AT2" else np.maximum(1 - distance / 2, 0) ** 2
        profile_errors.append(abs(step.damage.x.array - exact)[distance < 3].max())
        plateau = width / length / (2 if damage == "AT2" else 8 / 3)
        energy_errors.append(step.row["fracture_energy"] / STEEL["toughness"] - 1 - plateau)
    assert rates(energy_errors) == pytest.approx(2, abs=0.1)
    if damage == "AT2":
        assert rates(profile_errors) == pytest.approx(2, abs=0.1)
    else:
        assert max(profile_errors) < 1e-8


@pytest.mark.parametrize("simplex", [False, True])
def test_elastic_solution_converges_at_second_order(simplex):
    """u = ∇(eˣ cos y) balances without loads, and stores 2G ∫ e²ˣ."""
    nodal_errors, energy_errors = [], []
    for cells in (8, 16, 32):
        body = body_of(pulled(block((cells, cells), (1.0, 1.0), simplex=simplex), split="none"))
        x, y = body.nodes.points.T
        exact = np.exp(x)[:, None] * np.column_stack([np.cos(y), -np.sin(y)])
        inner = (abs(body.nodes.points - 0.5).max(axis=1) < 0.499)[:, None]
        step, whole = unloaded(body)
        elastic = step.objective(whole.point, ["displacement"])
        bounds = (np.where(inner, far, exact).ravel() for far in (-np.inf, np.inf))
        ones = np.ones(exact.size)
        problem = BoundedProblem(elastic, *bounds, ones, 1e5 * ones)
        found = minimize(
            problem, 0 * ones, DirectSolver(LinearWork()), tolerance=1e-11, max_iterations=5
        )
        nodal_errors.append(
            np.sqrt(np.mean(body.scales.volume * cells**2 * (found.x.reshape(-1, 2) - exact) ** 2))
        )
        energy_errors.append(elastic.value(found.x) - 210e3 / 2.6 * (np.e**2 - 1))
    assert rates(energy_errors) == pytest.approx(2, abs=0.1)
    assert rates(nodal_errors).min() > 1.85


def test_work_is_stored_or_dissipated_while_a_crack_grows_stably():
    """Half of a double cantilever beam, bonded along its bottom from x = 1."""
    problem = pf.Problem(
        mesh=block((80, 8), (4.0, 0.4)),
        materials=[pf.Material(**STEEL | {"length_scale": 0.15})],
        boundaries=[
            pf.Fix({"y": 0, "x": [1, 4]}, ["y"]),
            pf.Fix("right", ["x"]),
            pf.Displacement("left", y=1.0),
        ],
        model=pf.Model(split="none"),
        accuracy=AS_GIVEN,
    )
    rows = history(problem, [0, 0.05], 5e-4)
    assert rows["force"][-1] < 0.8 * rows["force"].max()
    assert rows["fracture_energy"][-1] > rows["elastic_energy"][-1]
    # The crack is born with a small jump, which loses energy; from then on it is stable.
    stable = slice(np.diff(rows["force"]).argmin() + 1, None)
    stored = (rows["elastic_energy"] + rows["fracture_energy"])[stable]
    assert len(stored) > 20
    assert np.diff(rows["external_work"][stable]) == pytest.approx(np.diff(stored), rel=2e-3)


@pytest.mark.parametrize("cells", [100, 150, 200, 300, 400])
def test_uniform_bar_localises_and_dissipates_its_toughness(cells):
    length, scale = 10.0, STEEL["length_scale"]
    problem = pf.Problem(
        mesh=block((1, cells), (0.05, length)),
        materials=[pf.Material(**STEEL | {"poisson_ratio": 0.0})],
        boundaries=[
            pf.Fix(["left", "right"], ["x"]),
            pf.Fix("bottom"),
            pf.Displacement("top", y=1),
        ],
        model=pf.Model(damage="AT1", thickness=20),
        accuracy=AS_GIVEN,
    )
    limit = length * np.sqrt(3 * STEEL["toughness"] / (8 * scale * STEEL["young_modulus"]))
    *_, before, after = pf.steps(problem, pf.Loading([0, 1.02 * limit], 0.17 * limit))
    assert before.row["max_damage"] == 0
    assert after.row["negative_modes"] == 0
    assert after.force < 0.01 * before.force
    # A free end holds half a crack, and either way one cell is broken right through.
    y = after.damage.function_space.tabulate_dof_coordinates()[:, 1]
    at_ends = after.damage.x.array[abs(y - length / 2) > 0.499 * length] > 0.9
    share = 0.5 if problem.mesh.domain.comm.allreduce(int(at_ends.any())) else 1
    expected = STEEL["toughness"] * (share + 3 * length / cells / (8 * scale))
    assert after.row["fracture_energy"] == pytest.approx(expected, rel=0.01)


@pytest.mark.mpi
def test_uniform_bar_localises_on_two_ranks():
    on_ranks(2, test_uniform_bar_localises_and_dissipates_its_toughness, 200)

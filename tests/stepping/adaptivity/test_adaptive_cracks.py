"""Cracks start and grow as they do on the uniformly fine mesh."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import ufl
from adaptive import BRITTLE, FINE, adaptive, broken_cell_sizes, node_points, notched, square
from scipy.spatial import KDTree
from support import bar, block, block_data, history, pulled

import phasefield_ip as pf
from phasefield_ip.mesh.mesh import distribute
from phasefield_ip.optimize.problem import NotConverged
from phasefield_ip.schemes.monolithic import Monolithic

pytestmark = pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")

MODELS = {"AT1": {}, "AT2": {}, "PF-CZM": {"tensile_strength": 1200.0}}


def strip(fine):
    return block((4, 32) if fine else (1, 8), (0.125, 1.0), simplex=True)


def both(build, path, step):
    """The steps of the adaptive run, and of that on the uniformly fine mesh."""
    loading = pf.Loading(path, step)
    return list(pf.steps(adaptive(build(False)), loading)), list(pf.steps(build(True), loading))


def forces(steps):
    return np.array([step.force for step in steps])


def assert_same_failure(found, wanted):
    assert forces(found).max() == pytest.approx(forces(wanted).max(), rel=0.02)
    drops = [np.diff(forces(steps)).argmin() for steps in (found, wanted)]
    assert abs(drops[0] - drops[1]) <= 1
    assert broken_cell_sizes(found[-1].damage, 0.7).max() <= 1.001 * FINE


def crack_height(step):
    return node_points(step.damage)[step.damage.x.array.argmax(), 1]


@pytest.mark.parametrize("damage", MODELS)
def test_a_uniform_bar(damage):
    found, wanted = both(
        lambda fine: bar(strip(fine), BRITTLE | MODELS[damage], damage=damage), [0, 0.014], 7e-4
    )
    assert found[0].row["nodes"] == 18
    assert_same_failure(found, wanted)


@pytest.mark.parametrize("damage", MODELS)
def test_an_interface_between_length_scales(damage):
    def build(fine):
        material = BRITTLE | MODELS[damage]
        lower = material | {"region": "lower", "length_scale": 0.1, "young_modulus": 100e3}
        return bar(strip(fine), material, lower, damage=damage)

    found, wanted = both(build, [0, 0.016], 8e-4)
    assert_same_failure(found, wanted)
    assert crack_height(found[-1]) == pytest.approx(crack_height(wanted[-1]), abs=0.2)


@pytest.mark.parametrize("damage", MODELS)
def test_a_second_crack_starts_later_in_another_place(damage):
    """Two bars are fixed at the middle, and one is pulled half as far as the other."""

    def build(fine):
        problem = bar(strip(fine), BRITTLE | MODELS[damage], damage=damage)
        ends = [pf.Displacement("top", y=1.0), pf.Displacement("bottom", y=-0.5)]
        middle = [pf.Fix({"y": 0.5}), pf.Unbreakable({"y": 0.5})]
        return replace(problem, boundaries=[*ends, *middle])

    found, wanted = both(build, [0, 0.016], 8e-4)
    for end in ("top", "bottom"):
        curves = [np.abs([s.row[f"reaction_{end}_y"] for s in run]) for run in (found, wanted)]
        assert curves[0].max() == pytest.approx(curves[1].max(), rel=0.02)
        assert abs(curves[0].argmax() - curves[1].argmax()) <= 1
        assert curves[0][-1] < 0.7 * curves[0].max()
    assert broken_cell_sizes(found[-1].damage, 0.7).max() <= 1.001 * FINE


def test_damage_never_heals_and_each_step_has_its_own_mesh():
    steps = list(pf.steps(notched(), pf.Loading([0, 0.004, -0.002, 0.008], 0.002)))
    assert steps[0].row["nodes"] < steps[-1].row["nodes"]
    assert steps[-1].force < 0.02 * forces(steps).max()
    for old, new in pairwise(steps):
        assert len(old.damage.x.array) == old.row["nodes"]
        assert old.displacement.function_space.mesh is old.damage.function_space.mesh
        distances, same = KDTree(node_points(new.damage)).query(node_points(old.damage))
        assert distances.max() < 1e-13
        assert (new.damage.x.array[same] >= old.damage.x.array).all()
        assert new.row["negative_modes"] == 0


def user_split(strain, material):
    return material.shear_modulus * ufl.inner(strain, strain), 0 * ufl.tr(strain)


@pytest.mark.parametrize(
    "model", [{}, {"plane": "stress"}, {"split": "spectral"}, {"split": user_split}]
)
def test_one_huge_step_breaks_the_body_in_fine_cells(model):
    def problem_on(cells):
        """So far above the failure load, a breakable grip would be torn off."""
        problem = notched(square(cells), **model)
        grips = pf.Unbreakable([{"y": [0, 0.25]}, {"y": [0.75, 1]}])
        return replace(problem, boundaries=[*problem.boundaries, grips])

    (step,) = pf.steps(problem_on(4), pf.Loading([0, 0.009], 0.009))
    uniform = history(replace(problem_on(32), adaptivity=None), [0, 0.009], 0.009)
    assert step.row["substeps"] == 1
    assert step.row["fracture_energy"] == pytest.approx(uniform["fracture_energy"][0], rel=0.03)
    assert node_points(step.damage)[step.damage.x.array > 0.9, 0].max() > 0.9
    assert broken_cell_sizes(step.damage).max() <= 1.001 * FINE
    assert step.row["nodes"] < 33**2


def test_an_overload_is_reported():
    def limit(problem):
        problem = replace(problem, boundaries=[*problem.boundaries[:2], pf.Traction("top", y=1.0)])
        with pytest.raises(pf.ConvergenceError, match="more than the part can carry") as error:
            history(problem, [0, 3000], 1000, max_halvings=3)
        return str(error.value)

    assert limit(adaptive(bar(strip(False), BRITTLE))) == limit(bar(strip(True), BRITTLE))


def test_a_step_that_is_halved_while_the_mesh_is_refined(monkeypatch):
    wanted, solve_from = history(notched(), [0, 0.008], 0.002), Monolithic.solve_from

    def failing_on_long_steps(self, step, guess):
        solution = solve_from(self, step, guess)
        if step.load - step.start.load > 0.003:
            raise NotConverged("the step is too long")
        return solution

    monkeypatch.setattr(Monolithic, "solve_from", failing_on_long_steps)
    found = history(notched(), [0, 0.008], 0.008)
    assert found["substeps"].tolist() == [4]
    for name in ("external_work", "fracture_energy"):
        assert found[name][-1] == pytest.approx(wanted[name][-1], rel=0.02)


def test_other_units_give_the_same_forces_and_about_the_same_nodes():
    """From N and mm to N and m. The force in 2D is for each unit of thickness."""
    material = BRITTLE | {"young_modulus": 210e9, "toughness": 2700.0, "length_scale": 7e-5}
    problem = pulled(block((4, 4), (1e-3, 1e-3), simplex=True), material)
    problem = adaptive(problem, FINE * 1e-3, cracks=[pf.Crack([[0, 0.51e-3], [0.3e-3, 0.51e-3]])])
    found, wanted = history(problem, [0, 8e-6], 2e-6), history(notched(), [0, 8e-3], 2e-3)
    assert found["force"] / 1e3 == pytest.approx(wanted["force"], abs=2e-3 * wanted["force"].max())
    assert found["nodes"] == pytest.approx(wanted["nodes"], rel=0.05)


def test_the_linear_solver_follows_the_size(monkeypatch):
    from phasefield_ip.schemes import sizing

    problem = pulled(block((2, 2, 2), np.ones(3), simplex=True), BRITTLE)
    problem = adaptive(problem, 0.15, boundaries=[pf.Fix("bottom"), pf.Displacement("top", x=1.0)])
    direct = history(problem, [0, 1e-3], 1e-3)
    monkeypatch.setattr(sizing, "_MOST_DIRECT_UNKNOWNS_IN_3D", 4 * 27)
    iterative = history(problem, [0, 1e-3], 1e-3)
    assert direct["nodes"][0] > 27 and not direct["krylov_iterations"][0]
    assert iterative["krylov_iterations"][0] > 0
    assert iterative["force"] == pytest.approx(direct["force"], rel=1e-3)


@pytest.mark.parametrize("curved", [False, True])
def test_a_crack_from_a_polygon_that_stands_for_a_curve_is_reported(curved):
    data = block_data((8, 2), (1.0, 0.25), simplex=True)
    x, y = data.points.T
    if curved:
        y = y + (1 - y / 0.25) * 0.12 * np.sin(np.pi * x)
    data = replace(data, points=np.column_stack([x, y]))
    problem = pulled(distribute(square().domain.comm, lambda: data), BRITTLE)
    problem = adaptive(problem, boundaries=[pf.Fix("left"), pf.Displacement("right", x=1.0)])
    result = pf.solve(problem, pf.Loading([0, 0.012], 0.004), quiet=True)
    assert result.history["max_damage"][-1] > 0.95
    assert any("polygon" in text for text in result.summary["warnings"]) == curved


def test_a_crack_that_starts_in_coarse_cells_does_not_follow_their_nodes():
    """The bar is weakest across its middle, and its cells are 5 ℓ wide."""
    material = BRITTLE | {"poisson_ratio": 0.0, "toughness": "2.7 + 0.3 * (y - 1) ** 2"}
    problem = bar(block((4, 6), (1.4, 2.0), simplex=True, jitter=0.3), material, damage="AT1")
    *_, last = pf.steps(adaptive(problem), pf.Loading([0, 0.016, 0.0168], [0.016, 0.0008]))
    heights = node_points(last.damage)[last.damage.x.array > 0.9, 1]
    assert np.ptp(heights) < 2 * BRITTLE["length_scale"]

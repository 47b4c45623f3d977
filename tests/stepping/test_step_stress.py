"""The stress of a `Step`."""

import numpy as np
import pytest
from dolfinx import fem
from quadratic import problem_on, quadratic_block, solutions
from support import STEEL, bar, block, on_ranks

import phasefield_ip as pf
from phasefield_ip.stepping.step import snapshot

YOUNG = STEEL["young_modulus"]
ELASTIC = STEEL | {"toughness": 1e9, "poisson_ratio": 0.0}


def at_corners(step):
    """The points and the stresses, by cell and corner. Ghost cells are among them."""
    space = step.stress.function_space
    corners = space.dofmap.list
    return space.tabulate_dof_coordinates()[corners], step.stress.x.array.reshape(-1, 6)[corners]


def check_two_materials():
    """Side by side they share the strain, so the stress jumps as the modulus does."""
    stiff = ELASTIC | {"young_modulus": 3 * YOUNG}
    materials = [pf.Material(**ELASTIC, region="lower"), pf.Material(**stiff, region="upper")]
    boundaries = [pf.Fix("left"), pf.Displacement("right", x=1.0)]
    problem = pf.Problem(
        mesh=block((4, 4), (2.0, 1.0)),
        materials=materials,
        boundaries=boundaries,
        model=pf.Model(damage="AT1"),
        accuracy=pf.Accuracy(as_given=True),
    )
    steps = list(pf.steps(problem, pf.Loading([0, 0.002], 0.001)))
    assert len(steps) == 2
    for step in steps:
        points, stress = at_corners(step)
        exact = np.zeros_like(stress)
        exact[..., 0] = np.where(points[..., 1].mean(axis=1, keepdims=True) < 0.5, 1, 3)
        assert stress / (YOUNG * step.load / 2) == pytest.approx(exact, abs=1e-6)


def check_bending():
    """Quadratic cells hold the linear stress of pure bending exactly."""
    boundaries = [pf.Fix("left"), pf.Traction("right", x="100 * (y - 0.5)")]
    (solution,) = solutions(problem_on(quadratic_block((4, 2), (2.0, 1.0)), boundaries, ELASTIC))
    row = {"step": 1, "load": 1.0, "force": 0.0}
    points, stress = at_corners(snapshot(solution.step.body, solution.as_state(), row))
    assert stress[..., 0] == pytest.approx(100 * (points[..., 1] - 0.5), abs=1e-3)
    assert stress[..., 1:] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("check", [check_two_materials, check_bending])
def test_it_is_exact(check):
    check()


def check_both():
    check_two_materials()
    check_bending()


@pytest.mark.mpi
def test_it_is_exact_on_two_ranks():
    on_ranks(2, check_both)


def test_a_constant_that_changes_later_leaves_it_alone():
    mesh = block((2, 2), (1.0, 1.0))
    modulus = fem.Function(fem.functionspace(mesh.domain, ("DG", 0)))
    modulus.x.array[:] = YOUNG
    problem, steps = bar(mesh, ELASTIC | {"young_modulus": modulus}, damage="AT1"), []
    for step in pf.steps(problem, pf.Loading([0, 0.002], 0.001)):
        steps.append(step)
        modulus.x.array[:] *= 2
    for step, exact in zip(steps, (0.001 * YOUNG, 0.004 * YOUNG), strict=True):
        assert at_corners(step)[1][..., 1] == pytest.approx(exact, rel=1e-6)

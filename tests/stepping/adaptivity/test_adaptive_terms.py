"""Adaptivity with the user's own split or term, and with a length scale that varies."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
import ufl
from adaptive import adaptive, cell_corners
from dolfinx import fem
from mpi4py import MPI
from support import STEEL, bar, block, history, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.mesh.refinement import cell_sizes

TOUGH = STEEL | {"poisson_ratio": 0.0, "toughness": 1e9}
SPOT = "exp(-((x - 0.37)^2 + (y - 0.61)^2) / 0.02^2)"
FINE = 1 / 32


def sizes_and_centres(step):
    corners = np.concatenate(MPI.COMM_WORLD.allgather(cell_corners(step.damage)))
    return cell_sizes(corners), corners.mean(axis=1)


def test_a_split_may_hold_functions_constants_and_coordinates_of_the_users_mesh():
    """The stiffness is linear across the bar, and twice as high in its upper half."""
    domain = (mesh := block((2, 2), (1.0, 1.0))).domain
    slope, layers = (fem.Function(fem.functionspace(domain, e)) for e in (("Q", 1), ("DG", 0)))
    slope.interpolate(lambda x: x[0])
    layers.interpolate(lambda x: 1.0 + (x[1] > 0.5))
    mean, x = fem.Constant(domain, 1.0), ufl.SpatialCoordinate(domain)

    def split(strain, material):
        stiffness = layers * (mean + slope + 2 * x[0]) * material.shear_modulus
        return stiffness * ufl.inner(strain, strain), 0

    problem = bar(mesh, TOUGH, split=split, damage="AT1")
    problem = adaptive(
        problem, 1 / 8, boundaries=[*problem.boundaries, pf.Unbreakable({"x": [0, 0.3]})]
    )
    steps, stiffness = pf.steps(problem, pf.Loading([0, 2e-3], 1e-3)), 4 / 3 * 210e3
    first = next(steps)
    assert first.row["nodes"] > 9
    assert first.force == pytest.approx(1e-3 * stiffness * (1 + 0.5 + 1))
    mean.value, slope.x.array[:] = 2.0, 3 * slope.x.array
    assert next(steps).force == pytest.approx(2e-3 * stiffness * (2 + 1.5 + 1))


class Weight(pf.Term):
    constants: ClassVar = {"weight": 1.0}

    def energy(self, at):
        return -at.load * self.weight * at.x[0] * at.displacement[1]


class Solute(pf.Term):
    def __init__(self, **field):
        super().__init__()
        self.fields = (pf.Field("solute", **field),)

    def energy(self, at):
        return (at.solute - at.previous("solute")) ** 2


def strip(*terms, **constants):
    problem = bar(block((2, 2), (1.0, 1.0), simplex=True), TOUGH)
    return adaptive(problem, FINE, terms=terms, materials=[pf.Material(**TOUGH | constants)])


def test_a_term_in_a_box_has_its_resultant():
    problem = strip(Weight({"x": [0.3125, 0.625]}))
    problem = replace(problem, boundaries=[pf.Fix("bottom"), pf.Traction("top", y=1.0)])
    reaction = history(problem, [0, 1], 1)["reaction_bottom_y"]
    assert reaction == pytest.approx(-1 - (0.625**2 - 0.3125**2) / 2)


@pytest.mark.parametrize(
    ("term", "constants"),
    [
        (Weight(weight=SPOT), {}),
        (Weight(), {"toughness": f"1e9 * (1 - 1e4 * time * {SPOT})"}),
        (Solute(initial=0.5), {"toughness": f"1e9 * (1 - solute * {SPOT})"}),
        (Solute(initial=SPOT), {}),
    ],
    ids=["term's constant", "time", "field", "initial value"],
)
def test_a_small_spot_gets_fine_cells_and_the_rest_does_not(term, constants):
    (step,) = pf.steps(strip(term, **constants), pf.Loading([0, 1e-5], 1e-5))
    sizes, centres = sizes_and_centres(step)
    assert sizes[np.linalg.norm(centres - (0.37, 0.61), axis=1).argmin()] <= 1.001 * FINE
    assert len(sizes) < 0.5 * 2 / FINE**2


def test_the_cells_along_a_crack_follow_a_length_scale_that_varies():
    material = STEEL | {"length_scale": "0.2 - 0.12 * x"}
    problem = pulled(block((4, 4), (1.0, 1.0), simplex=True), material, damage="AT1")
    problem = adaptive(problem, None, cracks=[pf.Crack([(0, 0.5), (0.25, 0.5)])])
    uniform = replace(problem, mesh=block((32, 32), (1.0, 1.0), simplex=True), adaptivity=None)
    first, last = pf.steps(problem, pf.Loading([0, 0.002, 0.012], 0.01))
    assert first.force == pytest.approx(history(uniform, [0, 0.002], 0.002)["force"][0], rel=0.03)
    assert last.force < 0.05 * first.force
    sizes, centres = sizes_and_centres(last)
    ratios = (sizes / (0.2 - 0.12 * centres[:, 0]))[abs(centres[:, 1] - 0.5) < 0.05]
    assert ratios.min() > 1 / 3 / 2.5 and ratios.max() < 1.05 / 3


def test_the_cells_along_a_crack_follow_a_length_scale_that_falls_with_the_time():
    material = STEEL | {"length_scale": "where(time < 1.5e-3, 0.3, 0.1)"}
    problem = pulled(block((4, 4), (1.0, 1.0), simplex=True), material, damage="AT1")
    problem = adaptive(problem, None, cracks=[pf.Crack([(0, 0.5), (0.25, 0.5)])])
    for step, scale in zip(pf.steps(problem, pf.Loading([0, 2e-3], 1e-3)), (0.3, 0.1), strict=True):
        sizes, centres = sizes_and_centres(step)
        on_crack = (abs(centres[:, 1] - 0.5) < 0.05) & (centres[:, 0] < 0.25)
        assert scale / 6 < sizes[on_crack].max() <= scale / 3


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, in_parallel)


def in_parallel():
    test_a_split_may_hold_functions_constants_and_coordinates_of_the_users_mesh()
    test_a_small_spot_gets_fine_cells_and_the_rest_does_not(
        Solute(initial=0.5), {"toughness": f"1e9 * (1 - solute * {SPOT})"}
    )

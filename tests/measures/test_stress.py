"""The patch test: a uniform strain on distorted cells is in equilibrium, with the exact stress.

`ALL_PATCH_TESTS=1` runs every combination of cell and model, which compiles for minutes.
"""

import os
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import ufl
from support import AS_GIVEN, STEEL, block, body_of, long, on_ranks, state_with, unloaded

import phasefield_ip as pf
from phasefield_ip.body.solution import Solution
from phasefield_ip.measures.stress import nodal_stress
from phasefield_ip.physics.fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN

BULK, SHEAR = 175e3, 210e3 / 2.6
LAME = BULK - 2 * SHEAR / 3
GRADIENT = 1e-3 * np.array([[3.0, 1.0, -0.4], [0.2, -1.0, 0.7], [0.5, 0.3, 0.6]])
ALPHA, FLOW = 0.3, 5e-4
CELLS = {
    "triangle": (2, True),
    "quadrilateral": (2, False),
    "tetrahedron": (3, True),
    "hexahedron": (3, False),
}
QUICK = [
    ("quadrilateral", "volumetric-deviatoric", "strain", "reduced", None),
    ("quadrilateral", "volumetric-deviatoric", "strain", "full", "relaxed"),
    ("triangle", "spectral", "stress", "full", None),
    ("hexahedron", "volumetric-deviatoric", "strain", "reduced", None),
]


def every_combination():
    splits = ("volumetric-deviatoric", "none", "spectral", "own")
    options = (("strain", "stress"), ("full", "reduced"), (None, "relaxed", "strict"))
    for cell, split, plane, integration, flow in product(CELLS, splits, *options):
        inseparable = split in ("spectral", "own") and (flow or integration == "reduced")
        no_plane_stress = CELLS[cell][0] == 3 or flow or split == "own"
        if not inseparable and not (plane == "stress" and no_plane_stress):
            yield cell, split, plane, integration, flow


def own_split(strain, material):
    shear = material.shear_modulus * ufl.inner(strain, strain)
    return shear, material.lame_lambda / 2 * ufl.tr(strain) ** 2


def exact_stress(strain, split, flow):
    degradation, trace, one = (1 - ALPHA) ** 2, np.trace(strain), np.eye(3)
    opening = degradation if trace > 0 or split == "none" else 1
    if split == "own":
        return LAME * trace * one + 2 * SHEAR * degradation * strain
    if split == "spectral":
        values, axes = np.linalg.eigh(strain)
        values *= np.where(values > 0, degradation, 1)
        return opening * LAME * trace * one + 2 * SHEAR * axes * values @ axes.T
    deviator = strain - trace / 3 * one
    if flow:
        deviator *= 1 - np.sqrt(1.5) * FLOW / np.linalg.norm(deviator)
    return opening * BULK * trace * one + 2 * SHEAR * degradation * deviator


def in_plane_stress(strain, split):
    from scipy.optimize import brentq

    def thinned(zz):
        return exact_stress(strain + np.diag([0, 0, zz]), split, None)

    return thinned(brentq(lambda zz: thinned(zz)[2, 2], -1, 1, xtol=1e-18))


@pytest.mark.parametrize(
    ("cell", "split", "plane", "integration", "flow"),
    list(every_combination()) if os.environ.get("ALL_PATCH_TESTS") else QUICK,
)
def test_patch_test(cell, split, plane, integration, flow):
    dim, simplex = CELLS[cell]
    model = pf.Model(
        split=own_split if split == "own" else split,
        plane=plane,
        volumetric_integration=integration,
        plastic_flow=flow or "relaxed",
        residual_stiffness=0,
    )
    mesh = block((3,) * dim, (1.0, 2.0, 1.5)[:dim], simplex=simplex, jitter=0.25)
    material = pf.Material(**STEEL, yield_stress=300.0 if flow else None)
    body = body_of(
        pf.Problem(
            mesh=mesh,
            materials=[material],
            boundaries=[pf.Fix("left")],
            model=model,
            accuracy=AS_GIVEN,
        )
    )
    (step, _), points = unloaded(body), body.nodes.points
    inner = ((points > 1e-9) & (points < body.nodes.box[1] - 1e-9)).all(axis=1)
    for sign in (-1, 1):
        gradient = sign * GRADIENT[:dim, :dim]
        point = {DISPLACEMENT: points @ gradient.T, DAMAGE: np.full((len(points), 1), ALPHA)}
        if flow:
            point[PLASTIC_STRAIN] = np.full((len(points), 1), FLOW)
        solution = Solution(step, point)
        strain = np.pad(gradient + gradient.T, (0, 3 - dim)) / 2
        exact = (
            exact_stress(strain, split, flow)
            if plane == "strain"
            else in_plane_stress(strain, split)
        )
        wanted = np.tile(exact[[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]], (len(points), 1))
        # The relaxed flow rule keeps 1e-7 of the shear modulus.
        error = (1e-6 if flow else 1e-9) * np.abs(exact).max()
        assert nodal_stress(body, solution.as_state()) == pytest.approx(wanted, abs=error)
        forces = solution.reactions
        assert forces[inner[: len(forces)]] == pytest.approx(0, abs=error)


class Fibres(pf.Term):
    """They run along (1, 1), and damage degrades half of them."""

    def energy(self, at):
        return BULK / 4 * ((at.strain[0, 0] + at.strain[1, 1]) / 2 + at.strain[0, 1]) ** 2

    degraded_energy = energy


class CentredFibres(Fibres):
    def rule(self, at):
        return at.kinematics.at_centre


@pytest.mark.parametrize(
    ("cell", "plane", "integration", "ductile", "term"),
    [
        ("quadrilateral", "strain", "reduced", False, Fibres),
        *long(
            ("quadrilateral", "strain", "full", False, CentredFibres),
            ("quadrilateral", "axisymmetric", "reduced", False, Fibres),
            ("hexahedron", "strain", "reduced", False, Fibres),
            ("triangle", "strain", "full", True, Fibres),
            ("triangle", "stress", "full", True, Fibres),
            ("triangle", "stress", "full", False, Fibres),
        ),
    ],
)
def test_an_own_term_adds_its_stress_under_every_cure(cell, plane, integration, ductile, term):
    dim, simplex = CELLS[cell]
    problem = pf.Problem(
        mesh=block((3,) * dim, (1.0, 2.0, 1.5)[:dim], simplex=simplex, jitter=0.25),
        materials=[pf.Material(**STEEL, yield_stress=1e5 if ductile else None)],
        boundaries=[pf.Fix("bottom")],
        model=pf.Model(plane=plane, volumetric_integration=integration, residual_stiffness=0),
        accuracy=AS_GIVEN,
    )
    stresses, gradient = [], GRADIENT[:dim, :dim]
    for body in map(body_of, (problem, replace(problem, terms=[term()]))):
        points = body.nodes.points
        state = state_with(
            body, displacement=points @ gradient.T, damage=np.full((len(points), 1), ALPHA)
        )
        stresses.append(nodal_stress(body, state))
    along = (1 + (1 - ALPHA) ** 2) * BULK / 2 * gradient[:2, :2].sum() / 2
    wanted = np.tile([along / 2, along / 2, 0, along / 2, 0, 0], (len(points), 1))
    assert stresses[1] - stresses[0] == pytest.approx(wanted, abs=1e-8 * along)


def test_two_materials_in_series_carry_one_stress():
    soft = STEEL | {"young_modulus": 70e3, "poisson_ratio": 0.0}
    mesh = block((3, 4), (1.0, 2.0))
    x = mesh.domain.geometry.x
    # The nodes slide along their rows, so that the interface stays straight.
    x[:, 0] += 0.4 * x[:, 0] * (1 - x[:, 0]) * np.cos(7 * x[:, 1])
    problem = pf.Problem(
        mesh=mesh,
        materials=[
            pf.Material(region="lower", **soft),
            pf.Material(**soft | {"young_modulus": 210e3}),
        ],
        boundaries=[pf.Fix("bottom")],
        model=pf.Model(volumetric_integration="reduced", residual_stiffness=0),
        accuracy=AS_GIVEN,
    )
    body = body_of(problem)
    y = body.nodes.points[:, 1]
    state = state_with(
        body, displacement=np.outer(np.interp(y, [0, 1, 2], [0, 3e-4, 4e-4]), [0, 1])
    )
    wanted = np.tile([0, 21.0, 0, 0, 0, 0], (len(y) + (y == 1).sum(), 1))
    assert nodal_stress(body, state) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.mpi
def test_patch_test_on_two_ranks():
    on_ranks(2, test_patch_test, *QUICK[0])

"""Plane stress with terms that depend on ε_zz, against the closed forms of uniaxial stress."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from own_terms import Viscosity
from support import STEEL, bar, block, long

import phasefield_ip as pf
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.physics.kinematics import THICKNESS_STRAIN
from phasefield_ip.results.frames import read_frame

BULK, SHEAR, ADDED = 175e3, 210e3 / 2.6, 1e5
BRITTLE, METAL = STEEL | {"toughness": 1e6}, STEEL | {"toughness": 1e6, "yield_stress": 1e4}
MIXED = [BRITTLE | {"region": "lower"}, METAL | {"region": "upper"}]
ALONG = ufl.as_vector([0.6, 0.8, 0])


class Stiffening(pf.Term):
    def energy(self, at):
        return ADDED / 2 * ufl.inner(at.strain, at.strain)


class Swelling(pf.Term):
    def eigenstrain(self, at):
        return 0.4 * at.load


def sheet(materials, terms, simplex=True, **model):
    mesh = block((2, 2), (1.0, 1.0), simplex=simplex, jitter=0.0 if len(materials) > 1 else 0.2)
    return replace(bar(mesh, *materials, plane="stress", damage="AT1", **model), terms=terms)


def axial_stresses(loads, viscous, swelling):
    """Backward Euler in steps of unit time, for the axial and the two equal lateral strains."""
    elastic = (BULK - 2 * SHEAR / 3) * np.ones((3, 3)) + 2 * SHEAR * np.eye(3)
    stiffness, strain, stresses = elastic + ADDED * np.eye(3), np.zeros(3), []
    for load in loads:
        free = np.full(3, swelling * load)
        offset = elastic @ free + ADDED * (strain if viscous else free)
        lateral = (offset[1] - stiffness[1, 0] * load) / stiffness[1, 1:].sum()
        strain = np.array([load, lateral, lateral])
        stresses.append((stiffness @ strain - offset)[0])
    return stresses


@pytest.mark.parametrize(
    ("materials", "viscous", "swells", "options"),
    [
        ([BRITTLE], True, True, {}),
        *long(
            ([BRITTLE], False, False, {}),
            ([BRITTLE], False, True, {"simplex": False, "volumetric_integration": "reduced"}),
            ([BRITTLE], True, False, {"split": "spectral"}),
            ([METAL], True, True, {}),
            (MIXED, True, True, {}),
            (MIXED, False, True, {}),
        ),
    ],
)
def test_a_sheet_is_in_uniaxial_stress(materials, viscous, swells, options, tmp_path):
    terms = [Viscosity(viscosity=ADDED) if viscous else Stiffening(), *[Swelling()] * swells]
    loading = pf.Loading([0, 1e-3, 2e-3, 2e-3], 1e-3, time=[0, 1, 2, 3])
    problem, solver = sheet(materials, terms, **options), pf.Solver(tolerance=1e-10)
    run = pf.solve(problem, loading, solver, quiet=True, pictures=False, output=tmp_path / "out")
    exact = axial_stresses([1e-3, 2e-3, 2e-3], viscous, 0.4 * swells)
    assert run.history["force"] == pytest.approx(exact, rel=1e-5)
    stress = read_frame(tmp_path / "out", 3).arrays["stress"]
    assert stress[:, 1] == pytest.approx(exact[-1], rel=1e-5)
    assert stress[:, 2] == pytest.approx(0, abs=1e-7 * exact[-1])


@pytest.mark.parametrize(
    ("method", "returned", "is_unknown"),
    [
        ("energy", lambda at: at.displacement[0] ** 2, False),
        ("energy", lambda at: at.time_step * at.strain_rate[0, 1] ** 2, False),
        ("energy", lambda at: ufl.dot(ALONG, at.strain * ALONG) ** 2, False),
        ("columns", lambda at: {"thinning": at.strain[2, 2]}, False),
        ("energy", lambda at: ufl.tr(ufl.variable(at.strain)) ** 2, True),
        ("degraded_energy", lambda at: ufl.dev(at.strain)[0, 0] ** 2, True),
        ("toughness_factor", lambda at: 1 + ufl.max_value(ufl.tr(at.strain), 0), True),
        ("columns", lambda at: {"thinning": at.strain_rate[2, 2]}, True),
    ],
)
def test_only_a_term_that_needs_it_makes_the_thickness_strain_unknown(method, returned, is_unknown):
    own = type("Own", (pf.Term,), {method: staticmethod(returned)})()
    assert (THICKNESS_STRAIN in Formulation(sheet([BRITTLE], [own])).fields) == is_unknown

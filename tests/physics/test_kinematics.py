"""Any law takes plasticity, plane stress and the cures for locking."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from support import STEEL, bar, block, history, pulled

import phasefield_ip as pf

TOUGH = STEEL | {"toughness": 1e6}
YOUNG, YIELD = STEEL["young_modulus"], 300.0


def amor(strain, material):
    """The default split, as a user would write it."""
    trace, deviator = ufl.tr(strain), ufl.dev(strain)
    swelling = ufl.conditional(ufl.gt(trace, 0), trace, 0)
    shear = material.shear_modulus * ufl.inner(deviator, deviator)
    bulk = material.bulk_modulus / 2
    return bulk * swelling**2 + shear, bulk * (trace - swelling) ** 2


def sheared(split, material, *, simplex=False, **model):
    problem = pulled(
        block((6, 6), (1.0, 1.0), simplex=simplex, jitter=0.2), material, split=split, **model
    )
    return replace(problem, boundaries=[pf.Fix("bottom"), pf.Displacement("top", x=0.5, y=1.0)])


@pytest.mark.parametrize("split", ["spectral", "no-tension"])
def test_reduced_integration_cures_the_locking_of_any_split(split):
    """Without damage, all splits are Hooke's law."""
    rubber, reduced = TOUGH | {"poisson_ratio": 0.4999}, {"volumetric_integration": "reduced"}
    found, cured, locked = (
        history(sheared(law, rubber, damage="AT1", **rule), [0, 1e-3], 1e-3)["force"]
        for law, rule in ((split, reduced), ("none", reduced), ("none", {}))
    )
    assert found == pytest.approx(cured, rel=1e-5) and locked > 3 * cured


def test_triangles_of_a_metal_with_the_spectral_split_do_not_lock():
    metal = TOUGH | {"yield_stress": YIELD}
    found, default = (
        history(sheared(law, metal, simplex=True, damage="AT1"), [0, 0.02], 0.005)["force"]
        for law in ("spectral", "volumetric-deviatoric")
    )
    assert found == pytest.approx(default, rel=1e-5) and found[-1] < 1.01 * found[-2]


def test_a_metal_with_the_spectral_split_breaks_by_its_tensile_energy_and_plastic_work():
    """A bar of AT1 with ν = 0 starts to break where 2 (σ_p² / 2E + σ_p κ) = w₀."""
    metal = STEEL | {"poisson_ratio": 0.0, "yield_stress": YIELD, "toughness": 8 / 3 * 0.5 * 3.0}
    problem = bar(block((1, 1), (0.1, 0.1)), metal, damage="AT1", split="spectral", plane="stress")
    onset = 0.1 * (YIELD / YOUNG + (3.0 / 2 - YIELD**2 / (2 * YOUNG)) / YIELD)
    found = history(problem, [0, 0.99 * onset, 1.01 * onset], [onset / 3, onset])
    assert found["force"][-2] == pytest.approx(0.1 * YIELD, rel=1e-4)
    assert found["max_damage"][-2] == 0 < found["max_damage"][-1]


@pytest.mark.parametrize("sign", [1, -1])
def test_plane_stress_finds_the_thickness_strain_of_the_users_split(sign):
    """The state is uniform, so the unknown ε_zz must meet the closed form."""
    own, built_in = (
        history(
            bar(block((2, 2), (0.2, 0.2)), STEEL, split=law, plane="stress"), [0, sign * 5e-4], 1e-4
        )
        for law in (amor, "volumetric-deviatoric")
    )
    assert built_in["max_damage"][-1] > 0.1
    for column in ("force", "max_damage"):
        np.testing.assert_allclose(own[column], built_in[column], rtol=1e-4)


def test_the_users_split_gives_the_built_in_result_with_plasticity():
    metal = STEEL | {"yield_stress": YIELD, "hardening_modulus": 1e4, "plastic_length_scale": 0.3}
    own, built_in = (
        history(sheared(law, metal, simplex=True), [0, 0.003], 0.001)
        for law in (amor, "volumetric-deviatoric")
    )
    assert built_in["max_damage"][-1] > 0.1 and built_in["max_plastic_strain"][-1] > 0
    np.testing.assert_allclose(own["force"], built_in["force"], rtol=1e-4)

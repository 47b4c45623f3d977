"""Bars in 2D and 3D, cohesive damage and the user's own terms, against closed forms."""

import numpy as np
import pytest
import ufl
from support import (
    DUCTILE,
    STEEL,
    bar,
    block,
    history,
)

YOUNG = STEEL["young_modulus"]


@pytest.mark.parametrize(("dim", "simplex"), [(2, False), (3, False), (3, True)])
def test_uniaxial_stress_in_3d_and_in_plane_stress(dim, simplex):
    mesh = block((1,) * dim, (0.5, 1.0, 2.0)[:dim], simplex=simplex)
    plane = {"plane": "stress", "thickness": 2} if dim == 2 else {}
    rows = history(bar(mesh, STEEL, **plane), [0, 0.003], 1e-3, tolerance=1e-9)
    driving = YOUNG * rows["load"] ** 2 / 2
    assert rows["force"] == pytest.approx((2.7 / (driving + 2.7)) ** 2 * YOUNG * rows["load"])


def test_hardening_in_3d():
    material = DUCTILE | {"hardening_modulus": 1e4}
    mesh = block((1, 1, 1), (1.0, 1.0, 1.0), simplex=True)
    rows = history(bar(mesh, material, damage="AT1"), [0, 0.004, 0.003], 1e-3, tolerance=1e-9)
    kappa = np.maximum.accumulate(np.maximum(YOUNG * rows["load"] - 300, 0) / (YOUNG + 1e4))
    assert rows["force"] == pytest.approx(YOUNG * (rows["load"] - kappa))


@pytest.mark.parametrize("length_scale", [4.0, 8.0])
def test_cohesive_bar_has_its_strength_and_softens_linearly_for_any_length_scale(length_scale):
    concrete = {"young_modulus": 3e4, "poisson_ratio": 0.0, "toughness": 0.1}
    concrete |= {"length_scale": length_scale, "tensile_strength": 3.0}
    # Held at damage 0, the ends cannot take a half crack.
    grips = concrete | {"region": [{"y": [0, 2]}, {"y": [58, 60]}], "breakable": False}
    problem = bar(block((1, 300), (1.0, 60.0)), concrete, grips, damage="PF-CZM", split="none")
    rows = history(problem, [0, 0.006, 0.04], [1e-3, 2e-3])
    assert rows["force"].max() == pytest.approx(3.0, rel=1e-5)
    opening = rows["load"][-1] - rows["force"][-1] * 60 / 3e4
    assert rows["force"][-1] == pytest.approx(3.0 * (1 - opening * 3.0 / 0.2), abs=0.06)


def test_users_own_terms():
    def split(strain, material):
        trace = ufl.tr(strain)
        return material.shear_modulus * ufl.inner(strain, strain), material.lame_lambda * trace**2

    own = {"degradation": lambda a: (1 - a) ** 3, "dissipation": lambda a: a**2, "split": split}
    problem = bar(block((1, 1), (1.0, 1.0)), STEEL | {"poisson_ratio": 0.0}, **own)
    rows = history(problem, [0, 0.003], 1e-3, tolerance=1e-9)
    damage, driving = rows["max_damage"], YOUNG * rows["load"] ** 2 / 2
    assert 3 * (1 - damage) ** 2 * driving == pytest.approx(2 * 2.7 * damage)
    assert rows["force"] == pytest.approx((1 - damage) ** 3 * YOUNG * rows["load"])

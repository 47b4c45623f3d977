"""Seeded draws of materials, load paths and small meshes. DRAWS=400 runs many more."""

import os

import numpy as np
import pytest
from support import AS_GIVEN, block

import phasefield_ip as pf

FAMILIES = [
    ({"damage": "AT2"}, False),
    ({"damage": "AT1"}, False),
    ({"damage": "AT1"}, True),
    ({"damage": "AT2"}, True),
    ({"damage": "AT2", "volumetric_integration": "reduced"}, False),
    ({"damage": "PF-CZM", "split": "spectral", "plane": "stress"}, False),
]
HARD_SEEDS = [185]  # damage a hair off its bound, which looks like a saddle


def draw(seed):
    rng = np.random.default_rng(seed)
    model, ductile = FAMILIES[seed % len(FAMILIES)]
    size, young, strain = 10 ** rng.uniform([-3, 0, -4], [3, 11, -1.5])
    scale = size * rng.uniform(0.1, 0.6)
    material = {
        "young_modulus": young,
        "poisson_ratio": rng.uniform(0, 0.45),
        "toughness": young * strain**2 * scale * 8 / 3,
        "length_scale": scale,
    }
    if model["damage"] == "PF-CZM":
        material["tensile_strength"] = young * strain * rng.uniform(0.3, 1)
    if ductile:
        material["yield_stress"] = young * strain * rng.uniform(0.2, 1)
        material["plastic_length_scale"] = scale * rng.choice([0, rng.uniform(0, 2)])
        material["hardening_modulus"] = young * rng.choice([0, rng.uniform(0, 0.2)])
    angle, extent = rng.uniform(0, 2 * np.pi), (size, size * rng.uniform(0.5, 2))
    notch = pf.Crack([(0, 0.47 * extent[1]), (0.55 * size, 0.55 * extent[1])])
    problem = pf.Problem(
        mesh=block(rng.integers(3, 8, 2), extent, simplex=bool(seed // 6 % 2), jitter=0.2),
        materials=[pf.Material(**material)],
        boundaries=[pf.Fix("bottom"), pf.Displacement("top", x=np.cos(angle), y=np.sin(angle))],
        cracks=[notch] if rng.random() < 0.3 else [],
        model=pf.Model(**model),
        accuracy=AS_GIVEN,
    )
    path = np.append(0, rng.uniform(-6, 6, rng.integers(1, 4))) * strain * size
    return problem, pf.Loading(path, strain * size * rng.uniform(0.4, 3)), young * strain * size


@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("DRAWS", 12))), *HARD_SEEDS}))
def test_bounds_kkt_conditions_and_balance(seed):
    problem, loading, force_scale = draw(seed)
    alpha = kappa = 0
    for step in pf.steps(problem, loading):
        assert (alpha <= step.damage.x.array).all() and (step.damage.x.array <= 1).all()
        assert (kappa <= step.plastic_strain.x.array).all()
        alpha, kappa = step.damage.x.array, step.plastic_strain.x.array
        assert step.row["kkt_residual"] <= 1e-6
        assert step.row["negative_modes"] == 0
        for axis in "xy":
            imbalance = step.row[f"reaction_top_{axis}"] + step.row[f"reaction_bottom_{axis}"]
            assert abs(imbalance) < 2e-5 * force_scale

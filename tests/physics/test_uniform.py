"""A cube in uniaxial strain, small against ℓ so that it stays uniform, against closed forms."""

import numpy as np
import pytest
from support import AS_GIVEN, block, history

import phasefield_ip as pf

BULK, SHEAR, W0, YIELD, HARDENING = 160e3, 80e3, 5.0, 300.0, 4e3
MODULUS = BULK + 4 * SHEAR / 3


def stretched(model, simplex=False, **plastic):
    material = pf.Material(bulk_modulus=BULK, shear_modulus=SHEAR, w0=W0, eta_d=30.0, **plastic)
    supports = [pf.Fix(["left", "right"], ["x"]), pf.Fix("bottom", ["y"])]
    return pf.Problem(
        mesh=block((2, 1), (1.0, 1.0), simplex=simplex),
        materials=[material],
        boundaries=[*supports, pf.Displacement("top", y=1.0)],
        model=model,
        accuracy=AS_GIVEN,
    )


def damage_for(model, driving):
    """The running maximum of the α that minimises (1 − α)² ψ + w(α)."""
    if model.damage == "AT2":
        return np.maximum.accumulate(driving / (driving + W0))
    return np.maximum.accumulate(1 - W0 / np.maximum(2 * driving, W0))


@pytest.mark.parametrize(
    ("model", "simplex"),
    [
        (pf.Model(damage="AT2"), False),
        (pf.Model(damage="AT1"), False),
        (pf.Model(damage="AT1", split="none"), True),
        (pf.Model(damage="AT2", volumetric_integration="reduced", thickness=2.5), False),
    ],
)
def test_brittle_with_unloading_and_compression(model, simplex):
    rows = history(stretched(model, simplex), [0, 0.007, -0.012, 0.012], 1e-3, tolerance=1e-9)
    strain = rows["load"]
    intact = BULK * (strain < 0) * (model.split != "none")
    damage = damage_for(model, (MODULUS - intact) * strain**2 / 2)
    force = model.thickness * ((1 - damage) ** 2 * (MODULUS - intact) + intact) * strain
    assert rows["max_damage"] == pytest.approx(damage, abs=1e-7)
    assert rows["reaction_top_y"] == pytest.approx(force, rel=1e-6, abs=1e-6)
    assert rows["reaction_bottom_y"] == pytest.approx(-force, rel=1e-6, abs=1e-6)
    assert rows["elastic_energy"] == pytest.approx(force * strain / 2, rel=1e-6, abs=1e-9)
    cost = W0 * damage ** (1 if model.damage == "AT1" else 2)
    assert rows["fracture_energy"] == pytest.approx(model.thickness * cost, abs=1e-6)


@pytest.mark.parametrize("flow", ["relaxed", "strict"])
@pytest.mark.parametrize("eta_p", [0.0, 4.0])
def test_ductile_with_reverse_yielding(flow, eta_p):
    model = pf.Model(damage="AT1", plastic_flow=flow)
    problem = stretched(model, yield_stress=YIELD, eta_p=eta_p, hardening_modulus=HARDENING)
    rows = history(problem, [0, 0.007, -0.004, 0.009], 1e-3, tolerance=1e-9)
    # The classical return map, on the axial plastic strain.
    strain, plastic, states = rows["load"], 0.0, [(0.0, 0.0)]
    for value in strain:
        trial, kappa = 2 * SHEAR * value - 3 * SHEAR * plastic, states[-1][0]
        flowed = max(abs(trial) - YIELD - HARDENING * kappa, 0) / (3 * SHEAR + HARDENING)
        plastic += np.sign(trial) * flowed
        states.append((kappa + flowed, 2 * SHEAR * value - 3 * SHEAR * plastic))
    kappa, mises = np.transpose(states[1:])
    stored, opening = YIELD * kappa + HARDENING * kappa**2 / 2, np.maximum(strain, 0)
    damage = damage_for(model, BULK * opening**2 / 2 + mises**2 / (6 * SHEAR) + stored)
    force = (1 - damage) ** 2 * (BULK * opening + 2 * mises / 3) + BULK * (strain - opening)
    assert damage[-1] > 0.5
    assert rows["max_plastic_strain"] == pytest.approx(kappa, abs=1e-8)
    assert rows["max_damage"] == pytest.approx(damage, abs=1e-6)
    assert rows["reaction_top_y"] == pytest.approx(force, abs=2e-3)
    assert rows["plastic_energy"] == pytest.approx((1 - damage) ** 2 * stored, abs=1e-5)


def test_external_work_is_the_area_under_the_curve():
    rows = history(stretched(pf.Model()), [0, 0.008], 1e-4)
    stored = rows["elastic_energy"] + rows["fracture_energy"]
    assert rows["external_work"] == pytest.approx(stored, rel=1e-3)

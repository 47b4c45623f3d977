import numpy as np
import pytest
from support import DUCTILE, STEEL, block, pulled

from phasefield_ip.fem.body import Body

MODELS = {
    "AT2": (False, STEEL, {}),
    "AT1, triangles, no split": (True, STEEL, {"damage": "AT1", "split": "none"}),
    "reduced": (False, STEEL, {"volumetric_integration": "reduced"}),
    "relaxed": (False, DUCTILE | {"hardening_modulus": 5e3}, {"damage": "AT1"}),
    "strict": (False, DUCTILE, {"damage": "AT1", "plastic_flow": "strict"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_taylor_remainders_fall_at_second_order(name):
    simplex, material, model = MODELS[name]
    body = Body(pulled(block((3, 3), (1.0, 1.0), simplex=simplex, jitter=0.2), material, **model))
    rng, energy = np.random.default_rng(0), body.whole
    for stored in body.state.memory.values():
        stored.x.array[:] = 1e-3 * rng.normal(size=len(stored.x.array))
    size = np.where(energy.rows_of("damage"), 0.9, 5e-3)
    x, direction = size * rng.random(len(size)), size * rng.normal(size=len(size))
    value, gradient, hessian = energy.value(x), energy.gradient(x), energy.hessian(x)[:, :]
    assert hessian == pytest.approx(hessian.T, abs=1e-12 * abs(hessian).max())
    errors = [
        (
            abs(energy.value(x + h * direction) - value - h * gradient @ direction),
            np.linalg.norm(
                size * (energy.gradient(x + h * direction) - gradient - h * hessian @ direction)
            ),
        )
        for h in (1e-4, 5e-5, 2.5e-5)
    ]
    assert -np.diff(np.log2(errors), axis=0) == pytest.approx(2, abs=0.05)

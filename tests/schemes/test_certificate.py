"""The lower bound that proves a state stable without a factorisation of the whole Hessian."""

import numpy as np
import pytest
from support import block, body_of, pulled, unloaded

from phasefield_ip.physics.potential import Potential


@pytest.mark.parametrize(
    "model", [{}, {"damage": "AT1"}, {"plane": "stress"}, {"volumetric_integration": "reduced"}]
)
def test_the_cheap_certificate_bounds_the_schur_complement_from_below(model):
    body = body_of(pulled(block((3, 3), (1.0, 1.0), jitter=0.2), **model))
    step, whole = unloaded(body)
    limits, damage, rng = step.limits(whole), whole.rows_of("damage"), np.random.default_rng(0)
    moving = ~damage & (limits.lower < limits.upper)
    for _ in range(10):
        x = np.where(damage, rng.random(len(damage)), 3e-3 * rng.normal(size=len(damage)))
        hessian = whole.hessian(x).sparse[:, :]
        coupling, stiffness = hessian[moving][:, damage], hessian[moving][:, moving]
        schur = hessian[damage][:, damage] - coupling.T @ np.linalg.solve(stiffness, coupling)
        bound = step.objective(whole.point_at(x), ["damage"], Potential.schur_bound)
        margins = np.linalg.eigvalsh(schur - bound.hessian(x[damage]).sparse[:, :])
        assert margins.min() > -1e-9 * margins.max()

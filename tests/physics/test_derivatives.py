from dataclasses import replace

import numpy as np
import pytest
import ufl
from support import DUCTILE, STEEL, block, body_of, pulled, python, unloaded

from phasefield_ip.body.load_step import LoadStep

COHESIVE = STEEL | {"tensile_strength": 300.0}
MODELS = {
    "AT2": (2, False, STEEL, {}),
    "AT1, triangles, no split": (2, True, STEEL, {"damage": "AT1", "split": "none"}),
    "reduced": (2, False, STEEL, {"volumetric_integration": "reduced"}),
    "relaxed": (2, False, DUCTILE | {"hardening_modulus": 5e3}, {"damage": "AT1"}),
    "strict": (2, False, DUCTILE, {"damage": "AT1", "plastic_flow": "strict"}),
    "plane stress": (2, False, STEEL, {"plane": "stress"}),
    "cohesive": (2, False, COHESIVE, {"damage": "PF-CZM", "split": "spectral", "plane": "stress"}),
    "ductile sheet": (2, True, DUCTILE, {"damage": "AT1", "plane": "stress"}),
    "round bar": (2, False, DUCTILE, {"damage": "AT1", "plane": "axisymmetric"}),
    "3D spectral": (3, True, STEEL, {"split": "spectral"}),
    "3D ductile": (3, True, DUCTILE, {"damage": "AT1"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_taylor_remainders_fall_at_second_order(name):
    dim, simplex, material, model = MODELS[name]
    mesh = block((5 - dim,) * dim, (1.0,) * dim, simplex=simplex, jitter=0.2)
    body = body_of(pulled(mesh, material, **model))
    rng, start = np.random.default_rng(0), body.initial_state()
    history = {name: 1e-3 * rng.normal(size=zeros.shape) for name, zeros in start.history.items()}
    energy = LoadStep(body, replace(start, history=history)).objective(start.fields)
    size = np.where(energy.rows_of("damage"), 0.9, 5e-3)
    x, direction = size * rng.random(len(size)), size * rng.normal(size=len(size))
    value, gradient, hessian = energy.value(x), energy.gradient(x), energy.hessian(x).sparse[:, :]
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


@pytest.mark.long
def test_the_hessians_of_simplices_are_right_when_fully_optimised():
    # This process keeps its kernels, which are compiled at a lower level.
    test = f"{__file__}::test_taylor_remainders_fall_at_second_order"
    cases = [f"{test}[{name}]" for name, (_, simplex, *_) in MODELS.items() if simplex]
    done = python("-m", "pytest", *cases, PHASEFIELD_IP_COMPILER_LEVEL="3")
    assert f"{len(cases)} passed" in done.stdout


def one_point_part(energy):
    return ufl.Form([i for i in energy.total().integrals() if has_one_point(i)])


def fully_integrated_part(energy):
    return ufl.Form([i for i in energy.total().integrals() if not has_one_point(i)])


def has_one_point(integral):
    return integral.metadata()["quadrature_degree"] == 1


@pytest.mark.parametrize("fields", [["displacement"], ["damage"], ["displacement", "damage"]])
def test_one_point_rule_does_not_leak_into_the_full_one(fields):
    """The reduced energy and its derivatives are the sums of their separately compiled parts."""
    body = body_of(pulled(block((3, 3), (1.0, 1.0), jitter=0.3), volumetric_integration="reduced"))
    step, whole = unloaded(body)
    size = np.where(whole.rows_of("damage"), 0.9, 5e-3)
    point = whole.point_at(size * np.random.default_rng(0).random(len(size)))
    together = step.objective(point, fields)
    builders = (one_point_part, fully_integrated_part)
    parts = [step.objective(point, fields, builder) for builder in builders]
    x = together.start
    assert all(builder(body.potential).integrals() for builder in builders)
    assert together.value(x) == pytest.approx(sum(part.value(x) for part in parts))
    assert together.gradient(x) == pytest.approx(sum(part.gradient(x) for part in parts))
    assert together.hessian(x).sparse[:, :] == pytest.approx(
        sum(part.hessian(x).sparse[:, :] for part in parts)
    )

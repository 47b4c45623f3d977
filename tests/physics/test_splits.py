"""The energy splits, against their definitions."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation
from support import (
    STEEL,
    block,
    body_of,
    pulled,
    state_with,
    unloaded,
)

from phasefield_ip.measures.stress import nodal_stress

YOUNG, POISSON = STEEL["young_modulus"], STEEL["poisson_ratio"]


LAME, SHEAR = YOUNG * POISSON / (1 + POISSON) / (1 - 2 * POISSON), YOUNG / (2 + 2 * POISSON)


def spectral_energy(strain, degradation):
    values = np.append(np.linalg.eigvalsh(strain), np.trace(strain))
    return np.where(values > 0, degradation, 1) * values**2 @ [SHEAR, SHEAR, SHEAR, LAME / 2]


def strained(body, strain, damage):
    dim = body.nodes.mesh.dim
    moved = body.nodes.points @ strain[:dim, :dim]
    return {"displacement": moved, "damage": np.full((len(moved), 1), damage)}


@pytest.mark.parametrize("dim", [2, 3])
def test_spectral_split_is_sound_at_repeated_eigenvalues(dim):
    body = body_of(pulled(block((1,) * dim, (1.0,) * dim, simplex=True), split="spectral"))
    _, whole = unloaded(body)
    rng, degradation = np.random.default_rng(0), 0.25 + 0.75e-8
    special = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1), (1, -0.3, -0.3), (1, -1, 0), (1, 1, -3)]
    for values in [*special, *np.negative(special), *rng.normal(size=(20, 3))]:
        turned = Rotation.from_rotvec(rng.normal(size=3) * [dim - 2, dim - 2, 1]).as_matrix()
        for axes in (np.eye(3), turned):
            strain = 1e-3 * axes * (np.multiply(values, [1, 1, dim - 2])) @ axes.T
            x = whole.pack(strained(body, strain, 0.5))
            elastic = whole.value(x) - 0.25 * body.constants.w0[0]
            assert elastic == pytest.approx(spectral_energy(strain, degradation), abs=1e-13)
            u = whole.rows_of("displacement")
            gradient, stiffness = whole.gradient(x)[u], whole.hessian(x).sparse[:, :][u][:, u]
            # The energy is of degree 2 in u, convex, and no stiffer than the intact material.
            assert gradient @ x[u] == pytest.approx(2 * elastic, abs=1e-12)
            assert stiffness @ x[u] == pytest.approx(gradient, abs=1e-4)
            eigenvalues = np.linalg.eigvalsh(stiffness)
            assert eigenvalues[dim * (dim + 1) // 2] > 0.01 * SHEAR
            assert eigenvalues.min() > -1e-6 * SHEAR and eigenvalues.max() < 3 * (LAME + 2 * SHEAR)


@pytest.mark.parametrize("split", ["volumetric-deviatoric", "spectral"])
def test_plane_stress_minimises_over_the_thickness_strain(split):
    body = body_of(pulled(block((1, 1), (1.0, 1.0)), split=split, plane="stress"))
    step, _ = unloaded(body)
    degradation = 0.25 + 0.75e-8

    def energy(strain):
        if split == "spectral":
            return spectral_energy(strain, degradation)
        trace = np.trace(strain)
        volumetric = (LAME / 2 + SHEAR / 3) * trace**2 * (degradation if trace > 0 else 1)
        return volumetric + degradation * SHEAR * ((strain**2).sum() - trace**2 / 3)

    for xx, yy, xy in np.random.default_rng(0).normal(size=(10, 3)):
        plane = np.array([[xx, xy, 0], [xy, yy, 0], [0, 0, 0]])
        least = minimize_scalar(lambda zz, plane=plane: energy(plane + np.diag([0, 0, zz]))).fun
        point = strained(body, plane, 0.5)
        assert step.energy(point) == pytest.approx(least + 0.25 * 2.7)
        assert nodal_stress(body, state_with(body, **point))[:, 2] == pytest.approx(
            0, abs=1e-9 * YOUNG
        )

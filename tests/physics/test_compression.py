"""The no-tension and star-convex splits, and the strengths that `check` prints."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar, nnls
from scipy.spatial.transform import Rotation
from support import STEEL, bar, block, body_of, history, pulled, unloaded

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.physics.laws.strengths import strengths
from phasefield_ip.problem.constants import constants_of
from phasefield_ip.schemes.continuation import easier_energies

YOUNG, POISSON = STEEL["young_modulus"], STEEL["poisson_ratio"]
W0 = 3 * STEEL["toughness"] / (8 * STEEL["length_scale"])
TENSILE = math.sqrt(YOUNG * W0)
STRONG = STEEL | {"compressive_strength": 3 * TENSILE}
DEGRADATION = 0.25 + 0.75e-8
NO_TENSION = {"damage": "AT1", "split": "no-tension"}
STAR_CONVEX = {"damage": "AT1", "split": "star-convex"}


def stiffness_of(poisson):
    return YOUNG / (1 + poisson) * (np.eye(3) + poisson / (1 - 2 * poisson))


def no_tension_energy(strain, poisson=POISSON):
    """By the definition: the nearest strain with no negative eigenvalue is degraded."""
    root, values = np.linalg.cholesky(stiffness_of(poisson)).T, np.linalg.eigvalsh(strain)
    opening, distance = nnls(root, root @ values)
    return (DEGRADATION * ((root @ opening) ** 2).sum() + distance**2) / 2


def star_convex_energy(strain):
    gamma = (2 * (1 + POISSON) - 3 / 3**2) / (1 - 2 * POISSON)
    trace = np.trace(strain)
    volumetric = YOUNG / (6 - 12 * POISSON) * trace**2
    deviatoric = YOUNG / (2 + 2 * POISSON) * ((strain**2).sum() - trace**2 / 3)
    factor = DEGRADATION if trace > 0 else 1 + gamma - DEGRADATION * gamma
    return DEGRADATION * deviatoric + factor * volumetric


def half_damaged(body, whole, strain):
    dim = body.nodes.mesh.dim
    moved = body.nodes.points @ strain[:dim, :dim]
    return whole.pack({"displacement": moved, "damage": np.full((len(moved), 1), 0.5)})


def strains(dim, poisson=POISSON):
    """Repeated eigenvalues, the borders between the cases, and random strains, also rotated."""
    rng = np.random.default_rng(0)
    special = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1), (1, -1, 0), (1, 1, -3), (1, 1, 1.01)]
    special += [(1, -poisson, -poisson), (1, -poisson, 0)]
    for values in [*special, *np.negative(special), *rng.normal(size=(20, 3))]:
        turned = Rotation.from_rotvec(rng.normal(size=3) * [dim - 2, dim - 2, 1]).as_matrix()
        for axes in (np.eye(3), turned):
            yield 1e-3 * axes * np.multiply(values, [1, 1, dim - 2]) @ axes.T


def one_cell(dim, material, **model):
    return body_of(pulled(block((1,) * dim, (1.0,) * dim, simplex=True), material, **model))


def assert_sound(whole, x, elastic, dim, poisson=POISSON):
    """The energy is of degree 2 in u, convex, and its stiffness is bounded."""
    u, stiffest = whole.rows_of("displacement"), np.linalg.eigvalsh(stiffness_of(poisson))[-1]
    assert whole.value(x) - 0.5 * W0 == pytest.approx(elastic, abs=1e-12)
    gradient, stiffness = whole.gradient(x)[u], whole.hessian(x).sparse[:, :][u][:, u]
    assert gradient @ x[u] == pytest.approx(2 * elastic, abs=1e-11)
    assert stiffness @ x[u] == pytest.approx(gradient, abs=1e-4)
    eigenvalues = np.linalg.eigvalsh(stiffness)
    assert eigenvalues[dim * (dim + 1) // 2] > 0.003 * YOUNG
    assert eigenvalues.min() > -1e-6 * YOUNG and eigenvalues.max() < 3 * stiffest


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("poisson", [POISSON, 0.0, -0.4])
def test_no_tension_is_the_projection_and_sound_at_repeated_eigenvalues(dim, poisson):
    body = one_cell(dim, STEEL | {"poisson_ratio": poisson}, **NO_TENSION)
    _, whole = unloaded(body)
    for strain in strains(dim, poisson):
        x = half_damaged(body, whole, strain)
        assert_sound(whole, x, no_tension_energy(strain, poisson), dim, poisson)


@pytest.mark.parametrize(
    ("model", "material", "energy"),
    [(NO_TENSION, STEEL, no_tension_energy), (STAR_CONVEX, STRONG, star_convex_energy)],
)
def test_plane_stress_minimises_over_the_thickness_strain(model, material, energy):
    body = one_cell(2, material, plane="stress", **model)
    _, whole = unloaded(body)
    for strain in strains(2):
        least = minimize_scalar(lambda z, e=strain: energy(e + np.diag([0, 0, 1e-3 * z]))).fun
        assert_sound(whole, half_damaged(body, whole, strain), least, 2)


def test_the_rounded_no_tension_energy_is_convex_and_tends_to_the_true_one():
    body = one_cell(2, STEEL, **NO_TENSION)
    step, whole = unloaded(body)
    stages = [
        step.objective(whole.point, energy=energy, parameters=parameters)
        for energy, parameters, _ in easier_energies(step, 1e-6)
    ]
    first, last, u = stages[0], stages[-1], whole.rows_of("displacement")
    gaps = []
    for strain in strains(2):
        x = half_damaged(body, whole, strain)
        gaps.append(abs(first.value(x) - whole.value(x)))
        assert last.value(x) == pytest.approx(whole.value(x), abs=1e-8)
        assert np.linalg.eigvalsh(first.hessian(x).sparse[:, :][u][:, u]).min() > -1e-6 * YOUNG
    assert max(gaps) > 1e-4
    # The stress does not jump where an eigenvalue in the plane passes ε_zz.
    sides = [half_damaged(body, whole, np.diag([1e-3, side, 0])) for side in (-1e-12, 1e-12)]
    assert first.gradient(sides[0]).copy() == pytest.approx(first.gradient(sides[1]), abs=1e-5)


def test_a_star_convex_bar_fails_at_its_two_strengths():
    problem = bar(block((1, 1), (0.1, 0.1), simplex=True), STRONG, plane="stress", **STAR_CONVEX)
    for strength in (TENSILE, -3 * TENSILE):
        limit = 0.1 * strength / YOUNG
        rows = history(problem, [0, 0.999 * limit, 1.001 * limit], abs(limit))
        assert rows["reaction_top_y"][-2] == pytest.approx(0.0999 * strength)
        assert rows["max_damage"][-2] < 1e-6 and rows["max_damage"][-1] > 1e-4


def test_star_convex_has_no_cheap_certificate():
    energy = one_cell(2, STRONG, plane="stress", **STAR_CONVEX).potential
    assert energy.convex_at_fixed_damage and not energy.has_schur_bound


@pytest.mark.parametrize(
    ("split", "ratios"),
    [
        ("none", (1, 2.6**-0.5, 1)),
        ("volumetric-deviatoric", (1, 2.6**-0.5, (3 / 2.6) ** 0.5)),
        ("spectral", ((1.3 / 1.12) ** 0.5, 1.3**-0.5, (1.3 / 0.18) ** 0.5)),
        ("no-tension", ((0.7 / 0.52) ** 0.5, (0.7 / 0.52) ** 0.5, math.inf)),
        ("star-convex", (1, 2.6**-0.5, 3)),
    ],
)
@pytest.mark.parametrize("damage", ["AT1", "PF-CZM"])
def test_the_elastic_limits(split, ratios, damage):
    model, tensile = pf.Model(split=split, damage=damage), TENSILE if damage == "AT1" else 400
    material = pf.Material(
        **STEEL,
        tensile_strength=tensile if damage == "PF-CZM" else None,
        compressive_strength=3 * tensile if split == "star-convex" else None,
    )
    found = strengths(model, constants_of(material, model, as_given=True))
    assert list(found.values()) == pytest.approx(tensile * np.array(ratios))


def test_check_prints_the_strengths(case, capsys):
    peak = math.sqrt(27 * YOUNG * STEEL["toughness"] / (256 * STEEL["length_scale"]))
    assert main(["check", str(case)]) == 0
    line = f"strength 0  tensile {peak:.4g}, shear {peak / 2.6**0.5:.4g}, compressive "
    assert f"{line}{peak * (3 / 2.6) ** 0.5:.4g} (peak stress)" in capsys.readouterr().out


def test_at2_with_the_spectral_split_has_no_peak_in_compression():
    model = pf.Model(damage="AT2", split="spectral")
    found = strengths(model, constants_of(pf.Material(**STEEL), model))
    assert found["compressive"] == math.inf and found["tensile"] < TENSILE


@pytest.mark.parametrize(
    ("material", "model", "message"),
    [
        (STEEL, STAR_CONVEX, "needs a compressive_strength"),
        (STRONG, {}, 'compressive_strength needs split = "star-convex"'),
        (STEEL | {"compressive_strength": 600}, STAR_CONVEX, "at least the tensile strength, 652"),
        (STRONG, {"split": "star-convex"}, "no elastic limit"),
        (STRONG, STAR_CONVEX | {"damage": "PF-CZM"}, "needs a tensile_strength"),
        (STEEL | {"poisson_ratio": -0.1}, NO_TENSION | {"plane": "stress"}, "negative poisson"),
    ],
)
def test_what_cannot_be_is_refused(material, model, message):
    with pytest.raises(pf.InputError, match=message):
        pulled(block((1, 1), (1.0, 1.0)), material, **model)


def test_star_convex_with_plasticity_and_reduced_integration():
    """Uniaxial strain, where damage follows from the return map and ψ₊ + ψ_p."""
    material = STEEL | {"yield_stress": 300.0, "compressive_strength": 1.08 * TENSILE}
    problem = bar(
        block((1, 1), (0.1, 0.1)), material, volumetric_integration="reduced", **STAR_CONVEX
    )
    problem = replace(problem, boundaries=[*problem.boundaries, pf.Fix("right", ["x"])])
    rows = history(problem, [0, -1e-3], 2e-4, tolerance=1e-9)
    strain, bulk, shear = rows["load"] / 0.1, YOUNG / 1.2, YOUNG / 2.6
    gamma = (2.6 - 3 / 1.08**2) / 0.4
    kappa = (-2 * shear * strain - 300) / (3 * shear)
    driving = 300**2 / (6 * shear) + 300 * kappa - gamma * bulk * strain**2 / 2
    kept = W0 / np.maximum(2 * np.maximum.accumulate(driving), W0)
    stress = (1 + gamma - gamma * kept**2) * bulk * strain - 200 * kept**2
    assert kept[-1] < 0.99
    assert rows["max_damage"] == pytest.approx(1 - kept, abs=1e-5)
    assert rows["reaction_top_y"] == pytest.approx(0.1 * stress, rel=1e-5)

"""Dimensions, splits, regions and the user's own terms, against closed forms."""

import numpy as np
import pytest
import ufl
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation
from support import DUCTILE, STEEL, block, history, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.fem.body import Body

YOUNG, POISSON = STEEL["young_modulus"], STEEL["poisson_ratio"]
LAME, SHEAR = YOUNG * POISSON / (1 + POISSON) / (1 - 2 * POISSON), YOUNG / (2 + 2 * POISSON)


def bar(mesh, *materials, **model):
    """In uniaxial stress along y."""
    rollers = [pf.Fix("left", ["x"]), pf.Fix("bottom", ["y"])]
    rollers += [pf.Fix("back", ["z"])] * (mesh.dim - 2)
    return pf.Problem(
        mesh=mesh,
        materials=[pf.Material(**material) for material in materials],
        boundaries=[*rollers, pf.Displacement("top", y=1.0)],
        model=pf.Model(**model),
    )


def spectral_energy(strain, weakening):
    values = np.append(np.linalg.eigvalsh(strain), np.trace(strain))
    return np.where(values > 0, weakening, 1) * values**2 @ [SHEAR, SHEAR, SHEAR, LAME / 2]


def strained(body, strain, damage):
    dim = body.nodes.mesh.dim
    moved = body.nodes.points @ strain[:dim, :dim]
    return body.whole.pack({"displacement": moved, "damage": np.full((len(moved), 1), damage)})


@pytest.mark.parametrize("dim", [2, 3])
def test_spectral_split_is_sound_at_repeated_eigenvalues(dim):
    body = Body(pulled(block((1,) * dim, (1.0,) * dim, simplex=True), split="spectral"))
    rng, weakening = np.random.default_rng(0), 0.25 + 0.75e-8
    special = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1), (1, -0.3, -0.3), (1, -1, 0), (1, 1, -3)]
    for values in [*special, *np.negative(special), *rng.normal(size=(20, 3))]:
        turned = Rotation.from_rotvec(rng.normal(size=3) * [dim - 2, dim - 2, 1]).as_matrix()
        for axes in (np.eye(3), turned):
            strain = 1e-3 * axes * (np.multiply(values, [1, 1, dim - 2])) @ axes.T
            x = strained(body, strain, 0.5)
            elastic = body.whole.value(x) - 0.25 * body.constants.w0[0]
            assert elastic == pytest.approx(spectral_energy(strain, weakening), abs=1e-13)
            u = body.whole.rows_of("displacement")
            gradient, stiffness = body.whole.gradient(x)[u], body.whole.hessian(x)[:, :][u][:, u]
            # The energy is of degree 2 in u, convex, and no stiffer than the intact material.
            assert gradient @ x[u] == pytest.approx(2 * elastic, abs=1e-12)
            assert stiffness @ x[u] == pytest.approx(gradient, abs=1e-4)
            eigenvalues = np.linalg.eigvalsh(stiffness)
            assert eigenvalues[dim * (dim + 1) // 2] > 0.01 * SHEAR
            assert eigenvalues.min() > -1e-6 * SHEAR and eigenvalues.max() < 3 * (LAME + 2 * SHEAR)


@pytest.mark.parametrize("split", ["volumetric-deviatoric", "spectral"])
def test_plane_stress_minimises_over_the_thickness_strain(split):
    body = Body(pulled(block((1, 1), (1.0, 1.0)), split=split, plane="stress"))
    weakening = 0.25 + 0.75e-8

    def energy(strain):
        if split == "spectral":
            return spectral_energy(strain, weakening)
        trace = np.trace(strain)
        volumetric = (LAME / 2 + SHEAR / 3) * trace**2 * (weakening if trace > 0 else 1)
        return volumetric + weakening * SHEAR * ((strain**2).sum() - trace**2 / 3)

    for xx, yy, xy in np.random.default_rng(0).normal(size=(10, 3)):
        plane = np.array([[xx, xy, 0], [xy, yy, 0], [0, 0, 0]])
        least = minimize_scalar(lambda zz, plane=plane: energy(plane + np.diag([0, 0, zz]))).fun
        assert body.whole.value(strained(body, plane, 0.5)) == pytest.approx(least + 0.25 * 2.7)
        assert body.energy.nodal_stress()[:, 2] == pytest.approx(0, abs=1e-9 * YOUNG)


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


def test_brittle_beside_ductile_beside_unbreakable():
    """In series: the ductile part yields, and the part that cannot break would be the weakest."""
    free = {"poisson_ratio": 0.0}
    materials = (
        STEEL | free | {"region": "upper", "young_modulus": 70e3, "toughness": 20.0},
        DUCTILE | free | {"region": {"y": [0, 1]}, "yield_stress": 100.0},
        STEEL | free | {"toughness": 1e-6, "breakable": False},
    )
    problem = bar(
        block((1, 16), (0.01, 4.0)), *materials, damage="AT1", volumetric_integration="reduced"
    )
    first, *_, last = pf.steps(problem, pf.Loading([0, 0.01], 1e-3))
    y = last.damage.function_space.tabulate_dof_coordinates()[:, 1]
    assert first.force == pytest.approx(0.01 * 1e-3 / (2 / 70e3 + 2 / YOUNG))
    assert last.force == pytest.approx(0.01 * 100 * 2 / 3**0.5, rel=0.05)
    assert last.plastic_strain.x.array[y < 0.9].min(initial=1) > 0
    assert not last.plastic_strain.x.array[y > 1.1].any()
    assert last.row["max_damage"] == 0


def test_regions_on_two_ranks():
    on_ranks(2, test_brittle_beside_ductile_beside_unbreakable)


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


@pytest.mark.parametrize(
    ("material", "model", "message"),
    [
        (DUCTILE, {"plane": "stress"}, "not available with plasticity"),
        (DUCTILE, {"split": "spectral"}, "plasticity needs split"),
        (STEEL, {"damage": "PF-CZM"}, "needs a tensile_strength"),
        (STEEL | {"tensile_strength": 5e3}, {"damage": "PF-CZM"}, "length_scale of at most 0.019"),
        (STEEL | {"tensile_strength": 300}, {}, 'needs damage = "PF-CZM"'),
        (STEEL, {"degradation": lambda a: a}, r"degradation\(0\) must be 1"),
        (STEEL, {"split": lambda strain, material: strain}, "two scalars"),
    ],
)
def test_models_that_make_no_sense_are_refused(material, model, message):
    with pytest.raises(pf.InputError, match=message):
        history(pulled(block((1, 1), (1.0, 1.0)), material, **model), [0, 1e-3], 1e-3)

"""Rankine's and Mohr and Coulomb's surfaces, and the strength that was typed."""

import math

import numpy as np
import pytest
import ufl
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation
from support import block

import phasefield_ip as pf
from phasefield_ip.physics.laws.surfaces import Surface
from phasefield_ip.problem.constants import constants_of

CONCRETE = {"young_modulus": 30e3, "poisson_ratio": 0.2, "toughness": 0.1, "length_scale": 10.0}
CONCRETE |= {"tensile_strength": 3.0}
ROCK = CONCRETE | {"compressive_strength": 30.0, "friction_angle": 35.0}
SLOPE = (1 + math.sin(math.radians(35))) / (1 - math.sin(math.radians(35)))


def legendre_transform(strains, poisson, g, ratio, slope):
    """Over E, by a general optimiser. With two strains, the third stress is 0."""
    count = len(strains)
    compliance = (1 + poisson) * np.eye(count) - poisson
    axes = np.eye(3)[:, :count]
    normals = np.array([*axes, *(ratio * (slope * a - b) for a in axes for b in axes), 0 * axes[0]])

    def negative(x):
        stress, t = x[:-1], x[-1]
        return stress @ compliance @ stress / 2 + (1 / g - 1) * t**2 / 2 - stress @ strains

    within = {"type": "ineq", "fun": lambda x: x[-1] - normals @ x[:-1]}
    found = minimize(negative, np.zeros(count + 1), constraints=within, tol=1e-13)
    return -found.fun, found.x[-1] ** 2 / (2 * g**2)


@pytest.mark.parametrize("is_sheet", [False, True])
@pytest.mark.parametrize(
    "more", [{}, {"compressive_strength": 12.0}, {"compressive_strength": 12, "friction_angle": 15}]
)
def test_the_energy_is_the_legendre_transform_of_the_added_compliance(more, is_sheet, monkeypatch):
    # UFL would take minutes to evaluate the nested conditions, so each is decided as it is made.
    monkeypatch.setattr(ufl, "conditional", lambda c, a, b: ufl.as_ufl(a if c(()) else b)(()))
    random = np.random.default_rng(0)
    for _ in range(60):
        poisson, g = random.uniform(-0.2, 0.45), random.choice([0.9, 0.4, 0.03])
        material = pf.Material(**CONCRETE | more | {"poisson_ratio": poisson})
        constants = constants_of(material, pf.Model(damage="PF-CZM", split="mohr-coulomb"))
        strains = random.normal(size=3) + random.normal() / 2
        axes = Rotation.from_rotvec(random.normal(size=3) * [not is_sheet, not is_sheet, 1])
        tensor = ufl.as_matrix((axes.as_matrix() * strains @ axes.as_matrix().T).tolist())
        surface = Surface(constants, g, crushes=bool(more))
        parts = surface.split_in_sheet(tensor) if is_sheet else surface.split(tensor, 3)
        driving, intact = (float(part) / 30e3 for part in parts)
        ratio = constants.strength_ratio * bool(more)
        expected = legendre_transform(
            strains[: 3 - is_sheet], poisson, g, ratio, constants.friction_ratio
        )
        assert (g * driving + intact, driving) == pytest.approx(expected, rel=1e-3, abs=1e-5)


def strength(material, sign, dim=2, pressure=0.0, **model):
    """The axial stress at which a unit block gives way, under a pressure on its sides."""
    planes = [pf.Fix({axis: 0}, [axis]) for axis in "xyz"[:dim]]
    sides = [pf.Pressure({axis: 1}, pressure, amplitude=1) for axis in "xz"[: dim - 1] if pressure]
    end = sign * (3e-3 if sign < 0 else 3e-4)
    problem = pf.Problem(
        mesh=block((1,) * dim, (1.0,) * dim, simplex=True),
        materials=[pf.Material(**material)],
        boundaries=[*planes, *sides, pf.Displacement({"y": 1}, name="top", y=end)],
        model=pf.Model(**{"damage": "PF-CZM"} | model),
    )
    rows = pf.solve(problem, pf.Loading([0, 1]), quiet=True).history
    return (sign * rows["reaction_top_y"]).max() / (math.pi if "axi" in str(model) else 1)


@pytest.mark.parametrize("split", ["auto", "spectral", "no-tension", "volumetric-deviatoric"])
@pytest.mark.parametrize("poisson", [0.1, 0.4])
def test_a_bar_fails_at_the_typed_strength(split, poisson):
    found = strength(CONCRETE | {"poisson_ratio": poisson}, 1, split=split, plane="stress")
    assert found == pytest.approx(3.0, rel=0.005)


@pytest.mark.parametrize(("dim", "model"), [(2, {"plane": "axisymmetric"}), (3, {})])
@pytest.mark.parametrize(
    ("sign", "pressure", "expected"), [(1, 0, 3), (-1, 0, 30), (-1, 5, 30 + 5 * SLOPE)]
)
def test_tensile_compressive_and_triaxial_strengths(dim, model, sign, pressure, expected):
    assert strength(ROCK, sign, dim, pressure, **model) == pytest.approx(expected, rel=0.005)


def test_a_sheet_crushes_only_if_it_has_a_compressive_strength():
    assert strength(ROCK, -1, plane="stress") == pytest.approx(30, rel=0.005)
    assert strength(CONCRETE, -1, plane="stress") == pytest.approx(30e3 * 3e-3, rel=1e-4)


def problem_of(*materials, as_given=False, **model):
    regions = [None, {"x": [0, 0.5]}]
    return pf.Problem(
        mesh=block((2, 1), (1.0, 1.0), simplex=True),
        materials=[pf.Material(**m, region=r) for m, r in zip(materials, regions, strict=False)],
        boundaries=[
            pf.Fix({"y": 0}, ["y"]),
            pf.Fix({"x": 0}, ["x"]),
            pf.Displacement({"x": 1}, x=-1),
        ],
        model=pf.Model(damage="PF-CZM", **model),
        accuracy=pf.Accuracy(as_given=as_given),
    )


def test_the_default_split_follows_the_materials():
    metal = CONCRETE | {"yield_stress": 2.0}
    assert problem_of(CONCRETE).model.split == "rankine"
    assert problem_of(ROCK).model.split == "mohr-coulomb"
    assert problem_of(metal).model.split == "volumetric-deviatoric"
    assert problem_of(CONCRETE, as_given=True).model.split == "volumetric-deviatoric"


def test_rock_and_metal_in_series_each_keep_their_own_law():
    def pressed(yield_stress, strength):
        metal = CONCRETE | {"yield_stress": yield_stress, "tensile_strength": strength}
        materials = (each | {"poisson_ratio": 0.0, "toughness": 5.0} for each in (ROCK, metal))
        problem = problem_of(*materials, plane="stress")
        rows = pf.solve(problem, pf.Loading([0, 0.99e-3, 1.01e-3]), quiet=True).history
        return rows["force"][rows["max_damage"] == 0].max(), rows["max_damage"][-1]

    # The last force with no damage is the rock's strength, or the metal's by the paper's split.
    for strength, expected in (100.0, 30.0), (20.0, 20.0 * 1.5**0.5):
        force, damage = pressed(200.0, strength)
        assert force == pytest.approx(expected, rel=0.011) and damage > 0


@pytest.mark.parametrize(
    ("changes", "model", "message"),
    [
        ({"friction_angle": 60.0}, {}, "at most 54.9°"),
        ({"friction_angle": 120.0}, {}, "at most 54.9°"),
        ({"compressive_strength": 2.0}, {}, "at least the tensile strength"),
        ({"compressive_strength": None}, {}, "friction_angle needs a compressive_strength"),
        ({"friction_angle": None}, {"split": "rankine"}, 'or "mohr-coulomb"'),
    ],
)
def test_constants_that_make_no_surface_are_refused(changes, model, message):
    with pytest.raises(pf.InputError, match=message):
        problem_of(ROCK | changes, **model)


GLASS = {"young_modulus": 70e3, "poisson_ratio": 0.22, "toughness": 0.01, "tensile_strength": 40.0}


def sized(size, material, **model):
    return pf.Problem(
        mesh=block((1, 1), (size, size), simplex=True),
        materials=[pf.Material(**material)],
        boundaries=[
            pf.Fix({"y": 0}, ["y"]),
            pf.Fix({"x": 0}, ["x"]),
            pf.Displacement({"y": size}, y=size),
        ],
        model=pf.Model(plane="stress", **model),
    )


def test_the_model_and_the_length_follow_from_the_strength_and_the_size():
    large, small = sized(100.0, GLASS), sized(1.0, GLASS)
    assert (large.model.damage, small.model.damage) == ("AT1", "PF-CZM")
    found = constants_of(large.materials[0], large.model).length_scale
    assert found == pytest.approx(3 / 8 * 70e3 * 0.01 / 40**2)
    assert small.materials[0].length_scale == 1 / 50
    assert sized(1.0, CONCRETE).model.damage == "PF-CZM"
    assert sized(1.0, CONCRETE | {"tensile_strength": None}).model.damage == "AT2"


@pytest.mark.parametrize("damage", ["AT1", "AT2"])
@pytest.mark.parametrize("split", ["auto", "spectral", "no-tension"])
def test_a_chosen_length_gives_the_strength_and_is_said(damage, split):
    problem = sized(0.1, GLASS | {"poisson_ratio": 0.4}, damage=damage, split=split)
    result = pf.solve(problem, pf.Loading([0, 1.5e-3], stop_below=0.98), quiet=True)
    assert result.peak_force / 0.1 == pytest.approx(40, rel=0.005)
    assert f"the damage model is {damage}, with ℓ = " in str(result.summary["chosen"])


@pytest.mark.parametrize(
    ("changes", "model", "message"),
    [
        ({"toughness": "0.01 + x"}, {}, "none can be chosen where toughness varies"),
        ({"length_scale": 0.1}, {"damage": "AT1"}, "or no length_scale"),
        ({"length_scale": 0.1, "tensile_strength": None}, {"softening": "cornelissen"}, "only to"),
    ],
)
def test_a_length_that_cannot_be_chosen_is_refused(changes, model, message):
    with pytest.raises(pf.InputError, match=message):
        sized(1.0, GLASS | changes, **model)

"""The laws of finite strain, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from large import (
    METAL,
    RUBBER,
    SHEAR,
    SPRING,
    end_of,
    problem_of,
    pulled_block,
    solved,
    strip,
    swift_stress,
)
from scipy.linalg import expm, logm
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation
from support import AS_GIVEN, ONE_AND_TWO_RANKS, STEEL, block, long, on_ranks, unloaded

import phasefield_ip as pf
from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.physics.laws.logarithm import exponential, logarithmic_strain
from phasefield_ip.physics.potential import Potential
from phasefield_ip.plots.result import frame_of
from phasefield_ip.problem.constants import constants_of

FINITE = {"kinematics": "finite"}


def mooney_rivlin(gradient):
    squares, volume = gradient.T * gradient, ufl.det(gradient)
    first = ufl.tr(squares) / volume ** (2 / 3)
    second = (ufl.tr(squares) ** 2 - ufl.inner(squares, squares)) / 2 / volume ** (4 / 3)
    return 0.2 * (first - 3) + 0.05 * (second - 3) + 1000 * (volume - 1) ** 2


def evaluated(function, matrix):
    """At a constant matrix, through the compiler."""
    body = Body(Formulation(pulled_block(SPRING, counts=(1, 1), accuracy=AS_GIVEN)))

    def entries(potential: Potential):
        tensor = function(potential.symbols.constant("given", matrix.shape))
        return ufl.as_vector([tensor[index] for index in np.ndindex(matrix.shape)])

    return lambda at: body.assembler.evaluate(entries, {"given": at})[0, 0].reshape(at.shape)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_logarithm_and_the_exponential_are_exact(dim):
    rng = np.random.default_rng(dim)
    logarithm, stretch = (evaluated(f, np.eye(dim)) for f in (logarithmic_strain, exponential))
    for size in (0.0, 1e-6, 1e-2, 0.1, 1.0):
        strain = rng.normal(size=(dim, dim))
        strain = strain + strain.T - 2 * np.trace(strain) / dim * np.eye(dim)
        strain *= size / np.abs(np.linalg.eigvalsh(strain)).max()
        turn = Rotation.from_rotvec([0, 0, 2.0]).as_matrix()[:dim, :dim]
        gradient = 1.3 * turn @ expm(strain)
        assert logarithm(gradient) == pytest.approx(logm(gradient.T @ gradient) / 2, abs=1e-5)
        assert stretch(strain) == pytest.approx(expm(strain), abs=1e-9)


@pytest.mark.parametrize(
    ("plane", "counts", "power", "area"),
    [
        ("stress", (2, 2), 2, 1),
        ("strain", (2, 2), 3, 1),
        ("axisymmetric", (2, 2), 2, np.pi),
        ("generalised", (2, 2), 2, 1),
        (None, (1, 1, 1), 2, 1),
    ],
)
def test_a_rubber_block_follows_neo_hooke(plane, counts, power, area):
    result = solved(pulled_block(RUBBER, plane, counts), 2.0)
    stretch, force = 1 + result.history["load"], result.history["force"]
    nominal = SHEAR * (stretch - stretch**-power)
    assert force == pytest.approx(area * nominal, abs=0.002 * force.max())
    assert frame_of(result, None)[0].arrays["stress"][:, 1] == pytest.approx(3 * nominal[-1], 0.002)
    assert result.summary["kinematics"] == "finite"


@pytest.mark.parametrize("poisson", [-0.3, 0.3])
@pytest.mark.parametrize("stretch", [0.8, 2.0])
def test_a_compressible_sheet_has_no_stress_across_it(poisson, stretch):
    material = RUBBER | {"poisson_ratio": poisson}
    shear, bulk = 1.5 / (2 + 2 * poisson), 1.5 / (3 - 6 * poisson)

    def energy(across):
        volume = stretch * across**2
        squares = (stretch**2 + 2 * across**2) / volume ** (2 / 3)
        return shear / 2 * (squares - 3) + bulk / 2 * np.log(volume) ** 2

    problem = pulled_block(material, counts=(1, 1), model=FINITE, accuracy=AS_GIVEN)
    history = solved(problem, stretch - 1, step=0.2).history
    least = minimize_scalar(energy, bounds=(0.3, 3), options={"xatol": 1e-9}).fun
    assert history["elastic_energy"][-1] == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("plane", ["stress", "axisymmetric"])
def test_a_stored_energy_of_the_user_needs_no_moduli(plane):
    material = {"elasticity": mooney_rivlin, "breakable": False}
    assert pf.Material(**material).shear_modulus == pytest.approx(0.5, rel=1e-4)
    force = solved(pulled_block(material, plane), 1.5).history["force"][-1]
    nominal = 2 * (2.5 - 2.5**-2) * (0.2 + 0.05 / 2.5)
    assert force == pytest.approx(nominal * (1 if plane == "stress" else np.pi), rel=0.002)


def test_a_changed_stored_energy_does_not_resume(tmp_path):
    def job(stiffening):
        def energy(gradient):
            return mooney_rivlin(gradient) + stiffening * (ufl.inner(gradient, gradient) - 3) ** 4

        return pulled_block({"elasticity": energy, "breakable": False})

    solved(job(0.0), 0.2, output=tmp_path, pictures=False)
    solved(job(0.0), 0.2, 0.3, output=tmp_path, pictures=False, resume=True)
    with pytest.raises(pf.InputError, match="elasticity"):
        solved(job(0.01), 0.2, 0.3, 0.4, output=tmp_path, pictures=False, resume=True)


def check_metal_bar(plane, counts, simplex, area):
    model = FINITE | ({} if simplex else {"volumetric_integration": "reduced"})
    problem = pulled_block(METAL, plane, tuple(counts), simplex, model=model, accuracy=AS_GIVEN)
    history = solved(problem, 0.15, step=0.03).history
    stretch = 1 + history["load"]
    assert history["force"] == pytest.approx(area * swift_stress(np.log(stretch)) / stretch, 1e-4)
    assert history["kkt_residual"].max() <= 1e-6


BARS = [("stress", (2, 2), True, 1), ("axisymmetric", (2, 2), True, np.pi)]
BARS += [(None, (2, 2, 2), True, 1), *long((None, (2, 2, 2), False, 1))]


@pytest.mark.parametrize(("plane", "counts", "simplex", "area"), BARS)
def test_a_metal_bar_follows_its_true_curve(plane, counts, simplex, area):
    check_metal_bar(plane, counts, simplex, area)


@pytest.mark.mpi
def test_a_metal_bar_on_two_ranks():
    on_ranks(2, check_metal_bar, *BARS[2][:3], 1)


def test_simple_shear_does_not_soften_a_metal():
    """A difference of two logarithms would lose a third of the stress by a shear of 2."""
    sides = ("left", "right", "bottom", "top")
    supports = [pf.Displacement(side, x="y", y=0.0) for side in sides]
    material, mesh = SPRING | {"yield_stress": 300.0}, block((1, 1), (1.0, 1.0), simplex=True)
    problem = problem_of(mesh, material, supports, "strain", model=FINITE, accuracy=AS_GIVEN)
    result = solved(problem, 3.0, step=0.05)
    assert result.history["max_plastic_strain"][-1] == pytest.approx(3 / 3**0.5, rel=0.01)
    assert frame_of(result, None)[0].arrays["stress"][:, 3] == pytest.approx(300 / 3**0.5, 0.01)


@pytest.mark.parametrize("material", [RUBBER, SPRING | {"elasticity": "Hencky"}, METAL])
def test_an_inverted_cell_has_no_energy_to_accept(material):
    body = Body(Formulation(pulled_block(material, "strain", model=FINITE, accuracy=AS_GIVEN)))
    step, objective = unloaded(body)
    mirrored = step.start.fields | {"displacement": body.nodes.points * [0, -2]}
    assert np.isnan(step.energy(mirrored)) and objective.value(objective.start) == pytest.approx(0)


def test_a_rubber_with_a_handbook_s_strength_breaks_there():
    material = RUBBER | {"breakable": True, "toughness": 5.0, "tensile_strength": 2.0}
    problem = pulled_block(material, counts=(1, 1), model={"damage": "AT1"})
    assert problem.model.split == "volumetric-deviatoric"
    stretch = max(np.roots([SHEAR, -2.0, 0, -SHEAR]).real)
    stored = SHEAR / 2 * (stretch**2 + 2 / stretch - 3)
    below = pf.solve(problem, pf.Loading([0, 0.995 * stretch - 1]), quiet=True).history
    assert below["force"][-1] == pytest.approx(2.0, rel=0.01) and not below["max_damage"].any()
    assert constants_of(problem.materials[0], problem.model).w0 / 2 == pytest.approx(stored, 1e-3)


def test_a_crack_in_a_rubber_sheet_is_free_to_open_and_to_slide():
    material = RUBBER | {"breakable": True, "toughness": 1.0, "length_scale": 0.1}
    supports = [pf.Fix("bottom"), pf.Displacement("top", x=0.7, y=1.0)]
    mesh, crack = block((5, 5), (1.0, 1.0), simplex=True, jitter=0.3), [(0, 0.43), (1, 0.52)]
    problem = problem_of(mesh, material, supports, cracks=[pf.Crack(crack)], model=FINITE)
    assert np.abs(solved(problem, 1.0).history["force"]).max() < 1e-3 * SHEAR


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_the_release_rate_of_a_crack_in_rubber_is_that_of_rivlin_and_thomas(plane):
    """A long strip in pure shear has G = H W. Sliding grips leave it so in plane strain too."""
    material = RUBBER | {"poisson_ratio": 0.499, "breakable": True, "length_scale": 0.06}
    supports = [pf.Fix("bottom"), pf.Displacement("top", x=0.0, y=1.0)]
    tip = pf.Gauge("tip", {"x": [0.6, 2.4], "y": [0.2, 0.8]}, advance=[1, 0])
    keys = {"cracks": [pf.Crack([(0, 0.5), (1.5, 0.5)])], "gauges": [tip]}
    if plane == "strain":
        supports = [pf.Fix("bottom", ["y"]), pf.Displacement("top", y=1.0), pf.Fix("right", ["x"])]
    mesh, model = block((8, 2), (4.0, 1.0), simplex=True), {"damage": "AT1"}
    problem = problem_of(mesh, material | {"toughness": 1.0}, supports, plane, model=model, **keys)
    history = solved(problem, 0.2).history
    assert history["gauge_tip_G"][-1] == pytest.approx(SHEAR / 2 * (1.2 - 1 / 1.2) ** 2, rel=0.05)


def check_cracked_body_turns():
    """The crack lies near a cantilever's free end, which bears little and turns by 38°."""
    material = {"young_modulus": 3e3, "poisson_ratio": 0.3, "toughness": 10.0, "length_scale": 0.2}
    supports, crack = [pf.Fix("left"), pf.Traction("right", y=1.0)], pf.Crack([(18, 0), (18, 0.5)])
    whole, cracked = (
        solved(strip(supports, 20.0, material, model={"damage": "AT1"}, cracks=cracks), 1.0).history
        for cracks in ([], [crack])
    )
    assert end_of(cracked) == pytest.approx(end_of(whole), rel=0.02)
    assert end_of(cracked)[0] < -2 and not cracked["crack_size"].any()


@pytest.mark.parametrize("ranks", ONE_AND_TWO_RANKS)
def test_a_cracked_body_turns_without_damage(ranks):
    on_ranks(ranks, check_cracked_body_turns) if ranks > 1 else check_cracked_body_turns()


def test_rubber_and_metal_keep_their_own_laws():
    problem = pulled_block(METAL, counts=(2, 2), model=FINITE, accuracy=AS_GIVEN)
    pad = pf.Material(young_modulus=600.0, poisson_ratio=0.4999, breakable=False)
    halves = [replace(problem.materials[0], region={"x": [0, 0.5]}), pad]
    problem = replace(problem, mesh=block((2, 2), (1.0, 1.0), simplex=True), materials=halves)
    both = swift_stress(np.log(1.15)) / 1.15 + 200 * (1.15 - 1.15**-2)
    assert solved(problem, 0.15, step=0.05).history["force"][-1] == pytest.approx(both / 2, 1e-3)


@pytest.mark.parametrize(
    ("material", "model", "reason"),
    [
        (METAL | {"elasticity": "neo-Hooke"}, {}, "quadratic in the strain"),
        (STEEL | {"elasticity": "neo-Hooke"}, {"split": "spectral"}, "quadratic in the strain"),
        (SPRING | {"elasticity": "Ogden"}, {}, "neo-Hooke"),
        (SPRING | {"elasticity": mooney_rivlin}, {}, "sets the moduli"),
        ({"elasticity": mooney_rivlin}, {"kinematics": "small"}, "function of F"),
        ({"elasticity": lambda F: ufl.inner(F, F)}, {}, "free of stress"),
        ({"elasticity": lambda F: ufl.inner(*[F - ufl.Identity(3)] * 2)}, {}, "as the body turns"),
        ({"elasticity": lambda F: F}, {}, "one UFL scalar"),
        (SPRING, {"kinematics": "large"}, "finite"),
    ],
)
def test_what_is_no_stored_energy_is_refused(material, model, reason):
    with pytest.raises(pf.InputError, match=reason):
        pulled_block({"breakable": "toughness" in material} | material, model=model)


def test_a_slight_load_converges_at_finite_strain():
    history = solved(pulled_block(METAL, model=FINITE), 1e-8).history
    assert history["force"][-1] == pytest.approx(210e3 * 1e-8, rel=1e-3)

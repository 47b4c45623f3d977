"""Generalised plane strain: one free, uniform ε_zz."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from support import AS_GIVEN, DUCTILE, STEEL, bar, block, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.cli import main
from phasefield_ip.stepping.implied import as_solved

BETA, YOUNG, NU = 1e-5, STEEL["young_modulus"], STEEL["poisson_ratio"]
EXPANDING = STEEL | {"thermal_expansion": BETA}
RUBBER = STEEL | {"poisson_ratio": 0.4999}
ROLLERS = [pf.Fix("left", ["x"]), pf.Fix("bottom", ["y"])]

pytestmark = pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")


def square(*, simplex=True):
    return block((4, 4), (1.0, 1.0), simplex=simplex, jitter=0.2)


def cooled(mesh, *materials, more=(), change=-20, **keys):
    return pf.Problem(
        mesh=mesh,
        materials=[pf.Material(**material) for material in materials],
        boundaries=[*ROLLERS, *more],
        temperature=pf.Temperature(change),
        **{"model": pf.Model(damage="AT1")} | keys,
    )


def last_step(problem, end=1.0):
    return list(pf.steps(problem, pf.Loading([0, end], end / 2)))[-1]


def stresses(step):
    """σ_xx, σ_yy and σ_zz, with the heights of their points."""
    space = step.stress.function_space
    points = space.tabulate_dof_coordinates()
    return step.stress.x.array.reshape(len(points), 6)[:, :3], points[:, 1]


@pytest.mark.parametrize("simplex", [True, False])
@pytest.mark.parametrize("material", [STEEL, DUCTILE, RUBBER], ids=["steel", "ductile", "rubber"])
def test_a_free_body_cools_without_stress(material, simplex):
    soft = {"young_modulus": YOUNG / 4, "region": "upper"}
    material = material | {"thermal_expansion": BETA}
    step = last_step(cooled(square(simplex=simplex), material, material | soft, change=-800))
    assert np.abs(stresses(step)[0]).max() < 1e-5 * YOUNG * BETA * 800
    assert step.row["max_damage"] < 1e-6 and step.row["max_plastic_strain"] < 1e-9


def test_two_layers_share_their_strain_along_z():
    """Between walls, each layer has ε_xx = 0 and σ_yy = 0, so that
    σ_zz = E (ε_zz − (1 + ν) β T) / (1 − ν²)."""
    moduli, strains = np.array([YOUNG, YOUNG / 4]), -20 * np.array([BETA, 3 * BETA])
    upper = {"young_modulus": moduli[1], "thermal_expansion": 3 * BETA, "region": "upper"}
    walls = [pf.Fix("right", ["x"])]
    mesh = block((2, 4), (1.0, 1.0), simplex=True)
    found, heights = stresses(last_step(cooled(mesh, EXPANDING, EXPANDING | upper, more=walls)))
    expected = moduli * (moduli @ strains / moduli.sum() - strains) / (1 - NU)
    for layer, stress in zip((heights < 0.4, heights > 0.6), expected, strict=True):
        assert found[layer, 2] == pytest.approx(stress, rel=1e-5)


@pytest.mark.parametrize(
    ("material", "pull", "stress"), [(STEEL, 1e-3, 1e-3 * YOUNG), (DUCTILE, 4e-3, 300.0)]
)
@pytest.mark.parametrize("accuracy", [AS_GIVEN, pf.Accuracy()], ids=["as given", "default"])
def test_a_pulled_bar_is_in_uniaxial_stress(material, pull, stress, accuracy):
    problem = bar(square(), material, damage="AT1", plane="generalised")
    found = stresses(last_step(replace(problem, accuracy=accuracy), pull))[0]
    assert np.abs(found - [0, stress, 0]).max() < 1e-4 * stress


class Viscosity(pf.Term):
    """It resists the rate of ε_zz alone, with the stiffness E over a time of 1."""

    def energy(self, at):
        return YOUNG / 2 * at.time_step * ufl.inner(at.strain_rate[2, 2], at.strain_rate[2, 2])


def test_a_term_has_the_rate_along_z():
    """E (ε_zz − β T) + E ε_zz = 0, and the elastic energy is ½ E (β T / 2)²."""
    problem = cooled(square(), EXPANDING, terms=[Viscosity()], accuracy=AS_GIVEN)
    (step,) = pf.steps(problem.with_plane("generalised"), pf.Loading([0, 1], 1))
    assert step.row["elastic_energy"] == pytest.approx(YOUNG / 2 * (10 * BETA) ** 2, rel=1e-5)


def test_a_crack_runs_alike_with_either_solver_and_uses_subdomains():
    """On coarser cells, the crack may stop at either of two nodes that differ in the force."""
    mesh = block((60, 60), (4.0, 4.0), simplex=True)
    problem = pulled(mesh, STEEL | {"length_scale": 0.1}, damage="AT1", plane="generalised")
    problem = replace(problem, cracks=[pf.Crack([(0, 2), (1.5, 2)])])
    direct, iterative = (
        pf.solve(problem, pf.Loading([0, 0.016], 0.002), pf.Solver(linear=name), quiet=True).history
        for name in ("direct", "iterative")
    )
    peak = direct["force"].max()
    assert direct["force"][-1] < 0.01 * peak and direct["window_factorizations"].sum() > 0
    assert iterative["force"] == pytest.approx(direct["force"], abs=1e-3 * peak)


def test_the_units_do_not_matter():
    def forces(length, stress):
        scaled = {"young_modulus": stress, "toughness": stress * length, "length_scale": length}
        material = STEEL | {name: factor * STEEL[name] for name, factor in scaled.items()}
        problem = pulled(block((4, 8), (length, 2 * length)), material, plane="generalised")
        loading = pf.Loading([0, 0.004 * length], 0.001 * length)
        return pf.solve(problem, loading, quiet=True).history["force"] / (stress * length)

    assert forces(1e-6, 1e6) == pytest.approx(forces(1.0, 1.0), rel=1e-6)


def test_it_is_the_default_only_for_a_2d_body_that_expands():
    problem = cooled(square(), EXPANDING)
    assert problem.model.plane == "generalised"
    conducting = STEEL | {"conductivity": 1.0, "heat_capacity": 1.0}
    for material, plane in ((conducting | EXPANDING, "generalised"), (conducting, "strain")):
        changed = replace(problem, materials=[pf.Material(**material)], added={})
        assert changed.model.plane == plane
    deck = replace(problem.mesh, annotations=replace(problem.mesh.annotations, plane="strain"))
    for held in (
        replace(problem, model=pf.Model(plane="strain")),
        replace(problem, accuracy=AS_GIVEN),
        replace(problem, added={}),
        replace(problem, mesh=deck),
        cooled(block((1, 1, 1), (1.0, 1.0, 1.0)), EXPANDING),
        as_solved(problem, pf.Solver(scheme="staggered")),
    ):
        assert held.model.plane == "strain"


def test_a_stored_run_keeps_its_plane(tmp_path):
    free, options = cooled(square(), EXPANDING), {"quiet": True, "pictures": False}
    for plane, energy in (("strain", YOUNG / 2 * (20 * BETA) ** 2), ("generalised", 0.0)):
        options["output"] = tmp_path / plane
        pf.solve(free.with_plane(plane), pf.Loading([0, 0.5], 0.5), **options)
        history = pf.solve(free, pf.Loading([0, 1], 0.5), resume=True, **options).history
        assert history["elastic_energy"][-1] == pytest.approx(energy, abs=1e-9)
        assert history["small_strain_error"].max() < 1e-3


def test_a_series_that_begins_as_given_keeps_that_plane(tmp_path):
    problem = cooled(square(), EXPANDING, more=[pf.Fix("top", ["y"])], accuracy=AS_GIVEN)
    pf.converge(problem, pf.Loading([0, 1], 0.5), output=tmp_path, quiet=True)
    cases = [path.read_text() for path in tmp_path.glob("run-*/case.toml")]
    assert len(cases) > 1 and all('plane = "strain"' in case for case in cases)


def test_check_says_what_was_chosen(case, capsys):
    keys = ["accuracy.as_given=false", "material.0.thermal_expansion=1e-5", "temperature.change=1"]
    assert main(["check", str(case), *(f"--set={key}" for key in keys)]) == 0
    assert "generalised plane strain" in capsys.readouterr().out


def on_several_ranks():
    test_a_free_body_cools_without_stress(DUCTILE, True)
    test_two_layers_share_their_strain_along_z()
    test_a_crack_runs_alike_with_either_solver_and_uses_subdomains()


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, on_several_ranks)

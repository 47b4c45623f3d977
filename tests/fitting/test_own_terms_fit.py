"""The constants of the user's own terms can be varied."""

from dataclasses import replace

import numpy as np
import pytest
from own_terms import E, Foundation, Viscosity
from support import AS_GIVEN, STEEL, block

import phasefield_ip as pf
from phasefield_ip.problem.varied import values_of, with_values

LOADING = pf.Loading([0, 0.006], 0.002)


def founded(stiffness=E / 2):
    """The left half of the foundation is stiffer, and the solute lowers the toughness."""
    steel = STEEL | {"toughness": "2.7 - solute"}
    return pf.Problem(
        mesh=block((2, 4), (1.0, 2.0), simplex=True),
        materials=[pf.Material(**steel, region={"x": [0, 0.5]}, stiffness=E), pf.Material(**steel)],
        boundaries=[pf.Fix("left", ["x"]), pf.Displacement("top", y=1.0)],
        model=pf.Model(split="none"),
        terms=[
            Foundation("bottom", stiffness=stiffness),
            Viscosity(viscosity=30.0),
            pf.Diffusion("solute", diffusivity=100.0, prescribed=[("top", 1)]),
        ],
        accuracy=AS_GIVEN,
    )


def test_the_derivatives_are_those_of_finite_differences():
    keys = ["term.0.stiffness", "material.0.stiffness", "term.1.viscosity", "term.2.diffusivity"]
    problem, solver = founded(), pf.Solver(tolerance=1e-10)
    _, derivatives = pf.sensitivities(problem, LOADING, keys, solver)
    for key, value in values_of(problem, keys).items():
        lower, higher = (
            pf.solve(
                with_values(problem, {key: value * share}), LOADING, solver, quiet=True
            ).history
            for share in (0.999, 1.001)
        )
        for name in ("force", "foundation_energy", "viscosity_energy"):
            difference = (higher[name] - lower[name]) / (0.002 * value)
            wanted = pytest.approx(difference, abs=1e-3 * np.abs(difference).max())
            assert derivatives[key][name] == wanted, (key, name)


def test_a_fit_recovers_the_stiffness_of_a_foundation_and_resumes_only_with_its_code(tmp_path):
    rows = pf.solve(founded(), pf.Loading([0, 0.006], 0.001), quiet=True).history
    measured = [rows["displacement"], rows["force"]]
    keys = {"loading": pf.Loading([0, 0.006], 0.001), "measured": measured, "quiet": True}
    keys |= {"vary": ["term.0.stiffness"], "output": tmp_path}
    found = pf.fit(start := founded(E / 6), **keys)
    assert found.values["term.0.stiffness"] == pytest.approx(E / 2, rel=0.01)
    assert found.problem.terms[0].given["stiffness"] == found.values["term.0.stiffness"]
    assert pf.fit(start, **keys, resume=True).values == found.values

    class Stiffer(Foundation):
        def energy(self, at):
            return 2 * super().energy(at)

    other = [Stiffer("bottom", name="foundation", stiffness=E / 6), *start.terms[1:]]
    with pytest.raises(pf.InputError, match="gives other values"):
        pf.fit(replace(start, terms=other), **keys, resume=True)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("term.3.stiffness", "as in term.0.stiffness, up to 2"),
        ("term.0.stifness", "did you mean 'stiffness'"),
        ("term.1.stiffness", "the term must give it as one number"),
        ("material.1.stiffness", "the material must give it as one number"),
    ],
)
def test_a_wrong_key_is_refused(key, message):
    with pytest.raises(pf.InputError, match=message):
        values_of(founded(), [key])


def test_a_constant_that_every_material_replaces_is_refused():
    problem = founded()
    problem = replace(problem, materials=[replace(m, stiffness=E) for m in problem.materials])
    with pytest.raises(pf.InputError, match="has no effect"):
        values_of(problem, ["term.0.stiffness"])

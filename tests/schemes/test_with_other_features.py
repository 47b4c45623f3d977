"""Every scheme gives the default solver's answer, whatever else the problem has."""

from dataclasses import replace
from functools import cache

import pytest
import ufl
from adaptive import notched
from support import AS_GIVEN, DUCTILE, STEEL, block, history, long, on_ranks, pulled

import phasefield_ip as pf

STAGGERED, PAPER = {"scheme": "staggered"}, {"variant": "paper"}
SCHEMES = {
    "staggered": STAGGERED,
    "active set": STAGGERED | {"irreversibility": "active-set"},
    "history field": STAGGERED | {"irreversibility": "history-field"},
    "Lagrangian": STAGGERED | {"irreversibility": "augmented-lagrangian"},
    "paper": PAPER,
    "paper staggered": PAPER | STAGGERED,
}


class Slip(pf.Term):
    """A bounded, an irreversible and a free field, which all relieve the stress."""

    fields = (
        pf.Field("capped", lower=0.0, upper=2e-4, scale=1e-3),
        pf.Field("creep", irreversible=True, scale=1e-3),
        pf.Field("free", scale=1e-3),
    )

    def eigenstrain(self, at):
        return (at.capped + at.creep + at.free) * ufl.as_matrix([[0, 0, 0], [0, 1, 0], [0, 0, 0]])

    def energy(self, at):
        return 5e5 * (at.capped**2 + at.creep**2 + at.free**2)


def whole_energy(strain, material):
    shear, lame = material.shear_modulus, material.lame_lambda
    return lame / 2 * ufl.tr(strain) ** 2 + shear * ufl.inner(strain, strain), 0


def specimen(material=STEEL, terms=(), **model):
    mesh = block((3, 6), (1.0, 2.0), jitter=0.2)
    return replace(pulled(mesh, material, **model), terms=terms)


CASES = {
    "ductile sheet": lambda: specimen(DUCTILE | {"hardening_modulus": 1e5}, plane="stress"),
    "sheet with own split": lambda: specimen(plane="stress", split=whole_energy),
    "own fields": lambda: specimen(terms=[Slip()], split="none"),
    "axisymmetric": lambda: specimen(plane="axisymmetric"),
    "reduced": lambda: specimen(volumetric_integration="reduced"),
}


@cache
def forces(case, scheme=None, **solver):
    return history(CASES[case](), [0, 0.004, 0.002], 2e-3, **SCHEMES.get(scheme, {}), **solver)[
        "force"
    ]


@pytest.mark.parametrize(
    ("case", "scheme"),
    [
        *(("ductile sheet", name) for name in ("active set", "paper", "paper staggered")),
        *(("own fields", name) for name in ("active set", "paper", "paper staggered")),
        ("axisymmetric", "Lagrangian"),
        ("reduced", "history field"),
        *long(*(("sheet with own split", name) for name in SCHEMES)),
        *long(*(("own fields", name) for name in ("staggered", "Lagrangian", "history field"))),
    ],
)
def test_forces_are_those_of_the_default_solver(case, scheme):
    # The paper's tolerance is absolute, and its sweeps on κ stall below about 1e-6.
    tolerance = 1e-6 if case == "ductile sheet" else 1e-8
    found = forces(case, scheme, tolerance=tolerance)
    assert found == pytest.approx(forces(case), rel=1e-3 if scheme == "history field" else 2e-5)


@pytest.mark.parametrize("scheme", ["active set", "paper staggered"])
def test_the_iterative_solver_gives_the_same_forces(scheme):
    found = forces("axisymmetric", scheme, linear="iterative", tolerance=1e-8)
    assert found == pytest.approx(forces("axisymmetric"), rel=2e-5)


def test_the_history_field_yields_to_exact_bounds_under_a_cracks_pressure():
    problem = pf.Problem(
        mesh=block((10, 10), (1.0, 1.0)),
        materials=[pf.Material(**STEEL | {"length_scale": 0.2})],
        boundaries=[pf.Fix(["bottom", "top", "left", "right"])],
        cracks=[pf.Crack([(0.3, 0.5), (0.7, 0.5)], pressure=1.0)],
        model=pf.Model(damage="AT1"),
        accuracy=AS_GIVEN,
    )
    wanted = history(problem, [0, 2000, 0], 1000)
    with pytest.warns(UserWarning, match="exact bounds replace the history field"):
        found = history(problem, [0, 2000, 0], 1000, **SCHEMES["history field"])
    assert wanted["fracture_energy"][1] > 1.01 * wanted["fracture_energy"][0]
    for column in ("crack_volume", "fracture_energy"):
        assert found[column] == pytest.approx(wanted[column], abs=1e-5 * wanted[column].max())


@cache
def adaptive_run(scheme=None):
    problem = notched(material=STEEL | {"length_scale": 0.1}, cell_size=1 / 16, damage="AT1")
    return history(problem, [0, 0.003, 0.009], 6e-3, **SCHEMES.get(scheme, {}))


@pytest.mark.parametrize("scheme", [*list(SCHEMES)[:-1], *long("paper staggered")])
def test_a_crack_runs_through_an_adaptive_mesh(scheme):
    wanted, found, ligament, cell = adaptive_run(), adaptive_run(scheme), 0.7, 1 / 16
    assert found["nodes"][-1] > 1.2 * found["nodes"][0]
    assert found["force"] == pytest.approx(wanted["force"], abs=0.01 * wanted["force"].max())
    assert found["crack_size"][-1] == pytest.approx(ligament, abs=cell)


def in_parallel():
    test_forces_are_those_of_the_default_solver("own fields", "paper")
    test_a_crack_runs_through_an_adaptive_mesh("active set")


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, in_parallel)

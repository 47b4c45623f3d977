"""G with each kind of term, against closed forms and the difference of two cracks' energies.

The models are quarters of a large plate or of a cylinder, with a crack of half-length or radius 1.
"""

from dataclasses import replace
from typing import ClassVar

import dolfinx
import numpy as np
import pytest
import ufl
from mpi4py import MPI
from support import AS_GIVEN, block, block_data, body_of, history, long, on_ranks

import phasefield_ip as pf
from phasefield_ip.measures.gauges import Gauges
from phasefield_ip.mesh.mesh import distribute

YOUNG, POISSON, CELL, FAR = 1e3, 0.3, 0.005, 30.0
PLANE_MODULUS = YOUNG / (1 - POISSON**2)
INERT = {"young_modulus": YOUNG, "poisson_ratio": POISSON, "toughness": 1e9, "length_scale": 1e-5}
"""The damage stays as it is."""
REGIONS = {"x": [0.85, 1.15], "y": [0, 0.15]}, {"x": [0.3, 2.5], "y": [0, 2]}
SYMMETRY = [pf.Fix("left", ["x"]), pf.Fix("bottom", ["y"])]


def graded(length):
    ends = np.cumsum(CELL * 1.2 ** np.maximum(np.arange(60) - 4, 0))
    return np.array([0, *ends[ends < 0.9 * length], length])


BORDER = 1 + graded(FAR)[14]


def quarter(simplex=False, comm=MPI.COMM_WORLD):
    xs, ys = np.union1d(1 - graded(1), 1 + graded(FAR)), graded(FAR)
    counts = len(xs) - 1, len(ys) - 1
    data = block_data(counts, counts, simplex=simplex)
    i, j = np.rint(data.points).astype(int).T
    return distribute(comm, lambda: replace(data, points=np.column_stack([xs[i], ys[j]])))


class Foundation(pf.Term):
    """Springs to a substrate that is stretched along y."""

    constants: ClassVar = {"stiffness": None}

    def energy(self, at):
        slip = at.displacement - ufl.as_vector([0, at.load * at.x[1] / YOUNG])
        return self.stiffness / 2 * ufl.dot(slip, slip)


class Springs(Foundation):
    on_facets = True

    def energy(self, at):
        return self.stiffness / 2 * (at.displacement[0] - at.load / YOUNG) ** 2


class Coating(Springs):
    def energy(self, at):
        return self.stiffness / 2 * at.strain[0, 0] ** 2


class Stiffening(pf.Term):
    """Its energy holds the displacement's gradient only within other derivatives."""

    constants: ClassVar = {"modulus": None}

    def energy(self, at):
        shear = ufl.grad(at.displacement[0])[1] + at.displacement[1].dx(0)
        return at.degradation * self.modulus * (ufl.div(at.displacement) ** 2 + shear**2)


class KelvinVoigt(pf.Term):
    """Its viscous moduli are the elastic ones times a unit of time."""

    def energy(self, at):
        rate, material = at.strain_rate, at.material
        shear = material.shear_modulus * ufl.inner(rate, rate)
        return (
            at.degradation * at.time_step * (shear + material.lame_lambda / 2 * ufl.tr(rate) ** 2)
        )


class Swelling(pf.Term):
    """Its eigenstrain comes from a history variable at the nodes."""

    history = (pf.HistoryVariable("solute", "nodes", initial="1 + x"),)

    def eigenstrain(self, at):
        return -at.solute / YOUNG


class SwellingInCells(Swelling):
    history = (pf.HistoryVariable("solute", "quadrature", initial="1 + x"),)


class SwellingInPart(Swelling):
    """Its history variable has another value outside its place."""

    history = (
        pf.HistoryVariable("solute", "nodes", initial=f"where(x > {BORDER + CELL}, 9, 1 + x)"),
    )


class BoundedSwelling(Swelling):
    """It comes from an unknown field, which its own energy keeps at its lower bound."""

    history = ()
    fields = (pf.Field("solute", initial="1 + x", irreversible=True),)

    def energy(self, at):
        return 10 * at.solute


def rates(loads=(), material=(), model=(), pressure=None, mesh=(), **more):
    """G of the whole body in each region, and by a central difference."""
    model = pf.Model(
        **{"damage": "AT1", "split": "none", "residual_stiffness": 1e-12, **dict(model)}
    )
    mesh = quarter(**dict(mesh))
    gauges = [pf.Gauge(str(i), at, advance=[1, 0]) for i, at in enumerate(REGIONS)]

    def row(length, gauges=()):
        problem = pf.Problem(
            mesh=mesh,
            materials=[pf.Material(**INERT | dict(material))],
            boundaries=[*SYMMETRY, *loads],
            cracks=[pf.Crack(on={"x": [0, length], "y": [0, CELL]}, pressure=pressure)],
            gauges=gauges,
            model=model,
            accuracy=AS_GIVEN,
            **more,
        )
        return next(pf.steps(problem, pf.Loading([0, 1], 1), pf.Solver(tolerance=1e-9))).row

    def potential(row):
        stored = sum(
            v for name, v in row.items() if name.endswith("_energy") and "frac" not in name
        )
        has_forces = pressure or any(isinstance(each, pf.Traction | pf.BodyForce) for each in loads)
        return stored - (2 * row["external_work"] if has_forces else 0)

    front = 2 * np.pi if model.plane == "axisymmetric" else 1
    fall = (potential(row(1 - CELL)) - potential(row(1 + CELL))) / (2 * CELL) / front
    found = row(1, gauges)
    return 2 * found["gauge_0_G"], 2 * found["gauge_1_G"], 2 * fall


HELD, PULLED = [pf.Fix("top", ["y"])], [pf.Traction("top", y=1.0)]
SHEET, ROUND = {"plane": "stress"}, {"plane": "axisymmetric"}
REDUCED = {"volumetric_integration": "reduced"}
EXPANDING = {"thermal_expansion": 1 / YOUNG}
PENNY = 4 / np.pi / PLANE_MODULUS
SHEAR_LAG, RUBBER = 0.25, {"poisson_ratio": 0.499}
COOLED = {"loads": HELD, "material": EXPANDING, "temperature": pf.Temperature(-1.0)}
UNIAXIAL = {"loads": HELD, "material": EXPANDING | {"poisson_ratio": 0.0}, "model": SHEET}
STRETCHED = {"loads": [pf.Displacement("top", y=FAR / YOUNG), pf.Fix("right", ["x"])]}
NODAL = COOLED | {"model": ROUND | REDUCED}
LINEAR = np.pi * (1 + 2 / np.pi) ** 2 / YOUNG
"""Where the stress across the crack would be 1 + |x|, K = √π (1 + 2 / π)."""
CHANNEL = PLANE_MODULUS * SHEAR_LAG / YOUNG**2
"""Xia and Hutchinson's σ² l / E′ of a long channel, with the shear-lag length l = √(E′ / k)."""

QUICK = {
    "cooled": (COOLED | {"model": SHEET}, np.pi / YOUNG),
    "temperature gradient": (UNIAXIAL | {"temperature": pf.Temperature("-1 - x")}, LINEAR),
    "Sneddon": ({"pressure": 1.0}, np.pi / PLANE_MODULUS),
    "penny": ({"loads": PULLED, "model": ROUND}, PENNY),
    "channel": (
        STRETCHED | {"model": SHEET, "terms": [Foundation(stiffness=PLANE_MODULUS / SHEAR_LAG**2)]},
        CHANNEL,
    ),
    "own stiffness": ({"loads": PULLED, "terms": [Stiffening(modulus="300 + 100 * x")]}, None),
}
CASES = QUICK | {
    "swelling": (UNIAXIAL | {"terms": [Swelling()]}, LINEAR),
    "swelling at Gauss points": (UNIAXIAL | {"terms": [SwellingInCells()]}, LINEAR),
    "swelling in a part": (UNIAXIAL | {"terms": [SwellingInPart({"x": [0, BORDER]})]}, None),
    "swelling at its bound": (UNIAXIAL | {"terms": [BoundedSwelling()]}, LINEAR),
    "Sneddon, reduced": ({"pressure": 1.0, "model": REDUCED}, np.pi / PLANE_MODULUS),
    "penny, triangles": ({"loads": PULLED, "model": ROUND, "mesh": {"simplex": True}}, PENNY),
    "penny, pressure": ({"pressure": 1.0, "model": ROUND}, PENNY),
    "penny, body force": (
        {"loads": [pf.BodyForce({"y": [0.5, 3]}, x="exp(-x)", y="exp(-x)")], "model": ROUND},
        None,
    ),
    "nodal rule": (NODAL, PENNY),
    "nodal rule, temperature gradient": (NODAL | {"temperature": pf.Temperature("-exp(-x)")}, None),
    "nodal rule, graded rubber": (
        NODAL | {"material": EXPANDING | {"young_modulus": "1e3 + 5e3 * x / (5 + x)", **RUBBER}},
        None,
    ),
    "nodal rule, two zones": (
        NODAL | {"material": EXPANDING | {"young_modulus": "where(x > 1.5, 1.4e3, 1e3)"}},
        None,
    ),
    "graded foundation in a part": (
        STRETCHED | {"model": SHEET, "terms": [Foundation({"x": [0.6, FAR]}, stiffness="4e3 * x")]},
        None,
    ),
    "springs on the surface": (
        STRETCHED | {"terms": [Springs({"x": [0.5, 2], "y": 0}, stiffness="1e3 * x")]},
        None,
    ),
}


@pytest.mark.parametrize("name", [*QUICK, *long(*(name for name in CASES if name not in QUICK))])
def test_it_is_the_fall_of_the_potential_energy_in_any_region(name):
    """The large region ends among cells of a quarter of the crack's length."""
    keys, closed_form = CASES[name]
    small, large, difference = rates(**keys)
    assert small == pytest.approx(difference, rel=0.002)
    assert large == pytest.approx(difference, rel=0.01)
    if closed_form:
        assert small == pytest.approx(closed_form, rel=0.02)


def test_a_cooled_strip_releases_the_energy_ahead_of_its_crack():
    """Half of a strip of height 1 that is held between rollers, with G = ½ σ² / E for the whole."""
    problem = pf.Problem(
        mesh=block((60, 10), (6.0, 0.5)),
        materials=[pf.Material(**INERT | EXPANDING)],
        boundaries=[*SYMMETRY, *HELD],
        cracks=[pf.Crack(on={"x": [0, 3], "y": [0, 0.05]})],
        gauges=[pf.Gauge("tip", {"x": [1, 5], "y": [0, 0.5]}, advance=[1, 0])],
        temperature=pf.Temperature(-1.0),
        model=pf.Model(damage="AT1", split="none", plane="stress", residual_stiffness=1e-12),
        accuracy=AS_GIVEN,
    )
    assert 2 * history(problem, [0, 1], 1)["gauge_tip_G"] == pytest.approx(0.5 / YOUNG, rel=1e-3)


def test_a_viscous_sheet_releases_the_energy_of_its_step_in_any_region():
    """Stretched by n in n steps, it has n² times the first step's elastic energy, and the viscous
    energy is once that. So G is n² + 1 times the elastic G of the first step."""
    problem = pf.Problem(
        mesh=quarter(),
        materials=[pf.Material(**INERT)],
        boundaries=[*SYMMETRY, pf.Displacement("top", y=FAR / YOUNG)],
        cracks=[pf.Crack(on={"x": [0, 1], "y": [0, CELL]})],
        gauges=[pf.Gauge(str(i), at, advance=[1, 0]) for i, at in enumerate(REGIONS)],
        model=pf.Model(damage="AT1", split="none", plane="stress", residual_stiffness=1e-12),
        terms=[KelvinVoigt()],
        accuracy=AS_GIVEN,
    )
    rows = history(problem, [0, 2], 1)
    assert 2 * rows["gauge_0_G"] == pytest.approx(np.array([2, 5]) * np.pi / YOUNG, rel=0.02)
    assert rows["gauge_1_G"] == pytest.approx(rows["gauge_0_G"], rel=0.01)


@pytest.mark.long
def test_a_function_in_an_own_split_may_jump():
    def row(mesh, split, **material):
        problem = pf.Problem(
            mesh=mesh,
            materials=[pf.Material(**INERT | {"poisson_ratio": 0.0} | material)],
            boundaries=[*SYMMETRY, *PULLED],
            cracks=[pf.Crack(on={"x": [0, 1], "y": [0, CELL]})],
            gauges=[pf.Gauge("tip", REGIONS[1], advance=[1, 0])],
            model=pf.Model(damage="AT1", split=split),
            accuracy=AS_GIVEN,
        )
        return history(problem, [0, 1], 1)["gauge_tip_G"]

    mesh = quarter()
    factor = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.domain, ("DG", 0)))
    factor.interpolate(lambda x: np.where(x[0] > 1.5, 1.4, 1))
    own = row(mesh, lambda strain, c: (factor * c.shear_modulus * ufl.inner(strain, strain), 0))
    assert own == pytest.approx(row(mesh, "none", young_modulus="where(x > 1.5, 1.4e3, 1e3)"), 1e-5)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (Coating("bottom", stiffness=1), "term coating, whose energy depends on a gradient"),
        (Springs("bottom", stiffness=1), "term springs, and the crack's advance would change"),
    ],
)
def test_a_surface_that_cannot_slide_must_stay_clear_of_the_region(term, message):
    problem = pf.Problem(
        mesh=block((8, 4), (2.0, 1.0)),
        materials=[pf.Material(**INERT)],
        boundaries=[pf.Fix("right"), pf.Fix({"x": [1, 2], "y": 0}, ["y"])],
        gauges=[pf.Gauge("tip", {"x": [0.5, 1.5], "y": [0, 0.3]}, advance=[1, 0])],
        terms=[term],
        accuracy=AS_GIVEN,
    )
    with pytest.raises(pf.InputError, match=message):
        Gauges(body_of(problem))
    Gauges(body_of(replace(problem, terms=[type(term)("top", stiffness=1)])))


def on_any_ranks():
    for name in ("nodal rule, two zones", "swelling", "springs on the surface"):
        alone = rates(**CASES[name][0], mesh={"comm": MPI.COMM_SELF})
        assert rates(**CASES[name][0])[:2] == pytest.approx(alone[:2], rel=1e-6), name


@pytest.mark.long
@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, on_any_ranks)

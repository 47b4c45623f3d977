"""What a formula or a function describes between the points of a coarse mesh."""

import math
from dataclasses import replace

import dolfinx
import numpy as np
import pytest
from adaptive import cell_corners
from mpi4py import MPI
from support import AS_GIVEN, STEEL, block, history, on_ranks, pulled

import phasefield_ip as pf
from phasefield_ip.mesh import refinement
from phasefield_ip.mesh.refinement import cell_sizes

MATERIAL = STEEL | {"poisson_ratio": 0.0, "toughness": 10.0, "length_scale": 0.15}
FINEST = 0.05
HELD = [pf.Fix("bottom"), pf.Unbreakable(["bottom", "top"])]


def strip(*loads, dim=2, simplex=True, adaptive=True, temperature=None, **constants):
    return pf.Problem(
        mesh=block((1, 4, 1)[:dim], (1.0, 4.0, 1.0)[:dim], simplex=simplex),
        materials=[pf.Material(**MATERIAL | constants)],
        boundaries=[*HELD, *loads],
        model=pf.Model(damage="AT1"),
        adaptivity=pf.Adaptivity() if adaptive else None,
        temperature=temperature,
        accuracy=AS_GIVEN,
    )


def weak_layer(x):
    return np.where(abs(x[1] - 2.15) < 0.12, 1.0, 10.0)


def on_a_fine_mesh(function):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 4]], [20, 80])
    values = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    values.interpolate(function)
    return values


@pytest.mark.parametrize("form", ["formula", "function", "DOLFINx"])
def test_a_weak_layer_between_the_centres_breaks_as_on_a_fine_mesh(form):
    toughness = {
        "formula": lambda: "where(abs(y - 2.15) < 0.12, 1, 10)",
        "function": lambda: weak_layer,
        "DOLFINx": lambda: on_a_fine_mesh(weak_layer),
    }[form]()
    coarse = strip(pf.Displacement("top", y=1.0), toughness=toughness)
    fine = replace(coarse, mesh=block((20, 80), (1.0, 4.0), simplex=True), adaptivity=None)
    peaks = [history(each, [0, 0.02], 0.002)["force"].max() for each in (coarse, fine)]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.01)
    assert peaks[0] == pytest.approx(837, rel=0.01)


def size_at(step, point):
    """The size of the cell that is nearest to a point, and the number of cells."""
    corners = np.concatenate(MPI.COMM_WORLD.allgather(cell_corners(step.damage)))
    nearest = np.linalg.norm(corners.mean(axis=1) - point, axis=1).argmin()
    return cell_sizes(corners)[nearest], len(corners)


SPOT = "exp(-((x - 0.37)^2 + (y - 2.21)^2) / 0.03^2)"
PULL = pf.Displacement("top", y=1.0)


@pytest.mark.parametrize(
    ("loads", "changes", "point"),
    [
        ([PULL], {"toughness": f"10 - 0.1 * {SPOT}"}, (0.37, 2.21)),
        ([PULL], {"young_modulus": f"2e5 * (1 + y / 100 - 0.5 * {SPOT})"}, (0.37, 2.21)),
        ([pf.BodyForce(y=SPOT)], {}, (0.37, 2.21)),
        ([pf.Displacement("top", y="where(abs(x - 0.37) < 0.01, 1, 0)")], {}, (0.37, 4)),
        ([pf.Pressure("right", "where(abs(y - 2.21e5 * load) < 0.01, 1, 0)")], {}, (1, 2.21)),
        ([], {"temperature": pf.Temperature(SPOT), "thermal_expansion": 1e-5}, (0.37, 2.21)),
    ],
    ids=["toughness", "modulus", "body force", "displacement", "moving pressure", "temperature"],
)
def test_a_small_spot_gets_fine_cells_and_the_rest_does_not(loads, changes, point):
    (step,) = pf.steps(strip(*loads, **changes), pf.Loading([0, 1e-5], 1e-5))
    size, count = size_at(step, point)
    assert size <= FINEST * 1.001
    assert count < 0.5 * 2 * 4 / FINEST**2


def test_a_small_inclusion_is_found_in_3d():
    inside = "where((x - 0.37)^2 + (y - 2.21)^2 + (z - 0.6)^2 < 0.03^2, 1, 10)"
    (step,) = pf.steps(strip(PULL, dim=3, toughness=inside), pf.Loading([0, 1e-5], 1e-5))
    assert size_at(step, (0.37, 2.21, 0.6))[0] <= FINEST * 1.001


def test_a_linear_load_is_not_refined_for():
    problem = strip(pf.Displacement(["left", "right", "top"], x=0, y="y"))
    (step,) = pf.steps(problem, pf.Loading([0, 1e-5], 1e-5))
    assert size_at(step, (0, 0))[1] == 8


@pytest.mark.parametrize("simplex", [True, False])
@pytest.mark.parametrize(
    ("load", "dim", "resultant", "tolerance"),
    [
        (pf.Traction("top", y="where(abs(x - 0.5) < 0.1, 1, 0)"), 2, 0.2, 1e-5),
        (pf.Traction("top", y=lambda x: 1.0 * (abs(x[0] - 0.5) < 0.1)), 2, 0.2, 1e-5),
        (pf.Traction("top", y="1 + 0.01 * (abs(x - 0.5) < 0.1)"), 2, 1.002, 1e-5),
        (pf.Pressure("top", "-exp(-((x - 0.4) / 1e-3)^2)"), 2, 1e-3 * math.pi**0.5, 1e-2),
        (pf.BodyForce(y="(x - 0.4)^2 + (y - 2.3)^2 < 0.01^2"), 2, math.pi * 1e-4, 1e-3),
        (pf.Traction("top", y="(x - 0.4)^2 + (z - 0.3)^2 < 0.01^2"), 3, math.pi * 1e-4, 1e-3),
        (pf.BodyForce(y="(x-.4)^2 + (y-2.3)^2 + (z-.5)^2 < .01^2"), 3, math.pi * 4e-6 / 3, 1e-2),
    ],
)
def test_a_narrow_load_has_its_resultant_on_any_mesh(load, dim, resultant, tolerance, simplex):
    rows = history(strip(load, dim=dim, simplex=simplex, adaptive=False), [0, 100], 100)
    assert rows["force"] == pytest.approx(100 * resultant, rel=tolerance)
    assert rows["reaction_bottom_y"] == pytest.approx(-100 * resultant, rel=tolerance)


def test_random_numbers_are_drawn_once_or_refused():
    random = np.random.default_rng(0)

    def scattered(x):
        return random.uniform(1e5, 2e5, x.shape[1])

    rows = history(strip(PULL, adaptive=False, young_modulus=scattered), [0, 3e-5], 1e-5)
    assert rows["force"] == pytest.approx(rows["force"][0] * np.arange(1, 4))
    for problem in (
        strip(PULL, young_modulus=scattered),
        strip(PULL, toughness=lambda x: np.random.default_rng(0).uniform(1, 2, x.shape[1])),
        strip(pf.Traction("top", y=scattered), adaptive=False),
    ):
        with pytest.raises(pf.InputError, match="other values at the same points"):
            history(problem, [0, 1e-5], 1e-5)
    problem = strip(PULL, adaptive=False, young_modulus=scattered)
    with pytest.raises(pf.InputError, match="other values at the same points"):
        pf.sensitivities(problem, pf.Loading([0, 1e-5], 1e-5), "material.0.toughness")


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_constant_that_is_changed_between_steps_counts_from_the_next(adaptive):
    problem = strip(PULL, adaptive=adaptive)
    space = dolfinx.fem.functionspace(problem.mesh.domain, ("Lagrange", 1))
    toughness, young = dolfinx.fem.Function(space), [210e3]
    toughness.x.array[:] = 10
    given = {"toughness": toughness, "young_modulus": lambda x: young[0]}
    problem = replace(problem, materials=[pf.Material(**MATERIAL | given)])
    steps = pf.steps(problem, pf.Loading([0, 0.003], 0.001))
    assert next(steps).force == pytest.approx(210e3 * 0.001 / 4)
    young[0] = 70e3
    assert next(steps).force == pytest.approx(70e3 * 0.002 / 4)
    toughness.x.array[:] = 1e-3
    assert next(steps).row["max_damage"] > 0.5


def test_a_load_that_is_changed_between_steps_is_refused():
    size = [1.0]
    problem = strip(pf.Traction("top", y=lambda x: size[0]), adaptive=False)
    steps = pf.steps(problem, pf.Loading([0, 2], 1))
    next(steps)
    size[0] = 2.0
    with pytest.raises(pf.InputError, match=r"give it as f\(x, load\)"):
        next(steps)


@pytest.mark.parametrize(
    "changes",
    [
        {"cracks": [pf.Crack([(0, 1.1), (0.5, 1.1)])]},
        {"boundaries": [pf.Fix({"x": [0, 0.3], "y": 0}), pf.Fix({"x": [0, 0.3], "y": [1, 1.3]})]},
        {"materials": [pf.Material(**STEEL | {"toughness": "1 + (y > 1.1)"})]},
    ],
    ids=["crack", "box", "formula"],
)
def test_a_mesh_that_cannot_fit_is_refused_before_it_is_built(changes, monkeypatch):
    bisected = refinement._bisected

    def bisected_if_small(share, *arguments):
        assert len(share.mesh.cells) < 20_000
        return bisected(share, *arguments[:-1], 100_000)

    monkeypatch.setattr(refinement, "_bisected", bisected_if_small)
    problem = pulled(block((4, 8), (1.0, 2.0), simplex=True))
    problem = replace(problem, adaptivity=pf.Adaptivity(cell_size=1e-10), **changes)
    with pytest.raises(pf.InputError, match="more cells than memory can hold"):
        history(problem, [0, 1e-5], 1e-5)


def in_parallel():
    for form in ("formula", "DOLFINx"):
        test_a_weak_layer_between_the_centres_breaks_as_on_a_fine_mesh(form)
    patch = pf.Traction("top", y="where(abs(x - 0.5) < 0.1, 1, 0)")
    test_a_narrow_load_has_its_resultant_on_any_mesh(patch, 2, 0.2, 1e-5, True)
    test_random_numbers_are_drawn_once_or_refused()
    test_a_constant_that_is_changed_between_steps_counts_from_the_next(True)
    test_a_load_that_is_changed_between_steps_is_refused()


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, in_parallel)

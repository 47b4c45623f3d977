"""Errors that a smooth stress or a large body would hide, and one that no mesh can remove."""

import numpy as np
import pytest
from quadratic import ELASTIC, problem_on
from support import block, on_ranks

import phasefield_ip as pf

E, TARGET = ELASTIC["young_modulus"], pf.Accuracy().target

pytestmark = pytest.mark.filterwarnings("ignore::phasefield_ip.Notice")


def bent_strip(simplex=True):
    """A perfectly plastic strip has M = M_p (1 − (θ_y / θ)² / 3) beyond its first yield."""
    yield_stress, length = E / 800, 4.0
    metal = pf.Material(
        young_modulus=E, poisson_ratio=0.3, yield_stress=yield_stress, breakable=False
    )
    first_yield = 2 * length * yield_stress / E
    supports = [pf.Fix("left", ["x"]), pf.Fix({"x": 0, "y": 0}, ["y"])]
    supports.append(pf.Rigid("right", rotation=first_yield))
    mesh = block((4, 1), (length, 1.0), simplex=simplex)
    problem = pf.Problem(
        mesh=mesh, materials=[metal], boundaries=supports, model=pf.Model(plane="stress")
    )
    history = pf.solve(problem, pf.Loading([0, 1.6]), quiet=True).history
    turns, moments = history["load"], history["force"] / (yield_stress / 4)
    assert moments[turns > 1] == pytest.approx(1 - turns[turns > 1] ** -2 / 3, rel=TARGET)


@pytest.mark.parametrize("simplex", [True, False])
def test_a_strip_of_one_layer_yields_from_its_surface(simplex):
    bent_strip(simplex)


@pytest.mark.mpi
def test_it_does_so_on_two_ranks():
    on_ranks(2, bent_strip)


def test_a_small_crack_in_a_large_plate_opens_as_with_a_far_tighter_target():
    def opening(target):
        supports = [pf.Fix("bottom", ["y"]), pf.Fix({"x": 64, "y": 0}, ["x"])]
        problem = problem_on(
            block((2, 4), (64.0, 128.0), simplex=True),
            [*supports, pf.Displacement("top", y=1.0)],
            {"young_modulus": 3e3, "poisson_ratio": 0.3, "toughness": 0.3, "length_scale": 0.2},
            cracks=[pf.Crack([[0, 64], [1.5, 64]])],
            accuracy=pf.Accuracy(target=target),
        )
        *_, last = pf.steps(problem, pf.Loading([0, 0.25]))
        x, y, _ = last.displacement.function_space.tabulate_dof_coordinates().T
        jumps = last.displacement.x.array[1::2] - y * last.load / 128
        return np.ptp(jumps[(x < 1e-9) & (abs(y - 64) < 0.5)])

    assert opening(TARGET) == pytest.approx(opening(TARGET / 20), rel=TARGET)


def test_a_sudden_quench_needs_no_cells_finer_than_a_crack():
    ceramic = pf.Material(
        young_modulus=340e3,
        poisson_ratio=0.22,
        toughness=0.0425,
        length_scale=0.1,
        thermal_expansion=8e-6,
        conductivity=31.0,
        heat_capacity=3.5,
    )
    supports = [pf.Fix(["left", "right"], ["x"]), pf.Fix("top", ["y"])]
    supports.append(pf.SurfaceTemperature("bottom", -500.0, amplitude=1))
    mesh = block((2, 2), (1.0, 1.0), simplex=True)
    problem = pf.Problem(
        mesh=mesh,
        materials=[ceramic],
        boundaries=supports,
        model=pf.Model(damage="AT1", plane="stress"),
    )
    first = next(iter(pf.steps(problem, pf.Loading([0, 0.008]))))
    assert first.row["nodes"] < (3 / 0.1) ** 2

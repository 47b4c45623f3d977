"""A fluid's pressure in the crack."""

from dataclasses import replace

import numpy as np
import pytest
from support import AS_GIVEN, STEEL, block, on_ranks, pulled, stored_history

import phasefield_ip as pf
from phasefield_ip.cli import main

YOUNG, NU = STEEL["young_modulus"], STEEL["poisson_ratio"]


def cut_block(dim=2, material=STEEL, **model):
    """A crack right through a block between fixed plates, which the pressure pushes apart."""
    mesh = block((1, 200, 1)[:dim], (1.0, 20.0, 1.0)[:dim])
    sides = [pf.Fix(["left", "right"], ["x"])] + [pf.Fix(["back", "front"], ["z"])] * (dim - 2)
    return pf.Problem(
        mesh=mesh,
        materials=[pf.Material(**material | {"length_scale": 0.2})],
        boundaries=[*sides, pf.Fix("bottom", ["y"]), pf.Fix("top", ["y"])],
        cracks=[pf.Crack(on={"y": [10.0, 10.1]}, pressure=2.0)],
        model=pf.Model(damage="AT1", **model),
        accuracy=AS_GIVEN,
    )


@pytest.mark.parametrize(("dim", "model"), [(2, {"thickness": 3.0}), (3, {})])
def test_the_pressure_compresses_both_halves_and_its_work_is_stored(dim, model):
    rows = pf.solve(cut_block(dim, **model), pf.Loading([0, 1], 0.5), quiet=True).history
    modulus, area = YOUNG * (1 - NU) / ((1 + NU) * (1 - 2 * NU)), model.get("thickness", 1)
    assert rows["reaction_top_y"][-1] == pytest.approx(-2 * area, rel=1e-5)
    # The damaged band is 4% of the length, and opens less than sound material would be compressed.
    assert rows["crack_volume"][-1] == pytest.approx(2 * 20 / modulus * area, rel=0.04)
    assert rows["external_work"] == pytest.approx(rows["elastic_energy"], rel=1e-4)
    assert list(rows["force"]) == [1, 2] and list(rows["displacement"]) == list(
        rows["crack_volume"]
    )


@pytest.mark.long
def test_a_pressurised_crack_grows_under_a_falling_pressure():
    problem = pf.Problem(
        mesh=block((6, 12), (8.0, 16.0), simplex=True),
        materials=[pf.Material(**STEEL | {"length_scale": 0.1})],
        boundaries=[pf.Fix("left", ["x"]), pf.Fix("right")],
        cracks=[pf.Crack([(0, 8), (1, 8)], pressure=1.0)],
        model=pf.Model(damage="AT1", split="none"),
        adaptivity=pf.Adaptivity(cell_size=0.05),
        accuracy=AS_GIVEN,
    )
    loading = pf.Loading([0, 900], 300, crack_step=0.15, stop_below=0.85)
    rows = pf.solve(problem, loading, quiet=True).history
    toughness, volume = 2.7 * (1 + 3 / 16), 2 * rows["crack_volume"][-1]
    expected = (2 * YOUNG / (1 - NU**2) * toughness**2 / (np.pi * volume)) ** (1 / 3)
    assert rows["force"][-1] == pytest.approx(expected, rel=0.05)
    assert rows["force"][-1] < 0.85 * rows["force"].max()


def test_a_case_holds_the_pressure_while_it_is_pulled(case):
    crack = "[[crack]]\npoints = [[0, 1], [0.4, 1]]\npressure = 5\namplitude = 1\n"
    case.write_text(case.read_text() + crack + "[output]\npictures = false")
    folder = case.parent / "out"
    assert main(["run", str(case), "-o", str(folder), "--set=loading.path=[0, 0.002]"]) == 0
    assert (
        main(["run", str(case), "-o", str(folder), "--set=loading.path=[0, 0.004]", "--resume"])
        == 0
    )
    rows = stored_history(folder)
    assert list(rows["displacement"]) == [0.002, 0.004] and np.diff(rows["crack_volume"]) > 0


def test_an_edge_crack_opens_as_under_a_remote_stress():
    """By superposition, its volume is 1.258 π p a² / E′, from K = 1.1215 p √(π a)."""
    problem = pf.Problem(
        mesh=block((8, 16), (16.0, 32.0), simplex=True),
        materials=[pf.Material(**STEEL | {"length_scale": 0.04})],
        boundaries=[pf.Fix("right")],
        cracks=[pf.Crack([(0, 16.1), (1, 16.1)], pressure=1.0)],
        model=pf.Model(damage="AT1", split="none"),
        adaptivity=pf.Adaptivity(cell_size=0.02),
        accuracy=AS_GIVEN,
    )
    (volume,) = pf.solve(problem, pf.Loading([0, 1], 1), quiet=True).history["crack_volume"]
    assert volume == pytest.approx(1.258 * np.pi * (1 - NU**2) / YOUNG, rel=0.1)


def test_a_wide_crack_may_open_on_a_free_surface_or_one_with_its_pressure():
    def volume(*more):
        problem = pf.Problem(
            mesh=block((8, 8), (1.0, 1.0)),
            materials=[pf.Material(**STEEL)],
            boundaries=[pf.Fix("right"), *more],
            cracks=[pf.Crack(on={"x": [0, 0.5], "y": [0.375, 0.625]}, pressure=1.0)],
            model=pf.Model(damage="AT1", split="none"),
            accuracy=AS_GIVEN,
        )
        return pf.solve(problem, pf.Loading([0, 1], 1), quiet=True).history["crack_volume"][0]

    # The residual stiffness alone would let it swell by 1e8 times as much.
    assert 0 < volume() * YOUNG < 100 and abs(volume(pf.Pressure("left", 1.0))) * YOUNG < 100
    with pytest.raises(pf.ConvergenceError, match="must have its pressure, or none"):
        volume(pf.Pressure("left", 0.5))


def test_refusals():
    with pytest.raises(pf.InputError, match="uniform"):
        pf.Crack(on="top", pressure="x")
    with pytest.raises(pf.InputError, match="the same pressure"):
        cracks = [pf.Crack(on="top", pressure=1), pf.Crack(on="left")]
        replace(pulled(block((1, 1), (1.0, 1.0))), cracks=cracks)


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, test_the_pressure_compresses_both_halves_and_its_work_is_stored, 2, {})

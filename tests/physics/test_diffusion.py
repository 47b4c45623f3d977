"""Diffusion and conduction whose constants change within one long load step."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import STEEL, bar, block, on_ranks

import phasefield_ip as pf
from phasefield_ip.body.body import Body
from phasefield_ip.body.formulation import Formulation
from phasefield_ip.body.load_step import LoadStep
from phasefield_ip.physics import diffusion_equation


def after_one_step(time, *terms, rows=1, material=None, films=(), **keys):
    """The history variables at the top of a unit square."""
    problem = bar(block((1, rows), (1.0, 1.0)), STEEL)
    keys["materials"] = [pf.Material(**STEEL | (material or {}))]
    problem = replace(problem, terms=terms, boundaries=[*problem.boundaries, *films], **keys)
    body = Body(Formulation(problem))
    factors = (1.0,) * len(problem.amplitudes)
    level = pf.Loading([0, 1], 1, time=[0, time]).levels(factors)[0]
    history = LoadStep(body, body.initial_state(), level).increment.history
    top = body.nodes.points[:, 1] > 0.999
    return {
        name: np.mean(np.concatenate(body.comm.allgather(v[top]))) for name, v in history.items()
    }


def solute(name, diffusivity):
    """In a single cell, the top obeys du/dt = 2 D (1 − u), and the cell's mean is (1 + u) / 2."""
    return pf.Diffusion(name, diffusivity=diffusivity, prescribed=[("bottom", 1.0)])


@pytest.mark.parametrize(
    ("diffusivity", "temperature", "integral"),
    [
        ("1e-9 + time", None, 1 / 2),
        ("1e-9 + temperature", pf.Temperature("load**2"), 1 / 3),
        ("1e-9 + temperature", pf.Temperature(0.5, amplitude=1), 1 / 2),
    ],
)
def test_a_diffusivity_follows_the_time_and_a_given_temperature(diffusivity, temperature, integral):
    found = after_one_step(
        1, solute("c", diffusivity), material={"thermal_expansion": 1e-5}, temperature=temperature
    )
    assert found["c"] == pytest.approx(-np.expm1(-2 * integral), rel=5e-3)


def test_a_heat_capacity_follows_the_temperature():
    """With (1 + T) dT/dt = 2 − T, the temperature is 1 at the time 3 ln 2 − 1."""
    material = {"conductivity": 1e5, "heat_capacity": "1 + temperature"}
    film = pf.Convection("bottom", 2.0, coefficient=1.0, amplitude=1)
    found = after_one_step(3 * np.log(2) - 1, material=material, films=[film])
    assert found["temperature"] == pytest.approx(1, rel=2e-3)


def test_two_fields_whose_constants_name_each_other():
    found = after_one_step(1, solute("a", "0.01 + b**2"), solute("b", "1.01 - a"))

    def rates(time, values):
        a, b = (1 + values) / 2
        return 2 * np.array([0.01 + b**2, 1.01 - a]) * (1 - values)

    exact = solve_ivp(rates, [0, 1], [0, 0], rtol=1e-8).y[:, -1]
    assert [found["a"], found["b"]] == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("diffusivity", ["1.001 - c", "where(c > 0.5, 1, 8)"])
def test_a_formula_may_jump_or_hold_only_up_to_the_prescribed_value(diffusivity):
    assert after_one_step(1e5, solute("c", diffusivity), rows=8)["c"] == pytest.approx(1, rel=1e-3)


def test_constants_that_stay_the_same_share_one_factorisation(monkeypatch):
    systems, make = [], diffusion_equation.DiffusionSystem
    monkeypatch.setattr(
        diffusion_equation, "DiffusionSystem", lambda *given: systems.append(1) or make(*given)
    )
    after_one_step(1, solute("c", "1 + y"), material={"toughness": "2 - c"})
    assert len(systems) == 1


def on_several_ranks():
    test_a_formula_may_jump_or_hold_only_up_to_the_prescribed_value("1.001 - c")
    test_a_formula_may_jump_or_hold_only_up_to_the_prescribed_value("where(c > 0.5, 1, 8)")


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, on_several_ranks)

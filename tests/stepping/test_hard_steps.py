"""Steps that are hard, and must converge all the same."""

from dataclasses import replace

import numpy as np
import pytest
from support import (
    BREAKING,
    STEEL,
    block,
    breaking_block,
    history,
    pulled,
)

import phasefield_ip as pf


def converged(rows):
    assert rows["kkt_residual"].max() <= 1e-6
    assert rows["reaction_top_y"] == pytest.approx(-rows["reaction_bottom_y"], abs=1e-2)
    return rows


@pytest.mark.parametrize("name", BREAKING)
def test_ten_times_the_failure_load_then_compression_then_reloading(name):
    problem, failure = breaking_block(name)
    rows = converged(history(problem, np.array([0, 10, -10, 10]) * failure, 10 / 3 * failure))
    assert rows["max_damage"][2] > 0.99
    assert rows["force"][8] < 0


@pytest.mark.parametrize("name", BREAKING)
def test_a_load_of_zero_and_pure_compression(name):
    problem, failure = breaking_block(name)
    rows = converged(history(problem, [0, 0, -2 * failure, 0], failure / 2))
    assert rows["force"][0] == rows["max_damage"][0] == 0
    assert rows["force"][1:5].max() < 0


@pytest.mark.parametrize("stiffness", [1e-8, 0])
@pytest.mark.parametrize("name", BREAKING)
def test_a_specimen_cut_right_through(name, stiffness):
    problem, failure = breaking_block(name, residual_stiffness=stiffness)
    problem = replace(problem, cracks=[pf.Crack([(0, 0.9), (1, 1.2)])])
    assert abs(converged(history(problem, [0, failure], failure / 2))["force"]).max() < 1e-3


def test_cells_of_twice_the_length_scale():
    problem = pulled(block((4, 8), (1.0, 2.0), jitter=0.2), STEEL | {"length_scale": 0.125})
    assert converged(history(problem, [0, 0.04], 0.004))["max_damage"][-1] > 0.99


def test_nearly_incompressible_with_reduced_integration():
    material = STEEL | {"poisson_ratio": 0.499}
    problem = pulled(
        block((4, 8), (1.0, 2.0), jitter=0.2), material, volumetric_integration="reduced"
    )
    assert converged(history(problem, [0, 0.02], 0.002))["max_damage"][-1] > 0.99

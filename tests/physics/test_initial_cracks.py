"""Initial cracks."""

from dataclasses import replace

import numpy as np
import pytest
from support import (
    SCHEMES,
    block,
    on_ranks,
    pulled,
)

import phasefield_ip as pf


def cut(dim, simplex, crack, **solver):
    mesh = block((4, 8, 2)[:dim], (1.0, 2.0, 1.0)[:dim], simplex=simplex)
    problem = replace(pulled(mesh), cracks=[crack])
    (step,) = pf.steps(problem, pf.Loading([0, 1e-4], 1e-4), pf.Solver(**solver))
    return step


@pytest.mark.parametrize("simplex", [False, True])
@pytest.mark.parametrize(
    ("dim", "crack"),
    [
        (2, pf.Crack([(0, 1), (1, 1)])),
        (2, pf.Crack([(-1, 0.3), (0.4, 1.1), (1, 0.9)])),
        (2, pf.Crack(on={"y": 1})),
        (2, pf.Crack(on="top")),
        (3, pf.Crack([(0, 1, 0), (1, 1, 0), (1, 1, 1), (0, 1, 1)])),
        (3, pf.Crack([(-1, 0.8, -1), (4, 1.3, -1), (-1, 0.8, 4)])),
        (3, pf.Crack(on={"y": 1})),
    ],
)
def test_a_crack_right_across_carries_no_load(dim, simplex, crack):
    step = cut(dim, simplex, crack)
    assert step.row["max_damage"] == 1
    assert abs(step.force) < 1e-5


@pytest.mark.parametrize("solver", SCHEMES)
def test_a_crack_part_way_breaks_only_the_cells_along_it(solver):
    step = cut(2, False, pf.Crack([(0, 1), (0.5, 1)]), **solver)
    x, y, _ = step.damage.function_space.tabulate_dof_coordinates().T
    assert np.array_equal(step.damage.x.array == 1, (x < 0.51) & (abs(y - 1.125) < 0.13))
    assert step.force > 0.1


def everything_parallel():
    for dim in (2, 3):
        test_a_crack_right_across_carries_no_load(dim, True, pf.Crack(on={"y": 1}))
    test_a_crack_part_way_breaks_only_the_cells_along_it({})


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, everything_parallel)

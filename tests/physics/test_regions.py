"""Several materials in one body."""

import pytest
from support import (
    DUCTILE,
    STEEL,
    bar,
    block,
    on_ranks,
)

import phasefield_ip as pf

YOUNG = STEEL["young_modulus"]


def test_brittle_beside_ductile_beside_unbreakable():
    """In series: the ductile part yields, and the part that cannot break would be the weakest."""
    free = {"poisson_ratio": 0.0}
    materials = (
        STEEL | free | {"region": "upper", "young_modulus": 70e3, "toughness": 20.0},
        DUCTILE | free | {"region": {"y": [0, 1]}, "yield_stress": 100.0},
        STEEL | free | {"toughness": 1e-6, "breakable": False},
    )
    problem = bar(
        block((1, 16), (0.01, 4.0)), *materials, damage="AT1", volumetric_integration="reduced"
    )
    first, *_, last = pf.steps(problem, pf.Loading([0, 0.01], 1e-3))
    y = last.damage.function_space.tabulate_dof_coordinates()[:, 1]
    assert first.force == pytest.approx(0.01 * 1e-3 / (2 / 70e3 + 2 / YOUNG))
    assert last.force == pytest.approx(0.01 * 100 * 2 / 3**0.5, rel=0.05)
    assert last.plastic_strain.x.array[y < 0.9].min(initial=1) > 0
    assert not last.plastic_strain.x.array[y > 1.1].any()
    assert last.row["max_damage"] == 0


@pytest.mark.mpi
def test_regions_on_two_ranks():
    on_ranks(2, test_brittle_beside_ductile_beside_unbreakable)

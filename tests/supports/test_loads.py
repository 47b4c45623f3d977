"""Applied forces, and the reactions that are in equilibrium with them."""

from dataclasses import replace

import pytest
from support import (
    SCHEMES,
    block,
    history,
    on_ranks,
    pulled,
)

import phasefield_ip as pf


@pytest.mark.parametrize(("dim", "solver"), [*((2, s) for s in SCHEMES), (3, {})])
def test_reactions_balance_the_loads_where_supports_share_a_corner(dim, solver):
    mesh = block((3, 4, 2)[:dim], (1.0, 2.0, 0.5)[:dim])
    boundaries = [
        pf.Fix("bottom"),
        pf.Fix({"x": 0}, name="wall"),
        pf.Traction({"y": 2}, x=3.0, y=5.0),
        pf.Pressure("right", 7.0),
        pf.BodyForce(y=-11.0),
        pf.BodyForce("upper", x=13.0),
    ]
    model = pf.Model(thickness=0.5 if dim == 2 else 1)
    problem = replace(pulled(mesh), boundaries=boundaries, model=model)
    rows = history(problem, [0, 4], 2, **solver)
    applied = {"x": 3 - 7 * 2 + 13, "y": 5 - 11 * 2, "z": 0}
    for axis in "xyz"[:dim]:
        reaction = rows[f"reaction_bottom_{axis}"] + rows[f"reaction_wall_{axis}"]
        assert reaction == pytest.approx(-0.5 * applied[axis] * rows["load"], abs=1e-4)
    stored = rows["elastic_energy"] + rows["fracture_energy"]
    assert rows["external_work"] == pytest.approx(stored, rel=1e-2)


def everything_parallel():
    for dim in (2, 3):
        test_reactions_balance_the_loads_where_supports_share_a_corner(dim, {})


@pytest.mark.mpi
def test_on_two_ranks():
    on_ranks(2, everything_parallel)

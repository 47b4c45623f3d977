"""What must hold in every run: the bounds, and independence of units and of ranks."""

import numpy as np
import pytest
from support import DUCTILE, STEEL, block, command, history, long, pulled, stored_history

import phasefield_ip as pf


def test_at1_has_no_damage_at_all_in_its_elastic_stage():
    rows = history(pulled(block((4, 8), (1.0, 2.0)), damage="AT1"), [0, 0.008], 1e-3)
    assert not rows["max_damage"][:4].any()
    assert not rows["fracture_energy"][:4].any()
    assert rows["max_damage"][-1] > 0


@pytest.mark.parametrize(
    ("material", "damage", "end"), [(STEEL, "AT2", 0.02), (DUCTILE, "AT1", 0.1)]
)
def test_bounds_hold_exactly(material, damage, end):
    problem = pulled(block((4, 8), (1.0, 2.0), jitter=0.2), material, damage=damage)
    steps = list(pf.steps(problem, pf.Loading([0, end / 2, 0.49 * end, 0, end], end / 10)))
    alpha = np.array([step.damage.x.array for step in steps])
    kappa = np.array([step.plastic_strain.x.array for step in steps])
    assert np.diff(alpha, axis=0, prepend=0).min() == 0
    assert np.diff(kappa, axis=0, prepend=0).min() == 0
    assert 0.9 < alpha.max() <= 1
    assert kappa.any() == (material is DUCTILE)
    assert max(step.row["kkt_residual"] for step in steps) <= 1e-6
    # A little unloading is elastic, and must leak nothing.
    assert np.array_equal(alpha[5], alpha[4])


@pytest.mark.parametrize(
    ("material", "damage", "end"), [(STEEL, "AT2", 0.012), (DUCTILE, "AT1", 0.12)]
)
def test_pascals_and_metres_give_the_result_of_megapascals_and_millimetres(material, damage, end):
    factors = {"young_modulus": 1e6, "yield_stress": 1e6, "toughness": 1e3, "poisson_ratio": 1}
    si = {name: value * factors.get(name, 1e-3) for name, value in material.items()}
    in_mm, in_m = (
        history(
            pulled(
                block((4, 8), (unit, 2 * unit), jitter=0.2), given, damage=damage, thickness=unit
            ),
            [0, end * unit],
            end * unit / 12,
        )
        for unit, given in ((1.0, material), (1e-3, si))
    )
    assert in_mm["max_damage"][-1] > 0.9
    assert in_m["force"] == pytest.approx(in_mm["force"], rel=1e-6)
    assert in_m["fracture_energy"] == pytest.approx(1e-3 * in_mm["fracture_energy"], rel=1e-6)
    assert in_m["iterations"] == pytest.approx(in_mm["iterations"], abs=1)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "plastic", [[], *long(["material.0.yield_stress=300", "model.damage=AT1"])]
)
@pytest.mark.long
def test_forces_are_the_same_on_one_two_and_three_ranks(case, plastic):
    forces = []
    for ranks in (1, 2, 3):
        folder = case.parent / str(ranks)
        command("run", case, "-o", folder, *(f"--set={item}" for item in plastic), ranks=ranks)
        forces.append(stored_history(folder)["reaction_top_y"])
    assert forces[0][-1] < 0.5 * forces[0].max()
    for other in forces[1:]:
        assert other == pytest.approx(forces[0], abs=1e-6 * forces[0].max())

"""The star-convex split with the user's own damage functions."""

import pytest
from support import STEEL, bar, block, history

import phasefield_ip as pf

COMPRESSIVE = 3000.0
STRONG = STEEL | {"compressive_strength": COMPRESSIVE}


def strip(**model):
    return bar(block((1, 1), (0.1, 0.1), simplex=True), STRONG, split="star-convex", **model)


def test_damage_starts_at_the_compressive_strength():
    problem = strip(
        plane="stress", degradation=lambda a: (1 - a) ** 3, dissipation=lambda a: (a + a**2) / 2
    )
    limit = -0.1 * COMPRESSIVE / STEEL["young_modulus"]
    rows = history(problem, [0, 0.999 * limit, 1.001 * limit], abs(limit))
    assert rows["reaction_top_y"][0] == pytest.approx(-0.0999 * COMPRESSIVE)
    assert rows["max_damage"][0] < 1e-6 and rows["max_damage"][1] > 1e-5


@pytest.mark.parametrize(
    "model",
    [
        {"damage": "AT1", "dissipation": lambda a: a**2},
        {"damage": "AT1", "degradation": lambda a: 1 - 3 * a**2 + 2 * a**3},
    ],
)
def test_a_model_without_an_elastic_limit_is_refused(model):
    with pytest.raises(pf.InputError, match="no elastic limit"):
        strip(**model)

"""Models and materials that do not go together."""

import pytest
from support import (
    STEEL,
    block,
    history,
    pulled,
)

import phasefield_ip as pf


@pytest.mark.parametrize(
    ("material", "model", "message"),
    [
        (STEEL, {"damage": "PF-CZM"}, "needs a tensile_strength"),
        (STEEL | {"tensile_strength": 5e3}, {"damage": "PF-CZM"}, "length_scale of at most 0.019"),
        (STEEL | {"tensile_strength": 300}, {"damage": "AT2"}, 'needs damage = "PF-CZM"'),
        (STEEL, {"degradation": lambda a: a}, r"degradation\(0\) must be 1"),
        (STEEL, {"split": lambda strain, material: strain}, "two scalars"),
    ],
)
def test_models_that_make_no_sense_are_refused(material, model, message):
    with pytest.raises(pf.InputError, match=message):
        history(pulled(block((1, 1), (1.0, 1.0)), material, **model), [0, 1e-3], 1e-3)

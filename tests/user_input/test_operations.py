"""Bounds on a formula over a box."""

import numpy as np
import pytest

from phasefield_ip.user_input.formulas import parsed

FORMULAS = [
    "-x^2 + 2*y**3 / (load + 4) - +z",
    "x / y + x^-2 + abs(x)^y + x^0.5",
    "sqrt(x) + log(y) + exp(x * y) + tanh(x) + erf(y) * erfc(x)",
    "sin(3 * x) * cos(pi * y) + tan(x)",
    "atan2(y, x)",
    "min(x, y) - max(x, -y) + abs(x - y)",
    "where(-1 < x <= y, x, 2 - y) + (x > 1) - (y >= 0) + (x == y) + (x != 1) + where(x, 1, 2)",
]


@pytest.mark.parametrize("text", FORMULAS)
def test_bounds_hold_every_value_and_narrow_with_the_box(text):
    random, formula = np.random.default_rng(0), parsed(text)
    low, widths = random.uniform(-3, 3, (400, 3)), 10 ** random.uniform(-3, 0.5, (400, 3))
    bounds = formula.over(low, low + widths, 0.5)
    for _ in range(20):
        values = formula.at(low + widths * random.random(low.shape), 0.5)
        assert not (values < bounds.low - 1e-9).any()
        assert not (values > bounds.high + 1e-9).any()
    narrow, values = formula.over(low, low + 1e-12, 0.5), formula.at(low, 0.5)
    defined = np.isfinite(values)
    assert defined.sum() > 50
    for ends in narrow[:2]:
        assert ends[defined] == pytest.approx(values[defined], rel=1e-6, abs=1e-6)


def test_a_jump_is_seen_only_in_the_boxes_that_hold_it():
    low = np.array([[0.0, 0], [0.9, 0], [2, 0]])
    bounds = parsed("y + where(abs(x - 1) < 1e-9, x, 0)").over(low, low + 0.5, 1)
    assert bounds.may_jump.tolist() == [False, True, False]

"""Formulas and functions that name variables other than the position and the load."""

import numpy as np
import pytest

from phasefield_ip.errors import InputError
from phasefield_ip.user_input import formulas

POINTS = np.array([[1.0, 0.0], [2.0, 0.0]])


@pytest.mark.parametrize(
    "value", ["x * time + number", lambda x, number, time: x[0] * time + number]
)
def test_variables_are_given_by_name(value):
    given = {"time": 3.0, "number": np.array([10.0, 20.0])}
    assert formulas.number_or_formula("young", value, given) is value
    assert formulas.variables_of(value) == set(given)
    assert not formulas.names_load(value, given)
    assert formulas.values_at(value, POINTS, 1.0, given).tolist() == [13, 26]


def test_a_parameter_that_names_no_variable_is_the_load():
    assert formulas.values_at(lambda x, t: x[0] + t, POINTS, 5.0).tolist() == [6, 7]


def test_an_unknown_name_is_refused_once_the_names_are_known():
    assert formulas.number_or_formula("young", "2 * tme", None) == "2 * tme"
    with pytest.raises(InputError, match="character 5, 'tme' is not known; did you mean 'time'"):
        formulas.number_or_formula("young", "2 * tme", ["time"])


def test_a_variable_that_is_not_given_may_have_any_value():
    text, corners = "where(time > 1, x, 0)", POINTS[None]
    assert formulas.range_over(text, corners, 1.0, 0)[:2] == (0, 2)
    assert formulas.range_over(text, corners, 1.0, 0, {"time": 2.0})[:2] == (1, 2)
    assert not np.any(formulas.parsed(text).comparisons_at(POINTS))

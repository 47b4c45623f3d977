"""The error bar of a series, on series whose limit is known."""

import numpy as np
import pytest

from phasefield_ip.stepping.convergence.richardson import extrapolate

SERIES = [2.0 ** np.array([0, 0.5, -0.5, -1]), 2.0 ** np.array([0, 0.5, -0.5])]


@pytest.mark.parametrize("sizes", SERIES)
@pytest.mark.parametrize("order", [0.7, 1, 1.5, 2])
@pytest.mark.parametrize(("limit", "slope"), [(100, 0.06), (-3e-7, 0.06), (5e4, -0.2)])
def test_the_bar_covers_the_limit_and_is_not_far_wider_than_the_errors(sizes, order, limit, slope):
    values = limit * (1 + slope * sizes**order)
    value, error = extrapolate(sizes, values, 0.0)
    for size in (0, min(sizes) / 2):
        assert abs(limit * (1 + slope * size**order) - value) <= error
    assert error < 2.5 * abs(values - limit).max()


@pytest.mark.parametrize(("sizes", "least"), [(SERIES[0], 0.95), (SERIES[1], 0.9)])
def test_scatter_seldom_takes_the_limit_out_of_the_bar(sizes, least):
    noise = np.random.default_rng(0).uniform(-1, 1, (200, len(sizes)))
    estimates = [extrapolate(sizes, 100 + 5 * sizes + each, 0.0) for each in noise]
    assert np.mean([abs(value - 100) <= error for value, error in estimates]) > least


def test_a_series_that_swings_has_all_its_runs_in_the_bar():
    values = [101, 99, 99.2, 100.8]
    value, error = extrapolate(SERIES[0], values, 0.0)
    assert all(abs(each - value) <= error < 5 for each in values)


def test_runs_that_agree_keep_the_least_error():
    assert extrapolate([1, 1, 1], [7, 7, 7], 0.1) == pytest.approx((7, 0.1))


def test_runs_of_both_signs_are_not_extrapolated():
    assert extrapolate([2, 1, 0.5], [-1, 3, 1], 0.0) == (1, 5)

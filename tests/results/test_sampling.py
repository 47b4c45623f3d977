"""A field along a line."""

import numpy as np
import pytest
from support import STEEL, bar, block

import phasefield_ip as pf


def stretched(size=1.0, dim=2, **output):
    material = STEEL | {"toughness": 1e6 * size, "length_scale": size, "poisson_ratio": 0.0}
    mesh = block((3, 3, 2)[:dim], (size, 2 * size, size)[:dim], simplex=True, jitter=0.2)
    loading = pf.Loading([0, 0.002 * size], 0.001 * size)
    return pf.solve(bar(mesh, material, damage="AT1"), loading, quiet=True, **output)


@pytest.mark.parametrize(("size", "dim"), [(1.0, 2), (1e-7, 2), (1e5, 2), (1.0, 3)])
def test_a_stretched_bar_along_its_diagonal(size, dim):
    result, end = stretched(size, dim), size * np.array([1, 2, 1][:dim])
    distance, values = result.profile([0] * dim, end, "displacement_y")
    assert distance / np.linalg.norm(end) == pytest.approx(np.linspace(0, 1, 1001))
    assert values / size == pytest.approx(np.linspace(0, 0.002, 1001), abs=1e-9)
    assert result.profile([0] * dim, end, "stress_yy").values == pytest.approx(210)


def test_it_is_what_the_plot_draws_and_is_empty_outside(tmp_path):
    stretched(output=tmp_path, pictures=False)
    result, line = pf.read_result(tmp_path), ((0.5, 1), (0.5, 3), "stress")
    distance, values = profile = result.profile(*line, step=1)
    assert values[distance <= 1] == pytest.approx(105) and np.isnan(values[distance > 1.01]).all()
    (drawn,) = result.plot_profile(*line, step=1).axes[0].lines
    np.testing.assert_array_equal(drawn.get_data(), profile)


def test_bad_lines_are_refused():
    result = stretched()
    for line, cause in [
        (((0, 0, 0), (1, 1, 1)), "2 coordinates each"),
        ((0, 1), "2 coordinates each"),
        (((0, "a"), (1, 1)), "must be a number"),
        (((0, np.nan), (1, 1)), "finite"),
        (((1, 1), (1, 1)), "no length"),
        (((5, 5), (6, 6)), "misses the body"),
        (((0, 0), (1, 1), "strss"), "did you mean 'stress'"),
    ]:
        with pytest.raises(pf.InputError, match=cause):
            result.profile(*line)

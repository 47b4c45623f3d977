"""The quick operations on short rows give what NumPy's own give."""

import numpy as np
import pytest

from phasefield_ip.runtime.short_rows import copy_rows, row_maxima


@pytest.mark.parametrize("rows", [0, 1, 7])
def test_row_maxima(rows):
    table = np.random.default_rng(0).normal(size=(rows, 3))
    assert np.array_equal(row_maxima(table), table.max(axis=1))
    assert np.array_equal(row_maxima(table > 1), (table > 1).any(axis=1))


@pytest.mark.parametrize(
    "source",
    [
        np.arange(20.0).reshape(5, 4)[:, 1:3],
        np.arange(10.0).reshape(2, 5).T,
        np.arange(10).reshape(5, 2),
        np.arange(5.0).reshape(5, 1),
        np.broadcast_to([1.0, 2.0], (5, 2)),
        np.empty((0, 2)),
    ],
)
def test_copy_rows_fills_its_columns_alone(source):
    table, expected = np.full((2, len(source), 4), -1.0)
    expected[:, 1:3] = source
    copy_rows(table[:, 1:3], source)
    assert np.array_equal(table, expected)

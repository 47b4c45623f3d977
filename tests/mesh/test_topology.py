"""The searches in tables of nodes pass over the order within a row."""

import numpy as np
import pytest

from phasefield_ip.mesh.topology import components, equal_pairs, is_among

EDGES = np.array([[0, 1], [4, 2], [1, 0], [2, 4], [0, 1], [5, 4]])


@pytest.mark.parametrize(
    ("rows", "labels"),
    [
        (EDGES, [0, 0, 1, 2, 1, 1]),
        (np.array([[5, 1, 3], [2, 3, 4]]), [0, 1, 1, 1, 1, 1]),
        (EDGES[:0], [0, 1, 2, 3, 4, 5]),
    ],
)
def test_components(rows, labels):
    assert components(rows, 6).tolist() == labels


def test_equal_pairs():
    assert sorted(equal_pairs(EDGES).tolist()) == [[0, 2], [0, 4], [1, 3], [2, 4]]
    assert equal_pairs(EDGES[:0]).shape == (0, 2)


def test_rows_of_another_width_are_not_among_the_others():
    assert np.flatnonzero(is_among(EDGES, np.array([[2, 4], [5, 0]]))).tolist() == [1, 3]
    assert not is_among(EDGES, np.array([[0, 1, 1]])).any()

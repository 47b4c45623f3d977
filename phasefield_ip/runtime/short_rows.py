"""Operations on tables with many short rows, such as one for each node or cell.

NumPy starts its inner loop anew for each row, which then costs ten times the work itself.
"""

import functools

import numpy as np


def row_maxima(table: np.ndarray) -> np.ndarray:
    """`table.max(axis=1)`, which for a table of flags is `table.any(axis=1)`."""
    return np.asarray(functools.reduce(np.maximum, table.T))


def copy_rows(target: np.ndarray, source: np.ndarray) -> np.ndarray:
    """`target[:] = source`, with each row moved as one item. Returns the target."""
    alike = source.shape == target.shape and source.dtype == target.dtype
    if alike and target.size and source.strides[1] == target.strides[1] == target.itemsize:
        row = np.dtype((np.void, target.shape[1] * target.itemsize))
        target.view(row)[:] = source.view(row)
    else:
        target[:] = source
    return target

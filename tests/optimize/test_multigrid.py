"""The smoother's bound on the eigenvalues."""

import numpy as np
import pytest
from petsc4py import PETSc

from phasefield_ip.optimize.linear.multigrid import _scaled_row_sums


def test_row_sums_are_magnitudes_also_where_the_diagonal_is_negative():
    entries = np.array([[4.0, -1, 0], [-1, -1, 3], [0, 3, 9]])
    matrix = PETSc.Mat().createDense(3, array=entries, comm=PETSc.COMM_SELF).convert("aij")
    assert _scaled_row_sums(matrix) == pytest.approx([1.5, 2.5, 2])

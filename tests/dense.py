"""Dense objectives for the optimiser, shared out over the ranks."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from phasefield_ip.optimize.interior_point import minimize
from phasefield_ip.optimize.linear.direct import DirectSolver
from phasefield_ip.optimize.linear.system import LinearWork
from phasefield_ip.optimize.problem import BoundedProblem
from phasefield_ip.runtime.hessian import Hessian

COMM = MPI.COMM_WORLD


def owned(vector):
    return np.array_split(np.asarray(vector), COMM.size)[COMM.rank]


def whole(part):
    return np.concatenate(COMM.allgather(part))


def dense_hessian(dense):
    rows, n = owned(dense), len(dense)
    pattern = (n * np.arange(len(rows) + 1), np.tile(np.arange(n), len(rows)))
    csr = (*(array.astype(PETSc.IntType) for array in pattern), rows.ravel())
    return Hessian(PETSc.Mat().createAIJ(((len(rows), n),) * 2, csr=csr, comm=COMM))


class Dense:
    comm = COMM

    def __init__(self, value, gradient, hessian):
        self._value, self._gradient, self._hessian = value, gradient, hessian

    def value(self, x):
        return float(self._value(whole(x)))

    def gradient(self, x):
        return owned(self._gradient(whole(x)))

    def hessian(self, x):
        return dense_hessian(self._hessian(whole(x)))


def quadratic(matrix, linear):
    return Dense(
        lambda x: x @ matrix @ x / 2 + linear @ x, lambda x: matrix @ x + linear, lambda x: matrix
    )


def solve(objective, lower, upper, guess, size=1.0, force=1.0, **options):
    vectors = [owned(np.broadcast_to(v, len(guess)) * 1.0) for v in (lower, upper, size, force)]
    minimum = minimize(
        BoundedProblem(objective, *vectors),
        owned(guess) * 1.0,
        DirectSolver(LinearWork()),
        **{"tolerance": 1e-10, "max_iterations": 200} | options,
    )
    return whole(minimum.x), minimum

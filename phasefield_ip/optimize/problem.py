"""The problem that the optimiser solves: minimise f(x) with lower ≤ x ≤ upper."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from mpi4py import MPI

from ..runtime.hessian import Hessian
from ..runtime.parallel import Floats, Mask, largest


class Objective(Protocol):
    """A twice differentiable function. Vectors hold the entries that this rank owns."""

    comm: MPI.Comm

    def value(self, x: Floats) -> float: ...

    def gradient(self, x: Floats) -> Floats: ...

    def hessian(self, x: Floats) -> Hessian:
        """The next call may overwrite its sparse part."""


class NotConverged(Exception):
    """The minimisation stopped short of a solution. Raised on every rank."""


@dataclass(frozen=True)
class BoundedProblem:
    """An objective with bounds. A bound may be infinite, and equal bounds fix a variable.

    `variable_scale` and `gradient_scale` are the typical magnitudes of each variable and of the
    derivative with respect to it. They make every tolerance dimensionless.
    """

    objective: Objective
    lower: Floats
    upper: Floats
    variable_scale: Floats
    gradient_scale: Floats
    block: Mask | None = None
    """One of two groups of unknowns whose coupling is the likely cause of non-convexity."""
    longest_step: Floats | None = None
    """How far each unknown may move in one iteration, if the objective has no lower bound."""

    @property
    def comm(self) -> MPI.Comm:
        return self.objective.comm

    def stationarity(self, x: Floats, gradient: Floats) -> float:
        """max |∂f/∂xᵢ| / gradient scale, without the derivatives that an active bound balances."""
        projected = np.where(x <= self.lower, np.minimum(gradient, 0), gradient)
        projected = np.where(x >= self.upper, np.maximum(projected, 0), projected)
        return largest(
            self.comm, np.abs(projected) / self.gradient_scale * (self.lower < self.upper)
        )

    def kkt_residuals(self, x: Floats, gradient: Floats) -> Floats:
        """|x − P(x − ∇f)| without units, P being the projection on the bounds.

        It is zero exactly where the KKT conditions hold, Eq. (17) of the paper. It also measures
        points outside the bounds, and within them it never exceeds `stationarity`.
        """
        distances = ((x - self.upper) / self.variable_scale, (x - self.lower) / self.variable_scale)
        return np.abs(np.clip(gradient / self.gradient_scale, *distances))

    def snapped(self, x: Floats, gradient_step: Floats, margin: Floats | float = 0) -> Floats:
        """Estimate the active bounds, and return `x` with those variables exactly on them.

        A bound counts as active if x − `gradient_step` passes it or comes within `margin` of it.
        """
        on_lower = np.where(x - gradient_step <= self.lower + margin, self.lower, x)
        return np.where(x - gradient_step >= self.upper - margin, self.upper, on_lower)

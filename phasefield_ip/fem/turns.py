"""Ties that are not linear: what a finite rotation adds to the motion of some nodes.

The linear ties give the nodes a motion x̄. A few parameters q = Q x̄ of that, such as its rotation,
then add the remainder: x = x̄ + Σ aₘ(q) Φₘ. So a moment still does its work on x̄.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..runtime.parallel import Floats, Indices

ROTATIONS = "rotations_of_turns"
"""The input that holds the parameters of all turns as the last step left them."""

_IMAGINARY, _DIFFERENCE = 1e-30, 1e-5
"""The complex step that gives a first derivative exactly, and the real one that gives the second to
ten digits. The parameters are angles."""


def slopes(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    """The derivatives of an analytic function, by value and parameter."""
    steps = 1j * _IMAGINARY * np.eye(len(at))
    return np.transpose([function(at + step).imag / _IMAGINARY for step in steps])


@dataclass(frozen=True)
class Turn:
    """Arrays are indexed by parameter or amount, by its owned `nodes`, and by axis."""

    comm: MPI.Comm
    nodes: Indices
    measure: Floats
    """Q."""
    shapes: Floats
    """Φ."""
    amounts: Callable[[Floats], Floats]
    """a(q), which must take complex numbers."""
    inverse: Callable[[Floats, Floats], Floats]
    """q, given x at its nodes, and a q to which the answer is nearest."""

    def _weighted(self, weights: Floats, values: Floats) -> Floats:
        return np.asarray(self.comm.allreduce(np.einsum("knd,nd->k", weights, values[self.nodes])))

    def parameters(self, linear: Floats) -> Floats:
        return self._weighted(self.measure, linear)

    def remainder(self, parameters: Floats) -> Floats:
        return np.asarray(np.tensordot(self.amounts(parameters), self.shapes, 1))

    def remainder_slopes(self, parameters: Floats) -> Floats:
        return np.asarray(np.tensordot(slopes(self.amounts, parameters).T, self.shapes, 1))

    def added_forces(self, parameters: Floats, forces: Floats) -> Floats:
        """What the forces on x add at its nodes to become those on x̄."""
        moments = self._weighted(self.remainder_slopes(parameters), forces)
        return np.asarray(np.tensordot(moments, self.measure, 1))

    def curvature(self, parameters: Floats, forces: Floats) -> Floats:
        """The second derivatives by q of the work of these forces on x."""
        work, steps = self._weighted(self.shapes, forces), _DIFFERENCE * np.eye(len(parameters))
        ahead, behind = (
            np.array([work @ slopes(self.amounts, parameters + sign * step) for step in steps])
            for sign in (1, -1)
        )
        change = (ahead - behind) / (2 * _DIFFERENCE)
        return np.asarray((change + change.T) / 2)


def without_remainders(turns: Sequence[Turn], moved: Floats, near: Floats) -> tuple[Floats, Floats]:
    """x̄ at the owned nodes, and the parameters of all turns. Of those that differ by whole
    revolutions, they are the nearest to `near`, or if that is empty to 0."""
    linear, found = moved.copy() if turns else moved, np.empty(0)
    for turn in turns:
        last = near[len(found) :][: len(turn.measure)] if len(near) else np.zeros(len(turn.measure))
        found = np.append(found, parameters := turn.inverse(moved[turn.nodes], last))
        linear[turn.nodes] -= turn.remainder(parameters)
    return linear, found

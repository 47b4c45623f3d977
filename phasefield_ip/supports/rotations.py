"""Grips and pins that turn through any angle, as the `Turn`s of finite strain."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import expm

from ..fem.nodes import Nodes
from ..fem.turns import Turn, slopes
from ..runtime.parallel import Floats, Mask, anywhere
from .grips import Grip
from .points import from_all_ranks
from .rollers import INDEPENDENT

_MOST_MARKERS = 48
"""The most nodes of a pin's wall that measure its spin. Each couples to the whole wall."""

_MOST_ITERATIONS, _EXACT = 30, 1e-14
"""The limits of the search for a grip's rotation, in iterations and in radians."""


def turns_of(nodes: Nodes, grips: Sequence[Grip], fixed: Mask) -> list[Turn]:
    """`fixed` marks the owned dofs that another support holds."""
    dim, found = nodes.mesh.dim, []
    for grip in () if nodes.axisymmetric else grips:
        is_driven = any(value for mode, value in grip.motion(grip.entries).items() if mode >= dim)
        if is_driven or not grip.prescribed[dim:].all():
            found.append((_of_pin if grip.hole else _of_grip)(nodes, grip, fixed[grip.nodes]))
    return found


def _least_squares(nodes: Nodes, modes: Floats) -> Floats:
    """The weights that give each mode's amount in the best fit to a displacement."""
    gram = nodes.comm.allreduce(np.einsum("mnd,knd->mk", modes, modes))
    inverse = np.linalg.pinv(gram, INDEPENDENT**2, hermitian=True)
    return np.asarray(np.tensordot(inverse, modes, 1))


def _spin(rotation: Floats) -> Floats:
    """The matrix Ω of ω × r. In 2D, ω is one number."""
    if len(rotation) == 1:
        return np.asarray(rotation[0] * np.array([[0, -1], [1, 0]]))
    return np.asarray(np.cross(np.eye(3), rotation))


def _beyond_first_order(rotation: Floats) -> Floats:
    spin = _spin(rotation)
    return np.asarray(expm(spin) - np.eye(len(spin)) - spin).ravel()


def _of_grip(nodes: Nodes, grip: Grip, held: Mask) -> Turn:
    """The remainder is (exp Ω − I − Ω) r. If a support holds some nodes, it turns about those."""
    comm, dim = nodes.comm, nodes.mesh.dim
    arms = nodes.points[grip.nodes] - grip.center
    pivots = (
        comm.allreduce(held.T @ arms) / np.maximum(comm.allreduce(held.sum(axis=0)), 1)[:, None]
    )
    shapes = np.einsum("id,nij->ijnd", np.eye(dim), arms[:, None] - pivots)
    offsets = arms - comm.allreduce(arms.sum(axis=0)) / comm.allreduce(len(arms))
    inertia = comm.allreduce(offsets.T @ offsets)
    size = np.sqrt(np.trace(inertia)) or 1.0
    spins = np.array([offsets @ _spin(axis).T for axis in np.eye(len(grip.modes) - dim)])
    measure = _least_squares(nodes, spins)
    # A line of nodes in 3D does not show its twist.
    seen = comm.allreduce(np.einsum("knd,lnd->kl", measure, spins))

    def moments(rotation: Floats) -> Floats:
        return np.asarray((expm(_spin(rotation)) - np.eye(dim)) @ inertia).ravel() / size**2

    def inverse(moved: Floats, near: Floats) -> Floats:
        wanted = comm.allreduce(moved.T @ offsets).ravel() / size**2
        for _ in range(_MOST_ITERATIONS):
            step = np.linalg.lstsq(slopes(moments, near) @ seen, wanted - moments(near), 1e-9)[0]
            near = near + step
            if np.abs(step).max() < _EXACT:
                break
        return near

    shapes = shapes.reshape(dim**2, len(arms), dim)
    return Turn(comm, grip.nodes, measure, shapes, _beyond_first_order, inverse)


def _cosine_less_one(parameters: Floats) -> Floats:
    swelling, spin = parameters
    return np.array([(1 + swelling) / np.sqrt((1 + swelling) ** 2 + spin**2) - 1])


def _of_pin(nodes: Nodes, grip: Grip, held: Mask) -> Turn:
    """A wall that turns by φ round its pin moves inwards by (1 − cos φ) r, which its fit would
    take for a shift of the pin. The remainder puts that back. Its q is (cos φ − 1, sin φ)."""
    assert grip.hole
    comm, dim, hole = nodes.comm, nodes.mesh.dim, grip.hole
    radial = hole.radial(nodes.points[grip.nodes])
    shift = comm.allreduce(np.einsum("mnd,nd->m", grip.fit[:dim], radial))
    shift *= [not anywhere(comm, along) for along in held.T]
    numbers, points = from_all_ranks(nodes, nodes.input_numbers[grip.nodes], radial)
    # The numbers depend on the ranks, and the places do not.
    in_order = np.lexsort((points / hole.radius).round(6).T)
    chosen = numbers[in_order][:: len(numbers) // _MOST_MARKERS + 1]
    is_marker = np.isin(nodes.input_numbers[grip.nodes], chosen)[:, None]
    offsets = is_marker * (radial - comm.allreduce((is_marker * radial).sum(axis=0)) / len(chosen))
    spin = _spin(hole.axis if dim == 3 else np.ones(1))
    measure = _least_squares(nodes, np.array([offsets, offsets @ spin.T]))
    shapes = np.broadcast_to(shift, (1, *radial.shape))
    return Turn(
        comm, grip.nodes, measure, shapes, _cosine_less_one, partial(_measured, nodes, measure)
    )


def _measured(nodes: Nodes, measure: Floats, moved: Floats, near: Floats) -> Floats:
    return np.asarray(nodes.comm.allreduce(np.einsum("knd,nd->k", measure, moved)))

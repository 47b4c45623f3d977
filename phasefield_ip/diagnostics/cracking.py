"""Where a crack has grown, and which way it faces."""

import numpy as np

from ..body.body import Body
from ..fem.nodes import Nodes
from ..fem.state import State
from ..physics.fields import DAMAGE
from ..runtime.parallel import Floats, Mask

_CRACKED = 0.9
"""The damage at which 1% of the stiffness is left."""


def grown_crack(body: Body, state: State) -> Mask:
    """The cracked nodes, excluding those in or next to an initial crack."""
    return np.asarray((state.fields[DAMAGE][:, 0] > _CRACKED) & ~body.near_initial_crack)


def corner_offsets(nodes: Nodes) -> Floats:
    """The vectors from each cell's centre to its corners: (cell, corner, axis)."""
    corners = nodes.points[nodes.of_cells]
    return np.asarray(corners - corners.mean(axis=1, keepdims=True))


def damage_gradients(body: Body, state: State) -> Floats:
    """∇α in each cell, from a least-squares plane through its corners."""
    offsets = corner_offsets(body.nodes)
    across = offsets.swapaxes(1, 2)
    damage = state.fields[DAMAGE][body.nodes.of_cells]
    return np.asarray(np.linalg.solve(across @ offsets, across @ damage)[..., 0])


def crack_normals(body: Body, state: State) -> Floats:
    """Each cell's crack normal: the leading eigenvector of ∫ ∇α ⊗ ∇α over it and its neighbours.

    ∇α itself vanishes in the middle of a crack, and changes sign there; this tensor does neither.
    """
    nodes, gradients = body.nodes, damage_gradients(body, state)
    products = np.einsum("c,ci,cj->ijc", body.cell_volumes, gradients, gradients)
    at_nodes = np.array([[nodes.lumped(entry) for entry in row] for row in products])
    tensors = at_nodes.transpose(2, 0, 1)[nodes.of_cells].sum(axis=1)
    return np.asarray(np.linalg.eigh(tensors)[1][..., -1])

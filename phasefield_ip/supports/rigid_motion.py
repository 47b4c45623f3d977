"""Rigid-body modes, and the check that the Dirichlet conditions remove all of them."""

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..fem.nodes import Nodes
from ..mesh.topology import components
from ..problem.places import AXES
from ..runtime.parallel import Floats, Indices, Mask

_SINGULAR = 1e-12
"""The share of the largest eigenvalue below which the modes' Gram matrix on the constrained dofs is
singular, so that a mode is free. That leaves four digits above round-off."""


def rigid_modes(points: Floats) -> Floats:
    """The translations, then the rotations about the origin: (mode, node, component)."""
    dim = points.shape[1]
    in_3d = np.pad(points, ((0, 0), (0, 3 - dim)))
    translations = [np.broadcast_to(axis, points.shape) for axis in np.eye(dim)]
    rotations = [np.cross(axis, in_3d)[:, :dim] for axis in np.eye(3)[2 * (3 - dim) :]]
    return np.array(translations + rotations)


def check_constrained(nodes: Nodes, bounded: Mask, unknowns: Callable[[Floats], Floats]) -> None:
    """Refuse supports that leave a connected piece, or all pieces, free to move rigidly.

    `unknowns` turns a displacement into the optimiser's unknowns, of which the `bounded` are fixed.
    """
    pieces, dim = _pieces(nodes)[: nodes.owned], nodes.mesh.dim
    labels = np.unique(np.concatenate(nodes.comm.allgather(np.unique(pieces))))
    points = nodes.points[: nodes.owned]
    motions, axes = _motions(nodes), ("y",) if nodes.axisymmetric else AXES[:dim]
    for index, own in enumerate([*(pieces == label for label in labels), pieces >= 0]):
        modes = np.array([unknowns(motion * own[:, None])[bounded] for motion in motions])
        gram = nodes.comm.allreduce(modes @ modes.T)
        values, vectors = np.linalg.eigh(gram)
        if values[0] > (negligible := _SINGULAR * max(values[-1], 1)):
            continue
        sliding = [axis for i, axis in enumerate(axes) if gram[i, i] <= negligible]
        about = AXES[np.abs(vectors[dim:, 0]).argmax()] if dim == 3 else "z"
        turns = np.abs(vectors[len(axes) :, 0]).max(initial=0) > _SINGULAR**0.5
        motion = f"rotate about {about}" if turns else "slide along its rollers"
        motion = f"move in {' and '.join(sliding)}" if sliding else motion
        body, joining = "the body", ""
        if len(labels) > max(index, 1):
            position = nodes.position_of(points[own])
            body = f"the mesh has {len(labels)} unconnected pieces, and the one at {position}"
            joining = (
                ". Pieces that touch but share no node are not joined: use BooleanFragments or "
                "Coherence in gmsh, or merge their nodes"
            )
        raise InputError(f"{body} is free to {motion}; add a support that stops it{joining}")


def free_motions(nodes: Nodes, bounded: Mask, unknowns: Callable[[Floats], Floats]) -> int:
    """The number of rigid motions of the whole body that the `bounded` unknowns leave free."""
    modes = np.array([unknowns(motion)[bounded] for motion in _motions(nodes)])
    values = np.linalg.eigvalsh(nodes.comm.allreduce(modes @ modes.T))
    return int(np.count_nonzero(values <= _SINGULAR * max(values[-1], 1)))


def _motions(nodes: Nodes) -> Floats:
    motions = rigid_modes((nodes.points[: nodes.owned] - nodes.box.mean(axis=0)) / nodes.extent)
    # A body of revolution has only the motion along its axis.
    return motions[1:2] if nodes.axisymmetric else motions


def _pieces(nodes: Nodes) -> Indices:
    """The number of each local node's connected piece of the whole mesh."""
    comm = nodes.comm
    local = components(nodes.of_cells, nodes.size).astype(np.int64) * comm.size + comm.rank
    # The ranks' pieces are joined by the nodes that they share, which get negative labels.
    links = np.column_stack([local, -1 - nodes.numbers])[nodes.summed(np.ones(nodes.size)) > 1]
    labels = np.unique(np.concatenate(comm.allgather(np.union1d(local, links))))
    links = np.searchsorted(labels, np.concatenate(comm.allgather(links)))
    return components(links, len(labels))[np.searchsorted(labels, local)]

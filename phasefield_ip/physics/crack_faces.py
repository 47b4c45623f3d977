"""The faces of initial cracks: free while they are apart, and in contact without friction.

A split cannot tell a crack's direction, so its ψ₋ also resists sliding. An initial crack has a
known normal n, and in its cells ψ₋ is replaced by ½ (λ + 2G) ⟨n · ε n⟩₋².
"""

from collections.abc import Sequence

import numpy as np
import ufl
from scipy.spatial import KDTree

from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE, facets_at
from ..problem.cracks import Crack
from ..problem.problem import Problem
from ..runtime.parallel import Floats, Indices, Mask
from .initial_cracks import crack_pieces, cracked_nodes, is_region, upward_normals
from .kinematics import Rule
from .laws.elasticity import Split, signed_squares
from .laws.rounding import rounded_squares
from .material_point import MaterialPoint

CRACK_FACES = "crack_faces"
"""The symbol that is (1, n) in the cells of an initial crack, and else 0."""


def has_faces(problem: Problem) -> bool:
    """With no split, a crack carries nothing, and its faces pass through each other."""
    return bool(problem.cracks) and not problem.accuracy.as_given and problem.model.split != "none"


def with_faces(at: MaterialPoint, *, linear_in_g: bool) -> list[tuple[Split, Rule]]:
    """The parts of the elastic energy, with contact in place of ψ₋ in the cells of a crack.

    There, all of the energy is degraded, so that the residual stiffness holds every direction. If
    ψ₊ depends on g, it is not smooth by itself, and that of an isotropic solid stands for it.
    """
    dim, material = at.symbols.dim, at.material
    inside, *normal = at.symbols.coefficient(CRACK_FACES, "cells", 1 + dim)
    direction = ufl.as_vector([*normal, 0][:3])
    gap = ufl.dot(direction, at.strain * direction)
    squares = signed_squares(gap) if at.rounding is None else rounded_squares(gap, at.rounding)
    contact = (material.lame_lambda / 2 + material.shear_modulus) * squares.intact
    whole = 0 if linear_in_g else material.shear_modulus * ufl.inner(at.strain, at.strain)
    (first, rule), *others = (
        (part.times(1 - inside).plus(Split(inside * sum(part) if linear_in_g else 0, 0)), rule)
        for part, rule in at.elastic_energy
    )
    return [(first.plus(Split(whole, contact).times(inside)), rule), *others]


def faces_by_cell(nodes: Nodes, cracks: Sequence[Crack]) -> Floats:
    table = np.zeros((len(nodes.of_cells), 1 + nodes.mesh.dim))
    for crack in cracks:
        if is_region(nodes, crack):
            continue
        cells = np.flatnonzero(cracked_nodes(nodes, crack)[nodes.of_cells].all(axis=1))
        pieces, corners = _pieces(nodes, crack), nodes.points[nodes.of_cells[cells]]
        if len(cells) and len(pieces):
            nearest = pieces[_nearest(pieces, corners.mean(axis=1))]
            normals = upward_normals(nearest)
            heights = np.einsum("cki,ci->ck", corners - nearest[:, :1], normals)
            bears = _stretches_on_opening(corners, heights > TOLERANCE * nodes.extent, normals)
            table[cells] = np.column_stack([np.ones(len(cells)), bears[:, None] * normals])
    return table


def _pieces(nodes: Nodes, crack: Crack) -> Floats:
    """Its segments or polygons, indexed by piece, corner and axis."""
    if crack.on is None:
        return np.array(crack_pieces(np.array(crack.points), nodes))
    facets = nodes.of_entities(nodes.mesh.dim - 1)[facets_at(nodes, crack.on)]
    return np.concatenate(nodes.comm.allgather(nodes.points[facets]))


def _nearest(pieces: Floats, points: Floats) -> Indices:
    """The index of the piece nearest to each point. In 3D, its centre stands for a piece."""
    if pieces.shape[2] == 3:
        return np.asarray(KDTree(pieces.mean(axis=1)).query(points)[1])
    least, nearest = np.full(len(points), np.inf), np.zeros(len(points), dtype=int)
    for index, (start, end) in enumerate(pieces):
        along = ((points - start) @ (end - start) / np.sum((end - start) ** 2)).clip(0, 1)
        distances = np.linalg.norm(points - start - along[:, None] * (end - start), axis=1)
        nearest[distances < least], least = index, np.minimum(least, distances)
    return nearest


def _stretches_on_opening(corners: Floats, above: Mask, normals: Floats) -> Mask:
    """An obtuse cell may shorten along n as the faces part, and would then tie them together."""
    centred = corners - corners.mean(axis=1, keepdims=True)
    slopes = np.einsum("cik,ck->ci", np.linalg.pinv(centred), above)
    sizes = np.linalg.norm(centred, axis=2).max(axis=1)
    return np.asarray(np.einsum("ci,ci->c", slopes, normals) * sizes > -TOLERANCE)

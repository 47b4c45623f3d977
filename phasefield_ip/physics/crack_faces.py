"""The faces of initial cracks: free while they are apart, and in contact without friction.

A split cannot tell a crack's direction, so its ψ₋ also resists sliding. An initial crack has a
known normal n, and in its cells ψ₋ is replaced by ½ (λ + 2G) ⟨n · ε n⟩₋². A sheet takes
the λ of plane stress.
"""

from collections.abc import Sequence

import numpy as np
import ufl

from ..fem.nodes import Nodes
from ..fem.places import TOLERANCE
from ..problem.cracks import Crack
from ..problem.problem import Problem
from ..runtime.parallel import Floats, Mask
from .initial_cracks import cracked_nodes, is_region, nearest_pieces, pieces_of, upward_normals
from .kinematics import Rule
from .laws.elasticity import Split, signed_squares
from .laws.rounding import rounded_squares
from .material_point import MaterialPoint

CRACK_FACES = "crack_faces"
"""The symbol that is (1, n) in the cells of an initial crack, and else 0."""

_OPEN = 0.9
"""The initial damage above which a crack has faces. Towards its tip, it is not yet open."""


def has_faces(problem: Problem) -> bool:
    """With no split, a crack carries nothing, and its faces pass through each other."""
    return bool(problem.cracks) and not problem.accuracy.as_given and problem.model.split != "none"


def with_faces(at: MaterialPoint, *, linear_in_g: bool, is_sheet: bool) -> list[tuple[Split, Rule]]:
    """The parts of the elastic energy, with contact in place of ψ₋ in the cells of a crack.

    There, all of the energy is degraded, so that the residual stiffness holds every direction. If
    ψ₊ depends on g, it is not smooth by itself, and that of an isotropic solid stands for it.
    """
    dim, material = at.symbols.dim, at.material
    inside, *normal = at.symbols.coefficient(CRACK_FACES, "cells", 1 + dim)
    direction = ufl.as_vector([*normal, 0][:3])
    gap = ufl.dot(direction, at.strain * direction)
    squares = signed_squares(gap) if at.rounding is None else rounded_squares(gap, at.rounding)
    lame, shear = material.lame_lambda, material.shear_modulus
    contact = (
        (2 * lame * shear / (lame + 2 * shear) if is_sheet else lame) / 2 + shear
    ) * squares.intact
    whole = 0 if linear_in_g else shear * ufl.inner(at.strain, at.strain)
    (first, rule), *others = (
        (part.times(1 - inside).plus(Split(inside * sum(part) if linear_in_g else 0, 0)), rule)
        for part, rule in at.elastic_energy
    )
    return [(first.plus(Split(whole, contact).times(inside)), rule), *others]


def faces_by_cell(nodes: Nodes, cracks: Sequence[Crack], damage: Floats) -> Floats:
    """The symbol's values, given the initial `damage`."""
    table = np.zeros((len(nodes.of_cells), 1 + nodes.mesh.dim))
    for crack in cracks:
        if is_region(nodes, crack):
            continue
        cells = np.flatnonzero(
            (cracked_nodes(nodes, crack) & (damage > _OPEN))[nodes.of_cells].all(axis=1)
        )
        pieces, corners = pieces_of(nodes, crack), nodes.points[nodes.of_cells[cells]]
        if len(cells) and len(pieces):
            nearest = pieces[nearest_pieces(pieces, corners.mean(axis=1))]
            normals = upward_normals(nearest)
            heights = np.einsum("cki,ci->ck", corners - nearest[:, :1], normals)
            bears = _stretches_on_opening(corners, heights > TOLERANCE * nodes.extent, normals)
            table[cells] = np.column_stack([np.ones(len(cells)), bears[:, None] * normals])
    return table


def _stretches_on_opening(corners: Floats, above: Mask, normals: Floats) -> Mask:
    """An obtuse cell may shorten along n as the faces part, and would then tie them together."""
    centred = corners - corners.mean(axis=1, keepdims=True)
    slopes = np.einsum("cik,ck->ci", np.linalg.pinv(centred), above)
    sizes = np.linalg.norm(centred, axis=2).max(axis=1)
    return np.asarray(np.einsum("ci,ci->c", slopes, normals) * sizes > -TOLERANCE)

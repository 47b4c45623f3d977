"""The small strain, and the building blocks of the tension-compression splits.

The volumetric-deviatoric split is that of Amor et al. (2009), Eq. (2) of the paper.
"""

from typing import NamedTuple

import ufl

from ...problem.constants import Constants, Expr


class Split(NamedTuple):
    """The part ψ₊ of an energy that damage degrades, and the part ψ₋ that it leaves intact."""

    degraded: Expr
    intact: Expr


def strain(displacement: Expr) -> Expr:
    """ε = sym ∇u, as 3 × 3 in any dimension, with zeros out of the plane."""
    in_plane = ufl.sym(ufl.grad(displacement))
    dim = in_plane.ufl_shape[0]
    return ufl.as_matrix(
        [[in_plane[i, j] if max(i, j) < dim else 0 for j in range(3)] for i in range(3)]
    )


def positive_part(value: Expr) -> Expr:
    """The Macaulay bracket ⟨x⟩₊ = max(x, 0).

    Its derivative at 0 is 0, so that of ⟨x⟩₋ = x − ⟨x⟩₊ is 1, and unstrained material keeps its
    stiffness.
    """
    return ufl.conditional(ufl.gt(value, 0), value, 0)


def signed_squares(value: Expr) -> Split:
    """⟨x⟩₊² and ⟨x⟩₋²."""
    return Split(positive_part(value) ** 2, (value - positive_part(value)) ** 2)


def deviatoric(deviator: Expr, constants: Constants) -> Expr:
    """G e : e."""
    return constants.shear_modulus * ufl.inner(deviator, deviator)


def plane_stress_strain(
    split: object, strain: Expr, degradation: Expr, constants: Constants
) -> Expr:
    """Add the ε_zz that makes σ_zz vanish: −λ* t / (λ* + 2G*), with t the trace in the plane.

    λ* and G* are the moduli after degradation by g, which depend on the sign of t. A factor that
    they share cancels, and is left out.
    """
    trace, shear = strain[0, 0] + strain[1, 1], constants.shear_modulus
    lame = constants.lame_lambda
    opening = closing = lame / (lame + 2 * shear)
    if split == "volumetric-deviatoric":
        bulk, degraded_shear = constants.bulk_modulus, degradation * shear
        closing = (bulk - 2 * degraded_shear / 3) / (bulk + 4 * degraded_shear / 3)
    elif split == "star-convex":
        bulk = constants.bulk_modulus * (1 + constants.star_convex_gamma * (1 - degradation))
        closing = (bulk - 2 * degradation * shear / 3) / (bulk + 4 * degradation * shear / 3)
    elif split == "spectral":
        opening = degradation * lame / (degradation * lame + 2 * shear)
        closing = lame / (lame + 2 * degradation * shear)
    strain_zz = -opening * positive_part(trace) - closing * (trace - positive_part(trace))
    return with_thickness_strain(strain, strain_zz)


def with_thickness_strain(strain: Expr, strain_zz: Expr) -> Expr:
    return strain + ufl.as_matrix([[0, 0, 0], [0, 0, 0], [0, 0, strain_zz]])

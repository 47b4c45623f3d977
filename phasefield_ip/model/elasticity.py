"""Strain, and the splits of the elastic energy into a part that cracks and one that does not."""

from typing import NamedTuple

import ufl

from .material import Constants, Expr


class Split(NamedTuple):
    degraded: Expr
    intact: Expr


def strain(displacement: Expr) -> Expr:
    """ε = sym ∇u, as 3 × 3 in any dimension, with zeros out of the plane."""
    in_plane = ufl.sym(ufl.grad(displacement))
    dim = in_plane.ufl_shape[0]
    return ufl.as_matrix(
        [[in_plane[i, j] if max(i, j) < dim else 0 for j in range(3)] for i in range(3)]
    )


def ramp(value: Expr) -> Expr:
    """⟨x⟩₊. Zero counts as negative, so that ⟨x⟩₊ and x − ⟨x⟩₊ never both lose their slope."""
    return ufl.conditional(ufl.gt(value, 0), value, 0)


def volumetric(split: str, trace: Expr, constants: Constants) -> Split:
    """½ K (tr ε)², of which compression stays intact under the volumetric-deviatoric split."""
    half_bulk = constants.bulk_modulus / 2
    if split == "none":
        return Split(half_bulk * trace**2, 0)
    return Split(half_bulk * ramp(trace) ** 2, half_bulk * (trace - ramp(trace)) ** 2)


def deviatoric(deviator: Expr, constants: Constants) -> Expr:
    """G e : e."""
    return constants.shear_modulus * ufl.inner(deviator, deviator)

"""The mean dilatation of a hexahedron (Nagtegaal, Parks and Rice, 1974).

One Gauss point gives the mean of div u over a quadrilateral or a simplex. On a distorted
hexahedron it does not, and the element would fail the patch test.
"""

import ufl

from ..problem.constants import Expr

_PAIRS = ((0, 1), (0, 2), (1, 2))
_VOLUME_TERMS = ((1, (0, 1, 2)), (1 / 12, (0, 3, 4)), (1 / 12, (3, 1, 5)), (1 / 12, (4, 5, 2)))
"""The weight of each determinant in V, and its columns as `_derivatives` numbers them."""


def with_mean_dilatation(density: Expr, displacement: Expr) -> Expr:
    """The integrand for which the one-point rule gives V ψ(mean of div u).

    With x_i and x_ij the derivatives of the trilinear map at the centre of the unit cube,
    V = [x_1 x_2 x_3] + ([x_1 x_12 x_13] + [x_12 x_2 x_23] + [x_13 x_23 x_3]) / 12 exactly.
    ∫ div u is the change of V as the nodes move by u.
    """
    jacobian = ufl.Jacobian(displacement.ufl_function_space().ufl_domain())
    gradient = ufl.grad(displacement)
    shape, motion = (_derivatives(first, jacobian) for first in (jacobian, gradient * jacobian))
    volume = volume_change = 0
    for weight, columns in _VOLUME_TERMS:
        volume += weight * _triple(*(shape[c] for c in columns))
        for moved in columns:
            volume_change += weight * _triple(
                *((motion if c == moved else shape)[c] for c in columns)
            )
    corrected = gradient + (volume_change / volume - ufl.tr(gradient)) / 3 * ufl.Identity(3)
    return ufl.replace(density, {gradient: corrected}) * volume / ufl.det(jacobian)


def with_mean_volume(density: Expr, displacement: Expr, counts: Expr) -> Expr:
    """The same at finite strain. Where it `counts`, F is scaled to the ratio of the volumes."""
    jacobian = ufl.Jacobian(displacement.ufl_function_space().ufl_domain())
    gradient, identity = ufl.grad(displacement), ufl.Identity(3)
    rest = _derivatives(jacobian, jacobian)
    motion = _derivatives(gradient * jacobian, jacobian)
    shapes = rest, [shape + counts * moved for shape, moved in zip(rest, motion, strict=True)]
    before, after = (
        sum(weight * _triple(*(shape[c] for c in columns)) for weight, columns in _VOLUME_TERMS)
        for shape in shapes
    )
    scale = ufl.exp(ufl.ln(after / before / ufl.det(identity + counts * gradient)) / 3)
    corrected = scale * (identity + gradient) - identity
    return ufl.replace(density, {gradient: corrected}) * before / ufl.det(jacobian)


def _derivatives(first: Expr, jacobian: Expr) -> list[Expr]:
    """A field's three first and three mixed derivatives by the reference coordinates."""
    mixed = [ufl.grad(first[:, i]) * jacobian[:, j] for i, j in _PAIRS]
    return [first[:, i] for i in range(3)] + mixed


def _triple(a: Expr, b: Expr, c: Expr) -> Expr:
    return ufl.dot(a, ufl.cross(b, c))

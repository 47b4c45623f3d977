"""Von Mises gradient plasticity, with the flow rule substituted into the energy.

The derivative of the `strict` energy with respect to κ gives Eq. (9) of the paper (Section 2.3).
Throughout, e = dev ε − εp_n is the trial strain and Δκ = κ − κ_n.
"""

import math

import ufl

from ...problem.constants import Constants, Expr
from .elasticity import positive_part

_ROOT_THREE_HALVES = math.sqrt(1.5)

_RESIDUAL_SHEAR = 1e-7
"""This share of G is kept where the relaxed energy is flat, so that its Hessian stays regular. It
lies far above round-off, and below the solver's default tolerance."""

_NORM_GUARD = 1e-9
"""This share of the yield strain keeps |e| differentiable at e = 0. It enters squared, so at yield
it changes |e| by less than round-off."""


def _norm(trial: Expr, constants: Constants) -> Expr:
    # A brittle region has no yield stress, so it takes a reference strain of 1.
    yield_strain = constants.yield_stress / constants.shear_modulus + (1 - constants.ductile)
    return ufl.sqrt(ufl.inner(trial, trial) + (_NORM_GUARD * yield_strain) ** 2)


def _elastic_norm(flow: str, norm: Expr, increment: Expr, constants: Constants) -> Expr:
    remainder = norm - _ROOT_THREE_HALVES * constants.ductile * increment
    return positive_part(remainder) if flow == "relaxed" else remainder


def deviatoric(flow: str, trial: Expr, increment: Expr, constants: Constants) -> Expr:
    """G (|e| − √(3/2) Δκ)² if `strict`; its convex envelope G ⟨|e| − √(3/2) Δκ⟩₊² if `relaxed`."""
    elastic = _elastic_norm(flow, _norm(trial, constants), increment, constants)
    residual_shear = _RESIDUAL_SHEAR if flow == "relaxed" else 0
    return constants.shear_modulus * (
        (1 - residual_shear) * elastic**2 + residual_shear * ufl.inner(trial, trial)
    )


def strain_increment(flow: str, trial: Expr, increment: Expr, constants: Constants) -> Expr:
    """Δεp = √(3/2) Δκ e / |e|; `relaxed` caps its norm at |e|."""
    norm = _norm(trial, constants)
    return (1 - _elastic_norm(flow, norm, increment, constants) / norm) * trial


def frozen_deviatoric(
    flow: str, trial: Expr, direction_trial: Expr, increment: Expr, constants: Constants
) -> Expr:
    """G |e − Δεp|², with the flow direction taken from `direction_trial`, as in Eq. (16)."""
    elastic = trial - strain_increment(flow, direction_trial, increment, constants)
    return constants.shear_modulus * ufl.inner(elastic, elastic)


def plastic_density(kappa: Expr, constants: Constants) -> Expr:
    """σ_p κ + ½ H κ² + ½ η_p² |∇κ|²."""
    gradient = ufl.grad(kappa)
    return (
        constants.yield_stress * kappa
        + constants.hardening_modulus / 2 * kappa**2
        + constants.eta_p_squared / 2 * ufl.dot(gradient, gradient)
    )

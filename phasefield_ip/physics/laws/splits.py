"""The incremental energy density of one load step: the integrand of Eq. (1) of the paper."""

from dataclasses import dataclass

import ufl

from ...errors import InputError
from ...problem.constants import Constants, Expr
from ...problem.model import Model
from . import damage, elasticity, no_tension, plasticity, rounding, spectral
from .elasticity import Split


@dataclass(frozen=True)
class Plastic:
    """The equivalent plastic strain κ, its increment Δκ, and εp at the end of the previous step."""

    kappa: Expr
    increment: Expr
    previous_strain: Expr
    hardening_work: Expr = 0
    """What nonlinear hardening adds to ψ_p."""
    direction_strain: Expr | None = None
    """If given, the flow direction follows this strain and not the unknown one."""
    everywhere: bool = False
    """Whether every material can yield."""

    def trial(self, strain: Expr) -> Expr:
        """The trial elastic strain deviator e = dev ε − εp_n."""
        return ufl.dev(strain) - self.previous_strain

    def deviatoric(self, flow: str, strain: Expr, constants: Constants) -> Expr:
        trial = self.trial(strain)
        if self.direction_strain is None:
            return plasticity.deviatoric(flow, trial, self.increment, constants)
        direction_trial = self.trial(self.direction_strain)
        return plasticity.frozen_deviatoric(flow, trial, direction_trial, self.increment, constants)


@dataclass(frozen=True)
class Averaged:
    """A dilatation θ at the nodes, which replaces tr ε where `share` is 1."""

    dilatation: Expr
    share: Expr


@dataclass(frozen=True)
class Densities:
    """The terms of Π = ∫ g(α) (ψ₊ + ψ_p) + ψ₋ + w(α) + ½ η_d² |∇α|².

    The volumetric term stands apart because it may have a quadrature rule of its own.
    """

    volumetric: Expr
    elastic: Expr
    """The elastic energy other than `volumetric`."""
    plastic: Expr
    fracture: Expr
    driving: Expr
    """The crack driving energy ψ₊ + ψ_p, before degradation."""
    averaged: Expr = 0
    """The volumetric term of an `Averaged` dilatation, which is integrated at the nodes."""


def densities(
    model: Model,
    constants: Constants,
    residual_stiffness: Expr,
    strain: Expr,
    alpha: Expr,
    plastic: Plastic | None,
    factor: Expr | None = None,
    width: Expr | None = None,
    averaged: Averaged | None = None,
) -> Densities:
    """The terms of the energy density at this strain and damage.

    If `factor` is given, it replaces the degradation g(α) as the multiplier of ψ₊ + ψ_p. If `width`
    is given, the Macaulay brackets of the split are smoothed over that strain.
    """
    degradation = damage.degradation(model, alpha, constants, residual_stiffness)
    if model.plane == "stress":
        strain = _in_plane_stress(model, constants, strain, degradation, plastic)
    degradation = degradation if factor is None else factor
    dim = ufl.grad(alpha).ufl_shape[0]
    volumetric, rest = _elastic_parts(model, constants, strain, dim, plastic, width)
    nodal = Split(0, 0)
    if averaged:
        whole = _bulk_energy(model, constants, averaged.dilatation, width)
        nodal = Split(*(averaged.share * part for part in whole))
        volumetric = Split(*((1 - averaged.share) * part for part in volumetric))
    plastic_energy = 0
    if plastic:
        plastic_energy = (
            plasticity.plastic_density(plastic.kappa, constants) + plastic.hardening_work
        )
    return Densities(
        volumetric=degradation * volumetric.degraded + volumetric.intact,
        elastic=degradation * rest.degraded + rest.intact,
        plastic=degradation * plastic_energy,
        fracture=damage.fracture_density(model, alpha, constants),
        driving=volumetric.degraded + nodal.degraded + rest.degraded + plastic_energy,
        averaged=degradation * nodal.degraded + nodal.intact,
    )


def _in_plane_stress(
    model: Model, constants: Constants, strain: Expr, degradation: Expr, plastic: Plastic | None
) -> Expr:
    """Add the ε_zz that makes σ_zz vanish. A ductile material's is there already."""
    if plastic and plastic.everywhere:
        return strain
    if model.split == "no-tension":
        strain_zz = no_tension.thickness_strain(strain, degradation, constants)
        return elasticity.with_thickness_strain(strain, strain_zz)
    brittle = elasticity.plane_stress_strain(model.split, strain, degradation, constants)
    return strain + (1 - constants.ductile) * (brittle - strain) if plastic else brittle


def _elastic_parts(
    model: Model,
    constants: Constants,
    strain: Expr,
    dim: int,
    plastic: Plastic | None,
    width: Expr | None,
) -> tuple[Split, Split]:
    """The volumetric part of the elastic energy, and the rest.

    The spectral split is ψ± = ½ λ ⟨tr ε⟩±² + G Σ⟨εᵢ⟩±² (Miehe et al., 2010).
    """
    if callable(model.split):
        return Split(0, 0), _user_split(model.split(strain, constants))
    if model.split == "no-tension":
        if width is None:
            return Split(0, 0), no_tension.split(strain, dim, constants)
        return Split(0, 0), no_tension.rounded_split(strain, dim, constants, width)
    if model.split == "spectral":
        if width is None:
            squares = spectral.principal_squares(strain, dim)
        else:
            squares = rounding.rounded_principal_squares(strain, dim, width)
        rest = Split(*(constants.shear_modulus * part for part in squares))
        return _volumetric(model, ufl.tr(strain), constants.lame_lambda, width), rest
    if plastic is None:
        deviatoric = elasticity.deviatoric(ufl.dev(strain), constants)
    else:
        deviatoric = plastic.deviatoric(model.plastic_flow, strain, constants)
    return _bulk_energy(model, constants, ufl.tr(strain), width), Split(deviatoric, 0)


def _bulk_energy(model: Model, constants: Constants, trace: Expr, width: Expr | None) -> Split:
    volumetric = _volumetric(model, trace, constants.bulk_modulus, width)
    if model.split == "star-convex":
        return _star_convex(volumetric, constants.star_convex_gamma)
    return volumetric


def _star_convex(volumetric: Split, gamma: Expr) -> Split:
    """½ K (⟨tr ε⟩₊² − γ ⟨tr ε⟩₋²) and ½ K (1 + γ) ⟨tr ε⟩₋² (Vicentini et al., 2024)."""
    return Split(volumetric.degraded - gamma * volumetric.intact, (1 + gamma) * volumetric.intact)


def _volumetric(model: Model, trace: Expr, modulus: Expr, width: Expr | None) -> Split:
    """½ `modulus` (tr ε)². With a split, only expansion is degraded."""
    if model.split == "none":
        squares = Split(trace**2, 0)
    elif width is None or model.plane == "stress":
        squares = elasticity.signed_squares(trace)
    else:
        squares = rounding.rounded_squares(trace, width)
    return Split(modulus / 2 * squares.degraded, modulus / 2 * squares.intact)


def _user_split(parts: object) -> Split:
    if isinstance(parts, tuple | list) and [ufl.as_ufl(p).ufl_shape for p in parts] == [(), ()]:
        return Split(*parts)
    raise InputError("split must return two scalars: the degraded and the intact energy density")

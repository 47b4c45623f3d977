"""The incremental energy density of one load step."""

from dataclasses import dataclass

import ufl

from . import damage, elasticity, plasticity
from .material import Constants, Expr
from .options import Model


@dataclass(frozen=True)
class Plastic:
    """κ, with κ and εp at the end of the previous step."""

    kappa: Expr
    previous_kappa: Expr
    previous_strain: Expr
    held_strain: Expr | None = None
    """If given, the flow direction follows this strain and not the unknown one."""

    @property
    def increment(self) -> Expr:
        return self.kappa - self.previous_kappa

    def trial(self, strain: Expr) -> Expr:
        """e = dev ε − εp_n."""
        return ufl.dev(strain) - self.previous_strain

    def deviatoric(self, flow: str, strain: Expr, constants: Constants) -> Expr:
        trial = self.trial(strain)
        if self.held_strain is None:
            return plasticity.deviatoric(flow, trial, self.increment, constants)
        held = self.trial(self.held_strain)
        return plasticity.frozen_deviatoric(flow, trial, held, self.increment, constants)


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
    """ψ₊ + ψ_p, the energy that damage releases."""


def densities(
    model: Model,
    constants: Constants,
    residual_stiffness: Expr,
    strain: Expr,
    alpha: Expr,
    plastic: Plastic | None,
) -> Densities:
    weakening = damage.degradation(model, alpha, residual_stiffness)
    volumetric = elasticity.volumetric(model.split, ufl.tr(strain), constants)
    if plastic is None:
        deviatoric, stored = elasticity.deviatoric(ufl.dev(strain), constants), 0
    else:
        deviatoric = plastic.deviatoric(model.plastic_flow, strain, constants)
        stored = plasticity.plastic_density(plastic.kappa, constants)
    return Densities(
        volumetric=weakening * volumetric.degraded + volumetric.intact,
        elastic=weakening * deviatoric,
        plastic=weakening * stored,
        fracture=damage.fracture_density(model, alpha, constants),
        driving=volumetric.degraded + deviatoric + stored,
    )

"""The incremental energy of a load step, and its variants, as UFL forms.

This is the functional of Wambacq et al. (2021), eq. (1), in the incremental form of their section
2.3. Irreversibility is left to the bounds in `load_step.py`.
"""

from dataclasses import replace
from typing import Any

import basix
import ufl

from ..fem.symbols import Symbols, previous
from ..problem.constants import Constants, Expr
from ..problem.problem import Problem
from .fatigue import toughness_left
from .fields import DAMAGE, DILATATION, DISPLACEMENT, FATIGUE, PLASTIC_STRAIN, PLASTIC_TENSOR
from .laws import elasticity, plasticity
from .laws.damage import degradation, fracture_density
from .laws.rounding import cracking_strain
from .laws.splits import Averaged, Densities, Plastic, densities
from .mean_dilatation import with_mean_dilatation
from .plasticity import hardening_term
from .zones import field_count, numbered

MATERIAL, RESIDUAL_STIFFNESS, ROUNDING_WIDTH = "material", "residual_stiffness", "rounding_width"
"""Names of symbols. They are inputs of the forms, so changing them needs no compilation."""
TOUGHNESS_FACTOR, FATIGUE_THRESHOLD = "toughness_factor", "fatigue_threshold"
THERMAL_STRAIN, THERMAL_DILATATION = "thermal_strain", "thermal_dilatation"
CRACK_PRESSURE, FREE_SURFACE = "crack_pressure", "free_surface"

CELL_FIELD = "cell_field"
"""Which of the fields of the `ductile_kinds` each cell uses."""

PATCH_WEIGHT = "patch_weight"
"""It turns the vertex rule's weight of each node into the volume of its patch."""

_MOUTH_POWER = 8
"""An open mouth leaves a resultant of p times its width, so it is narrowed to the core of the band,
where α is above 0.7. The rest is stiff enough to hold the fluid."""

_CENTRING = 0.97
"""At 1, κ could swing from node to node of a regular mesh with the same mean in every cell."""


class Energy:
    """The stored and dissipated energy, for each unit of thickness in 2D."""

    def __init__(self, problem: Problem, symbols: Symbols) -> None:
        model, materials = problem.model, problem.materials
        self._thermal, self._pressurized = problem.thermal, bool(problem.pressurized_crack)
        self._fatigues = problem.fatigues
        self.field_count = field_count(problem)
        self.model, self.symbols, self.dx = model, symbols, symbols.dx
        self.constants = Constants(*symbols.coefficient(MATERIAL, "cells", len(Constants._fields)))
        self.residual_stiffness = symbols.constant(RESIDUAL_STIFFNESS)
        ductile = [material.yield_stress is not None for material in materials]
        self.plastic: Plastic | None = None
        if any(ductile):
            kappa = self.own(symbols[PLASTIC_STRAIN])
            increment = kappa - self.own(symbols[previous(PLASTIC_STRAIN)])
            if symbols.is_simplex:
                # The cell's one strain must yield at all its points, so the least Δκ among them
                # would limit the flow, and the force would be too high by a share of order h.
                increment += _CENTRING * (symbols.at_centre(increment) - increment)
            hardening = hardening_term(symbols, materials, self.constants, kappa)
            tensor = _deviator(symbols[PLASTIC_TENSOR])
            self.plastic = Plastic(kappa, increment, tensor, hardening, everywhere=all(ductile))
        self._toughness_factor = symbols.constant(TOUGHNESS_FACTOR)
        if problem.fatigues:
            threshold = symbols.coefficient(FATIGUE_THRESHOLD, "cells")
            self._toughness_factor *= toughness_left(symbols[FATIGUE][0], threshold)
        self.averaged = self._averaged_dilatation()
        # A nodal dilatation cannot lock, and one point would fail the patch test with it.
        nodal = self.averaged or (self.plastic and model.plane == "stress")
        self.reduced = model.volumetric_integration == "reduced" and not nodal
        self.strain = self.strain_of(symbols[DISPLACEMENT])
        self.densities = self.densities_at(self.strain)

    def _averaged_dilatation(self) -> Averaged | None:
        """Plastic flow needs it on simplices, which have no reduced rule. Axisymmetry takes it in
        place of the reduced rule, which would fail the patch test there."""
        symbols, plastic = self.symbols, self.plastic
        reduced = self.model.volumetric_integration == "reduced"
        needed = (plastic or reduced) if symbols.axisymmetric else (plastic and symbols.is_simplex)
        if not needed or self.model.plane == "stress":
            return None
        dilatation = self._of_own_field(DILATATION)
        if self._thermal:
            dilatation -= self._of_own_field(THERMAL_DILATATION)
        some_brittle = plastic and not (plastic.everywhere or reduced)
        return Averaged(dilatation, self.constants.ductile if some_brittle else 1)

    def uses_field(self, index: Expr) -> Expr:
        """1 in the cells that use this one of the fields of the `ductile_kinds`, and else 0."""
        own = self.symbols.coefficient(CELL_FIELD, "cells")
        return ufl.conditional(ufl.eq(own, index), 1, 0)

    def own(self, scalar: Expr) -> Expr:
        """Of a field for each of the `ductile_kinds`, the cell's own."""
        if not scalar.ufl_shape:
            return scalar
        return sum(self.uses_field(index) * part for index, part in enumerate(scalar))

    def _of_own_field(self, name: str) -> Expr:
        """Of the nodal values that each dilatation has under this name, those of the cell's own."""
        count = self.field_count
        symbols = [self.symbols.coefficient(numbered(name, i), "nodes") for i in range(count)]
        return self.own(ufl.as_vector(symbols) if count > 1 else symbols[0])

    def geometric_strain(self, displacement: Expr) -> Expr:
        """sym ∇u. In axisymmetry, zz is the hoop strain u_x / x."""
        strain = elasticity.strain(displacement)
        if not self.symbols.axisymmetric:
            return strain
        hoop = displacement[0] / ufl.SpatialCoordinate(self.symbols.domain)[0]
        return elasticity.with_thickness_strain(strain, hoop)

    def strain_of(self, displacement: Expr) -> Expr:
        """The strain less the thermal strain. In plane stress, the thickness expands freely.

        In ductile sheet, the unknown is the dilatation θ, and ε_zz = θ − ε_xx − ε_yy. Plastic flow
        leaves θ small and smooth, so it can be continuous, and cannot lock.
        """
        strain = self.geometric_strain(displacement)
        if self._thermal:
            axes = ufl.diag(ufl.as_vector([1, 1, int(self.model.plane != "stress")]))
            strain -= self.symbols.coefficient(THERMAL_STRAIN, "cells") * axes
        if self.plastic and self.model.plane == "stress":
            share = 1 if self.plastic.everywhere else self.constants.ductile
            thinning = self.own(self.symbols[DILATATION]) - ufl.tr(strain)
            return elasticity.with_thickness_strain(strain, share * thinning)
        return strain

    def densities_at(self, strain: Expr, **changes: Any) -> Densities:
        """`changes` replace arguments of `model.energy.densities`."""
        averaged = self.averaged
        if averaged and strain is not self.strain:
            extra = ufl.tr(strain) - ufl.tr(self.strain)
            averaged = replace(averaged, dilatation=averaged.dilatation + extra)
        arguments = {
            "model": self.model,
            "constants": self.constants,
            "residual_stiffness": self.residual_stiffness,
            "alpha": self.symbols[DAMAGE],
            "plastic": self.plastic,
            "averaged": averaged,
        }
        terms = densities(strain=strain, **(arguments | changes))
        return replace(terms, fracture=self._toughness_factor * terms.fracture)

    def integrate(self, terms: Densities) -> ufl.Form:
        if not self.reduced:
            form = (terms.volumetric + terms.elastic + terms.plastic + terms.fracture) * self.dx
            if self.averaged:
                weight = self._of_own_field(PATCH_WEIGHT)
                form += weight * terms.averaged * self.symbols.at_vertices
            return form
        rest = terms.elastic + terms.plastic + terms.fracture
        return self.integrate_reduced(terms.volumetric) + rest * self.dx

    def integrate_reduced(self, density: Expr) -> ufl.Form:
        """Selective reduced integration: one quadrature point, against volumetric locking."""
        if self.symbols.cell == basix.CellType.hexahedron:
            density = with_mean_dilatation(density, self.symbols[DISPLACEMENT])
        return density * ufl.dx(self.symbols.domain, degree=1)

    def total(self) -> ufl.Form:
        symbols = self.symbols
        uniform_strain = symbols.is_simplex and not (symbols.axisymmetric or self.plastic)
        # In plane stress with a split, ε_zz depends on g. The user's split may vary in a cell.
        linear_in_g = self.model.plane != "stress" or self.model.split == "none"
        if not (uniform_strain and linear_in_g) or callable(self.model.split):
            return self._less_fluid_work(self.integrate(self.densities))
        # The same sum as the full rule gives, with the strain's terms evaluated only once.
        points = symbols.at_quadrature_points(symbols[DAMAGE])
        terms = self.densities_at(
            self.strain, factor=sum(map(self.degradation, points)) / len(points)
        )
        elastic, once = terms.volumetric + terms.elastic, ufl.dx(symbols.domain, degree=1)
        if self._fatigues:
            return self._less_fluid_work(elastic * once + terms.fracture * self.dx)
        fracture = fracture_density(self.model, symbols[DAMAGE], self.constants, points)
        return self._less_fluid_work((elastic + self._toughness_factor * fracture) * once)

    def _less_fluid_work(self, form: ufl.Form) -> ufl.Form:
        if not self._pressurized:
            return form
        return form - self.symbols.constant(CRACK_PRESSURE) * self._opening() * self.dx

    def crack_volume(self) -> ufl.Form:
        return self._opening() * self.dx

    def _opening(self) -> Expr:
        """(1 − g(α)) div u, the dilatation of the broken material (after Mikelić, Wheeler and Wick,
        2015). Its integral across a crack is the jump of the normal displacement.

        With φ = 1 on the free surface, div (φ (1 − g)ᵐ u) takes away the flux through the crack's
        mouth. The fluid would otherwise push the broken material out there.
        """
        symbols = self.symbols
        displacement, broken = symbols[DISPLACEMENT], 1 - self.degradation(symbols[DAMAGE])
        outflow = symbols.coefficient(FREE_SURFACE, "nodes") * broken**_MOUTH_POWER * displacement
        swelling, lost = (ufl.tr(self.geometric_strain(u)) for u in (displacement, outflow))
        return broken * swelling - lost

    def elastic_part(self) -> ufl.Form:
        return self.integrate(replace(self.densities, plastic=0, fracture=0))

    def fracture_part(self) -> ufl.Form:
        return self.densities.fracture * self.dx

    def plastic_part(self) -> ufl.Form:
        return self.densities.plastic * self.dx

    def rounded(self) -> ufl.Form:
        """The energy with a smoothed split. The width is a fraction of the cracking strain."""
        width = self.symbols.constant(ROUNDING_WIDTH) * cracking_strain(self.constants)
        return self._less_fluid_work(self.integrate(self.densities_at(self.strain, width=width)))

    def with_frozen_direction(self, displacement: Expr, flow: str) -> ufl.Form:
        """The energy with the direction of plastic flow that `displacement` gives."""
        assert self.plastic is not None
        plastic = replace(self.plastic, direction_strain=self.strain_of(displacement))
        model = replace(self.model, plastic_flow=flow)
        return self.integrate(self.densities_at(self.strain, model=model, plastic=plastic))

    def with_driving_energy(self, driving: Expr) -> ufl.Form:
        """The damage energy ∫ g(α) H + w(α) + ½ η_d² |∇α|², with H the `driving` energy."""
        degraded = self.degradation(self.symbols[DAMAGE]) * driving
        return (degraded + self.densities.fracture) * self.dx

    def degradation(self, alpha: Expr) -> Expr:
        return degradation(self.model, alpha, self.constants, self.residual_stiffness)

    @property
    def convex_at_fixed_damage(self) -> bool:
        strict = self.plastic is not None and self.model.plastic_flow == "strict"
        return not (strict or callable(self.model.split))

    @property
    def has_schur_bound(self) -> bool:
        """The bound needs a ψ₊ that is convex and of degree 2 in the strain, and g > 0."""
        if self._pressurized:
            return False
        if self.model.split == "star-convex":
            return False  # Its ψ₊ is concave in volumetric compression, though g ψ₊ + ψ₋ is convex.
        return (
            not (self.plastic or callable(self.model.split)) and self.model.residual_stiffness > 0
        )

    def schur_bound(self) -> ufl.Form:
        """∫ −g(α₀)² ψ₊ / g(α) + w(α) + ½ η_d² |∇α|², with α₀ the present damage.

        This is the energy at constant stress. Its Hessian in α is what remains if the strain at
        every point is free to relax, so it bounds the Schur complement of the true Hessian from
        below. If it is positive definite, so is the true Hessian.
        """
        alpha, present = self.symbols[DAMAGE], self.symbols.twin(DAMAGE)
        factor = -(self.degradation(present) ** 2) / self.degradation(alpha)
        terms = self.densities_at(self.strain, alpha=present, factor=factor)
        return self.integrate(replace(terms, fracture=self.densities.fracture))

    def fatigue_increment(self) -> Expr:
        """Of the components of the history variable `FATIGUE`."""
        energy = self.degradation(self.symbols[DAMAGE]) * self.densities.driving
        change = energy - self.symbols[FATIGUE][1]
        rise = elasticity.positive_part(change)
        return ufl.as_vector([rise, change, rise, 0])

    def plastic_increment(self) -> Expr:
        """The independent components of Δεp: xx, yy and xy, and in 3D yz and xz."""
        plastic = self.plastic
        assert plastic is not None
        tensor = plasticity.strain_increment(
            self.model.plastic_flow, plastic.trial(self.strain), plastic.increment, self.constants
        )
        pairs = [(0, 0), (1, 1), (0, 1), (1, 2), (0, 2)][: 2 * self.symbols.dim - 1]
        return ufl.as_vector([tensor[pair] for pair in pairs])


def _deviator(components: Expr) -> Expr:
    xx, yy, xy, yz, xz = [*components, 0, 0][:5]
    return ufl.as_matrix([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]])

"""Small-strain kinematics: the strain, ε_zz in 2D, and the cure for volumetric locking.

A material law is given a 3 × 3 strain, and knows none of this.
"""

from collections.abc import Callable, Sequence

import basix
import ufl

from ..fem.symbols import Symbols
from ..problem.constants import Constants, Expr
from ..problem.problem import Problem
from .fields import DISPLACEMENT
from .laws.elasticity import Split
from .laws.splits import ElasticStrain, Law
from .mean_dilatation import with_mean_dilatation
from .zones import in_own_zone, zone_count

DILATATION, THICKNESS_STRAIN = "dilatation", "thickness_strain"
"""The unknowns of a sheet whose ε_zz has no closed form: θ if it can yield, and else ε_zz."""

AVERAGED_DILATATION, AVERAGED_EIGENSTRAIN = "averaged_dilatation", "averaged_eigenstrain"
NODAL_WEIGHT, CELL_DILATATION = "nodal_weight", "cell_dilatation"

type Rule = Callable[[Expr], ufl.Form]
"""A quadrature rule, which turns a density into its integral."""


class Kinematics:
    """The strain and the quadrature rules. The volumetric energy is integrated at the nodes if it
    `averages`, at the cells' centres if it is `reduced`, and else by the full rule."""

    def __init__(self, problem: Problem, symbols: Symbols, constants: Constants) -> None:
        model, self._symbols = problem.model, symbols
        self._sheet, self._ductile = model.plane == "stress", problem.ductile
        self._has_closed_form = not callable(model.split)
        self._all_ductile = all(each.yield_stress is not None for each in problem.materials)
        self._ductile_share = 1 if self._all_ductile else constants.ductile
        self.zones = zone_count(problem)
        asked = model.volumetric_integration == "reduced"
        # Simplices have no reduced rule, and in axisymmetry that would fail the patch test.
        if symbols.axisymmetric:
            self.averages = self._ductile or asked
        else:
            self.averages = self._ductile and symbols.is_simplex and not self._sheet
        self._averaged_share = 1 if asked else self._ductile_share
        # The nodal θ of a ductile sheet cannot lock, and one point would fail the patch test.
        nodal = self.averages or (self._sheet and self._ductile)
        self.reduced = asked and not (nodal or symbols.is_simplex)
        self.is_uniform = symbols.is_simplex and not (symbols.axisymmetric or self._ductile)
        """Whether each cell has one strain, but for what the damage or an eigenstrain adds."""

    def geometric_strain(self, displacement: Expr) -> Expr:
        """sym ∇u, as 3 × 3 in any dimension. In axisymmetry, zz is the hoop strain u_x / x."""
        symbols, in_plane = self._symbols, ufl.sym(ufl.grad(displacement))
        rows = [
            [in_plane[i, j] if max(i, j) < symbols.dim else 0 for j in range(3)] for i in range(3)
        ]
        if symbols.axisymmetric:
            rows[2][2] = displacement[0] / ufl.SpatialCoordinate(symbols.domain)[0]
        return ufl.as_matrix(rows)

    def strain(
        self, displacement: Expr, eigenstrain: Expr, extra: Expr, law: Law, degradation: Expr
    ) -> Expr:
        """The strain less the eigenstrain, plus an `extra` one that serves to find the stress.

        In plane stress, ε_zz is free. A ductile sheet has the dilatation θ as its unknown, with
        ε_zz = θ − ε_xx − ε_yy. Plastic flow leaves θ small and smooth, so it can be continuous.
        """
        symbols, strain = self._symbols, self.geometric_strain(displacement) - eigenstrain
        if not self._sheet:
            return strain + extra
        strain, thickness_strain = strain + _along_z(eigenstrain[2, 2]), 0
        if self._ductile:
            dilatation = in_own_zone(symbols, symbols[DILATATION])
            thickness_strain += self._ductile_share * (dilatation - ufl.tr(strain))
        strain += extra
        if not self._all_ductile:
            if self._has_closed_form:
                brittle = law.thickness_strain(strain, degradation)
            else:
                brittle = symbols[THICKNESS_STRAIN]
            thickness_strain += (1 - self._ductile_share if self._ductile else 1) * brittle
        return strain + _along_z(thickness_strain)

    def elastic_energy(
        self, law: Law, strain: ElasticStrain, swelling: Expr
    ) -> list[tuple[Split, Rule]]:
        """The law's energy, in parts that each have a rule. `swelling` adds to an averaged θ."""
        if not (self.averages or self.reduced):
            return [(law.whole(strain), self.full)]
        rest, volumetric = law.distortional(strain), law.volumetric(strain.dilatation)
        if self.reduced:
            return [(rest, self.full), (volumetric, self.at_centre)]
        share, averaged = self._averaged_share, self._of_zone(AVERAGED_DILATATION) + swelling
        return [
            (rest.plus(volumetric.times(1 - share)), self.full),
            (law.volumetric(averaged).times(share), self.at_nodes),
        ]

    def averaged_eigenstrain(self) -> Expr:
        """The trace of an eigenstrain that is not known at the nodes, averaged round each."""
        return self._of_zone(AVERAGED_EIGENSTRAIN) if self.averages else 0

    def driving_energy(self, law: Law, parts: Sequence[tuple[Split, Rule]]) -> Expr:
        """ψ₊ at the points of the full rule. A reduced rule sees only the cell's dilatation."""
        if self.reduced:
            dilatation = self._symbols.coefficient(CELL_DILATATION, "cells")
            return parts[0][0].degraded + law.volumetric(dilatation).degraded
        return sum(part.degraded for part, _ in parts)

    def _of_zone(self, name: str) -> Expr:
        return in_own_zone(self._symbols, self._symbols.coefficient(name, "nodes", self.zones))

    def full(self, density: Expr) -> ufl.Form:
        return density * self._symbols.dx

    def at_centre(self, density: Expr) -> ufl.Form:
        """The one-point rule: for the volumetric energy, selective reduced integration."""
        if self._symbols.cell == basix.CellType.hexahedron:
            density = with_mean_dilatation(density, self._symbols[DISPLACEMENT])
        return density * ufl.dx(self._symbols.domain, degree=1)

    def at_nodes(self, density: Expr) -> ufl.Form:
        """The nodal rule Σ V_a ψ_a, with V_a the volume that belongs to the node."""
        return self._of_zone(NODAL_WEIGHT) * density * self._symbols.at_vertices


def _along_z(strain: Expr) -> Expr:
    return ufl.as_matrix([[0, 0, 0], [0, 0, 0], [0, 0, strain]])

"""Small-strain kinematics: the strain, ε_zz in 2D, and the cure for volumetric locking.

A material law is given a 3 × 3 strain, and knows none of this. `finite_kinematics.py` replaces what
differs at finite strain.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import basix
import ufl

from ..fem.symbols import Symbols, previous
from ..problem.constants import Constants, Expr
from ..problem.elasticity import HENCKY
from ..problem.problem import Problem
from .fields import DISPLACEMENT
from .laws.elasticity import Split
from .laws.splits import ElasticStrain, Law
from .mean_dilatation import with_mean_dilatation
from .zones import has_zone, in_own_zone, zone_count

DILATATION, THICKNESS_STRAIN = "dilatation", "thickness_strain"
"""The unknowns of a sheet whose ε_zz has no closed form: θ if it can yield, and else t, where
ε_zz = t − r (ε_xx + ε_yy). In generalised plane strain, ε_zz = t, which is uniform."""

CONTRACTION = "contraction"
"""The name of the symbol that holds each cell's r."""

AVERAGED_DILATATION, AVERAGED_EIGENSTRAIN = "averaged_dilatation", "averaged_eigenstrain"
NODAL_WEIGHT, CELL_DILATATION = "nodal_weight", "cell_dilatation"

ENRICHED, IS_AVERAGED = "enriched", "is_averaged"
"""The symbols that are 1 in a cell that has edge modes, and in one whose dilatation is averaged."""

BROKEN_FRAMES = "broken_frames"
"""The symbol that holds the frames of broken cells at finite strain."""

STIFFEST_BULK = 50.0
"""The largest K / G that a cell with edge modes takes by the full rule. The rest acts on its mean
dilatation alone. That costs a beam of one layer under 1% of its stiffness, and locks little."""

type Rule = Callable[[Expr], ufl.Form]
"""A quadrature rule, which turns a density into its integral."""


class ThicknessUse(NamedTuple):
    """What the terms of a sheet, besides the elastic law and plasticity, need of ε_zz."""

    in_energy: bool = False
    rate: bool = False


def has_closed_form(problem: Problem, use: ThicknessUse) -> bool:
    """Whether the elastic law gives ε_zz in the brittle cells of a sheet."""
    laws = {*map(problem.elasticity_of, problem.materials)} if problem.model.is_finite else {HENCKY}
    has_rubber = laws != {HENCKY} and not problem.model.splits_volume_and_shape
    needs_solid_law = has_rubber or (problem.ductile and problem.model.has_strength_surface)
    is_own = any(map(callable, (problem.model.split, *laws)))
    return not (is_own or any(use) or needs_solid_law)


class Kinematics:
    """The strain and the quadrature rules. The volumetric energy is integrated at the nodes if it
    `averages`, at the cells' centres if it is `reduced`, and else by the full rule.

    Only `general` kinematics hold in cells with edge modes. Those hardly lock, and averaging would
    make them too soft in bending, so they take the full rule.
    """

    is_finite = False

    def __init__(
        self,
        problem: Problem,
        symbols: Symbols,
        constants: Constants,
        use: ThicknessUse,
        *,
        general: bool = False,
    ) -> None:
        model, self._symbols = problem.model, symbols
        self._problem, self._constants = problem, constants
        self._sheet, self._ductile = model.plane == "stress", problem.ductile
        self._uniform_zz = symbols[THICKNESS_STRAIN] if model.plane == "generalised" else 0
        self._has_closed_form, self._has_thickness_rate = has_closed_form(problem, use), use.rate
        self.leaves_thickness_to_law = self._sheet and self._has_closed_form and not self._ductile
        self._all_ductile = all(each.yield_stress is not None for each in problem.materials)
        self._ductile_share = 1 if self._all_ductile else constants.ductile
        self._brittle_share = 1 - self._ductile_share if self._ductile else 1
        self.zones = zone_count(problem)
        self.enriched = symbols.coefficient(ENRICHED, "cells") if general else 0
        # Simplices have no reduced rule, and in axisymmetry that would fail the patch test.
        self.averages = self.zones > 0 and (
            symbols.axisymmetric or (symbols.is_simplex and not self._sheet)
        )
        self.averaged_share = 1
        if self.averages and (general or not all(has_zone(problem, m) for m in problem.materials)):
            self.averaged_share = symbols.coefficient(IS_AVERAGED, "cells")
        self._relieved_share = 0
        if general and self.averages and any(m.nearly_incompressible for m in problem.materials):
            full = STIFFEST_BULK * constants.shear_modulus / constants.bulk_modulus
            self._relieved_share = self.enriched * ufl.max_value(1 - full, 0)
        # With a sheet's nodal θ or t, one point would fail the patch test.
        nodal = self.averages or (self._sheet and self._ductile) or any(use)
        self.reduced = problem.unlocks and not (nodal or symbols.is_simplex)
        self.is_uniform = symbols.is_simplex and not (symbols.axisymmetric or nodal or general)
        """Whether each cell has one strain, but for what the damage or an eigenstrain adds."""
        self.uses_cell_means = self.reduced or self._relieved_share != 0

    @property
    def solid_share(self) -> Expr:
        """0 in a cell that holds no material to flow, and else 1."""
        return 1

    def geometric_strain(self, displacement: Expr) -> Expr:
        """sym ∇u, as 3 × 3 in any dimension. In axisymmetry, zz is the hoop strain u_x / x."""
        return in_3d(ufl.sym(ufl.grad(displacement)), self.hoop_gradient(displacement))

    def hoop_gradient(self, displacement: Expr) -> Expr:
        """u_x / x in axisymmetry, and else 0."""
        symbols = self._symbols
        if not symbols.axisymmetric:
            return 0
        return displacement[0] / ufl.SpatialCoordinate(symbols.domain)[0]

    def averaged_swelling(self, displacement: Expr) -> Expr:
        """The change of volume that is averaged round the nodes."""
        return self.volume_change(displacement)

    def _averaged_dilatation(self) -> Expr:
        return self._of_zone(AVERAGED_DILATATION)

    def volume_change(self, displacement: Expr) -> Expr:
        """What a displacement adds to a unit of volume."""
        return ufl.tr(self.geometric_strain(displacement))

    def volume_ratio(self, dilatation: Expr) -> Expr:
        """The volume that the stress acts on, for each unit of undeformed volume."""
        return 1

    def added_strain(self, displacement: Expr, extra: Expr) -> Expr:
        """What an `extra` strain of the deformed body adds to the strain."""
        return extra

    def law(self, law: Law) -> Law:
        """The law as it holds with these kinematics."""
        return law

    def strain(
        self, displacement: Expr, eigenstrain: Expr, extra: Expr, law: Law, degradation: Expr
    ) -> ElasticStrain:
        """The strain less the eigenstrain, plus an `extra` one that serves to find the stress."""
        tensor = self._strain_tensor(
            displacement, eigenstrain, extra, lambda part: law.thickness_strain(part, degradation)
        )
        return ElasticStrain(tensor, ufl.tr(tensor))

    def _strain_tensor(
        self, displacement: Expr, eigenstrain: Expr, extra: Expr, closed: Callable[[Expr], Expr]
    ) -> Expr:
        """In plane stress, ε_zz is free, and may have a `closed` form. The unknowns give it less
        the eigenstrain, so that they need not jump with that. If a term needs its rate, they give
        all of it."""
        geometric = self.geometric_strain(displacement)
        extra = self.added_strain(displacement, extra)
        strain = geometric - eigenstrain
        if not self._sheet:
            return strain + along_z(self._uniform_zz) + extra
        strain += along_z(eigenstrain[2, 2])
        if self._has_thickness_rate:
            thickness_strain = self._from_unknowns(geometric) - eigenstrain[2, 2]
        else:
            thickness_strain = self._from_unknowns(strain)
        strain += extra
        if self._has_closed_form and not self._all_ductile:
            thickness_strain += self._brittle_share * closed(strain)
        return strain + along_z(thickness_strain)

    def trial_strain(self, strain: ElasticStrain, plastic: Expr) -> tuple[Expr, Expr]:
        """What a plastic strain leaves of the strain, and the deviator of that."""
        return strain.tensor - plastic, ufl.dev(strain.tensor) - plastic

    def geometric_increment(self) -> Expr:
        symbols = self._symbols
        return self.geometric_strain(symbols[DISPLACEMENT] - symbols[previous(DISPLACEMENT)])

    def strain_increment(self) -> Expr:
        """What this step adds to the whole strain. A sheet's has its zz if a term needs that."""
        symbols = self._symbols

        def added(name: str) -> Expr:
            return symbols[name] - symbols[previous(name)]

        increment = self.geometric_increment()
        if self._has_thickness_rate:
            increment += along_z(self._from_unknowns(increment, added))
        elif self._uniform_zz != 0:
            increment += along_z(added(THICKNESS_STRAIN))
        return increment

    def _from_unknowns(self, in_plane: Expr, value: Callable[[str], Expr] | None = None) -> Expr:
        """A sheet's ε_zz where it has no closed form. `value` may replace the unknowns, by name.

        In ductile cells, ε_zz = θ − ε_xx − ε_yy. Plastic flow leaves the dilatation θ small and
        smooth, so it can be continuous.
        """
        symbols, trace, strain = self._symbols, ufl.tr(in_plane), 0
        value = value or symbols.__getitem__
        if self._ductile:
            strain += self._ductile_share * (in_own_zone(symbols, value(DILATATION)) - trace)
        if not (self._has_closed_form or self._all_ductile):
            contraction = symbols.coefficient(CONTRACTION, "cells")
            strain += self._brittle_share * (value(THICKNESS_STRAIN) - contraction * trace)
        return strain

    def elastic_energy(
        self, law: Law, strain: ElasticStrain, swelling: Expr
    ) -> list[tuple[Split, Rule]]:
        """The law's energy, in parts that each have a rule. `swelling` adds to an averaged θ."""
        if not (self.averages or self.reduced):
            return [(law.whole(strain), self.full)]
        rest, volumetric = law.distortional(strain), law.volumetric(strain.dilatation)
        if self.reduced:
            return [(rest, self.full), (volumetric, self.at_centre)]
        share = self.averaged_share
        averaged = self.nodal_dilatation() + swelling
        parts: list[tuple[Split, Rule]] = [
            (rest.plus(volumetric.times(1 - share - self._relieved_share)), self.full),
            (law.volumetric(averaged).times(share), self.at_nodes),
        ]
        if self.uses_cell_means:
            mean = law.volumetric(strain.dilatation + self._to_mean_of_cell())
            parts.append((mean.times(self._relieved_share), self.at_centre))
        return parts

    def _to_mean_of_cell(self) -> Expr:
        """What turns the dilatation at a triangle's centroid into its mean in axisymmetry.

        The mean of a quadratic u is u + Σ d · ∇∇u d / 24, with d from the centroid to each corner.
        """
        symbols = self._symbols
        if not symbols.axisymmetric:
            return 0
        displacement, x = symbols[DISPLACEMENT], ufl.SpatialCoordinate(symbols.domain)
        corners, in_plane = ufl.geometry.CellVertices(symbols.domain), ufl.div(displacement)
        curvature = ufl.grad(ufl.grad(displacement[0]))
        excess = sum(ufl.dot(d, curvature * d) for d in (corners[i, :] - x for i in range(3))) / 24
        return symbols.at_centre(in_plane) - in_plane + excess / x[0]

    def nodal_dilatation(self) -> Expr:
        """The averaged dilatation, with any eigenstrain in it."""
        return self._averaged_dilatation() + self._uniform_zz

    def elastic_dilatation(self, dilatation: Expr, swelling: Expr) -> Expr:
        """The dilatation that the volumetric energy takes, given the local one."""
        if not self.averages:
            return dilatation
        averaged = self.nodal_dilatation() + swelling
        return self.averaged_share * averaged + (1 - self.averaged_share) * dilatation

    def averaged_eigenstrain(self) -> Expr:
        """The trace of an eigenstrain that is not known at the nodes, averaged round each."""
        return self._of_zone(AVERAGED_EIGENSTRAIN) if self.averages else 0

    def driving_energy(self, law: Law, parts: Sequence[tuple[Split, Rule]]) -> Expr:
        """ψ₊ at the points of the full rule. A reduced rule sees only the cell's dilatation."""
        driving = sum(part.degraded for part, rule in parts if rule != self.at_centre)
        if self.uses_cell_means:
            mean = law.volumetric(self._symbols.coefficient(CELL_DILATATION, "cells"))
            driving += (1 if self.reduced else self._relieved_share) * mean.degraded
        return driving

    def _of_zone(self, name: str) -> Expr:
        return in_own_zone(self._symbols, self._symbols.coefficient(name, "nodes", self.zones))

    def full(self, density: Expr) -> ufl.Form:
        return density * self._symbols.dx

    def at_centre(self, density: Expr) -> ufl.Form:
        """The one-point rule: for the volumetric energy, selective reduced integration."""
        if self._symbols.cell == basix.CellType.hexahedron:
            density = with_mean_dilatation(density, self._symbols[DISPLACEMENT])
        return density * self._symbols.at_centroid

    def at_nodes(self, density: Expr) -> ufl.Form:
        """The nodal rule Σ V_a ψ_a, with V_a the volume that belongs to the node."""
        return self._of_zone(NODAL_WEIGHT) * density * self._symbols.at_vertices


def in_3d(tensor: Expr, zz: Expr) -> Expr:
    """A tensor as 3 × 3. One of 2 × 2 gets this zz."""
    dim = tensor.ufl_shape[0]
    rows = [[tensor[i, j] if max(i, j) < dim else 0 for j in range(3)] for i in range(3)]
    if dim == 2:
        rows[2][2] = zz
    return ufl.as_matrix(rows)


def along_z(strain: Expr) -> Expr:
    return ufl.as_matrix([[0, 0, 0], [0, 0, 0], [0, 0, strain]])

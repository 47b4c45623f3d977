"""The potential that a load step minimises: the sum of the terms.

With elasticity, plasticity and fracture, it is Eq. (1) of the paper, in the incremental form of its
section 2.3:

    Π = ∫ g(α) (ψ₊ + ψ_p) + ψ₋ + w(α) + ½ η_d² |∇α|² − f · u.

Irreversibility is left to the bounds in `body/load_step.py`.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import ufl
from ufl.algorithms import extract_coefficients
from ufl.checks import is_cellwise_constant

from ..fem.symbols import Symbols
from ..fem.variables import Field
from ..problem.constants import Constants, Expr
from ..problem.model import Model
from .fields import DAMAGE, DISPLACEMENT
from .kinematics import Kinematics
from .laws.damage import degradation
from .laws.rounding import cracking_strain
from .laws.splits import law_of
from .material_point import MaterialPoint
from .rates import depends_on_rates, work_done_on, work_name
from .term import Integrands, Term, is_zero

MATERIAL, RESIDUAL_STIFFNESS, ROUNDING_WIDTH = "material", "residual_stiffness", "rounding_width"
TOUGHNESS_FACTOR = "toughness_factor"
"""Names of symbols. They are inputs of the forms, so changing them needs no compilation."""

_NO_STRAIN = ufl.zero(3, 3)


@dataclass(frozen=True)
class Potential:
    """Π, per unit thickness in 2D. Its methods that return forms serve as `FormBuilder`s."""

    model: Model
    symbols: Symbols
    constants: Constants
    kinematics: Kinematics
    terms: Sequence[Term]
    fields: Sequence[Field]

    def at(
        self,
        *,
        displacement: Expr = None,
        damage: Expr = None,
        extra_strain: Expr = _NO_STRAIN,
        rounding: Expr = None,
    ) -> MaterialPoint:
        """The material point that the terms make together.

        A `displacement` replaces the unknown one in the strain, and a `damage` that in g(α). The
        derivative by an `extra_strain` is the stress. `rounding` smooths the kinks of the split.
        """
        symbols, kinematics, terms = self.symbols, self.kinematics, self.terms
        residual = symbols.constant(RESIDUAL_STIFFNESS)
        g_of = partial(
            degradation, self.model, constants=self.constants, residual_stiffness=residual
        )
        g = g_of(symbols[DAMAGE] if damage is None else damage)
        is_sheet = kinematics.leaves_thickness_to_law
        law = kinematics.law(
            law_of(self.model)(self.model, self.constants, symbols.dim, rounding, g, is_sheet)
        )
        zoned = frozenset(field.name for field in self.fields if field.zoned)
        at = MaterialPoint(
            symbols, kinematics, self.constants, zoned, g_of, g, g, extra_strain, rounding
        )

        given, nodal = self.eigenstrains(at)
        displacement = symbols[DISPLACEMENT] if displacement is None else displacement
        elastic = kinematics.strain(displacement, given + nodal, extra_strain, law, g)
        at = replace(at, strain=elastic.tensor, before_flow=elastic)
        for term in terms:
            elastic = term.flow(at, elastic)
        swelling = ufl.tr(extra_strain - nodal)
        swelling -= 0 if is_zero(given) else kinematics.averaged_eigenstrain()
        at = replace(
            at,
            elastic_energy=kinematics.elastic_energy(law, elastic, swelling),
            dilatation=kinematics.elastic_dilatation(elastic.dilatation, swelling),
        )

        driving = kinematics.driving_energy(law, at.elastic_energy)
        driving += sum(t.within(at, t.degraded_energy(at)) for t in terms if not t.on_facets)
        at = replace(at, driving_energy=driving)
        factor = math.prod(term.within(at, term.toughness_factor(at), 1) for term in terms)
        return replace(at, toughness_factor=symbols.constant(TOUGHNESS_FACTOR) * factor)

    @cached_property
    def point(self) -> MaterialPoint:
        return self.at()

    def eigenstrains(self, at: MaterialPoint) -> tuple[Expr, Expr]:
        """The sum of the eigenstrains that are given, and the sum of those with unknowns."""
        sums, unknowns = [_NO_STRAIN, _NO_STRAIN], {self.symbols[each.name] for each in self.fields}
        for term in self.terms:
            strain = ufl.as_ufl(term.eigenstrain(at))
            tensor = term.within(
                at, strain if strain.ufl_shape else strain * ufl.Identity(3), _NO_STRAIN
            )
            sums[bool(unknowns.intersection(extract_coefficients(strain)))] += tensor
        return sums[0], sums[1]

    def integrands(self, at: MaterialPoint, terms: Iterable[Term] | None = None) -> Integrands:
        """The nonzero integrands of these terms, by default of all."""
        found = (each for term in terms or self.terms for each in term.integrands(at))
        return [(density, rule) for density, rule in found if not is_zero(density)]

    def strain_energy(self, at: MaterialPoint) -> Integrands:
        """The integrands in the cells, but for the fracture energy."""
        in_cells = (term for term in self.terms if not term.on_facets)
        return self.integrands(at, [term for term in in_cells if term.name != "fracture"])

    def integral(self, at: MaterialPoint, terms: Iterable[Term] | None = None) -> ufl.Form:
        return sum(rule(density) for density, rule in self.integrands(at, terms))

    def total(self) -> ufl.Form:
        uniform = all(map(is_cellwise_constant, self.eigenstrains(self.point)))
        return self.integral(replace(self.point, one_point=self.kinematics.is_uniform and uniform))

    def term(self, name: str) -> Term:
        return next(term for term in self.terms if term.name == name)

    def energy_of(self, name: str) -> ufl.Form:
        """A term's energy; if the term depends on rates, all the work that has been done on it."""
        term, at = self.term(name), self.point
        if name in self.rate_dependent:
            return term.rule(at)(work_done_on(term, at, self.fields))
        return self.integral(at, [term])

    def fracture_energy(self) -> ufl.Form:
        return self.energy_of("fracture")

    def column_of(self, name: str, column: str) -> ufl.Form:
        term, at = self.term(name), self.point
        return term.rule(at)(term.within(at, term.columns(at)[column]))

    def update_of(self, name: str, variable: str) -> Expr:
        term, at = self.term(name), self.point
        if variable == work_name(name):
            return work_done_on(term, at, self.fields)
        return term.within(at, ufl.as_ufl(term.update(at)[variable]), self.symbols[variable])

    def place_of(self, name: str) -> Expr:
        """The indicator function of a term's cells."""
        return self.term(name).within(self.point, 1)

    def driving_energy(self) -> Expr:
        return self.point.driving_energy

    def rounded(self) -> ufl.Form:
        """The energy with a smoothed split. The width is a fraction of the cracking strain."""
        width = self.symbols.constant(ROUNDING_WIDTH) * cracking_strain(self.constants)
        return self.integral(self.at(rounding=width))

    def with_driving_energy(self, driving: Expr) -> ufl.Form:
        """The damage problem's energy, with g(α) multiplying `driving` in place of ψ₊ + ψ_p."""
        others = replace(self.point, driving_weight=0, elastic_energy=())
        on_facets = (term for term in self.terms if term.on_facets)
        in_cells = [term for term in self.terms if not term.on_facets]
        form = self.kinematics.full(others.degradation * driving) + self.integral(others, in_cells)
        return sum((self.integral(self.point, [term]) for term in on_facets), form)

    def schur_bound(self) -> ufl.Form:
        """∫ −g(α₀)² ψ₊ / g(α) + w(α) + ½ η_d² |∇α|², with α₀ the present damage.

        This is the energy at constant stress. Its Hessian in α is what remains if the strain at
        every point is free to relax, so it bounds the Schur complement of the true Hessian from
        below. If it is positive definite, so is the true Hessian.
        """
        at = self.at(damage=self.symbols.frozen(DAMAGE))
        weight = -(at.degradation**2) / self.point.degradation
        return self.integral(replace(at, driving_weight=weight))

    @property
    def convex_at_fixed_damage(self) -> bool:
        return all(term.convex for term in self.terms)

    @property
    def has_schur_bound(self) -> bool:
        return all(term.has_schur_bound for term in self.terms)

    @cached_property
    def energy_columns(self) -> dict[str, str]:
        """The history's column for each term that has an energy, by the term's name."""
        stored = (term for term in self.terms if self.integrands(self.point, [term]))
        return {term.name: term.energy_column for term in stored if term.energy_column}

    @cached_property
    def further_columns(self) -> dict[str, str]:
        """The name of the term that gives each further column of the history."""
        return {column: term.name for term in self.terms for column in term.columns(self.point)}

    @cached_property
    def updates(self) -> dict[str, Term]:
        """The term that updates each history variable after a step, by the variable's name."""
        of_rates = {work_name(name): self.term(name) for name in self.rate_dependent}
        return of_rates | {name: term for term in self.terms for name in term.update(self.point)}

    @cached_property
    def rate_dependent(self) -> list[str]:
        """The names of the terms whose energy depends on the time step."""
        return [term.name for term in self.terms if depends_on_rates(term, self.point)]

    @cached_property
    def fields_of_fracture(self) -> list[str]:
        """The unknowns of the fracture energy: the damage, and any in the toughness."""
        held = self.fracture_energy().coefficients()
        return [field.name for field in self.fields if self.symbols[field.name] in held]

    @cached_property
    def weakens(self) -> bool:
        """Whether a term lowers the toughness, so that any stress may in the end break the body."""
        terms = (term for term in self.terms if term.weakens_without_bound)
        return any(ufl.as_ufl(term.toughness_factor(self.point)) != 1 for term in terms)

    def relative_driving_energy(self) -> Expr:
        """The driving energy over the toughness factors that `weakens` leaves out."""
        terms = (term for term in self.terms if not term.weakens_without_bound)
        return self.driving_energy() / math.prod(t.toughness_factor(self.point) for t in terms)

    @cached_property
    def straining_terms(self) -> list[str]:
        """The names of the terms that have an eigenstrain."""
        return [term.name for term in self.terms if not is_zero(term.eigenstrain(self.point))]

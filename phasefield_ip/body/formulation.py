"""A problem's potential and compiled forms, which serve every mesh of the same cell type."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from ..errors import InputError
from ..fem.edge_modes import EDGE_MODES
from ..fem.kernels import Forms
from ..fem.symbols import Symbols, previous
from ..fem.variables import Field, HistoryVariable, Variable, location_of
from ..mesh.notch_roots import Roots
from ..physics.deformation import Deformation
from ..physics.fields import DISPLACEMENT, STANDARD_FIELDS
from ..physics.finite_kinematics import FiniteKinematics
from ..physics.follower_pressure import FollowerPressure
from ..physics.kinematics import Kinematics, ThicknessUse
from ..physics.potential import MATERIAL, Potential
from ..physics.rates import previous_variables, work_name
from ..physics.term import Term
from ..physics.term_checks import check_expressions, check_names
from ..physics.thickness import thickness_use
from ..physics.zones import Zones
from ..problem.constants import Constants
from ..problem.problem import Problem
from ..supports.bearings import Bearings


def terms_of(problem: Problem, use: ThicknessUse | None = None) -> list[Term]:
    """Copies of the problem's terms, each bound to the problem, and last the `Deformation`.

    That lacks any unknown that only the terms' `use` of ε_zz calls for, unless the use is given.
    """
    deformation = Deformation()
    deformation.thickness_use = use or ThicknessUse()
    following = [FollowerPressure()] if FollowerPressure.applies_to(problem) else []
    terms = (*problem.all_terms, *following, deformation)
    return [cast(Term, term).of_problem(problem) for term in terms]


def owners_of_fields(terms: Sequence[Term]) -> dict[str, tuple[Field, Term]]:
    """Each unknown field with its term, by name. The standard fields u, α and κ come first."""
    pairs = [(field, term) for term in terms for field in term.unknowns()]
    pairs.sort(key=lambda pair: (*STANDARD_FIELDS, pair[0].name).index(pair[0].name))
    return {field.name: (field, term) for field, term in pairs}


class Formulation:
    """A problem's symbols, potential and forms. `more_history` are the scheme's own variables."""

    in_simplices: "Formulation | None" = None
    """The formulation that takes over, on the root mesh, if this one's cells have to be cut."""

    def __init__(self, problem: Problem, more_history: Sequence[HistoryVariable] = ()) -> None:
        self.problem, self._more_history, terms = problem, more_history, terms_of(problem)
        # The user's own terms may hold functions on this domain, so the symbols share it.
        axisymmetric = problem.model.plane == "axisymmetric"
        self.symbols = symbols = Symbols(
            problem.mesh.domain.ufl_domain(), axisymmetric=axisymmetric
        )
        self.history_variables = (*(v for t in terms for v in t.history_variables()), *more_history)
        own = [term for term in terms if term.name in (each.name for each in problem.own_terms)]
        check_names(own)
        self._declare([*(field for t in terms for field in t.unknowns()), *self.history_variables])
        symbols.reserved = {each.name for term in own for each in term.variables}
        for term in terms:
            term.declare_constants(symbols)
        self._compose(terms, ThicknessUse())
        check_expressions(own, self.potential)
        if any(use := thickness_use(self.potential)):
            known, deformation = self.fields, terms_of(problem, use)[-1]
            self._declare([field for field in deformation.unknowns() if field.name not in known])
            self._compose([*terms[:-1], deformation], use)
        works = [
            HistoryVariable(work_name(name), "cells", stored=False)
            for name in self.potential.rate_dependent
        ]
        self._declare(works)
        self.history_variables += tuple(works)
        if works or any(term in own for term in self.potential.updates.values()):
            self.history_variables += previous_variables(
                [*self.fields.values(), *self.history_variables]
            )
        self.general = self.potential
        """The potential that holds in any cell, with or without edge modes."""
        if symbols.is_simplex and not problem.accuracy.as_given:
            self.general = self._with_edge_modes()
        self.forms = Forms(self.potential, self.general, problem.mesh.comm)
        self.zones = Zones(problem)
        self.section_error = 0.0
        """The share by which the first mesh's straight facets miss the curved sections."""
        self.bearings = Bearings()
        """The patches and the pins, which a run chooses on its first mesh."""
        self.notches = Roots.none(symbols.dim)
        """The roots of the slits and sharp notches, which a run finds on its root mesh."""
        self.notch_area = 0.0
        """The fracture energy that they start with, over Gc."""

    def at_finite_strain(self) -> "Formulation":
        """The formulation that takes over once strains matter, with all that the run has chosen."""
        finite = Formulation(self.problem.at_finite_strain(), self._more_history)
        finite.in_simplices = self.in_simplices and self.in_simplices.at_finite_strain()
        finite.zones, finite.bearings = self.zones, self.bearings
        finite.notches, finite.notch_area = self.notches, self.notch_area
        finite.section_error = self.section_error
        return finite

    def _with_edge_modes(self) -> Potential:
        """Let the displacement be quadratic, and give the potential that holds in any cell."""
        symbols, potential = self.symbols, self.potential
        symbols.modes_of = {DISPLACEMENT: EDGE_MODES, previous(DISPLACEMENT): previous(EDGE_MODES)}
        for name in symbols.modes_of.values():
            symbols.coefficient(name, "edges", symbols.dim)
        kinematics = type(potential.kinematics)(
            self.problem, symbols, potential.constants, self.thickness_use, general=True
        )
        return replace(potential, kinematics=kinematics)

    def _compose(self, terms: Sequence[Term], use: ThicknessUse) -> None:
        problem, symbols, self.thickness_use = self.problem, self.symbols, use
        self.fields = {name: field for name, (field, _) in owners_of_fields(terms).items()}
        constants = Constants(*symbols.coefficient(MATERIAL, "cells", len(Constants._fields)))
        kind = FiniteKinematics if problem.model.is_finite else Kinematics
        kinematics, fields = kind(problem, symbols, constants, use), [*self.fields.values()]
        self.potential = Potential(problem.model, symbols, constants, kinematics, terms, fields)

    def _declare(self, variables: Sequence[Variable]) -> None:
        for each in variables:
            if each.name in self.symbols:
                raise InputError(f"two terms have a field or a history variable {each.name!r}")
            for name in (each.name, previous(each.name)):
                self.symbols.coefficient(name, location_of(each), each.components)

    @property
    def of_root(self) -> "Formulation":
        """The formulation on the mesh that any refinement starts from."""
        return self.in_simplices or self

    @property
    def further_results(self) -> list[Variable]:
        """The nodal variables that are stored, besides u, α and κ."""
        fields = [field for name, field in self.fields.items() if name not in STANDARD_FIELDS]
        nodal = [each for each in self.history_variables if each.location == "nodes"]
        variables: list[Variable] = [*fields, *nodal]
        return [each for each in variables if each.stored]

    @property
    def results_in_cells(self) -> list[HistoryVariable]:
        """The scalar history variables of cells and quadrature points that are stored."""
        in_cells = (each for each in self.history_variables if each.location != "nodes")
        return [each for each in in_cells if each.stored and each.components == 1]

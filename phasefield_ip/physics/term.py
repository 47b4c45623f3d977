"""The interface of a term of the energy, for the built-in ones and the user's own alike."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import ufl

from ..errors import InputError
from ..fem.assembler import Inputs
from ..fem.constraints import DerivedField, Prescribed, Ties
from ..fem.places import cells_at, nodes_at, outer_facets_at
from ..fem.sampling import as_given
from ..fem.symbols import Symbols
from ..fem.variables import Field, HistoryVariable, Point, Variable, stated_keys
from ..problem.amplitudes import LoadLevel
from ..problem.constants import Expr
from ..problem.places import AXES
from ..problem.problem import Problem
from ..problem.terms import TIME, StatedTerm
from ..runtime.parallel import Floats, Mask
from .increment import Increment
from .kinematics import Rule
from .laws.splits import ElasticStrain
from .material_point import MaterialPoint
from .part import Part

type Integrands = list[tuple[Expr, Rule]]
"""Energy densities, each with its quadrature rule."""


class Term(StatedTerm):
    """An energy term. A subclass declares constants, fields and history, and overrides methods.

    The methods that are given a material point `at` return UFL, and in them each constant is an
    attribute of `self`. The others work on one mesh, which they find as `self.part`.
    """

    fields: Sequence[Field] = ()
    history: Sequence[HistoryVariable] = ()
    on_facets: ClassVar[bool] = False
    """Whether it acts on the surface, and not in the cells. `on` narrows either to a place."""
    supports: Sequence[str] = ()
    """The axes along which it holds the body in its place, as a foundation does."""

    # The solver takes a shortcut only if every term makes the claim that it needs.
    convex: bool = False
    """Whether, at fixed damage, its energy is convex in all other fields."""
    has_schur_bound: bool = False
    """Whether it is convex, and couples damage to other fields only by a ψ₊ of degree 2."""
    proportional: bool = False
    """Whether its loads are fixed values times the load parameter or an amplitude."""
    homogeneous: bool = False
    """Whether, at fixed damage, it keeps the displacement proportional to such loads."""

    weakens_without_bound: bool = True
    """Whether its toughness factor, if it has one, may fall until any stress breaks the body."""

    problem: Problem
    part: Part

    # What it adds to the energy.

    def energy(self, at: MaterialPoint) -> Expr:
        """The energy density: per unit volume, or on facets per unit area."""
        return 0

    def degraded_energy(self, at: MaterialPoint) -> Expr:
        """A further energy density that g(α) multiplies, and that therefore drives damage."""
        return 0

    def eigenstrain(self, at: MaterialPoint) -> Expr:
        """A strain that is free of stress: 3 × 3, or a scalar for all directions alike."""
        return 0

    def flow(self, at: MaterialPoint, strain: ElasticStrain) -> ElasticStrain:
        """What is left of the elastic strain after this term's inelastic flow."""
        return strain

    def toughness_factor(self, at: MaterialPoint) -> Expr:
        return 1

    def update(self, at: MaterialPoint) -> Mapping[str, Expr]:
        """The values of its history variables once a step has converged, by name."""
        return {}

    def columns(self, at: MaterialPoint) -> Mapping[str, Expr]:
        """The densities to integrate, by column of the history. Its energy has a column already."""
        return {}

    @property
    def energy_column(self) -> str | None:
        return f"{self.name}_energy"

    def integrands(self, at: MaterialPoint) -> Integrands:
        density = at.driving_weight * self.degraded_energy(at) + self.energy(at)
        return [(self.within(at, density), self.rule(at))]

    def rule(self, at: MaterialPoint) -> Rule:
        if not self.on_facets:
            return at.kinematics.full
        return lambda density: density * at.symbols.ds(self.name)

    def within(self, at: MaterialPoint, value: Expr, outside: Expr = 0) -> Expr:
        """An expression that is `value` in the term's cells, and `outside` elsewhere."""
        if self.on is None or self.on_facets or value is outside:
            return value
        inside = at.symbols.coefficient(self.symbol_name("region"), "cells")
        return ufl.conditional(ufl.gt(inside, 0.5), value, outside)

    # What it declares.

    def unknowns(self) -> Sequence[Field]:
        """The unknown fields: `fields`, unless a subclass makes them depend on the problem."""
        return self.fields

    def history_variables(self) -> Sequence[HistoryVariable]:
        """The history variables. On facets, nodes take the place of quadrature points."""
        return [
            replace(v, location="nodes") if self.on_facets and v.location == "quadrature" else v
            for v in self.history
        ]

    @property
    def variables(self) -> list[Variable]:
        return [*self.fields, *self.history]

    def variable_names(self) -> list[str]:
        return [each.name for each in self.variables if each.components == 1]

    def check_declarations(self) -> None:
        super().check_declarations()
        for key, kind in (("fields", Field), ("history", HistoryVariable)):
            given = getattr(self, key)
            if not isinstance(given, Sequence) or not all(isinstance(v, kind) for v in given):
                raise InputError(f"the {key} of {self.name} must be a list of {kind.__name__}s")
        if not isinstance(self.supports, Sequence) or not {*self.supports} <= {*AXES}:
            raise InputError(f'the supports of {self.name} must list axes, as in ["x", "y"]')

    def settings(self) -> dict[str, Any]:
        variables = {each.name: stated_keys(each) for each in self.variables}
        return super().settings() | {"on_facets": bool(self.on_facets), "variables": variables}

    def symbol_name(self, constant: str) -> str:
        return f"{self.name}.{constant}"

    def of_problem(self, problem: Problem) -> Self:
        term = copy(self)
        term.problem = problem
        return term

    def declare_constants(self, symbols: Symbols) -> None:
        for name in self.constants:
            setattr(self, name, symbols.coefficient(self.symbol_name(name), "cells"))

    # What it does on a mesh.

    def prepare(self) -> None:
        """Set up what the term needs on a mesh. It is called once on each."""

    def bind(self, part: Part) -> None:
        self.part, nodes = part, part.nodes
        self.fixed_inputs: dict[str, Any] = {}
        """The values of those of its own symbols that are the same in every step."""
        self.cells: Mask = np.ones(len(nodes.of_cells), dtype=bool)
        """The local cells that it acts in, or on whose facets it acts."""
        self._corners = nodes.of_cells
        if self.on_facets:
            facets = nodes.outer_facets if self.on is None else outer_facets_at(nodes, self.on)
            part.assembler.add_surface(self.name, facets)
            sides = part.assembler.workspace.surfaces[self.name]
            self.cells = np.isin(np.arange(len(self.cells)), sides[:, 0])
            self._corners = nodes.of_entities(nodes.mesh.dim - 1)[facets]
        elif self.on is not None:
            self.cells = cells_at(nodes, self.on)
            self.fixed_inputs[self.symbol_name("region")] = self.cells.astype(float)
            self._corners = nodes.of_cells[self.cells]
        self.prepare()

    def own_nodes(self) -> Mask:
        """The owned nodes in its place."""
        return self.part.nodes.marked(self._corners)[: self.part.nodes.owned]

    def advance(self, increment: Increment) -> Point:
        """Solve a sub-problem ahead of the minimisation, for some of its history variables."""
        return {}

    def inputs(self, increment: Increment) -> Inputs:
        """The values of its own symbols in this step."""
        return {}

    def has_settled(self, increment: Increment, point: Point) -> bool:
        """Whether what it takes from the increment's estimate holds at this solution."""
        return True

    def updated(self, name: str, inputs: Inputs, values: Floats) -> Floats:
        """A history variable's new values, given those that `update` has for these inputs."""
        return values

    def forces(self, increment: Increment) -> Point:
        """The nodal forces f of an energy −f · u, by field."""
        return {}

    def typical_stress(self, increment: Increment) -> float:
        """A typical stress under the term's largest loads so far."""
        return 0.0

    @property
    def applies_forces(self) -> bool:
        """Whether it loads the part in a way that the part may be unable to carry."""
        return False

    @property
    def evolves_in_time(self) -> bool:
        """Whether it solves an equation in time, which cannot run backwards."""
        return False

    @property
    def amplitude(self) -> Any:
        """The amplitude of its load, or None if that follows the load parameter."""
        return None

    def ties(self) -> Mapping[str, Ties]:
        return {}

    def derived_fields(self) -> Sequence[DerivedField]:
        return ()

    def prescribed(self, field: Field, increment: Increment) -> Prescribed:
        """A field's Dirichlet conditions. Outside the term's place, the field keeps its value."""
        nodes, fixed = self.part.nodes, ~self.own_nodes()
        values = increment.start.fields[field.name][: nodes.owned].copy()
        load, time = increment.level.load, {TIME: increment.time}
        # Where two conditions meet, the first counts.
        for place, value in reversed(field.prescribed):
            here = nodes_at(nodes, place)[: nodes.owned]
            points, fixed = nodes.points[: nodes.owned][here], fixed | here
            values[here] = as_given(nodes, value, points, load, field.name, time)[:, None]
            field.check_within_bounds(nodes, values[here], "prescribed")
        return Prescribed(fixed[:, None], values)

    def scales(self, field: Field, stress: Floats) -> tuple[Floats | float, Floats]:
        """The typical magnitudes of a field and of the derivative by it, at each owned node.

        `stress` is the lesser of the typical applied stress and the strength.
        """
        scales = self.part.scales
        return field.scale, stress**2 / scales.young_modulus * scales.volume / field.scale


class GeneralisedLoad(Term):
    """A load p with the energy −p V, where V is the integral of the `conjugate` density.

    Its work counts as external. If nothing else is driven, the load cell reads p and V.
    """

    conjugate_column: ClassVar[str]
    description: ClassVar[str]
    """What the load cell reads."""
    overload_hint: ClassVar[str] = ""

    def conjugate(self, at: MaterialPoint) -> Expr:
        raise NotImplementedError

    def magnitude(self, level: LoadLevel) -> float:
        raise NotImplementedError

    def energy(self, at: MaterialPoint) -> Expr:
        return -at.symbols.constant(self.symbol_name("magnitude")) * self.conjugate(at)

    def columns(self, at: MaterialPoint) -> Mapping[str, Expr]:
        return {self.conjugate_column: self.conjugate(at)}

    @property
    def energy_column(self) -> None:
        return None

    def inputs(self, increment: Increment) -> Inputs:
        return {self.symbol_name("magnitude"): increment.scale * self.magnitude(increment.level)}

    @property
    def applies_forces(self) -> bool:
        return True


class CyclicTerm(Term):
    """A term whose history adds up from cycle to cycle, so that cycles can be skipped."""

    def skipped(self, history: Point, cycles: int) -> Point:
        """Its history variables after so many more cycles like the last."""
        raise NotImplementedError

    def corrected(self, history: Point, cycles: int) -> Point:
        """Its history variables, corrected once the cycle after the jump has been solved."""
        raise NotImplementedError

    def correction_shares(self, increment: Increment, history: Point, cycles: int) -> Floats:
        """The correction after a cycle jump, relative to what it corrects, in each local cell."""
        raise NotImplementedError

    def toughness_lost(self, increment: Increment, history: Point) -> Floats:
        """The share of its toughness that each local cell loses by a step to this history."""
        return np.zeros(len(self.cells))


def is_zero(value: Expr) -> bool:
    return bool(np.isscalar(value) and value == 0) or isinstance(value, ufl.constantvalue.Zero)

"""Transient diffusion of a nodal variable, c ∂u/∂t = div (k ∇u).

The capacity and the transfer through the surface are lumped at the nodes, which keeps a sudden
change from overshooting. Time is integrated by the two-stage SDIRK method of Alexander (1977). It
is of second order and L-stable, so a jump leaves no oscillation. Each stage takes c and k at its
own time and fields, by fixed-point iteration, so all diffusing fields take each stage together.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..errors import ConvergenceError
from ..fem.facets import area_vectors
from ..fem.kernels import WithSymbols
from ..fem.places import nodes_at, outer_facets_at
from ..fem.sampling import as_given
from ..fem.state import State
from ..fem.variables import HistoryVariable, Point, checked_conditions, initial_values
from ..problem.amplitudes import LoadLevel
from ..problem.places import Place
from ..problem.problem import Problem
from ..problem.terms import TIME, Constant, StatedLoad, named_variables
from ..runtime.parallel import Floats, anywhere, largest, smallest
from ..user_input.formulas import Value, variables_of
from ..user_input.validation import positive
from .increment import Increment
from .regions import term_constant
from .term import Term

_GAMMA = 1 - 0.5**0.5
"""The diagonal entry of the method's tableau."""

_SUBSTEPS = 8
"""The time steps in each load step. They follow the first step after a jump to within 0.1% of its
height, and share one factorisation as long as the constants stay the same."""

_SETTLED, _MOST_ITERATIONS = 1e-4, 200
"""The relative change below which a stage's constants have converged, which is well below the error
of the time steps; and the most fixed-point iterations for them."""

_CONDUCTIVITY = "conductivity"


class SurfaceCondition(NamedTuple):
    """A prescribed value on a place. With a `coefficient` h it is a Robin condition: the surface
    gains the flux h (value − u) from its surroundings."""

    on: Place
    values: Callable[[Floats, LoadLevel, float], Floats]
    """The values at points, for a load level and a time. It is called on all ranks."""
    coefficient: float | None = None


class DiffusingTerm(Term):
    """A term whose first history variable may diffuse. If so, `prepare` sets up its equation."""

    diffusion_equation: "DiffusionEquation | None" = None


class Diffusion(DiffusingTerm):
    """A field `name` that diffuses, ∂u/∂t = div (D ∇u), with the `diffusivity` D.

    It is `prescribed` at some places, and nothing passes through the rest of the surface. Constants
    may depend on it, and a subclass may give it an energy or an eigenstrain.
    """

    constants: ClassVar = {"diffusivity": Constant(None, positive, deforms=False)}
    evolves_in_time = True

    def __init__(
        self,
        name: str,
        *,
        initial: Value = 0.0,
        prescribed: Sequence[tuple[Place, Value]] = (),
        **constants: Any,
    ) -> None:
        super().__init__(None, name=name, **constants)
        self.history = (HistoryVariable(name, "nodes", initial=initial), *self.history)
        self._conditions = checked_conditions(name, prescribed)
        if type(self) is Diffusion:
            self.convex = self.has_schur_bound = True

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"prescribed": self._conditions}

    def stated_loads(self, problem: Problem) -> Iterator[StatedLoad]:
        given = [(None, self.history[0].initial), *self._conditions]
        return (StatedLoad(value, on, 1.0) for on, value in given if not variables_of(value))

    def prepare(self) -> None:
        conditions = [SurfaceCondition(on, partial(self._values, v)) for on, v in self._conditions]
        self.diffusion_equation = DiffusionEquation(self, conditions, "diffusivity")

    def _values(self, value: Value, points: Floats, level: LoadLevel, time: float) -> Floats:
        what = f"the prescribed {self.name}"
        return as_given(self.part.nodes, value, points, level.load, what, {TIME: time})


def _conductance(source: WithSymbols, name: str) -> ufl.Form:
    """The Hessian of ∫ ½ k |∇u|²."""
    symbols = source.symbols
    form = (
        symbols.coefficient(_CONDUCTIVITY, "cells") / 2 * ufl.grad(symbols[name]) ** 2 * symbols.dx
    )
    for number in (0, 1):
        form = ufl.derivative(form, symbols[name], ufl.Argument(symbols.space("nodes"), number))
    return form


class DiffusionEquation:
    """The discrete equation, on the owned nodes. A surface with no condition has no flux.

    `conductivity` and `capacity` name the term's constants k and c. By default c is 1.
    """

    def __init__(
        self,
        term: Term,
        conditions: Sequence[SurfaceCondition],
        conductivity: str,
        capacity: str | None = None,
    ) -> None:
        self.part, self.variable, nodes = term.part, term.history_variables()[0], term.part.nodes
        self._term, self._constants = term, (capacity, conductivity)
        sources = [term.given, *(material.added for material in term.problem.materials)]
        given = (each[name] for each in sources for name in self._constants if name in each)
        self.has_changing_constants = any(map(named_variables, given))
        self._films = [(each, self._film(each)) for each in conditions if each.coefficient]
        self._prescribed = [
            (each, nodes_at(nodes, each.on)[: nodes.owned])
            for each in conditions
            if not each.coefficient
        ]
        self._free = np.ones(nodes.owned, dtype=bool)
        for _, mask in self._prescribed:
            self._free &= ~mask

    def _film(self, condition: SurfaceCondition) -> Floats:
        """The lumped transfer coefficient of the surface, ∫ Nᵢ h dA."""
        nodes = self.part.nodes
        facets = outer_facets_at(nodes, condition.on)
        rule, areas = area_vectors(nodes, facets)
        sizes = np.linalg.norm(areas, axis=2) * nodes.circumference(rule.points)
        shares = np.zeros(nodes.size)
        np.add.at(shares, nodes.of_entities(nodes.mesh.dim - 1)[facets], sizes @ rule.shapes)
        return (condition.coefficient or 0.0) * nodes.summed(shares)[: nodes.owned]

    def start_values(self, start: State) -> Floats:
        # The initial field is sampled anew, since the mesh may have been refined for it.
        if start.time:
            return start.history[self.variable.name]
        return initial_values(self.part.nodes, self.variable)

    def constants(self, increment: Increment, values: Point, time: float) -> Floats:
        """c and k in each local cell, as two rows, at this time and for these variables."""
        part, term = self.part, self._term

        def in_cells(name: str | None) -> Floats:
            if name is None:
                return np.ones(len(part.materials))
            if not self.has_changing_constants:
                return increment.constants[term.symbol_name(name)]
            variables = part.variables(values, time)
            return term_constant(
                part.nodes, part.problem, part.materials, variables, term, name, term.cells
            )

        return np.array([in_cells(name) for name in self._constants])

    def surface_values(self, level: LoadLevel, time: float) -> tuple[Floats, Floats, Floats]:
        """By owned node, the prescribed values and the films' source h u∞; and all given values."""
        points = self.part.nodes.points[: self.part.nodes.owned]
        prescribed, source = np.zeros((2, len(points)))
        # Where two conditions meet, the first counts.
        for condition, mask in reversed(self._prescribed):
            prescribed[mask] = condition.values(points[mask], level, time)
        given = [prescribed[~self._free]]
        for condition, film in self._films:
            given.append(condition.values(points[film > 0], level, time))
            source[film > 0] += film[film > 0] * given[-1]
        return prescribed, source, np.concatenate(given)

    def system(self, constants: Floats, duration: float) -> tuple["_System", Floats]:
        """A stage's system in an increment of this duration, and the capacity's share of it."""
        part, nodes, name = self.part, self.part.nodes, self.variable.name
        capacity, conductivity = constants
        lumped = nodes.lumped(capacity * part.cell_volumes * part.circumferences)[: nodes.owned]
        mass = lumped * _SUBSTEPS / (_GAMMA * duration)
        form = part.assembler.form(_conductance, name)
        matrix = dolfinx.fem.petsc.assemble_matrix(
            form.given({_CONDUCTIVITY: conductivity, name: np.zeros((nodes.size, 1))})
        )
        matrix.assemble()
        return _System(matrix, mass + sum(film for _, film in self._films), self._free), mass


def diffused(
    terms: Sequence[Term], increment: Increment, others: Callable[[Increment], Point]
) -> Point:
    """The terms' diffusing fields at the increment's end. `others` gives the other variables that
    a constant may name, at the end of a first part of the increment."""
    start = increment.start
    equations = [
        term.diffusion_equation
        for term in terms
        if isinstance(term, DiffusingTerm) and term.diffusion_equation
    ]
    now = {each.variable.name: each.start_values(start) for each in equations}
    if not equations or increment.time == start.time:
        return now
    begin = start.level.with_held_factors(equations[0].part.problem.amplitudes)
    constants_change = any(each.has_changing_constants for each in equations)
    with ExitStack() as stack:
        solvers = [stack.enter_context(closing(_StageSolver(e, increment))) for e in equations]

        def stage(base: Point, guess: Point, share: float) -> Point:
            time = start.time + share * (increment.time - start.time)
            so_far = replace(increment, level=begin.towards(increment.level, share), time=time)
            return _solve_stage(
                solvers, so_far, base, guess, others(so_far) if constants_change else {}
            )

        before = now
        for index in range(_SUBSTEPS):
            first = stage(now, _along(before, now, 1 + _GAMMA), (index + _GAMMA) / _SUBSTEPS)
            ahead, guess = _along(now, first, (1 - _GAMMA) / _GAMMA), _along(now, first, 1 / _GAMMA)
            before, now = now, stage(ahead, guess, (index + 1) / _SUBSTEPS)
    return now


def _along(first: Point, second: Point, share: float) -> Point:
    return {name: values + share * (second[name] - values) for name, values in first.items()}


def _solve_stage(
    solvers: Sequence["_StageSolver"], so_far: Increment, base: Point, guess: Point, others: Point
) -> Point:
    """Solve c (u − base) / (γ Δt) = div (k ∇u) for each field, until c and k agree with them."""
    for solver in solvers:
        solver.begin_stage(so_far)
    for count in range(_MOST_ITERATIONS):
        values = others | {each.name: guess[each.name].clip(*each.range) for each in solvers}
        changed = [solver.update_constants(values, so_far.time) for solver in solvers]
        if count and not any(changed):
            return guess
        guess = {solver.name: solver.solve(base[solver.name]) for solver in solvers}
    raise ConvergenceError(
        f"at load {so_far.level}, the constants that depend on a diffusing field do not settle; "
        "use a smaller step"
    )


class _StageSolver:
    """Solves one equation's stages in an increment, and factorises when its constants change."""

    def __init__(self, equation: DiffusionEquation, increment: Increment) -> None:
        self._equation, self._increment, self.name = equation, increment, equation.variable.name
        self._nodes = equation.part.nodes
        self._system: _System | None = None
        self.range = (np.inf, -np.inf)
        """The bounds of the maximum principle. A stage after a jump may overshoot them, where a
        constant's formula need not hold."""
        self._widen_range(equation.start_values(increment.start))

    def _widen_range(self, values: Floats) -> None:
        comm, (low, high) = self._nodes.comm, self.range
        self.range = min(low, smallest(comm, values)), max(high, largest(comm, values, -np.inf))

    def begin_stage(self, so_far: Increment) -> None:
        self._prescribed, self._source, given = self._equation.surface_values(
            so_far.level, so_far.time
        )
        self._widen_range(given)
        self._largest_step: Floats | float = np.inf
        self._last_step: Floats | float = 0.0

    def update_constants(self, values: Point, time: float) -> bool:
        """Move the constants to those of these variables. Returns whether they have changed."""
        if self._system and not self._equation.has_changing_constants:
            return False
        constants = self._equation.constants(self._increment, values, time)
        if self._system:
            step = self._damped(constants - self._constants)
            if not anywhere(self._nodes.comm, np.abs(step) > _SETTLED * self._constants):
                return False
            constants = self._constants + step
        self.close()
        self._constants: Floats = constants
        duration = self._increment.time - self._increment.start.time
        self._system, self._mass = self._equation.system(constants, duration)
        return True

    def _damped(self, change: Floats) -> Floats:
        """The change of each constant, limited so that one which swings back and forth, as at a
        jump in its formula, is found by bisection. The limit grows again while it does not."""
        last = self._last_step
        swings = change * last < -(last**2) / 2
        self._largest_step = np.where(swings, np.abs(last) / 2, 1.2 * self._largest_step)
        step = change.clip(-self._largest_step, self._largest_step)
        self._last_step = np.where(step, step, last)
        return step

    def solve(self, base: Floats) -> Floats:
        assert self._system
        source = self._mass * base[: self._nodes.owned, 0] + self._source
        return self._nodes.with_ghosts(self._system.solve(source, self._prescribed))[:, None]

    def close(self) -> None:
        if self._system:
            self._system.close()
        self._system = None


class _System:
    """The conductance plus a diagonal, factorised on the `free` nodes."""

    def __init__(self, conductance: PETSc.Mat, diagonal: Floats, free: np.ndarray) -> None:
        self._conductance, self._free = conductance, free
        self._given, self._found = conductance.createVecs()
        self._matrix = matrix = conductance.copy()
        self._given.array[:] = free
        matrix.diagonalScale(self._given, self._given)
        self._given.array[:] = diagonal
        matrix.setDiagonal(self._given, PETSc.InsertMode.ADD)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        ksp.setErrorIfNotConverged(True)
        ksp.getPC().setType("cholesky")
        ksp.getPC().setFactorSolverType("mumps")

    def solve(self, source: Floats, prescribed: Floats) -> Floats:
        self._given.array[:] = prescribed
        self._conductance.mult(self._given, self._found)
        self._given.array[:] = (source - self._found.array_r) * self._free
        self._ksp.solve(self._given, self._found)
        return np.where(self._free, self._found.array_r, prescribed)

    def close(self) -> None:
        for owned in (self._ksp, self._matrix, self._conductance, self._given, self._found):
            owned.destroy()

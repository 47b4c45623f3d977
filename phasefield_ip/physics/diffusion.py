"""Transient diffusion of a nodal variable, c ∂u/∂t = div (k ∇u).

The capacity and the transfer through the surface are lumped at the nodes, which keeps a sudden
change from overshooting. Time is integrated by the two-stage SDIRK method of Alexander (1977). It
is of second order and L-stable, so a jump leaves no oscillation.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..fem.facets import area_vectors
from ..fem.kernels import WithSymbols
from ..fem.places import nodes_at, outer_facets_at
from ..fem.sampling import as_given
from ..fem.variables import HistoryVariable, Point, checked_conditions, initial_values
from ..problem.amplitudes import LoadLevel
from ..problem.places import Place
from ..problem.problem import Problem
from ..problem.terms import TIME, Constant, StatedLoad
from ..runtime.parallel import Floats
from ..user_input.formulas import Value, variables_of
from ..user_input.validation import positive
from .increment import Increment
from .part import Part
from .term import Term

_GAMMA = 1 - 0.5**0.5
"""The diagonal entry of the method's tableau."""

_SUBSTEPS = 8
"""The time steps in each load step. They share one factorisation, and follow the first step after a
jump to within 0.1% of its height."""

_CONDUCTIVITY = "conductivity"


class SurfaceCondition(NamedTuple):
    """A prescribed value on a place. With a `coefficient` h it is a Robin condition: the surface
    gains the flux h (value − u) from its surroundings."""

    on: Place
    values: Callable[[Floats, LoadLevel, float], Floats]
    """The values at points, for a load level and a time. It is called on all ranks."""
    coefficient: float | None = None


class Diffusion(Term):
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
        self._equation = DiffusionEquation(self.part, self.history[0], conditions)

    def _values(self, value: Value, points: Floats, level: LoadLevel, time: float) -> Floats:
        what = f"the prescribed {self.name}"
        return as_given(self.part.nodes, value, points, level.load, what, {TIME: time})

    def advance(self, increment: Increment) -> Point:
        diffusivity = increment.constants[self.symbol_name("diffusivity")]
        return {self.name: self._equation.advance(increment, 1.0, diffusivity)}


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
    """The discrete equation, on the owned nodes. A surface with no condition has no flux."""

    def __init__(
        self, part: Part, variable: HistoryVariable, conditions: Sequence[SurfaceCondition]
    ) -> None:
        self._part, self._variable, nodes = part, variable, part.nodes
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
        nodes = self._part.nodes
        facets = outer_facets_at(nodes, condition.on)
        rule, areas = area_vectors(nodes, facets)
        sizes = np.linalg.norm(areas, axis=2) * nodes.circumference(rule.points)
        shares = np.zeros(nodes.size)
        np.add.at(shares, nodes.of_entities(nodes.mesh.dim - 1)[facets], sizes @ rule.shapes)
        return (condition.coefficient or 0.0) * nodes.summed(shares)[: nodes.owned]

    def advance(
        self, increment: Increment, capacity: Floats | float, conductivity: Floats
    ) -> Floats:
        """The variable at the local nodes at the increment's end, given c and k in each cell."""
        part, nodes = self._part, self._part.nodes
        start, name = increment.start, self._variable.name
        # The initial field is sampled anew, since the mesh may have been refined for it.
        before = start.history[name] if start.time else initial_values(nodes, self._variable)
        if increment.time == start.time:
            return before
        lumped = nodes.lumped(capacity * part.cell_volumes * part.circumferences)[: nodes.owned]
        mass = lumped * _SUBSTEPS / (_GAMMA * (increment.time - start.time))
        form = part.assembler.form(_conductance, name)
        matrix = dolfinx.fem.petsc.assemble_matrix(
            form.given({_CONDUCTIVITY: conductivity, name: before})
        )
        matrix.assemble()
        system = _System(matrix, mass + sum(film for _, film in self._films), self._free)
        try:
            now = before[: nodes.owned, 0]
            for index in range(_SUBSTEPS):
                stage = self._stage(system, mass * now, increment, (index + _GAMMA) / _SUBSTEPS)
                ahead = now + (1 - _GAMMA) / _GAMMA * (stage - now)
                now = self._stage(system, mass * ahead, increment, (index + 1) / _SUBSTEPS)
        finally:
            system.close()
        return nodes.with_ghosts(now)[:, None]

    def _stage(
        self, system: "_System", source: Floats, increment: Increment, share: float
    ) -> Floats:
        """Solve one SDIRK stage, with the boundary conditions at this fraction of the increment."""
        nodes, start = self._part.nodes, increment.start
        begin = start.level.with_held_factors(self._part.problem.amplitudes)
        level = begin.towards(increment.level, share)
        time = start.time + share * (increment.time - start.time)
        points, prescribed = nodes.points[: nodes.owned], np.zeros_like(source)
        # Where two conditions meet, the first counts.
        for condition, mask in reversed(self._prescribed):
            prescribed[mask] = condition.values(points[mask], level, time)
        for condition, film in self._films:
            source[film > 0] += film[film > 0] * condition.values(points[film > 0], level, time)
        return system.solve(source, prescribed)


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

"""Transient diffusion of a nodal variable, c ∂u/∂t = div (k ∇u), discretised in space.

The capacity and the transfer through the surface are lumped at the nodes, which keeps a sudden
change from overshooting.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..fem.facets import area_vectors
from ..fem.kernels import WithSymbols
from ..fem.places import nodes_at, outer_facets_at
from ..fem.state import State
from ..fem.variables import Point, initial_values
from ..problem.amplitudes import LoadLevel
from ..problem.places import Place
from ..problem.terms import named_variables
from ..runtime.parallel import Floats
from .increment import Increment
from .regions import term_constant
from .term import Term

_CONDUCTIVITY = "conductivity"


class SurfaceCondition(NamedTuple):
    """A prescribed value on a place. With a `coefficient` h it is a Robin condition: the surface
    gains the flux h (value − u) from its surroundings."""

    on: Place
    values: Callable[[Floats, LoadLevel, float], Floats]
    """The values at points, for a load level and a time. It is called on all ranks."""
    coefficient: float | None = None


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

    def system(self, constants: Floats, time_step: float) -> tuple["DiffusionSystem", Floats]:
        """The system of an implicit Euler step of this length, and the capacity's share of it."""
        part, nodes, name = self.part, self.part.nodes, self.variable.name
        capacity, conductivity = constants
        lumped = nodes.lumped(capacity * part.cell_volumes * part.circumferences)[: nodes.owned]
        mass = lumped / time_step
        form = part.assembler.form(_conductance, name)
        matrix = dolfinx.fem.petsc.assemble_matrix(
            form.given({_CONDUCTIVITY: conductivity, name: np.zeros((nodes.size, 1))})
        )
        matrix.assemble()
        return DiffusionSystem(
            matrix, mass + sum(film for _, film in self._films), self._free
        ), mass


class DiffusionSystem:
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

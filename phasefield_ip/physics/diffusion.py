"""Transient diffusion of a nodal variable, c ∂u/∂t = div (k ∇u).

The capacity and the transfer through the surface are lumped at the nodes, which keeps a sudden
change from overshooting. Time is integrated by the two-stage SDIRK method of Alexander (1977). It
is of second order and L-stable, so a jump leaves no oscillation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..fem.facets import area_vectors
from ..fem.kernels import WithSymbols
from ..fem.places import nodes_at, outer_facets_at
from ..fem.sampling import sampled
from ..fem.variables import HistoryVariable, initial_values
from ..problem.amplitudes import LoadLevel
from ..problem.places import Place
from ..runtime.parallel import Floats, Mask
from ..user_input.formulas import Value
from .increment import Increment
from .part import Part

_GAMMA = 1 - 0.5**0.5
"""The diagonal entry of the method's tableau."""

_SUBSTEPS = 8
"""The time steps in each load step. They share one factorisation, and follow the first step after a
jump to within 0.1% of its height."""

_CONDUCTIVITY = "conductivity"


class SurfaceCondition(NamedTuple):
    """The `value`, times the load or the amplitude, is that of the place. With a `coefficient` h it
    is that of the surroundings, from which the surface gains the flux h (value − u)."""

    on: Place
    value: Value
    amplitude: Any
    description: str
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
    """Vectors hold the owned nodes. Nothing passes through a surface with no condition."""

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
        """∫ Nᵢ h dA."""
        nodes = self._part.nodes
        facets = outer_facets_at(nodes, condition.on)
        rule, areas = area_vectors(nodes, facets)
        sizes = np.linalg.norm(areas, axis=2) * nodes.circumference(rule.points)
        shares = np.zeros(nodes.size)
        np.add.at(shares, nodes.of_entities(nodes.mesh.dim - 1)[facets], sizes @ rule.shapes)
        return (condition.coefficient or 0.0) * nodes.summed(shares)[: nodes.owned]

    def advance(self, increment: Increment, capacity: Floats, conductivity: Floats) -> Floats:
        """The variable at the local nodes at the increment's end, given c and k in each cell."""
        part, nodes, start, name = (
            self._part,
            self._part.nodes,
            increment.start,
            self._variable.name,
        )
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
        begin, end = start.level.with_held_factors(part.problem.amplitudes), increment.level
        try:
            now = before[: nodes.owned, 0]
            for index in range(_SUBSTEPS):
                first, last = (begin.towards(end, (index + c) / _SUBSTEPS) for c in (_GAMMA, 1))
                stage = self._stage(system, mass * now, first)
                ahead = now + (1 - _GAMMA) / _GAMMA * (stage - now)
                now = self._stage(system, mass * ahead, last)
        finally:
            system.close()
        return nodes.with_ghosts(now)[:, None]

    def _stage(self, system: "_System", source: Floats, level: LoadLevel) -> Floats:
        prescribed = np.zeros_like(source)
        # Where two conditions meet, the first counts.
        for condition, mask in reversed(self._prescribed):
            prescribed[mask] = self._values(condition, mask, level)
        for condition, film in self._films:
            source[film > 0] += film[film > 0] * self._values(condition, film > 0, level)
        return system.solve(source, prescribed)

    def _values(self, condition: SurfaceCondition, mask: Mask, level: LoadLevel) -> Floats:
        nodes = self._part.nodes
        factor = level.factor_of(condition.amplitude, self._part.problem.amplitudes)
        points = nodes.points[: nodes.owned][mask]
        return sampled(nodes, condition.value, points, factor, condition.description)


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

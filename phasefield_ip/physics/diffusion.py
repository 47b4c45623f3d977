"""Transient heat conduction, c ∂T/∂t = div (k ∇T), with the load parameter as the time t.

The capacity and the convection are lumped at the nodes, which keeps a quench from overshooting.
Time is integrated by the two-stage SDIRK method of Alexander (1977). It is of second order and
L-stable, so the jump of a quench leaves no oscillation.
"""

from typing import TYPE_CHECKING

import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..fem.facets import area_vectors
from ..fem.places import name_of, nodes_at, outer_facets_at
from ..fem.sampling import sampled
from ..problem.amplitudes import LoadLevel
from ..problem.heat import Convection, SurfaceTemperature
from ..runtime.parallel import Floats
from .fields import TEMPERATURE
from .potential import Energy
from .regions import cell_values

if TYPE_CHECKING:
    from ..body.body import Body

_GAMMA = 1 - 0.5**0.5
"""The diagonal entry of the method's tableau."""

_SUBSTEPS = 8
"""In each load step. They share one factorisation, and follow the first step of a quench to within
0.1% of its depth."""

_CONDUCTIVITY = "conductivity"


def _conductance(energy: Energy) -> ufl.Form:
    """The Hessian of ∫ ½ k |∇T|²."""
    symbols = energy.symbols
    temperature, conductivity = symbols[TEMPERATURE], symbols.coefficient(_CONDUCTIVITY, "cells")
    form = conductivity / 2 * ufl.grad(temperature) ** 2 * symbols.dx
    for number in (0, 1):
        form = ufl.derivative(form, temperature, ufl.Argument(symbols.space("nodes"), number))
    return form


class Conduction:
    """Vectors hold the owned nodes. A surface with no condition is insulated."""

    def __init__(self, body: "Body") -> None:
        self._body, nodes, problem = body, body.nodes, body.problem
        self._conductivity, capacity = (
            cell_values(nodes, problem, body.materials, name, 0.0)
            for name in (_CONDUCTIVITY, "heat_capacity")
        )
        volumes = body.cell_volumes * body.circumferences
        self._capacity = nodes.lumped(capacity * volumes)[: nodes.owned]
        entries = [each for each in problem.boundaries if isinstance(each, SurfaceTemperature)]
        self._films = [(e, self._film(e)) for e in entries if isinstance(e, Convection)]
        self._prescribed = [
            (entry, nodes_at(nodes, entry.on)[: nodes.owned])
            for entry in entries
            if not isinstance(entry, Convection)
        ]
        self._free = np.ones(nodes.owned, dtype=bool)
        for _, mask in self._prescribed:
            self._free &= ~mask

    def _film(self, entry: Convection) -> Floats:
        """∫ Nᵢ h dA."""
        nodes = self._body.nodes
        facets = outer_facets_at(nodes, entry.on)
        rule, areas = area_vectors(nodes, facets)
        sizes = np.linalg.norm(areas, axis=2) * nodes.circumference(rule.points)
        shares = np.zeros(nodes.size)
        np.add.at(shares, nodes.of_entities(nodes.mesh.dim - 1)[facets], sizes @ rule.shapes)
        return entry.coefficient * nodes.summed(shares)[: nodes.owned]

    def advance(self, before: Floats, start: LoadLevel, end: LoadLevel) -> Floats:
        """The temperature of the local nodes at the `end`."""
        if end.load == start.load:
            return before
        body, nodes = self._body, self._body.nodes
        start = start.with_held_factors(body.problem.amplitudes)
        inertia = self._capacity * _SUBSTEPS / (_GAMMA * (end.load - start.load))
        form = body.assembler.form(_conductance)
        inputs = {_CONDUCTIVITY: self._conductivity, TEMPERATURE: before}
        matrix = dolfinx.fem.petsc.assemble_matrix(form.given(inputs))
        matrix.assemble()
        system = _System(matrix, inertia + sum(film for _, film in self._films), self._free)
        try:
            now = before[: nodes.owned, 0]
            for index in range(_SUBSTEPS):
                first, last = (start.towards(end, (index + c) / _SUBSTEPS) for c in (_GAMMA, 1))
                stage = self._stage(system, inertia * now, first)
                ahead = now + (1 - _GAMMA) / _GAMMA * (stage - now)
                now = self._stage(system, inertia * ahead, last)
        finally:
            system.close()
        return nodes.with_ghosts(now)[:, None]

    def _stage(self, system: "_System", source: Floats, level: LoadLevel) -> Floats:
        prescribed = np.zeros_like(source)
        # Where two conditions meet, the first counts.
        for entry, mask in reversed(self._prescribed):
            prescribed[mask] = self._values(entry, mask, level)
        for entry, film in self._films:
            source[film > 0] += film[film > 0] * self._values(entry, film > 0, level)
        return system.solve(source, prescribed)

    def _values(self, entry: SurfaceTemperature, mask: np.ndarray, level: LoadLevel) -> Floats:
        nodes = self._body.nodes
        factor = level.factor_of(entry.amplitude, self._body.problem.amplitudes)
        what = f"the temperature on {name_of(nodes, entry)!r}"
        return sampled(nodes, entry.temperature, nodes.points[: nodes.owned][mask], factor, what)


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

"""What small-strain theory leaves out, estimated from its own solution.

With H = ∇u and ε = sym H, the logarithmic strain is ε + q to second order, with q = ½ HᵀH − ε². The
estimates use a plain elastic solid with the body's secant moduli C, its stress σ and its supports:

    A(v) = ∫ ½ (sym ∇v + q) : C (sym ∇v + q) + ½ σ : ∇vᵀ∇v.

Its forms know none of the body's terms, so they compile quickly, and once for all cases.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from scipy.linalg import eigh

from ..body.solution import Solution
from ..fem.objective import Objective
from ..fem.symbols import Symbols
from ..optimize.linear.system import (
    LinearSolver,
    LinearWork,
    NewtonMatrix,
    diagonal_of,
    hessian_times,
)
from ..physics.fields import DAMAGE, DISPLACEMENT, PLASTIC_STRAIN
from ..physics.kinematics import in_3d
from ..physics.potential import Potential
from ..problem.constants import Expr
from ..problem.solver import Solver
from ..runtime.parallel import Floats, anywhere, largest, total
from ..schemes.linear_solvers import LinearSolvers
from .adaptivity.recovery import as_vector, owned_volumes

_STRESS, _OFFSET, _MODULI = "known_stress", "known_strain", "secant_moduli"

_STIFFEST = 4.0
"""The largest λ / G. A larger one would lock the cells, and stiffen no strut."""

_LEAST_SECANT, _SHIFT = 1e-7, 1e-13
"""The least share of its stiffness that a cell keeps, and that of the diagonal which holds a body
that only terms support."""

_MOST_STRESS = 0.03
"""The largest stress that counts for buckling, over the G that damage has left. A higher one is at
a singular point or in a crack, whose wrinkle changes no force; or else the strain calls for finite
kinematics by itself."""

_FLOWING, _FLOWING_SHEAR = 1e-3, 10.0
"""The step's plastic strain, over the elastic one, from which a cell flows; and its shear modulus
then, over its stress. A lower one would find wrinkles, which do not change the force."""

_LANCZOS_STEPS, _FIRST_LANCZOS_STEPS, _FAR_FROM_BUCKLING = 12, 4, 1e-3
"""The steps of the search for the first buckling mode. It ends after the first few if the load is
below that share of the buckling load."""

_ROUGH = 0.1
"""The error of the solves that give those steps' directions. That of the load is its square."""

_SLIGHT = 1e-7
"""The size of a trial displacement, as a share of the body's. Grips then turn linearly."""


class Sums(NamedTuple):
    """Integrals over the material that is not broken."""

    work: float
    """That of |σ : ε|."""
    first_order: float
    """That of σ : q. The part that is due to ε alone counts by its magnitude in each cell, for
    Hencky's energy or for neo-Hooke's, which has dev σ : ε² / 3 more."""
    stretching: float
    """That of ½ q : C q. A body that is free to draw in stores little of it."""
    turning_work: float
    """That of |σ : ε| ω², with ω the angle of rotation."""
    turning: float
    """The mean of ω²."""
    strain: float
    """The root mean square of ε."""
    straining_work: float
    """That of |σ : ε| |ε|."""


class Response(NamedTuple):
    stretching: float
    """The least A without the stress: what the supports leave of the `Sums.stretching`."""
    buckling: float
    """The stress as a share of that at which the body buckles."""
    mode: Floats
    """The strain of that mode at the quadrature points, weighted so that its square is energy."""


class SecondOrder:
    """`stress` is the solution's, by local cell and quadrature point, as a vector with its norm."""

    def __init__(self, solution: Solution, stress: Floats) -> None:
        self._step, self._point, self._stress = solution.step, solution.point, stress
        self._body = body = solution.step.body
        self._volumes = owned_volumes(body) * body.circumferences
        inputs = {**solution.point, _STRESS: stress}
        self._means = body.assembler.evaluate(_integrands, inputs, location="cells")[:, 0]
        constants, damage = self._step.constants.of_materials, self._point[DAMAGE]
        worst = damage[body.nodes.of_cells, 0].max(axis=1) * constants.breakable
        # A crack's band strains far more than the material does, and that does not matter.
        self._intact = (1 - worst) ** 2 / (1 + (constants.a1 - 2).clip(min=0) * worst)
        self._shear, self._lame = constants.shear_modulus, constants.lame_lambda
        self._lame = np.minimum(self._lame, _STIFFEST * self._shear)
        if body.problem.model.plane == "stress":
            self._lame = 2 * self._lame * self._shear / (self._lame + 2 * self._shear)

    @cached_property
    def _borne(self) -> Floats:
        """The share of an intact cell's stress that each bears at its strain, at most 1."""
        strain, stress = np.sqrt(self._means[:, 6:8].T)
        intact = self._step.constants.of_materials.young_modulus * strain
        return np.asarray(stress / np.maximum(intact, np.finfo(float).tiny + stress))

    @cached_property
    def _secants(self) -> Floats:
        """The share of its stiffness that each cell has left. A closed crack has all of it."""
        constants, left = self._step.constants.of_materials, self._intact
        if PLASTIC_STRAIN in self._point:
            flow = 3 * self._shear * self._body.at_corners(self._point[PLASTIC_STRAIN]).mean(axis=1)
            left = left / (1 + flow / np.where(constants.ductile, constants.yield_stress, np.inf))
        return np.asarray(np.maximum(left, self._borne).clip(min=_LEAST_SECANT))

    @cached_property
    def _tangents(self) -> Floats:
        """The same for a cell that goes on flowing, as those of a column do when it starts to bow
        (Shanley, 1947)."""
        if PLASTIC_STRAIN not in self._point:
            return self._secants
        growth = self._point[PLASTIC_STRAIN] - self._step.start.fields[PLASTIC_STRAIN]
        stress = np.sqrt(self._means[:, 7])
        flows = self._body.at_corners(growth).mean(axis=1) > _FLOWING * stress / self._shear
        softest = (_FLOWING_SHEAR * stress / self._shear).clip(min=_LEAST_SECANT)
        return np.where(flows, np.minimum(self._secants, softest), self._secants)

    @cached_property
    def sums(self) -> Sums:
        work, of_turning, of_strain, turning, offset, swelling, strain, _, of_shape = self._means.T
        of_strain = np.abs([of_strain, of_strain - of_shape]).max(axis=0)
        comm, weights = self._body.comm, self._volumes * self._intact
        volume, work = total(comm, weights), np.abs(work)
        stretching = (
            self._intact * self._secants * (self._shear * offset + self._lame / 2 * swelling)
        )
        strain = self._intact * strain
        columns = (work, of_turning, of_strain, stretching, work * turning, turning, strain)
        sums = comm.allreduce(np.array([weights @ each for each in (*columns, work * strain**0.5)]))
        turning, strain = sums[5:7] / (volume or 1.0)
        return Sums(
            sums[0], abs(sums[1]) + sums[2], sums[3], sums[4], turning, strain**0.5, sums[7]
        )

    @property
    def pattern(self) -> tuple[float, ...]:
        """Rounded figures that change where the buckling mode may: the direction of the loads and
        of the mean stress, and how far flow and cracks have softened the body."""
        body, comm, volumes = self._body, self._body.comm, self._volumes
        mean = comm.allreduce(volumes @ self._stress.mean(axis=1))
        mean = mean / (total(comm, volumes * np.sqrt(self._means[:, 7])) or 1.0)
        loads = np.sign(self._step.level.loads)
        softened = [
            max(total(comm, volumes * self._intact / left) / total(comm, volumes), 1)
            for left in (self._secants, self._tangents)
        ]
        widths = np.where(body.breakable, 4 * body.constants.length_scale, np.inf)
        cracks = total(comm, volumes * (1 - self._intact) / widths) / total(comm, volumes)
        steps = np.log2([*softened, 1 + 3 * cracks * body.nodes.extent]).astype(int)
        return (*np.rint(1.4 * mean).tolist(), *loads.tolist(), *steps.tolist())

    def _objective(self, **given: Floats) -> Objective:
        body, nothing = self._body, dict.fromkeys((_STRESS, _OFFSET, _MODULI), 0.0)
        derivatives = body.derivatives([DISPLACEMENT], _energy, _energy, derives=False)
        return Objective(derivatives, body.initial_state().fields, nothing | given, {})

    def response_in_flow(self) -> Response | None:
        """That of a body which goes on flowing, if it flows."""
        flows = anywhere(self._body.comm, self._tangents < self._secants)
        return self.response(self._tangents) if flows else None

    def response(self, shares: Floats | None = None) -> Response:
        """With these `shares` of the cells' stiffness, or else the secants."""
        body, shares = self._body, self._secants if shares is None else shares
        moduli = shares[:, None] * np.column_stack([self._lame, self._shear])
        offset = self._intact[:, None, None] * body.assembler.evaluate(_offset, self._point)
        elastic = self._objective(**{_MODULI: moduli, _OFFSET: offset})
        limits, rest = self._step.limits(elastic), np.zeros(len(elastic.start))
        free, hessian = limits.lower < limits.upper, elastic.hessian(rest)
        forces, shift = -elastic.gradient(rest) * free, _SHIFT * diagonal_of(hessian.sparse)
        solvers = LinearSolvers(body, Solver(), LinearWork(), LinearWork())
        solver = solvers.of(elastic)
        try:
            solver.factorize(system := NewtonMatrix(hessian, free, shift, right_side=forces))
            relaxed = solver.solve(forces)
            stiffness = total(body.comm, relaxed * hessian_times(hessian, relaxed))
            stretching = elastic.value(rest) - total(body.comm, forces * relaxed) + stiffness / 2
            if not solver.has_factor:
                solver.factorize(replace(system, accuracy=_ROUGH))
            share, mode = self._first_mode(system, solver)
        finally:
            solvers.close()
            body.free(_energy)
        strain = body.assembler.evaluate(_strain, elastic.point_at(mode))
        return Response(max(stretching, 0.0), share, np.sqrt(moduli[:, 1, None, None]) * strain)

    def _first_mode(self, system: NewtonMatrix, solver: LinearSolver) -> tuple[float, Floats]:
        """The largest −v · K_σ v / v · K v, by Rayleigh and Ritz in the Krylov space of K⁻¹K_σ."""
        comm, nodes = self._body.comm, self._body.nodes
        left = np.maximum(self._intact, self._borne).clip(min=_LEAST_SECANT)
        most = _MOST_STRESS * (left * self._shear)[:, None, None]
        norms = np.linalg.norm(self._stress, axis=2, keepdims=True)
        stressed = self._objective(**{_STRESS: self._stress * most / np.maximum(norms, most)})
        # Smooth forces, which are the same on any number of ranks and in any units.
        positions = (nodes.points - nodes.box[0]) / nodes.extent
        waves = np.sin(
            1 + positions @ np.arange(2, 2 + nodes.mesh.dim**2).reshape(nodes.mesh.dim, -1) / 2
        )
        forces = stressed.pack({DISPLACEMENT: waves[: nodes.owned] * self._body.scales.volume})
        basis, stiff, soft = (np.empty((0, len(forces))) for _ in range(3))
        share, mode = 0.0, 0 * forces
        for count in range(1, _LANCZOS_STEPS + 1):
            found = vector = solver.solve(forces * system.free)
            energies = comm.allreduce((basis * stiff).sum(axis=1))
            for _ in range(2):
                vector = vector - (comm.allreduce(stiff @ vector) / energies) @ basis
            size = largest(comm, np.abs(vector))
            if not size > _SLIGHT * largest(comm, np.abs(found)):
                break
            vector *= _SLIGHT * nodes.extent / size
            forces = -stressed.gradient(vector)
            product = hessian_times(system.hessian, vector) + system.diagonal * vector
            basis, stiff, soft = map(np.vstack, ((basis, vector), (stiff, product), (soft, forces)))
            shares, amounts = eigh(comm.allreduce(basis @ soft.T), comm.allreduce(basis @ stiff.T))
            share, amounts = max(float(shares[-1]), 0.0), amounts[:, -1]
            mode = amounts / np.abs(amounts).max() @ basis
            if count >= _FIRST_LANCZOS_STEPS and share < _FAR_FROM_BUCKLING:
                break
        return share, mode


def _gradient(potential: Potential) -> Expr:
    displacement = potential.symbols[DISPLACEMENT]
    return in_3d(ufl.grad(displacement), potential.kinematics.hoop_gradient(displacement))


def _tensor(symbols: Symbols, name: str) -> Expr:
    """The tensor whose `as_vector` is this symbol."""
    entries = [*symbols.coefficient(name, "quadrature", 2 * symbols.dim), 0, 0]
    xy, yz, xz = (each / 2**0.5 for each in entries[3:6])
    return ufl.as_matrix([[entries[0], xy, xz], [xy, entries[1], yz], [xz, yz, entries[2]]])


def _second_order_strain(potential: Potential) -> Expr:
    gradient = _gradient(potential)
    return gradient.T * gradient / 2 - ufl.sym(gradient) * ufl.sym(gradient)


def _offset(potential: Potential) -> Expr:
    return ufl.as_vector(as_vector(_second_order_strain(potential), potential.symbols.dim))


def _strain(potential: Potential) -> Expr:
    return ufl.as_vector(as_vector(ufl.sym(_gradient(potential)), potential.symbols.dim))


def _integrands(potential: Potential) -> Expr:
    stress, gradient = _tensor(potential.symbols, _STRESS), _gradient(potential)
    strain, spin, offset = ufl.sym(gradient), ufl.skew(gradient), _second_order_strain(potential)
    squared = strain * strain / 2
    return ufl.as_vector(
        [
            *(ufl.inner(stress, each) for each in (strain, offset + squared, squared)),
            ufl.inner(spin, spin) / 2,
            ufl.inner(offset, offset),
            ufl.tr(offset) ** 2,
            ufl.inner(strain, strain),
            ufl.inner(stress, stress),
            ufl.inner(ufl.dev(stress), strain * strain) / 3,
        ]
    )


def _energy(potential: Potential) -> ufl.Form:
    symbols, gradient = potential.symbols, _gradient(potential)
    lame, shear = symbols.coefficient(_MODULI, "cells", 2)
    strain = ufl.sym(gradient) + _tensor(symbols, _OFFSET)
    elastic = lame / 2 * ufl.tr(strain) ** 2 + shear * ufl.inner(strain, strain)
    return (elastic + ufl.inner(_tensor(symbols, _STRESS), gradient.T * gradient) / 2) * symbols.dx

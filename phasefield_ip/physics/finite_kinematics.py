"""Finite kinematics: the logarithmic strain E = ½ ln C takes the place of sym ∇u.

The laws and the bounds then stay as they are. Plastic strain is taken out of F, and not of E: the
difference of two logarithms would soften a metal that is sheared or has necked. Energies are for
each unit of undeformed volume.
"""

from dataclasses import replace
from functools import cached_property

import basix
import ufl

from ..fem.symbols import previous
from ..problem.constants import Expr
from .fields import DISPLACEMENT
from .kinematics import BROKEN_FRAMES, Kinematics, along_z, in_3d
from .laws.hyperelasticity import StoredEnergies
from .laws.logarithm import exponential, logarithmic_deviator, logarithmic_strain
from .laws.splits import ElasticStrain, Law
from .mean_dilatation import with_mean_volume

_TORN_SHARE = 1e-4
"""The share of its strain that a torn cell keeps, so that its nodes stay in place."""


class FiniteKinematics(Kinematics):
    """An `extra` strain is one of the deformed body, so the derivative by it is Kirchhoff's stress.
    That is J times Cauchy's."""

    is_finite = True

    @cached_property
    def _stored(self) -> StoredEnergies:
        return StoredEnergies(self._problem, self._symbols, self._constants, self._broken[0])

    def law(self, law: Law) -> Law:
        has_own = any(callable(material.elasticity) for material in self._problem.materials)
        return replace(law, squared=self._stored.dilatation_squared) if has_own else law

    @property
    def _broken(self) -> tuple[Expr, Expr, Expr]:
        """Whether a cell is broken, whether it is torn, and R or else 0: see `broken_cells.py`."""
        dim = self._symbols.dim
        broken, torn, *entries = self._symbols.coefficient(BROKEN_FRAMES, "cells", 2 + dim**2)
        return broken, torn, ufl.as_matrix([entries[row * dim :][:dim] for row in range(dim)])

    @property
    def solid_share(self) -> Expr:
        return 1 - self._broken[0]

    def _whole_gradient(self, displacement: Expr, extra: Expr = None) -> Expr:
        """F, which in 2D is 2 × 2."""
        identity = ufl.Identity(self._symbols.dim)
        gradient = identity + ufl.grad(displacement)
        if extra is None or isinstance(extra, ufl.constantvalue.Zero):
            return gradient
        return (identity + self._block(extra)) * gradient

    def _gradient(self, displacement: Expr, extra: Expr = None) -> Expr:
        """F, or I in a broken cell."""
        broken, identity = self._broken[0], ufl.Identity(self._symbols.dim)
        return (1 - broken) * self._whole_gradient(displacement, extra) + broken * identity

    def _strain_if_broken(self, displacement: Expr, extra: Expr = None) -> Expr:
        broken, _, frame = self._broken
        turned_back = frame.T * self._whole_gradient(displacement, extra)
        return ufl.sym(turned_back) - broken * ufl.Identity(self._symbols.dim)

    def _hoop_strain(self, displacement: Expr) -> Expr:
        broken, hoop = self._broken[0], self.hoop_gradient(displacement)
        return ufl.ln(1 + (1 - broken) * hoop) + broken * hoop

    def geometric_strain(self, displacement: Expr, extra: Expr = None) -> Expr:
        strain = logarithmic_strain(self._gradient(displacement, extra))
        strain += self._strain_if_broken(displacement, extra)
        return in_3d(strain, self._hoop_strain(displacement))

    def averaged_swelling(self, displacement: Expr) -> Expr:
        """J − 1. If ln J were averaged, a cell would collapse to relieve the tension round it."""
        (broken, torn, _), hoop = self._broken, self.hoop_gradient(displacement)
        whole = ufl.det(self._gradient(displacement)) * (1 + (1 - broken) * hoop) - 1
        return whole + (1 - torn) * (ufl.tr(self._strain_if_broken(displacement)) + broken * hoop)

    def _averaged_dilatation(self) -> Expr:
        return ufl.ln(1 + super()._averaged_dilatation())

    def volume_change(self, displacement: Expr) -> Expr:
        in_plane = ufl.det(self._whole_gradient(displacement))
        return in_plane * (1 + self.hoop_gradient(displacement)) - 1

    def volume_ratio(self, dilatation: Expr) -> Expr:
        return ufl.exp((1 - self._broken[0]) * dilatation)

    def added_strain(self, displacement: Expr, extra: Expr) -> Expr:
        if isinstance(extra, ufl.constantvalue.Zero):
            return extra
        added = self.geometric_strain(displacement, extra) - self.geometric_strain(displacement)
        return added + along_z(extra[2, 2]) if self._symbols.dim == 2 else added

    def strain(
        self, displacement: Expr, eigenstrain: Expr, extra: Expr, law: Law, degradation: Expr
    ) -> ElasticStrain:
        gradient = self._gradient(displacement, extra)
        if not isinstance(eigenstrain, ufl.constantvalue.Zero):
            gradient *= self._undone(eigenstrain)
        if self._symbols.dim == 3:
            if_broken = self._strain_if_broken(displacement, extra) - eigenstrain
            # UFL would not see that the trace of the deviator is 0, and so derive the logarithm.
            dilatation = ufl.ln(ufl.det(self._gradient(displacement, extra))) + ufl.tr(if_broken)
            tensor = self.geometric_strain(displacement, extra) - eigenstrain
        else:
            tensor = self._strain_tensor(
                displacement,
                eigenstrain,
                extra,
                lambda strain: self._stored.thickness_strain(law, strain, gradient, degradation),
            )
            dilatation, if_broken = ufl.tr(tensor), tensor
        share = 1 - (1 - _TORN_SHARE) * self._broken[1]
        strain = ElasticStrain(
            share * tensor, share * dilatation, None, gradient, share * if_broken
        )
        return strain._replace(deviator_squared=self._stored.deviator_squared(strain))

    def _undone(self, strain: Expr) -> Expr:
        """exp(−e), with e the deviator of a strain. In 2D, it is that of the part in the plane."""
        return exponential(-ufl.dev(self._block(strain)))

    def _block(self, tensor: Expr) -> Expr:
        axes = range(self._symbols.dim)
        return ufl.as_matrix([[tensor[i, j] for j in axes] for i in axes])

    def trial_strain(self, strain: ElasticStrain, plastic: Expr) -> tuple[Expr, Expr]:
        broken, dim = self._broken[0], self._symbols.dim
        elastic = strain.gradient * self._undone(plastic := (1 - broken) * plastic)
        deviator = (1 - broken) * logarithmic_deviator(elastic)
        deviator += broken * ufl.dev(self._block(strain.if_broken))
        if dim == 2:
            across = strain.tensor[2, 2] - strain.dilatation / 3 - plastic[2, 2]
            deviator = in_3d(deviator - across / 2 * ufl.Identity(2), across)
        return deviator + strain.dilatation / 3 * ufl.Identity(3), deviator

    def geometric_increment(self) -> Expr:
        now, before = (self._symbols[name] for name in (DISPLACEMENT, previous(DISPLACEMENT)))
        return self.geometric_strain(now) - self.geometric_strain(before)

    def _to_mean_of_cell(self) -> Expr:
        """The mean of J by the full rule. J at the centroid would let a stretched cell twist."""
        symbols, solid = self._symbols, self.solid_share
        displacement, radius = symbols[DISPLACEMENT], ufl.SpatialCoordinate(symbols.domain)[0]
        first, volume, weights = self._gradient(displacement), 0, 0
        second = solid * ufl.grad(ufl.grad(displacement))
        for offset in symbols.offsets_of_quadrature_points():
            change, weight, stretched = ufl.dot(second, offset), 1, 1
            if symbols.axisymmetric:
                weight, moved = radius + offset[0], (first + change / 2) * offset
                stretched = radius + solid * displacement[0] + moved[0]
            volume, weights = volume + stretched * ufl.det(first + change), weights + weight
        centre = ufl.ln(ufl.det(first)) + ufl.ln(1 + solid * self.hoop_gradient(displacement))
        return ufl.ln(volume / weights) - centre

    def at_centre(self, density: Expr) -> ufl.Form:
        if self._symbols.cell == basix.CellType.hexahedron:
            density = with_mean_volume(density, self._symbols[DISPLACEMENT], 1 - self._broken[0])
        return density * self._symbols.at_centroid

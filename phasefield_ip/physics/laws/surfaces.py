"""Strength surfaces as energies: Rankine's, and Mohr and Coulomb's with a tension cut-off.

With the principal stresses σ₁ ≥ σ₂ ≥ σ₃, the equivalent stress is

    t = max(0, σ₁, r (k σ₁ − σ₃)),   r = f_t / f_c,   k = (1 + sin φ) / (1 − sin φ),

and Rankine's has r = 0. Damage adds (1/g − 1) t² / 2E to the complementary energy, and ψ is the
Legendre transform of the sum. So damage starts where t = f_t, and a bar behaves as with no split.

On each face, edge and vertex of the surface, σ = t p + Σ yⱼ qⱼ. With the p and qⱼ orthogonal in
the compliance S, and A = E p · S p, that makes ψ = g ψ₊ + ψ₋ a quadratic in the principal strains:

    τ = t / g = E p · ε / (1 + g (A − 1)),
    ψ₊ = ∂ψ/∂g = τ² / 2E,
    ψ₋ = (A − 1) t² / 2E + Σ (qⱼ · ε)² / (2 qⱼ · S qⱼ).

Only the coefficients are chosen by conditions, so the derivatives are those of one quadratic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import ufl

from ...problem.constants import Constants, Expr
from .elasticity import Split, positive_part
from .rounding import separated_eigenvalues

type Vector = Sequence[Expr]
"""Principal values, the largest first: three, or in a sheet the two in its plane."""

_LEAST_STRAIN = 1e-25
"""It keeps the eigenvalues of no strain apart, and their derivatives within the range of floats."""


class _Region(NamedTuple):
    """A face, an edge or a vertex: A, p, and the qⱼ scaled to E qⱼ · S qⱼ = 1, or else 0."""

    compliance: Expr
    loaded: Vector
    free: Sequence[Vector]


@dataclass(frozen=True)
class Surface:
    constants: Constants
    degradation: Expr
    crushes: bool
    """Whether it is Mohr and Coulomb's."""

    def split(self, strain: Expr, dim: int) -> Split:
        lower, upper, third = separated_eigenvalues(strain, dim, _LEAST_STRAIN)
        below, above = ufl.lt(third, lower), ufl.gt(third, upper)
        principal = (
            ufl.conditional(above, third, upper),
            ufl.conditional(below, lower, ufl.conditional(above, upper, third)),
            ufl.conditional(below, third, lower),
        )
        return self._energies(self._region_in_solid(principal), principal)

    def split_in_sheet(self, strain: Expr) -> Split:
        """The energy in plane stress. It does not depend on ε_zz."""
        in_plane = ufl.as_matrix(
            [[strain[i, j] for j in range(2)] + [0] for i in range(2)] + [[0] * 3]
        )
        lower, upper, _ = separated_eigenvalues(in_plane, 2, _LEAST_STRAIN)
        return self._energies(self._region_in_sheet((upper, lower)), (upper, lower))

    def volumetric(self, dilatation: Expr) -> Split:
        opening = positive_part(dilatation)
        opened = self._energies(self._region((1, 1, 1)), [opening / 3] * 3)
        return opened.plus(Split(0, self.constants.bulk_modulus / 2 * (dilatation - opening) ** 2))

    def _energies(self, region: _Region, strain: Vector) -> Split:
        young, effective = self.constants.young_modulus, self._effective(region, strain)
        intact = (region.compliance - 1) * (self.degradation * effective) ** 2
        intact += sum(_dot(free, strain) ** 2 for free in region.free)
        return Split(young / 2 * effective**2, young / 2 * intact)

    def _effective(self, region: _Region, strain: Vector) -> Expr:
        """τ / E."""
        return _dot(region.loaded, strain) / (1 + self.degradation * (region.compliance - 1))

    def _stress(self, region: _Region, strain: Vector) -> tuple[Expr, Vector]:
        """t and the principal stresses, over E."""
        equivalent = self.degradation * self._effective(region, strain)
        amounts = [equivalent, *(_dot(free, strain) for free in region.free)]
        directions = zip(region.loaded, *region.free, strict=True)
        return equivalent, [_dot(amounts, row) for row in directions]

    def _region_in_solid(self, strain: Vector) -> _Region:
        """The cut-off's region if that stress satisfies Coulomb's criterion; or else Coulomb's if
        that satisfies the cut-off; or else one where the two meet."""
        cut_off = self._rankine_region(strain)
        if not self.crushes:
            return cut_off
        r, k = self.constants.strength_ratio, self.constants.friction_ratio
        coulomb = self._coulomb_region(strain)
        t, (first, _, last) = self._stress(cut_off, strain)
        is_cut_off = ufl.le(r * (k * first - last), t)
        t, (first, _, _) = self._stress(coulomb, strain)
        other = _either(ufl.le(first, t), coulomb, self._meeting_region(strain))
        return _either(is_cut_off, cut_off, other)

    def _rankine_region(self, strain: Vector) -> _Region:
        face = self._region((1, 0, 0), (0, 1, 0), (0, 0, 1))
        edge = self._region((1, 1, 0), (0, 0, 1))
        t, (_, _, last) = self._stress(edge, strain)
        region = _either(ufl.le(last, t), edge, self._region((1, 1, 1)))
        t, (_, middle, _) = self._stress(face, strain)
        region = _either(ufl.le(middle, t), face, region)
        closed = self._region((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))
        return _either(ufl.gt(t, 0), region, closed)

    def _coulomb_region(self, strain: Vector) -> _Region:
        """Flow along the face closes σ₁ − σ₂ k times as fast as σ₂ − σ₃, which tells the edge."""
        crushing, k = -1 / self.constants.strength_ratio, self.constants.friction_ratio
        face = self._region((0, 0, crushing), (0, 1, 0), (1, 0, k))
        edge = _either(
            ufl.lt(strain[0] - strain[1], k * (strain[1] - strain[2])),
            self._region((0, 0, crushing), (1, 1, k)),
            self._region((0, crushing, crushing), (1, k, k)),
        )
        _, (first, middle, last) = self._stress(face, strain)
        return _either(ufl.And(ufl.ge(first, middle), ufl.ge(middle, last)), face, edge)

    def _meeting_region(self, strain: Vector) -> _Region:
        lowest = self._where_they_meet
        edge = self._region((1, 0, lowest), (0, 1, 0))
        _, (first, middle, last) = self._stress(edge, strain)
        region = _either(ufl.lt(middle, last), self._region((1, lowest, lowest)), edge)
        return _either(ufl.gt(middle, first), self._region((1, 1, lowest)), region)

    @property
    def _where_they_meet(self) -> Expr:
        """σ₃ / t where both criteria hold with equality."""
        return self.constants.friction_ratio - 1 / self.constants.strength_ratio

    def _region_in_sheet(self, strain: Vector) -> _Region:
        """The surface is a polygon. Its corner v and the normal n of a side give the strain
        g E S v + (1 − g) n at which one region ends, and these turn clockwise from (1, 1)."""
        ends: list[Vector]
        if self.crushes:
            r, k = self.constants.strength_ratio, self.constants.friction_ratio
            corners = [(1, 1), (1, self._where_they_meet), (0, -1 / r), (-1 / r, -1 / r)]
            normals, sides = [(1, 0), (r * k, -r), (0, -r)], [(0, 1), (1, k), (1, 0)]
            regions, ends = [self._region(corners[0])], []
            for (start, end), normal, side in zip(pairwise(corners), normals, sides, strict=True):
                regions += [self._region(start, side), self._region(end)]
                ends += [self._ray(start, normal), self._ray(end, normal)]
        else:
            closed = self._region((0, 0), (1, 0), (0, 1))
            regions = [self._region((1, 1)), self._region((1, 0), (0, 1)), closed]
            ends = [self._ray((1, 1), (1, 0)), self._compliance_times((0, -1))]
        region = regions.pop()
        for (x, y), before in zip(reversed(ends), reversed(regions), strict=True):
            region = _either(ufl.gt(x * strain[1], y * strain[0]), before, region)
        return region

    def _ray(self, corner: Vector, normal: Vector) -> Vector:
        g, elastic = self.degradation, self._compliance_times(corner)
        return [g * a + (1 - g) * b for a, b in zip(elastic, normal, strict=True)]

    def _compliance_times(self, stress: Vector) -> Vector:
        """E S σ."""
        poisson = self.constants.poisson_ratio
        return [(1 + poisson) * each - poisson * sum(stress) for each in stress]

    def _region(self, loaded: Vector, *spanning: Vector) -> _Region:
        """Made orthogonal by Gram and Schmidt's method."""
        free: list[Vector] = []

        def orthogonal(vector: Vector) -> tuple[Vector, Expr]:
            for other in free:
                share = _dot(other, self._compliance_times(vector))
                vector = [a - share * b for a, b in zip(vector, other, strict=True)]
            return vector, _dot(vector, self._compliance_times(vector))

        for each in spanning:
            vector, square = orthogonal(each)
            free.append([component / ufl.sqrt(square) for component in vector])
        loaded, compliance = orthogonal(loaded)
        unused = [[0] * len(loaded)] * (len(loaded) - len(free))
        # With nothing loaded, any A gives t = 0, and 1 divides safely.
        return _Region(compliance if unused else 1, loaded, [*free, *unused])


def _dot(first: Vector, second: Vector) -> Expr:
    return sum(a * b for a, b in zip(first, second, strict=True))


def _either(condition: Expr, first: _Region, second: _Region) -> _Region:
    def chosen(one: Vector, other: Vector) -> Vector:
        return [ufl.conditional(condition, a, b) for a, b in zip(one, other, strict=True)]

    return _Region(
        ufl.conditional(condition, first.compliance, second.compliance),
        chosen(first.loaded, second.loaded),
        list(map(chosen, first.free, second.free)),
    )

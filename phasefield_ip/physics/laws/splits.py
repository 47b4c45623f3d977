"""The elastic laws: how each splits the strain energy into ψ₊, which damage degrades, and ψ₋."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import ufl

from ...errors import InputError
from ...problem.constants import Constants, Expr
from ...problem.model import Model
from . import no_tension, rounding, spectral
from .elasticity import Split, positive_part, signed_squares
from .surfaces import Surface


class ElasticStrain(NamedTuple):
    tensor: Expr
    dilatation: Expr
    """tr ε, without the terms that are known to cancel, such as the plastic strain."""
    deviator_squared: Expr | None = None
    """dev ε : dev ε, if plastic flow gives it in a form that is smoother than the tensor; or what
    stands for it in a stored energy other than Hencky's."""
    gradient: Expr = None
    """At finite strain, F without the eigenstrain's change of shape."""
    if_broken: Expr = None
    """At finite strain, the tensor in a broken cell. It has no logarithm to compile."""


_BROKEN_PER_WIDTH = 0.01
"""The g below which Rankine's energy is rounded, over the width's share of the cracking strain."""


@dataclass(frozen=True)
class Law:
    """An energy split of a 3 × 3 strain. A `width` smooths its Macaulay brackets."""

    model: Model
    constants: Constants
    dim: int
    width: Expr | None = None
    degradation: Expr = 1
    """g, for a law whose ψ₊ depends on it."""
    is_sheet: bool = False
    """Whether ε_zz is left to the law in every cell."""
    squared: Callable[[Expr], Expr] | None = None
    """What stands for the square of the dilatation in a stored energy of the user's."""

    convex: ClassVar[bool] = True
    """Whether g ψ₊ + ψ₋ is convex in the strain."""
    convex_driving: ClassVar[bool] = True
    """Whether ψ₊ is convex by itself, and of degree 2."""
    separable: ClassVar[bool] = False
    """Whether the energy is its volumetric part plus a degraded G dev ε : dev ε."""
    closes_in_plane_stress: ClassVar[bool] = False
    """Whether a sheet's stiffness jumps where a crack closes, at a kink that can be rounded."""
    rounds: ClassVar[bool] = True
    """Whether it has kinks that a `width` smooths."""
    linear_in_g: ClassVar[bool] = True
    """Whether ψ₊ and ψ₋ of a given strain are the same throughout a cell."""

    def split(self, strain: Expr) -> Split:
        raise NotImplementedError

    def volumetric(self, dilatation: Expr) -> Split:
        """The energy of the hydrostatic strain θ I / 3. By default only expansion is degraded."""
        return self._squares(dilatation).times(self.constants.bulk_modulus / 2)

    def thickness_strain(self, strain: Expr, degradation: Expr) -> Expr:
        """The ε_zz that makes σ_zz vanish, given the strain in the plane."""
        raise NotImplementedError

    def whole(self, strain: ElasticStrain) -> Split:
        split = self.split(strain.tensor)
        if strain.deviator_squared is None:
            return split
        return split.plus(self._shear(strain.deviator_squared - _deviator_squared(strain.tensor)))

    def distortional(self, strain: ElasticStrain) -> Split:
        """The energy less its volumetric part. For a convex, isotropic law it is not negative, and
        stays of the order of G as K grows, so that it cannot lock."""
        return self.whole(strain).plus(self.volumetric(strain.dilatation).times(-1))

    def _shear(self, deviator_squared: Expr) -> Split:
        return Split(self.constants.shear_modulus * deviator_squared, 0)

    def _squares(self, trace: Expr) -> Split:
        squares = signed_squares(trace)
        if self.width is not None and self.model.plane != "stress":
            squares = rounding.rounded_squares(trace, self.width)
        if not self.squared:
            return squares
        excess, expands = self.squared(trace) - trace**2, ufl.conditional(ufl.gt(trace, 0), 1, 0)
        return squares.plus(Split(expands * excess, (1 - expands) * excess))

    def closing_bulk(self, degradation: Expr) -> Expr:
        """The bulk modulus of damaged material in compression."""
        return self.constants.bulk_modulus


class VolumetricDeviatoric(Law):
    """ψ₊ = ½ K ⟨tr ε⟩₊² + G dev ε : dev ε (Amor et al., 2009), Eq. (2) of the paper."""

    separable = True

    def whole(self, strain: ElasticStrain) -> Split:
        return self.volumetric(strain.dilatation).plus(self.distortional(strain))

    def distortional(self, strain: ElasticStrain) -> Split:
        given = strain.deviator_squared
        return self._shear(_deviator_squared(strain.tensor) if given is None else given)

    def thickness_strain(self, strain: Expr, degradation: Expr) -> Expr:
        lame, shear = self.constants.lame_lambda, self.constants.shear_modulus
        return _lateral(strain, lame / (lame + 2 * shear), self._closing_ratio(degradation))

    def _closing_ratio(self, degradation: Expr) -> Expr:
        bulk, shear = self.closing_bulk(degradation), degradation * self.constants.shear_modulus
        return (bulk - 2 * shear / 3) / (bulk + 4 * shear / 3)


class NoSplit(VolumetricDeviatoric):
    """All of the energy is degraded."""

    rounds = False

    def volumetric(self, dilatation: Expr) -> Split:
        squared = self.squared(dilatation) if self.squared else dilatation**2
        return Split(self.constants.bulk_modulus / 2 * squared, 0)

    def closing_bulk(self, degradation: Expr) -> Expr:
        return degradation * self.constants.bulk_modulus

    def _closing_ratio(self, degradation: Expr) -> Expr:
        lame = self.constants.lame_lambda
        return lame / (lame + 2 * self.constants.shear_modulus)


class StarConvex(VolumetricDeviatoric):
    """The volumetric parts are ½ K (⟨tr ε⟩₊² − γ ⟨tr ε⟩₋²) and ½ K (1 + γ) ⟨tr ε⟩₋² (Vicentini et
    al., 2024)."""

    convex_driving = False

    def volumetric(self, dilatation: Expr) -> Split:
        (opening, closing), gamma = super().volumetric(dilatation), self.constants.star_convex_gamma
        return Split(opening - gamma * closing, (1 + gamma) * closing)

    def closing_bulk(self, degradation: Expr) -> Expr:
        constants = self.constants
        return constants.bulk_modulus * (1 + constants.star_convex_gamma * (1 - degradation))


class Spectral(Law):
    """ψ± = ½ λ ⟨tr ε⟩±² + G Σ⟨εᵢ⟩±² (Miehe et al., 2010)."""

    closes_in_plane_stress = True

    def split(self, strain: Expr) -> Split:
        if self.width is None:
            squares = spectral.principal_squares(strain, self.dim)
        else:
            squares = rounding.rounded_principal_squares(strain, self.dim, self.width)
        of_trace = self._squares(ufl.tr(strain)).times(self.constants.lame_lambda / 2)
        return of_trace.plus(squares.times(self.constants.shear_modulus))

    def thickness_strain(self, strain: Expr, degradation: Expr) -> Expr:
        lame, shear = self.constants.lame_lambda, self.constants.shear_modulus
        opening = degradation * lame / (degradation * lame + 2 * shear)
        return _lateral(strain, opening, lame / (lame + 2 * degradation * shear))


class NoTension(Law):
    def split(self, strain: Expr) -> Split:
        if self.width is None:
            return no_tension.split(strain, self.dim, self.constants)
        return no_tension.rounded_split(strain, self.dim, self.constants, self.width)

    def thickness_strain(self, strain: Expr, degradation: Expr) -> Expr:
        return no_tension.thickness_strain(strain, degradation, self.constants)


class Rankine(Law):
    """A strength surface: see `surfaces.py`. In a sheet, its energy is that of plane stress."""

    linear_in_g = False
    crushes: ClassVar[bool] = False

    @property
    def _surface(self) -> Surface:
        return Surface(self.constants, self.degradation, self.crushes)

    def split(self, strain: Expr) -> Split:
        surface = self._surface
        if self.is_sheet:
            return surface.split_in_sheet(strain)
        split = surface.split(strain, self.dim)
        if self.width is None or not self.rounds:
            return split
        # As g vanishes, the energy becomes that of no tension, whose kinks can be rounded.
        broken = _BROKEN_PER_WIDTH * self.width / rounding.cracking_strain(self.constants)
        share = broken / (broken + self.degradation)
        rounded = no_tension.rounded_split(strain, self.dim, self.constants, self.width)
        return split.times(1 - share).plus(rounded.times(share))

    def volumetric(self, dilatation: Expr) -> Split:
        return self._surface.volumetric(dilatation)

    def thickness_strain(self, strain: Expr, degradation: Expr) -> Expr:
        return 0


class MohrCoulomb(Rankine):
    crushes, rounds = True, False


class ByMaterial(MohrCoulomb):
    """A strength surface in brittle materials, and the paper's split in ductile ones."""

    def whole(self, strain: ElasticStrain) -> Split:
        return self._mixed(super().whole(strain), self._of_metals.whole(strain))

    def volumetric(self, dilatation: Expr) -> Split:
        return self._mixed(super().volumetric(dilatation), self._of_metals.volumetric(dilatation))

    @property
    def _of_metals(self) -> Law:
        return VolumetricDeviatoric(self.model, self.constants, self.dim, self.width)

    def _mixed(self, brittle: Split, ductile: Split) -> Split:
        return brittle.times(1 - self.constants.ductile).plus(ductile.times(self.constants.ductile))


class UserSplit(Law):
    """The function that is given as `Model.split`. Its ε_zz has no closed form."""

    convex = convex_driving = rounds = linear_in_g = False

    def split(self, strain: Expr) -> Split:
        assert callable(self.model.split)
        parts = self.model.split(strain, self.constants)
        if isinstance(parts, tuple | list) and [ufl.as_ufl(p).ufl_shape for p in parts] == [(), ()]:
            return Split(*parts)
        raise InputError(
            "split must return two scalars: the degraded and the intact energy density"
        )

    def volumetric(self, dilatation: Expr) -> Split:
        return self.split(dilatation / 3 * ufl.Identity(3))


_LAWS: dict[str, type[Law]] = {
    "volumetric-deviatoric": VolumetricDeviatoric,
    "none": NoSplit,
    "star-convex": StarConvex,
    "spectral": Spectral,
    "no-tension": NoTension,
    "rankine": Rankine,
    "mohr-coulomb": MohrCoulomb,
    "auto": ByMaterial,
}


def law_of(model: Model) -> type[Law]:
    return UserSplit if callable(model.split) else _LAWS[model.split]


def has_closure_kink(model: Model) -> bool:
    """Whether the stiffness jumps when a crack closes, at a kink that can be rounded.

    With a separable law in plane stress it does not jump: broken material thickens freely, and so
    avoids volumetric compression. With the no-tension split in plane stress, ε_zz has kinks of its
    own, which rounding the brackets would leave.
    """
    law = law_of(model)
    return law.closes_in_plane_stress if model.plane == "stress" else law.rounds


def _deviator_squared(strain: Expr) -> Expr:
    return ufl.inner(ufl.dev(strain), ufl.dev(strain))


def _lateral(strain: Expr, opening: Expr, closing: Expr) -> Expr:
    """ε_zz = −λ* t / (λ* + 2G*), with t the trace in the plane, and * for a degraded modulus.

    That ratio depends on the sign of t.
    """
    trace = strain[0, 0] + strain[1, 1]
    return -opening * positive_part(trace) - closing * (trace - positive_part(trace))

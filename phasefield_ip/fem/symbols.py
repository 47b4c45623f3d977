"""The named coefficients and constants that the forms are written in. They hold no values."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import basix
import basix.ufl
import numpy as np
import ufl

from ..errors import InputError
from ..problem.constants import Expr
from ..runtime.parallel import Floats
from .edge_modes import mode_element

type Location = Literal["nodes", "corners", "cells", "quadrature", "edges", "nodes and edges"]

QUADRATURE_DEGREE = 2
"""The degree of the Gauss rule: two points a direction, or exact for a quadratic on simplices."""


def previous(name: str) -> str:
    """The name of a field's value at the end of the last load step."""
    return f"previous_{name}"


def quadrature_points(cell: basix.CellType) -> Floats:
    return np.asarray(basix.make_quadrature(cell, QUADRATURE_DEGREE)[0])


def element(cell: basix.CellType, location: Location, components: int) -> Any:
    shape = () if components == 1 else (components,)
    if location == "quadrature":
        return basix.ufl.quadrature_element(cell, value_shape=shape, degree=QUADRATURE_DEGREE)
    if location in ("edges", "nodes and edges"):
        scalar = mode_element(cell, with_nodes=location != "edges")
        return basix.ufl.blocked_element(scalar, shape) if shape else scalar
    family, degree = {"nodes": ("Lagrange", 1), "corners": ("DG", 1), "cells": ("DG", 0)}[location]
    return basix.ufl.element(family, cell, degree, shape=shape or None)


@dataclass(frozen=True)
class _Revolved:
    """A measure over the whole circle: 2π x times that of the cross-section."""

    measure: ufl.Measure

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        radius = ufl.SpatialCoordinate(self.measure.ufl_domain())[0]
        return 2 * math.pi * radius * integrand * self.measure


class Symbols:
    """The UFL symbols of the forms. Each is made on first use, and gets its values at assembly."""

    def __init__(self, domain: ufl.Mesh, *, axisymmetric: bool = False) -> None:
        self.domain, self.axisymmetric = domain, axisymmetric
        self.cell: basix.CellType = domain.ufl_coordinate_element().cell_type
        self.dim = len(basix.topology(self.cell)) - 1
        self.is_simplex = len(basix.geometry(self.cell)) == self.dim + 1
        self.quadrature_points = quadrature_points(self.cell)
        self.dx = self._over_the_body(ufl.dx(domain, degree=QUADRATURE_DEGREE))
        self.at_centroid = self._over_the_body(ufl.dx(domain, degree=1))
        self.at_vertices = ufl.dx(domain, scheme="vertex", degree=1)
        """The vertex quadrature rule over the cells, without the factor 2π x in axisymmetry."""
        self.names: dict[Expr, str] = {}
        """The name under which each symbol takes its values."""
        self.layouts: dict[Expr, tuple[Location, int]] = {}
        """The location and the number of components of each coefficient and function space."""
        self.surfaces: list[str] = []
        """The names of the surfaces, in the order in which `ds` has numbered them."""
        self.reserved: set[str] = set()
        """The names of the user's variables. No other symbol may take one of them."""
        self.modes_of: dict[str, str] = {}
        """For a field that may be quadratic, the name of its edge modes."""
        self._made: dict[tuple[str, bool], Expr] = {}

    def _check_is_free(self, name: str) -> None:
        if name in self.reserved:
            raise InputError(f"the name {name!r} is in use; give the term's variable another")

    def _over_the_body(self, measure: ufl.Measure) -> ufl.Measure | _Revolved:
        return _Revolved(measure) if self.axisymmetric else measure

    def ds(
        self, surface: str, *, at_vertices: bool = False, degree: int = QUADRATURE_DEGREE
    ) -> ufl.Measure | _Revolved:
        """The measure over the outer facets that an assembler has under this name."""
        if surface not in self.surfaces:
            self.surfaces.append(surface)
        measure = ufl.ds(self.surfaces.index(surface), domain=self.domain)
        if at_vertices:
            return measure(scheme="vertex", degree=1)
        return self._over_the_body(measure(degree=degree))

    def __contains__(self, name: str) -> bool:
        return (name, False) in self._made

    def width(self, name: str) -> int:
        return self.layouts[self[name]][1]

    def __getitem__(self, name: str) -> Expr:
        return self._made[name, False]

    def space(self, location: Location, components: int = 1) -> ufl.FunctionSpace:
        space = ufl.FunctionSpace(self.domain, element(self.cell, location, components))
        self.layouts[space] = (location, components)
        return space

    def coefficient(
        self, name: str, location: Location, components: int = 1, *, frozen: bool = False
    ) -> Expr:
        if not frozen:
            self._check_is_free(name)
        if (name, frozen) not in self._made:
            self._made[name, frozen] = symbol = ufl.Coefficient(self.space(location, components))
            self.names[symbol], self.layouts[symbol] = name, (location, components)
        return self._made[name, frozen]

    def at_centre(self, linear: Expr) -> Expr:
        """The mean of a linear field over each simplex, which is its value at the centroid.

        In axisymmetry that is the centroid of the ring, Σ (rᵢ + R) xᵢ / 4R with R = Σ rᵢ.
        """
        vertices = ufl.geometry.CellVertices(self.domain)
        corners = [vertices[i, :] for i in range(self.dim + 1)]
        if self.axisymmetric:
            radii = sum(corner[0] for corner in corners)
            centre = sum((corner[0] + radii) * corner for corner in corners) / (4 * radii)
        else:
            centre = sum(corners) / len(corners)
        return linear + ufl.dot(ufl.grad(linear), centre - ufl.SpatialCoordinate(self.domain))

    def at_quadrature_points(self, linear: Expr) -> list[Expr]:
        """A linear field at the points of a simplex's full rule, for use in its one-point rule. The
        points have equal weights."""
        slope = ufl.dot(ufl.grad(linear), ufl.Jacobian(self.domain))
        offsets = self.quadrature_points - self.quadrature_points.mean(axis=0)
        return [linear + ufl.dot(slope, ufl.as_vector(offset.tolist())) for offset in offsets]

    def offsets_of_quadrature_points(self) -> list[Expr]:
        """The vectors from a simplex's centroid to those points."""
        offsets = self.quadrature_points - self.quadrature_points.mean(axis=0)
        return [ufl.Jacobian(self.domain) * ufl.as_vector(offset.tolist()) for offset in offsets]

    def frozen(self, name: str) -> Expr:
        """A second symbol with the same values, which is constant when UFL varies the first."""
        return self.coefficient(name, *self.layouts[self[name]], frozen=True)

    def with_modes(self, form: ufl.Form) -> ufl.Form:
        """The form with the edge modes added to each field that has them."""
        sums = {
            symbol: symbol
            + self.coefficient(self.modes_of[name], "edges", len(symbol), frozen=frozen)
            for (name, frozen), symbol in list(self._made.items())
            if name in self.modes_of
        }
        return ufl.replace(form, sums) if sums.keys() & set(form.coefficients()) else form

    def constant(self, name: str, shape: tuple[int, ...] = ()) -> Expr:
        self._check_is_free(name)
        if (name, False) not in self._made:
            self._made[name, False] = symbol = ufl.Constant(self.domain, shape)
            self.names[symbol] = name
        return self._made[name, False]

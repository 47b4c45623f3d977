"""The DOLFINx functions, constants and coordinates of another mesh that a user's energy holds.

With adaptivity, every mesh differs from the user's.
"""

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type
from ufl.classes import GeometricQuantity
from ufl.domain import extract_unique_domain

from ..errors import InputError
from ..problem.constants import Expr
from ..runtime.parallel import anywhere
from .nodes import Nodes
from .sampling import interpolate


class StandIns:
    """Symbols on one UFL domain, each in place of a function or a constant of another."""

    def __init__(self, domain: ufl.Mesh) -> None:
        self._domain = domain
        self._symbols: dict[Expr, Expr] = {}
        self.originals: dict[Expr, fem.Function | fem.Constant] = {}

    def substituted(self, form: ufl.Form) -> ufl.Form:
        held = extract_type(form, (fem.Function, fem.Constant, GeometricQuantity))
        foreign = [each for each in held if extract_unique_domain(each) != self._domain]
        # Symbols are numbered as they are made, and all ranks must number them alike.
        foreign.sort(key=lambda each: (type(each).__name__, getattr(each, "count", int)()))
        return ufl.replace(form, {each: self._own(each) for each in foreign}) if foreign else form

    def _own(self, original: Expr) -> Expr:
        if isinstance(original, GeometricQuantity):
            return type(original)(self._domain)
        if original not in self._symbols:
            if isinstance(original, fem.Constant):
                symbol = ufl.Constant(self._domain, original.ufl_shape)
            else:
                symbol = ufl.Coefficient(ufl.FunctionSpace(self._domain, self._element(original)))
            self._symbols[original], self.originals[symbol] = symbol, original
        return self._symbols[original]

    def _element(self, function: fem.Function) -> ufl.AbstractFiniteElement:
        """A Lagrange element for a function, with nodes inside the cells if it is discontinuous."""
        given = function.ufl_element()
        if given.is_quadrature:
            raise InputError(
                "the energy holds a function that has values only at the quadrature points of "
                "another mesh; interpolate it into a DG space"
            )
        jumps, variants = given not in ufl.H1, basix.LagrangeVariant
        return basix.ufl.element(
            "Lagrange",
            self._domain.ufl_coordinate_element().cell_type,
            given.embedded_superdegree,
            variants.gl_centroid if jumps else variants.gll_warped,
            discontinuous=jumps,
            shape=function.ufl_shape or None,
        )


class Interpolant:
    """The `original` interpolated on this mesh, in the space of a `symbol`, and kept up to date."""

    def __init__(self, nodes: Nodes, symbol: Expr, original: fem.Function) -> None:
        self._nodes, self._original, self._values = nodes, original, np.array([np.nan])
        self.function = fem.Function(fem.functionspace(nodes.mesh.domain, symbol.ufl_element()))
        self.update()

    def update(self) -> None:
        values = self._original.x.array
        if anywhere(self._nodes.comm, not np.array_equal(values, self._values)):
            self._values = values.copy()
            interpolate(self._nodes, self._original, self.function)

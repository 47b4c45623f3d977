"""The rate of an energy density under the virtual crack extension x → x + t θ(x).

The displacement and the damage move with the points. Every other continuous field stays where it is
in space, so at a moving point it changes at the rate ∇φ · θ. What jumps from cell to cell moves
with the cells, and `interface_force.py` takes out what that releases.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients

from ..fem.assembler import Assembler, Inputs
from ..fem.symbols import Location, Symbols, previous
from ..physics.potential import Potential
from ..problem.constants import Expr
from ..runtime.parallel import Floats

THETA, FIELD_RATES, PARAMETER = "theta", "rates_of_fields", "virtual_parameter"
"""Names of symbols: θ, the `field_rates`, and t, which stays 0."""

type Names = frozenset[str]
"""The names of the nodal symbols that move with the points."""


class VirtualExtension:
    """The fields under the extension. To first order in t, ∇φ becomes ∇φ (I − t ∇θ)."""

    def __init__(self, potential: Potential, convected: Names) -> None:
        self._symbols = symbols = potential.symbols
        self.theta, self.t = theta(symbols), ufl.variable(symbols.constant(PARAMETER))
        fixed = _fixed_in_space(potential, convected)
        rates = dict(zip(fixed, symbols_like(symbols, FIELD_RATES, "nodes", fixed), strict=True))
        self.moved: dict[Expr, Expr] = {}
        """What becomes of each field, and of its gradient."""
        for field in {*fixed, *filter(is_continuous, coefficients_of(potential))}:
            self.moved[field] = moved = field + self.t * rates.get(field, 0 * field)
            convection = ufl.dot(ufl.grad(field), ufl.grad(self.theta))
            self.moved[ufl.grad(field)] = ufl.grad(moved) - self.t * convection
        # A point keeps its place among the corners of its cell.
        corners = ufl.geometry.CellVertices(symbols.domain)
        shift = ufl.as_matrix([list(self.theta)] * corners.ufl_shape[0])
        self.moved[corners] = corners + self.t * shift

    @property
    def volume_rate(self) -> Expr:
        """div θ, which in axisymmetry includes θ_r / r."""
        radius = ufl.SpatialCoordinate(self._symbols.domain)[0]
        return ufl.div(self.theta) + (self.theta[0] / radius if self._symbols.axisymmetric else 0)

    def rate(self, density: Expr, volume_rate: Expr = None) -> Expr:
        """d(ψ dV)/dt for each unit of volume."""
        volume = 1 + self.t * (self.volume_rate if volume_rate is None else volume_rate)
        return ufl.diff(replaced(density, self.moved) * volume, self.t)


def replaced(density: Expr, mapping: dict[Expr, Expr]) -> Expr:
    """`ufl.replace`, after expanding div u, ∇(α u) and the like into the fields' gradients."""
    return ufl.replace(expand_derivatives(ufl.as_ufl(density)), mapping)


def theta(symbols: Symbols) -> Expr:
    return symbols.coefficient(THETA, "nodes", symbols.dim)


def field_rates(assembler: Assembler, inputs: Inputs, convected: Names) -> Floats:
    """∇φ · θ of the position and of all else that stays in space, as the mean round each node."""
    means = assembler.evaluate(_rates_and_weights, inputs, convected, location="nodes")
    rates, weights = np.split(means, 2, axis=1)
    return np.asarray(rates / np.where(weights, weights, 1))


def _rates_and_weights(potential: Potential, convected: Names) -> Expr:
    """The rates ∇φ · θ and their weights, which are 0 outside the cells of a variable's term."""
    symbols, rates, weights = potential.symbols, [], []
    places = {
        name: potential.place_of(term.name)
        for term in potential.terms
        for variable in term.variables
        for name in (variable.name, previous(variable.name))
    }
    for field in _fixed_in_space(potential, convected):
        weight = ufl.as_ufl(places.get(symbols.names.get(field, ""), 1))
        rates.append(weight * ufl.dot(ufl.grad(field), theta(symbols)))
        weights.append(shaped(repeat(weight), field.ufl_shape))
    return stacked(rates + weights)


def _fixed_in_space(potential: Potential, convected: Names) -> list[Expr]:
    symbols = potential.symbols
    fields = filter(is_continuous, coefficients_of(potential))
    position = ufl.SpatialCoordinate(symbols.domain)
    return [position, *(field for field in fields if symbols.names.get(field) not in convected)]


def coefficients_of(potential: Potential) -> list[Expr]:
    """The symbols, and any DOLFINx functions of the user's, in the energy of the cells."""
    densities = (density for density, _ in potential.strain_energy(potential.point))
    return list(extract_coefficients(sum(densities)))


def is_continuous(coefficient: Expr) -> bool:
    return coefficient.ufl_element() in ufl.H1


def stacked(tensors: Iterable[Expr]) -> Expr:
    """All components of these tensors, as one vector."""
    return ufl.as_vector([each[index] for each in tensors for index in np.ndindex(each.ufl_shape)])


def symbols_like(
    symbols: Symbols, name: str, location: Location, tensors: list[Expr]
) -> list[Expr]:
    """The parts of a symbol whose values are those of the `stacked` tensors."""
    size = sum(math.prod(each.ufl_shape) for each in tensors)
    components = iter(symbols.coefficient(name, location, size))
    return [shaped(components, each.ufl_shape) for each in tensors]


def shaped(components: Iterator[Expr], shape: tuple[int, ...]) -> Expr:
    """A tensor of the next components."""
    if not shape:
        return next(components)
    return ufl.as_tensor([shaped(components, shape[1:]) for _ in range(shape[0])])

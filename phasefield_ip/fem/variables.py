"""The declarations of unknown fields and of history variables.

Symbols, bounds, prediction, checkpoints, output and the transfer to a finer mesh follow from them.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem.places import Place, checked_place
from ..problem.terms import TIME
from ..runtime.parallel import Floats, anywhere
from ..user_input.formulas import Value, names_load, number_or_formula
from ..user_input.validation import choice, count, flag, number, positive, store_checked
from .nodes import Nodes
from .sampling import sampled
from .symbols import Location, quadrature_points

type Point = dict[str, Floats]
"""Values by name, with one row for each local node or cell. The arrays are never changed."""


@dataclass(frozen=True)
class Field:
    """An unknown of the minimisation, linear between the nodes."""

    name: str
    _: KW_ONLY
    components: int = 1
    initial: Value = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    irreversible: bool = False
    """Whether it never falls below its value at the end of the last load step."""
    prescribed: Sequence[tuple[Place, Value]] = ()
    """Its Dirichlet conditions, as pairs of a place and a value."""
    scale: float = 1.0
    """A typical magnitude, which makes the tolerance dimensionless."""
    stored: bool = True
    """Whether it is among the results."""
    symbol: str | None = None
    """Its name in the columns of gauges, if that is not its own."""
    zoned: bool = False
    """Whether it is a scalar that may jump between zones of cells, with a component for each."""

    def __post_init__(self) -> None:
        _check_shared_keys(self)
        flag("irreversible", self.irreversible)
        store_checked(self, scale=positive(f"the scale of {self.name}", self.scale))
        store_checked(self, prescribed=checked_conditions(self.name, self.prescribed))
        for name, unbounded in (("lower", -math.inf), ("upper", math.inf)):
            if (bound := getattr(self, name)) != unbounded:
                store_checked(self, **{name: number(f"the {name} bound of {self.name}", bound)})
        if self.lower >= self.upper:
            raise InputError(f"the lower bound of {self.name} must lie below its upper bound")

    def check_within_bounds(self, nodes: Nodes, values: Floats, what: str) -> None:
        if anywhere(nodes.comm, (values < self.lower) | (values > self.upper)):
            raise InputError(
                f"the {what} {self.name} must lie between its bounds, {self.lower:g} and "
                f"{self.upper:g}"
            )

    @property
    def is_bounded(self) -> bool:
        return self.irreversible or math.isfinite(self.lower) or math.isfinite(self.upper)


@dataclass(frozen=True)
class HistoryVariable:
    """A value that one load step leaves to the next, and that is not minimised over."""

    name: str
    location: Location = "quadrature"
    _: KW_ONLY
    components: int = 1
    initial: Value = 0.0
    stored: bool = True
    """Whether it is among the results."""
    symbol: str | None = None
    """Its name in the columns of gauges, if that is not its own."""
    extrapolated: bool = False
    """Whether it may leave the range of its values in a coarse cell when it moves to a finer mesh,
    where it is the linear function through them."""

    def __post_init__(self) -> None:
        _check_shared_keys(self)
        options = ("quadrature", "cells", "nodes")
        store_checked(self, location=choice(f"the location of {self.name}", self.location, options))


type Variable = Field | HistoryVariable


def _check_shared_keys(variable: Variable) -> None:
    if not isinstance(name := variable.name, str):
        raise InputError(f"a variable's name must be one word, not {name!r}")
    initial = number_or_formula(f"the initial {name}", variable.initial)
    if names_load(initial):
        raise InputError(f"the initial {name} cannot depend on the load")
    components = count(f"the components of {name}", variable.components, 1)
    store_checked(variable, initial=initial, components=components)


def checked_conditions(name: str, given: Any) -> tuple[tuple[Place, Value], ...]:
    """Dirichlet conditions, as pairs of a place and a value that may name the load or the time."""
    if not isinstance(given, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in given
    ):
        raise InputError(
            f'prescribed must list pairs of a place and a value, as in [("top", 1)], not {given!r}'
        )
    what = f"the prescribed {name}"
    return tuple((checked_place(what, on), number_or_formula(what, v, [TIME])) for on, v in given)


def stated_keys(variable: Variable) -> dict[str, Any]:
    """A variable's keys that differ from their defaults, but for `scale`: it changes no result."""
    keys = (each for each in fields(variable) if each.name not in ("name", "scale"))
    return {k.name: value for k in keys if (value := getattr(variable, k.name)) != k.default}


def location_of(variable: Variable) -> Location:
    return variable.location if isinstance(variable, HistoryVariable) else "nodes"


def initial_values(nodes: Nodes, variable: Variable) -> Floats:
    """A variable's initial values: by local node and component, or by cell, point and component."""
    location, points = location_of(variable), nodes.points
    if location != "nodes":
        rule = quadrature_points(nodes.mesh.domain.basix_cell())
        points = np.repeat(nodes.cell_centres[:, None], 1 if location == "cells" else len(rule), 1)
    values = sampled(nodes, variable.initial, points, 1.0, f"the initial {variable.name}")
    if isinstance(variable, Field):
        variable.check_within_bounds(nodes, values, "initial")
    return np.repeat(values[..., None], variable.components, axis=-1)

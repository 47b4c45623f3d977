"""The declarations of unknown fields and of history variables.

Symbols, bounds, prediction, checkpoints, output and the transfer to a finer mesh follow from them.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..problem.places import Place
from ..runtime.parallel import Floats
from ..user_input.formulas import Value, number_or_formula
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
    """If so, it never falls below its value at the end of the last load step."""
    prescribed: Sequence[tuple[Place, Value]] = ()
    """Its Dirichlet conditions, as pairs of a place and a value."""
    scale: float = 1.0
    """A typical magnitude, which makes the tolerance dimensionless."""
    stored: bool = True
    """Whether it is among the results."""
    symbol: str | None = None
    """Its name in the columns of gauges, if that is not its own."""
    zoned: bool = False
    """If so, it is a scalar that may jump between zones of cells, with a component for each."""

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
    """On a finer mesh, it is the linear function through its values in the coarse cell. Unless it
    is extrapolated, that is cut off at the least and the largest of them."""


def initial_values(nodes: Nodes, variable: Field | HistoryVariable) -> Floats:
    """By local node and component; or by local cell, point in that and component."""
    location = variable.location if isinstance(variable, HistoryVariable) else "nodes"
    points = nodes.points
    if location != "nodes":
        count = len(quadrature_points(nodes.mesh.domain.basix_cell())) if location != "cells" else 1
        points = np.repeat(nodes.cell_centres[:, None], count, axis=1)
    value = number_or_formula(f"the initial {variable.name}", variable.initial)
    values = sampled(nodes, value, points, 1.0, f"the initial {variable.name}")
    return np.repeat(values[..., None], variable.components, axis=-1)

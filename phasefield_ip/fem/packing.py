"""The values of a form's coefficients, cell by cell, as its kernel reads them.

DOLFINx gathers all of them for each assembly. Most stay the same through a load step, so here only
those that changed are gathered again.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from ..problem.constants import Expr
from ..runtime.parallel import Floats, Indices
from ..runtime.short_rows import copy_rows
from .edge_modes import padded
from .nodes import Nodes
from .symbols import Symbols


class ReadyForm(NamedTuple):
    """A form to assemble. Without `coefficients`, DOLFINx packs them from the form's functions."""

    form: fem.Form
    coefficients: dict[Any, Floats] | None = None


class PackedCoefficients:
    """Coefficient values, a row for each of some cells, shared by the forms that read them."""

    def __init__(
        self, symbols: Symbols, nodes: Nodes, coefficients: Sequence[Expr], cells: Indices
    ) -> None:
        # NumPy would convert narrower indices for each gather.
        self._gathered = {"nodes": nodes.of_cells[cells].astype(np.intp), "cells": cells}
        self._gathered["quadrature"] = cells
        points = {
            "nodes": nodes.of_cells.shape[1],
            "cells": 1,
            "quadrature": len(symbols.quadrature_points),
        }
        if any(symbols.layouts[symbol][0] == "edges" for symbol in coefficients):
            self._gathered["edges"] = nodes.edges.of_cells[cells].astype(np.intp)
            points["edges"] = nodes.edges.of_cells.shape[1]
        self._parts, end = [], 0
        for symbol in coefficients:
            location, components = symbols.layouts[symbol]
            start, end = end, end + points[location] * components
            self._parts.append((symbols.names[symbol], location, slice(start, end)))
        self._rows = np.empty((len(cells), end))
        self._contents: list[object] = [None] * len(self._parts)

    def at(self, inputs: Mapping[str, Floats | float]) -> Floats:
        """The rows for these inputs. Inputs are immutable, so a repeated one is skipped."""
        for index, (name, location, columns) in enumerate(self._parts):
            if (values := inputs[name]) is self._contents[index]:
                continue
            self._contents[index] = values
            if isinstance(values, np.ndarray):
                values = padded(values) if location == "edges" else values
                values = values.take(self._gathered[location], 0)
                target = self._rows[:, columns]
                copy_rows(target, values.reshape(target.shape))
            else:
                self._rows[:, columns] = values
        return self._rows

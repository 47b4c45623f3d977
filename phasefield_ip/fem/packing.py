"""The values of a form's coefficients, cell by cell, as its kernel reads them.

DOLFINx gathers all of them for each assembly. Most stay the same through a load step, so here only
those that changed are gathered again.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from ..problem.constants import Expr
from ..runtime.parallel import Floats
from ..runtime.short_rows import copy_rows
from .nodes import Nodes
from .symbols import Symbols


class ReadyForm(NamedTuple):
    """A form to assemble. Without `coefficients`, DOLFINx packs them from the form's functions."""

    form: fem.Form
    coefficients: dict[Any, Floats] | None = None


class PackedCoefficients:
    """Coefficient values, a row for each cell in assembly order, shared by forms that read them."""

    def __init__(self, symbols: Symbols, nodes: Nodes, coefficients: Sequence[Expr]) -> None:
        self._cells = nodes.assembly_order
        # NumPy would convert narrower indices for each gather.
        self._corners = nodes.of_cells[self._cells].astype(np.intp)
        points = {
            "nodes": self._corners.shape[1],
            "cells": 1,
            "quadrature": len(symbols.quadrature_points),
        }
        self._parts, end = [], 0
        for symbol in coefficients:
            location, components = symbols.layouts[symbol]
            start, end = end, end + points[location] * components
            self._parts.append((symbols.names[symbol], location, slice(start, end)))
        self._rows = np.empty((nodes.owned_cells, end))
        self._contents: list[object] = [None] * len(self._parts)

    def at(self, inputs: Mapping[str, Floats | float]) -> Floats:
        """The rows for these inputs. Inputs are immutable, so a repeated one is skipped."""
        for index, (name, location, columns) in enumerate(self._parts):
            if (values := inputs[name]) is self._contents[index]:
                continue
            self._contents[index] = values
            if isinstance(values, np.ndarray):
                values = values.take(self._corners if location == "nodes" else self._cells, 0)
                target = self._rows[:, columns]
                copy_rows(target, values.reshape(target.shape))
            else:
                self._rows[:, columns] = values
        return self._rows

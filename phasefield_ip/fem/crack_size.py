"""The length of new crack, or in 3D its area, from the contours of the damage.

A contour runs along both sides of a crack. By the coarea formula, half the mean length of the
contours between the levels a and b is

    ½ ∫ ∇φ · n,  with φ = (α − a) / (b − a) cut off at 0 and 1, and n = ∇α / |∇α|.

Unlike the fracture energy over Gc, this depends neither on the width of the damaged band, and so
on the cell size, nor on diffuse damage. φ is interpolated from the nodes, which makes its integral
across a band exact. ∇α is averaged round each node, so that a band which crosses the mesh at a
slant gains little length from the steps that the cells give it.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import ufl
from scipy.spatial import KDTree

from ..runtime.parallel import Floats, anywhere
from .assembler import BoundForm
from .energy import Energy
from .fields import DAMAGE

if TYPE_CHECKING:
    from .body import Body

_LOWEST, _HIGHEST = 0.6, 0.9
"""The levels a and b. The first is well above AT2's diffuse damage, which is 0.25 at the peak
stress. The second is reached all along a crack, also on a coarse mesh."""
_INITIAL_BAND = 1.0
"""Cells within this many ℓ of an initial crack are left out. Its damage falls to the lowest level
within about ℓ/2, in each of the built-in models."""
_INDICATOR, _SLOPE = "crack_indicator", "damage_slope"


class CrackSize:
    def __init__(self, body: "Body") -> None:
        self._body = body

    def read(self, damage: Floats) -> float:
        body = self._body
        if not anywhere(body.comm, damage > _LOWEST):
            return 0.0
        indicator = ((damage - _LOWEST) / (_HIGHEST - _LOWEST)).clip(0, 1)
        assembler = body.assembler
        slope = assembler.at_nodes(assembler.form(_weighted_slope), {DAMAGE: damage})
        slope /= body.nodes.lumped(body.cell_volumes * body.circumferences)[:, None]
        return assembler.scalar(self._form, {_SLOPE: slope, _INDICATOR: indicator})

    @cached_property
    def _form(self) -> BoundForm:
        body, nodes = self._body, self._body.nodes
        cells = nodes.of_cells[: nodes.owned_cells]
        counted = ~body.initially_cracked[cells].any(axis=1)
        initial = np.concatenate(body.comm.allgather(nodes.points[body.initially_cracked]))
        if len(initial):
            reach = _INITIAL_BAND * body.constants.length_scale[: nodes.owned_cells]
            distances, _ = KDTree(initial).query(
                nodes.points[cells].mean(axis=1), distance_upper_bound=2 * reach.max(initial=0)
            )
            counted &= distances > reach
        return body.assembler.form_on(np.flatnonzero(counted), _half_contour)


def _weighted_slope(energy: Energy) -> ufl.Form:
    symbols = energy.symbols
    test = ufl.TestFunction(symbols.space("nodes", symbols.dim))
    return ufl.dot(ufl.grad(symbols[DAMAGE]), test) * symbols.dx


def _half_contour(energy: Energy) -> ufl.Form:
    symbols = energy.symbols
    slope = symbols.coefficient(_SLOPE, "nodes", symbols.dim)
    rise = ufl.grad(symbols.coefficient(_INDICATOR, "nodes"))
    steepness = ufl.sqrt(ufl.dot(slope, slope))
    across = ufl.dot(rise, slope) / ufl.conditional(ufl.gt(steepness, 0), steepness, 1)
    return abs(across) / 2 * symbols.dx

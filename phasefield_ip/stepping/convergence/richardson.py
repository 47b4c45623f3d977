"""The limit of a series of runs as the cell size goes to 0, with its error bar.

This is Richardson's extrapolation with the safety factor of Roache's grid convergence index. As in
the procedure of Eça and Hoekstra (2014), it is fitted by least squares, and the scatter widens the
bar: a crack meets other cells in each run, so the series need not be monotone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.parallel import Floats

_SAFETY = 1.25
"""Roache's factor of safety for a study of three or more meshes."""

_ORDERS = np.linspace(2 / 3, 2, 17)
"""The orders that are believed. A crack's band has 1 and a smooth field 2. Below these bounds, a
short series shows its scatter, and the limit would run away."""

_SCATTER = 2.0
"""The factor on the largest misfit. A fit to so few runs absorbs about half of their scatter."""


class Estimate(NamedTuple):
    """The exact answer lies within `error` of `value`."""

    value: float
    error: float


def extrapolate(sizes: Sequence[float], values: Sequence[float], least_error: float) -> Estimate:
    """The limit F₀ of the fit ln |F| = ln |F₀| + a h, whose first order is that of a crack's band.

    The bar reaches back past the finest run, and past the limit at the order that fits best. It is
    at least `least_error`. Logarithms keep a life positive, however fast it changes with h.
    """
    order = np.argsort(sizes, kind="stable")
    h, found = np.array(sizes)[order] / min(sizes), np.array(values, dtype=float)[order]
    if not (found * found[0] > 0).all():
        return Estimate(float(found[0]), max(_SAFETY * float(np.ptp(found)), least_error))
    logs = np.log(found / found[0])
    limit, misfits = _fit(h, logs, 1.0)
    fits = (_fit(h, logs, power) for power in _ORDERS)
    observed, _ = min(fits, key=lambda fit: float(np.linalg.norm(fit[1])))
    value, other = found[0] * np.exp([limit, observed])
    distance = max(abs(value - found[0]), abs(value - other))
    scatter = _SCATTER * np.abs(misfits).max() * abs(found[0])
    return Estimate(float(value), max(float(_SAFETY * distance + scatter), least_error))


def _fit(h: Floats, values: Floats, power: float) -> tuple[float, Floats]:
    """The value at h = 0 of a line in hᵖ, and its misfits. Finer runs weigh more."""
    columns, weights = np.column_stack([np.ones_like(h), h**power - 1]), 1 / np.sqrt(h)
    # If all sizes are equal, the solution of least norm has no slope.
    line = np.linalg.lstsq(columns * weights[:, None], values * weights)[0]
    return float(line[0] - line[1]), values - columns @ line

"""Telling a mistake of units from a poor start, by the first run of a fit."""

import numpy as np

from ..errors import InputError
from ..runtime.parallel import Floats

_OTHER_UNITS = 100
"""The factor between the starts of two curves that is taken for a mistake of units."""

_EARLY = (0.02, 0.1)
"""Shares of the measured peak, between which even a ductile curve is about elastic."""


def check_units(computed: Floats, measured: Floats) -> None:
    """Refuse curves whose starts, as far as their points resolve them, suggest other units."""
    (x, y), (travel, force) = computed, measured
    low, high = (int(np.argmax(force > share * force.max())) for share in _EARLY)
    if x[1] <= 0 or y[1] <= 0:
        return
    # The forces are compared where both curves have left their first points behind.
    place = max(x[1], travel[high])
    ours, theirs = (
        np.interp(place, *np.maximum.accumulate(curve, axis=1)) for curve in (computed, measured)
    )
    slope, rise = y[1] / x[1], force[high] - force[low]
    is_stiffer = slope * (travel[high] - travel[low]) > _OTHER_UNITS * rise
    is_beyond = x[1] > travel.max() and _OTHER_UNITS * slope * travel[high] < force[high]
    if is_stiffer or is_beyond or not 1 / _OTHER_UNITS < ours / theirs < _OTHER_UNITS:
        raise InputError(
            f"the computed curve starts with a force of {y[1]:.3g} at {x[1]:.3g}, and the measured "
            f"one with {force[high]:.3g} at {travel[high]:.3g}; check the thickness, and the units "
            "with --scale"
        )

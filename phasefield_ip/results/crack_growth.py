"""The growth of a fatigue crack, from the history of a run with `cycles`."""

import numpy as np

from ..runtime.parallel import Floats
from .history import History

_INTERVALS = 8
"""The growth is cut into so many equal lengths. Each then spans several cells, whose steps would
otherwise scatter the rates."""

_RUNNING = 1e-3
"""The last share of the life, in which the crack runs, is left out."""


def at_peaks(history: History) -> History:
    """The row with the largest load in each cycle."""
    order = np.lexsort((-np.abs(history["load"]), history["cycle"]))
    chosen = order[np.unique(history["cycle"][order], return_index=True)[1]]
    return {name: values[chosen] for name, values in history.items()}


def growth_rates(history: History, load_ratio: float, thickness: float = 1.0) -> Floats:
    """ΔG and da/dN, as two rows. ΔG is G at the peak, less R² of it if the load ratio R > 0.

    G is that of the first gauge which reads it, or else ½ P² dC/da with C the compliance.
    """
    rows = at_peaks(history)
    kept = rows["cycle"] <= (1 - _RUNNING) * rows["cycle"][-1]
    sizes = np.maximum.accumulate(rows["crack_size"])
    kept &= np.diff(sizes, prepend=0) > 0
    if kept.sum() < 2:
        return np.empty((2, 0))
    sizes = sizes[kept]
    ends = np.linspace(sizes[0], sizes[-1], min(_INTERVALS + 1, len(sizes)))
    middles = (ends[1:] + ends[:-1]) / 2

    def slope(values: Floats) -> Floats:
        return np.diff(np.interp(ends, sizes, values[kept])) / np.diff(ends)

    gauges = [name for name in rows if name.startswith("gauge_") and name.endswith("_G")]
    if gauges:
        release_rates = np.interp(middles, sizes, rows[gauges[0]][kept])
    else:
        force = np.interp(middles, sizes, rows["force"][kept])
        with np.errstate(all="ignore"):
            release_rates = force**2 / 2 * slope(rows["displacement"] / rows["force"]) / thickness
    return np.array([release_rates * (1 - max(load_ratio, 0) ** 2), 1 / slope(rows["cycle"])])

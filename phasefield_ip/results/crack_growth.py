"""The growth of a fatigue crack, from the history of a run with `cycles`."""

import numpy as np

from ..problem.peak import CYCLE_PEAK, Peak, as_rows
from ..runtime.parallel import Floats
from .history import History

_INTERVALS = 8
"""The number of equal intervals of crack growth that each give one rate. Each spans several cells,
since growth from cell to cell would scatter the rates."""

_UNSTABLE_FRACTION = 1e-3
"""The last fraction of the fatigue life, which is left out: the crack is then unstable."""


def at_peaks(history: History) -> History:
    """The row at the peak of each cycle. Where none is marked, it is the one with the largest
    force in the sense of the peak, and among equal forces, with the most elastic energy."""
    forces = Peak(as_rows(history)).sign * history["force"]
    marks = np.nan_to_num(history.get(CYCLE_PEAK, 0 * forces))
    order = np.lexsort((-history["elastic_energy"], -forces, -marks, history["cycle"]))
    chosen = order[np.unique(history["cycle"][order], return_index=True)[1]]
    if CYCLE_PEAK in history:
        # The last cycle may have ended before its peak.
        chosen = chosen[(history[CYCLE_PEAK][chosen] != 0) | (chosen == chosen[0])]
    return {name: values[chosen] for name, values in history.items()}


def growth_rates(history: History, load_ratio: float, thickness: float = 1.0) -> Floats:
    """ΔG and da/dN, as two rows. ΔG is G at the peak, less R² of it if the load ratio R > 0.

    G is that of the first gauge which reads it there, or else P du/da − dU/da with U the elastic
    energy. That is ½ P² dC/da with C the compliance, and needs no origin for the travel u.
    """
    rows = at_peaks(history)
    kept = rows["cycle"] <= (1 - _UNSTABLE_FRACTION) * rows["cycle"][-1]
    sizes = np.maximum.accumulate(rows["crack_size"])
    kept &= np.diff(sizes, prepend=0) > 0
    if kept.sum() < 2:
        return np.empty((2, 0))
    sizes = sizes[kept]
    ends = np.linspace(sizes[0], sizes[-1], min(_INTERVALS + 1, len(sizes)))
    middles = (ends[1:] + ends[:-1]) / 2

    def slope(values: Floats) -> Floats:
        return np.diff(np.interp(ends, sizes, values[kept])) / np.diff(ends)

    force = np.interp(middles, sizes, rows["force"][kept])
    release_rates = (
        force * slope(rows["displacement"]) - slope(rows["elastic_energy"])
    ) / thickness
    for name in reversed(rows):
        if name.startswith("gauge_") and name.endswith("_G"):
            gauged = np.interp(middles, sizes, rows[name][kept])
            release_rates = np.where(np.isfinite(gauged), gauged, release_rates)
    return np.array([release_rates * (1 - max(load_ratio, 0) ** 2), 1 / slope(rows["cycle"])])

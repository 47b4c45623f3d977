"""What the ways of reading a testing machine share: its axis, and the words for it."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ..problem.places import AXES
from ..runtime.parallel import Floats, total

ALIGNED = 0.9
"""The cosine (25°) within which two loads share an axis, so that slightly inclined noses add up."""

PROBING_LOADS = (1e-9, 1e-3, 1.0, 1e3, 1e9)
"""The loads at which a formula is tried. The first at which it acts gives the machine's axis. The
range allows for any units."""

_ROUND_OFF = 1e-9
"""How close to 1 a direction's cosine with a coordinate axis must be to take that axis's name."""

type Reading = Callable[[float, Floats, Floats], tuple[float, float]]
"""The force and the travel, from the load, the reactions and the displacements. Those have a row
for each owned node, and then one for each owned edge mode."""

type Control = tuple[str, Reading]
"""What the load cell reads, in words and as a function."""


def reaction_reading(comm: MPI.Comm, mode: Floats, travel: Callable[[float], float]) -> Reading:
    """A reading whose force is the reactions' work on the `mode`, with a prescribed travel. A
    `mode` that is straight along all edges needs only the nodes' rows."""

    def read(load: float, reactions: Floats, displacement: Floats) -> tuple[float, float]:
        # Axis by axis, so that it equals a reaction's column to the last digit.
        pairs = zip(reactions[: len(mode)].T, mode.T, strict=True)
        return sum(total(comm, (r * m)[m != 0]) for r, m in pairs), travel(load)

    return read


def listed(names: list[str]) -> str:
    return " and ".join(dict.fromkeys(names))


def direction_name(unit: Floats) -> str:
    main = int(np.abs(unit).argmax())
    if abs(unit[main]) > 1 - _ROUND_OFF:
        return f"{'-' if unit[main] < 0 else '+'}{AXES[main]}"
    return f"({', '.join(f'{component:.3g}' for component in unit)})"

"""The stored fields of a step at any points."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..runtime.parallel import Floats
from ..user_input.validation import number
from .frames import Frame

_POINTS_ON_A_LINE = 1001


class Profile(NamedTuple):
    """A field along a line: the distances from its start, and the values, NaN outside the body."""

    distance: Floats
    values: Floats


def sampled(frame: Frame, values: Floats, points: Floats) -> Floats:
    """Interpolate values at the frame's points, keeping the leading axes of `points`. The result
    is NaN outside the body."""
    import pyvista  # It would slow the start of every run.

    # VTK's tolerances suit a body of unit size near the origin.
    origin, size = frame.points.min(axis=0), np.ptp(frame.points, axis=0).max()
    unit = Frame((frame.points - origin) / size, frame.cell_type, frame.cells, {"values": values})
    flat = np.pad(points.reshape(-1, frame.dim), ((0, 0), (0, 3 - frame.dim)))
    probes = pyvista.PolyData((flat - origin) / size)
    found = probes.sample(pyvista.from_meshio(unit.as_meshio()), locator="static_cell")
    inside = np.array(found["values"], dtype=float)
    inside[np.asarray(found["vtkValidPointMask"]) == 0] = np.nan
    return inside.reshape(points.shape[:-1] + values.shape[1:])


def profile_of(frame: Frame, values: Floats, start: Any, end: Any) -> Profile:
    if any(np.array(point, dtype=object).shape != (frame.dim,) for point in (start, end)):
        raise InputError(f"the ends of the line need {frame.dim} coordinates each")
    ends = [tuple(number("a coordinate of the line", x) for x in point) for point in (start, end)]
    if ends[0] == ends[1]:
        raise InputError(f"the line has no length: it starts and ends at {ends[0]}")
    points = np.linspace(ends[0], ends[1], _POINTS_ON_A_LINE)
    if np.isnan(along := sampled(frame, values, points)).all():
        raise InputError(f"the line from {tuple(start)} to {tuple(end)} misses the body")
    return Profile(np.linalg.norm(points - points[0], axis=1), along)

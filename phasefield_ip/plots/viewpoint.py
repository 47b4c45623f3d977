"""From where a 3D body is seen."""

import numpy as np

from ..results.frames import Frame
from ..runtime.parallel import Floats

_USUAL = np.array([-0.7, 0.5, 1.0])
"""Three faces show from here."""

_HIGH = 0.7
"""The values above this share of the largest are what the picture is about."""


def towards_camera(frame: Frame, values: Floats, *, crack: bool) -> Floats:
    """From the side that the largest values lie on; for a crack, so that it is not seen edge-on."""
    sizes, ends = np.abs(values), (frame.points.min(axis=0), frame.points.max(axis=0))
    if (high := sizes > _HIGH * sizes.max()).sum() < 4:
        return _USUAL
    points = frame.points[high]
    offset = (points.mean(axis=0) - np.mean(ends, axis=0)) / (ends[1] - ends[0])
    towards = np.where(np.abs(offset) > 0.15, np.copysign(_USUAL, offset), _USUAL)
    if not crack:
        return towards
    normal = np.linalg.eigh(np.cov(points.T))[1][:, 0]
    along = float(normal @ towards)
    return np.asarray(towards + normal * np.copysign(max(0.8 - abs(along), 0), along))

"""The cracks of a 2D step as polylines, with the jump of the displacement across them.

A ridge's route from node to node is smoothed, and moved to the middle of the damaged band. Each
face's displacement is extrapolated to the ridge from two points outside the band,

    u± = 2 u(x ± d n) − u(x ± 2 d n),

so that neither a rotation nor a uniform strain counts as a jump. The normal n is to the left of
the tangent t. The opening is (u₊ − u₋) · n, and the sliding (u₊ − u₋) · t.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ..errors import InputError
from ..runtime.parallel import Floats
from ..user_input.validation import number
from .frames import Frame
from .ridges import Ridge, ridges
from .sampling import sampled

_POINTS_PER_DEPTH = 2
"""The points of a path for each depth of its band. It is smoothed over one depth."""

_ACROSS, _AHEAD = np.linspace(0, 3, 31), np.linspace(0, 5, 251)
"""The distances, in depths, at which the damage is read beside a path and beyond its ends."""

_CLEAR = 1.5
"""d, in depths. The cells that hold the jump end within one depth of the ridge."""

_MOUTH = 2 * _POINTS_PER_DEPTH
"""The points at a path's end over which it, and its jump, may be extrapolated."""

_TIP, _TAPERED_TIP = 0.9, 0.5
"""The share of its damage that the ridge keeps up to a tip. As given, an initial crack is broken up
to its tip; otherwise the tip lies where its damage has fallen to about a half."""

_ON_ROOT = 0.01
"""The distance behind a notch's root, as a share of its radius, at which its faces begin."""


@dataclass(frozen=True)
class CrackPath:
    """A crack or a branch: its undeformed `points`, of shape (n, 2), and at each the `opening` and
    the `sliding`. That is positive if the far face moves to the right, seen from either face."""

    points: Floats
    opening: Floats
    sliding: Floats

    @property
    def distance(self) -> Floats:
        """The length of the path up to each point."""
        return np.append(0, _segments(self.points).cumsum())

    @property
    def length(self) -> float:
        return float(self.distance[-1])


def crack_paths(
    frame: Frame, level: float, notches: Sequence[Mapping[str, Any]] | None = None
) -> list[CrackPath]:
    """The paths of the bands whose damage is above `level`, the longest first. The faces of the
    `notches`, which are damaged from the start, are none. A run that is as given has None."""
    if frame.dim != 2:
        raise InputError(
            "crack_paths needs a 2D run, since a crack in 3D is a surface; plot_crack draws it, "
            "and profile reads the displacement across it"
        )
    if not 0 < number("level", level) < 1:
        raise InputError(f"level must be a damage between 0 and 1, not {level!r}")
    frame, paths = _without_faces(frame, notches or ()), list[CrackPath]()
    tip = _TIP if notches is None else _TAPERED_TIP
    found = list(ridges(frame, level))
    junctions = np.concatenate(
        [np.empty((0, 2)), *(ridge.points[[0, -1]][list(ridge.joins)] for ridge in found)]
    )
    for ridge in found:
        points, depths = _evenly(ridge)
        points, depths = _centred(frame, level, _smoothed(points), depths)
        points = _smoothed(points)
        for end, joins in zip((0, -1), ridge.joins, strict=True):
            gaps = np.linalg.norm(junctions - ridge.points[end], axis=1)
            if joins and paths:
                others = np.concatenate([path.points for path in paths])
                nearest = others[np.linalg.norm(others - points[end], axis=1).argmin()]
                points, depths = _extended(points, depths, end, nearest)
            elif (gaps > _CLEAR * depths[end]).all():
                points, depths = _to_the_tip(frame, points, depths, end, tip)
        paths.append(CrackPath(points, *_jumps(frame, points, depths)))
    return sorted(paths, key=lambda path: -path.length)


def _without_faces(frame: Frame, notches: Sequence[Mapping[str, Any]]) -> Frame:
    damage = frame.arrays["damage"].copy()
    for notch in notches:
        (x, y), offsets = notch["advance"], frame.points[:, :2] - notch["root"]
        behind, aside = (offsets @ [[-x, -y], [-y, x]] / notch["radius"]).T
        damage[(behind > _ON_ROOT) & (behind < 1.25) & (np.abs(aside) < 0.4)] = 0
    return replace(frame, arrays=frame.arrays | {"damage": damage})


def _segments(points: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.diff(points, axis=0), axis=1))


def _evenly(ridge: Ridge) -> tuple[Floats, Floats]:
    """Points that are spaced by the band's depth, which follows the cells, and the depths."""
    steps = _segments(ridge.points) / (ridge.depths[1:] + ridge.depths[:-1]) * 2
    known = np.append(0, steps.cumsum())
    wanted = np.linspace(0, known[-1], max(round(known[-1] * _POINTS_PER_DEPTH), 2) + 1)
    x, y, depths = (np.interp(wanted, known, each) for each in (*ridge.points.T, ridge.depths))
    return np.column_stack([x, y]), scipy.ndimage.gaussian_filter1d(depths, _POINTS_PER_DEPTH)


def _smoothed(points: Floats) -> Floats:
    """Mirroring the line through its ends keeps those in place."""
    margin = 4 * _POINTS_PER_DEPTH
    longer = np.pad(points, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    return np.asarray(
        scipy.ndimage.gaussian_filter1d(longer, _POINTS_PER_DEPTH, axis=0)[margin:-margin]
    )


def _axes(points: Floats) -> tuple[Floats, Floats]:
    tangents = np.gradient(points, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
    return tangents, tangents[:, ::-1] * [-1, 1]


def _beside(points: Floats, depths: Floats, distances: Floats) -> Floats:
    """The points at these distances in depths, by side (left first), distance and point."""
    offsets = np.multiply.outer([distances, -distances], depths[:, None] * _axes(points)[1])
    return np.asarray(points + offsets)


def _centred(frame: Frame, level: float, points: Floats, depths: Floats) -> tuple[Floats, Floats]:
    """Move each point to the centroid of the damage above the level, across the band."""
    across = _beside(points, depths, _ACROSS)
    excess = sampled(frame, frame.arrays["damage"].ravel(), across) - level
    in_band = np.logical_and.accumulate(~(excess < 0), axis=1)
    weights = np.where(in_band, np.nan_to_num(excess), 0)
    weights[:, 0] /= 2
    # A section that leaves the body, or runs into another branch, has no middle.
    whole = ~in_band[:, -1].any(axis=0) & (weights.sum(axis=(0, 1)) > 0)
    whole &= ~(in_band & np.isnan(excess)).any(axis=(0, 1))
    if whole.sum() < 3:
        return points, depths
    moved = points.copy()
    moments = (weights[..., None] * across).sum(axis=(0, 1))
    moved[whole] = moments[whole] / weights.sum(axis=(0, 1))[whole, None]
    # An end that has none would hook into a corner of the band, so it is cut off.
    first, last = (n if n <= _MOUTH else 0 for n in (whole.argmax(), whole[::-1].argmax()))
    kept = slice(first, len(points) - last)
    return moved[kept], depths[kept]


def _to_the_tip(
    frame: Frame, points: Floats, depths: Floats, end: int, share: float
) -> tuple[Floats, Floats]:
    """Go straight on from an end, to where the damage falls or the body ends."""
    outwards = _axes(points)[0][end] * (1 if end else -1)
    ahead = points[end] + np.outer(_AHEAD * depths[end], outwards)
    damage = sampled(frame, frame.arrays["damage"].ravel(), ahead)
    count = np.logical_and.accumulate(damage >= share * damage[0]).sum()
    return _extended(points, depths, end, ahead[max(count - 1, 0)])


def _extended(points: Floats, depths: Floats, end: int, point: Floats) -> tuple[Floats, Floats]:
    if np.array_equal(point, points[end]):
        return points, depths
    place = len(points) if end else 0
    return np.insert(points, place, point, axis=0), np.insert(depths, place, depths[end])


def _jumps(frame: Frame, points: Floats, depths: Floats) -> tuple[Floats, Floats]:
    probes = _beside(points, depths, _CLEAR * np.arange(3.0))
    moves = sampled(frame, frame.arrays["displacement"][:, :2], probes)
    faces = 2 * moves[:, 1] - moves[:, 2]
    for side in (0, 1):
        if (outside := np.isnan(moves[side, 1, :, 0])).mean() > 0.5:
            # The crack runs along the surface, as in half a symmetric body.
            faces[side, outside] = moves[side, 0, outside]
    tangents, normals = _axes(points)
    jumps = _to_the_mouths(faces[0] - faces[1], np.append(0, _segments(points).cumsum()))
    return (jumps * normals).sum(axis=1), (jumps * tangents).sum(axis=1)


def _to_the_mouths(jumps: Floats, distance: Floats) -> Floats:
    """Extrapolate to an end on the surface, beside which one face lies outside the body."""
    known = np.flatnonzero(~np.isnan(jumps[:, 0]))
    if len(known) < 2:
        return jumps
    for missing, nearest in (
        (np.arange(known[0]), known[:_MOUTH]),
        (np.arange(known[-1] + 1, len(jumps)), known[-_MOUTH:]),
    ):
        if 0 < len(missing) <= _MOUTH:
            slope, start = np.polyfit(distance[nearest], jumps[nearest], 1)
            jumps[missing] = start + np.outer(distance[missing], slope)
    return jumps

"""Where the flat facets of a cut miss a curved border, and where a cell hides a part of it."""

import numpy as np

from ..runtime.parallel import Floats, Indices, Mask
from ..user_input.conditions import Condition
from .data import Group
from .level_cuts import Cut, Shape, hulls
from .refinement import simplex_measures
from .splitting import Level, border_of, edge_lengths, zero_between
from .subdivision import Pieces
from .topology import simplex_sides

_REACH = 0.25
"""How far a curve may be from the middle of its chord, for each unit of length: an arc of 106°."""
_TOWARD_THE_CENTRE = 0.75 / 2.0 ** np.arange(7)
"""The shares of the way from a corner at which a cell is sampled, down to 1% of its size."""
_MOST_PIECES = 2**14
"""The most pieces in the search for a hidden part. It keeps those where the level is nearest 0."""


def gaps(function: Level, points: Floats, normals: Floats, sizes: Floats) -> tuple[Floats, Mask]:
    """The signed distances along unit normals from points of facets of these sizes to a level, and
    whether it is within reach. If not, they are the reach."""
    steps = _REACH * sizes[:, None] * np.stack([normals, -normals])
    shares, found = zero_between(
        lambda s: function((points + s.reshape(2, -1, 1) * steps).reshape(-1, points.shape[1])),
        2 * len(points),
    )
    ahead, behind = np.where(found, shares, 1).reshape(2, -1)
    return _REACH * sizes * np.where(ahead <= behind, ahead, -behind), found.reshape(2, -1).any(0)


def diameters(points: Floats, simplices: Indices) -> Floats:
    return np.asarray(edge_lengths(points, simplex_sides(simplices, 2)).max(axis=1))


def central_gaps(function: Level, points: Floats, facets: Indices) -> tuple[Floats, Mask]:
    sides = points[facets[:, 1:]] - points[facets[:, :1]]
    normals = (
        sides[:, 0, ::-1] * [1, -1] if sides.shape[1] == 1 else np.cross(*sides.swapaxes(0, 1))
    )
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return gaps(function, points[facets].mean(axis=1), normals, diameters(points, facets))


def too_coarse(cut: Cut, allowed: float, slack: float) -> Indices:
    """The cells to halve for the conditions whose errors are more than is `allowed`: those above
    half the mean. The gaps on the border of an inequality count `slack` times less."""
    boxes, found = hulls(cut.mesh, np.arange(len(cut.mesh.cells))), [cut.parents[:0]]
    for condition in cut.shape.conditions:
        if (shares := _errors(cut, condition, boxes, slack)).sum() > allowed:
            totals = np.bincount(cut.parents[: len(shares)], shares)
            finite = totals[(totals > 0) & np.isfinite(totals)]
            least = finite.mean() / 2 if finite.sum() > allowed else np.inf
            found.append(np.flatnonzero(totals >= least))
    return np.concatenate(found)


def _errors(cut: Cut, condition: Condition, boxes: Floats, slack: float) -> Floats:
    """Each cell's share in the relative error of a condition's volume, area or length.

    That is the mean gap between facets and level, over the condition's depth behind that level. It
    is infinite where a part is missing.
    """
    mesh, shape = cut.mesh, cut.shape
    shares, groups = np.zeros(len(mesh.cells)), cut.groups_of(condition)
    for level in shape.levels_of(condition):
        near, (facets, sides) = np.flatnonzero(shape.may_cross(boxes, level)), cut.parting(level)
        facets, sides = (rows[np.isin(sides, near).all(axis=1)] for rows in (facets, sides))
        distances = np.abs(central_gaps(shape.function(level), mesh.points, facets)[0])
        areas = simplex_measures(mesh.points[facets])
        # A parabola's mean height is 2/3 of that at the centre, and a paraboloid's is 3/4.
        missed = areas * distances * (distances > shape.margin) * mesh.dim / (mesh.dim + 1)
        missed /= 1 if shape.is_equality(level) else slack
        volumes = np.bincount(sides.ravel(), missed.repeat(2) / 2, len(mesh.cells)).astype(float)
        signs = cut.signs[mesh.cells[near], level]
        beside_rim = np.isin(mesh.cells[near], shape.rim(mesh, level)).any(axis=1)
        touching = near[(signs == 0).any(axis=1) & ~beside_rim]
        volumes[touching] += _on_the_wrong_side(cut, touching, level)
        shares[_hiding(cut, near[np.abs(signs.sum(axis=1)) > mesh.dim], level)] = np.inf
        if volumes.any():
            room = areas.sum() * _depth(cut, groups[0], level) if groups else 0
            shares[volumes > 0] += volumes[volumes > 0] / room if room else np.inf
    wrong = np.flatnonzero(shares)
    shares[wrong[_REACH * diameters(mesh.points, mesh.cells[wrong]) < shape.margin]] = 0
    return shares


def _depth(cut: Cut, group: Group, level: int) -> float:
    """The measure of the shape over that of its border on a level: for a disc, half its radius."""
    points, cells, dim, members = cut.mesh.points, cut.mesh.cells, group.dim, group.members
    if not dim:
        return float(np.ptp(points, axis=0).max()) / 4
    rows = cells[members] if dim == cut.mesh.dim else members
    measure, border = simplex_measures(points[rows]).sum(), border_of(rows)
    if dim == cut.mesh.dim and len(rest := np.delete(cells, members, axis=0)):
        measure = min(measure, simplex_measures(points[rest]).sum())
    length = simplex_measures(points[border[(cut.signs[border, level] == 0).all(axis=1)]]).sum()
    width = np.ptp(points[rows.ravel()], axis=0).max() / 4
    return float(min(width, measure / length) if length else width)


def _on_the_wrong_side(cut: Cut, cells: Indices, level: int) -> Floats:
    """About the volume in each cell where the level has the other sign. The samples lie on the
    lines from the corners to the centre, since a thin part of the shape ends at a corner."""
    rows, dim = cut.mesh.cells[cells], cut.mesh.dim
    corners, signs = cut.mesh.points[rows], cut.signs_of(rows, level)
    shares = np.zeros(len(cells))
    for way in _TOWARD_THE_CENTRE:
        points = corners + way * (corners.mean(axis=1, keepdims=True) - corners)
        found = cut.shape.sign_at(points.reshape(-1, dim), level).reshape(rows.shape)
        shares += way**dim * (found * signs[:, None] == -1).mean(axis=1)
    return np.asarray(simplex_measures(corners) * shares)


def _turned(shape: Shape, corners: Floats, signs: Indices, level: int) -> Mask:
    """Whether the level matters in each piece, and has the opposite sign at its centre."""
    turned = shape.sign_at(corners.mean(axis=1), level) * signs == -1
    turned[turned] = shape.matters(corners[turned], level)
    return np.asarray(turned)


def _hiding(cut: Cut, cells: Indices, level: int) -> Indices:
    """The cells where the level has another sign than at all corners, by branch and bound."""
    mesh, shape = cut.mesh, cut.shape
    pieces = Pieces.uncut(mesh.dim, mesh.points[mesh.cells[cells]])
    signs, found = cut.signs[mesh.cells[cells, 0], level], np.zeros(len(cells), dtype=bool)
    while len(pieces):
        corners = pieces.corners
        found[pieces.owners[_turned(shape, corners, signs[pieces.owners], level)]] = True
        large = np.ptp(corners, axis=1).max(axis=1) > shape.margin
        rows = np.flatnonzero(~found[pieces.owners] & large & shape.may_cross(corners, level))
        values = shape.function(level)(corners[rows].reshape(-1, mesh.dim))
        values = values.reshape(len(rows), mesh.dim + 1) * signs[pieces.owners[rows], None]
        centres = shape.function(level)(corners[rows].mean(axis=1)) * signs[pieces.owners[rows]]
        nearest = np.argsort(np.minimum(centres, values.min(axis=1)), kind="stable")
        pieces = pieces[rows[nearest[: max(_MOST_PIECES // 2**mesh.dim, len(cells))]]].halved()
    return cells[found]

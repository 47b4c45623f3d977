"""Moving the nodes of a curved border a little, so that its facets add as much as they cut off.

Chords all lie on one side of a curve. Once they straddle it, far fewer give the true volume.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..runtime.parallel import Floats, Indices
from ..user_input.conditions import Condition
from .level_cuts import Cut
from .level_errors import diameters, gaps
from .merging import across, freedom, signed_volumes
from .refinement import simplex_measures
from .splitting import border_of
from .topology import distinct, is_among, simplex_sides

_PASSES = 2
"""The second pass takes up the share of the nodes that could not move, and the second order."""
_LEAST_LEFT = 0.5
"""The share of its volume that a cell keeps in a pass."""
_LEAST_COSINE = 0.3
"""A node that can only slide along the border at a flatter angle than this stays where it is."""
_FREE = 1e-12
"""The eigenvalue of a node's quadratic form, which sums projectors, that is round-off."""


@dataclass(frozen=True)
class _Border:
    """The sides on one level of some cells or facets, with the corner opposite each."""

    level: int
    sides: Indices
    opposite: Indices
    measure: float
    """That of the cells or facets, or of the rest of the body if that is less."""

    def missed(self, cut: Cut) -> tuple[Floats, Floats]:
        """The measure between each side and the level, and its outward normal times its own."""
        points, width = cut.mesh.points, self.sides.shape[1]
        corners, function = points[self.sides], cut.shape.function(self.level)
        normals = np.einsum("sij,sj->si", across(corners), corners[:, 0] - points[self.opposite])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        sizes, areas = diameters(points, self.sides), simplex_measures(corners)
        samples = (corners.mean(axis=1), *corners.swapaxes(0, 1))
        centre, *others = (np.prod(gaps(function, at, normals, sizes), axis=0) for at in samples)
        # This rule is exact for quadratic gaps.
        means = (width * centre + np.mean(others, axis=0)) / (width + 1)
        return areas * means * (np.abs(centre) > cut.shape.margin), areas[:, None] * normals


def balanced(cut: Cut) -> tuple[Floats, float]:
    """The nodes' new positions, and the largest relative error that is left in a measure."""
    borders = [list(_borders(cut, condition)) for condition in cut.shape.conditions]
    each_pass = sorted((b for own in borders for b in own), key=lambda b: b.sides.shape[1])
    for _ in range(_PASSES):
        # Where a volume reaches the surface, its area there comes first. In 2D that is exact.
        settled = np.zeros(len(cut.mesh.points), dtype=bool)
        settled[border_of(cut.mesh.cells)] = cut.mesh.dim == 2
        for border in each_pass:
            on_surface = border.sides.shape[1] < cut.mesh.dim
            nodes = np.unique(border.sides)
            cut = _shifted(cut, border, nodes if on_surface else nodes[~settled[nodes]])
            settled[nodes] |= on_surface
    errors = [
        sum(abs(b.missed(cut)[0].sum()) / b.measure for b in own if b.sides.shape[1] == width)
        for own in borders
        for width in (2, 3)
    ]
    return cut.mesh.points, max(errors)


def _borders(cut: Cut, condition: Condition) -> Iterator[_Border]:
    """Those of a condition's cells, and in 3D of its facets or of its part of the surface."""
    mesh, shape = cut.mesh, cut.shape
    for group in cut.groups_of(condition)[:1]:
        sets, outer = [group.members], mesh.cells[:0, 1:]
        if group.dim == mesh.dim:
            cells, outer = mesh.cells[group.members], border_of(mesh.cells)
            sets = [cells, outer[is_among(outer, border_of(cells))]]
        for rows in (rows for rows in sets if rows.shape[1] > 2 and len(rows)):
            width, measure = rows.shape[1] - 1, simplex_measures(mesh.points[rows]).sum()
            if width == mesh.dim and len(rows) < len(mesh.cells):
                measure = min(measure, simplex_measures(mesh.points[mesh.cells]).sum() - measure)
            sides, opposite = simplex_sides(rows, width).reshape(-1, width), rows[:, ::-1].ravel()
            first, counts = distinct(sides)
            first = first[(counts == 1) & ~is_among(sides[first], outer)]
            for level in shape.levels_of(condition):
                on = (cut.signs[sides[first], level] == 0).all(axis=1)
                on &= ~np.isin(sides[first], shape.rim(mesh, level)).all(axis=1)
                if on.any() and not shape.is_equality(level):
                    yield _Border(level, sides[first[on]], opposite[first[on]], measure)


def _shifted(cut: Cut, border: _Border, nodes: Indices) -> Cut:
    """Each node sweeps out its share of what its sides miss."""
    mesh, (missed, normals) = cut.mesh, border.missed(cut)
    if not missed.any():
        return cut
    chosen = np.isin(np.arange(len(mesh.points)), nodes)
    others = np.flatnonzero((cut.signs[nodes] == 0).any(axis=0)).tolist()
    movable, forms = freedom(cut.keeping(others, border.level), chosen, cut.shape.margin)
    amounts, outward = np.zeros(len(mesh.points)), np.zeros_like(mesh.points)
    np.add.at(amounts, border.sides, missed[:, None])
    np.add.at(outward, border.sides, normals[:, None])
    nodes = np.flatnonzero(movable)
    values, axes = np.linalg.eigh(forms[nodes])
    free = np.einsum("nik,nk,njk,nj->ni", axes, values < _FREE, axes, outward[nodes])
    squares = (free * free).sum(axis=1)
    able = squares > _LEAST_COSINE**2 * (outward[nodes] ** 2).sum(axis=1)
    points = mesh.points.copy()
    points[nodes[able]] += free[able] * (amounts[nodes[able]] / squares[able])[:, None]
    cells = mesh.cells[chosen[mesh.cells].any(axis=1)]
    before = signed_volumes(mesh.points, cells)
    while (squashed := signed_volumes(points, cells) / before < _LEAST_LEFT).any():
        points[cells[squashed]] = mesh.points[cells[squashed]]
    return replace(cut, mesh=replace(mesh, points=points))

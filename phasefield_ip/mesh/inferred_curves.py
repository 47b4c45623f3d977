"""The curved edges of a mesh that has no geometry, where its surface stands for a smooth one.

In a solid, the surface is divided at its ridges: the sharp edges and the borders of flat faces.
Those are polygons. Any other edge is lifted to a quadric that is fitted to the nodes near it.
"""

import numpy as np
from scipy.sparse import csr_array

from ..runtime.parallel import Floats, Indices, Mask
from .data import MeshData
from .edge_splits import edge_keys
from .edges import only_curved
from .polygon_arcs import FLAT, SHARP, polygon_sagittas
from .quadrics import Quadrics
from .surfaces import Surfaces, unit
from .topology import components, equal_pairs, incidence, simplex_sides

_SIDES = [[0, 1], [1, 2], [2, 0]]
_JAGGED = 0.25
"""The share of sharp turns from which an interface is jagged. Picked cells give over a half."""
_MOST_MISFIT = 0.12
"""The largest misfit of a quadric, as a share of the nodes' heights. A coarse torus stays below it,
and a rough surface does not."""


def inferred_curves(mesh: MeshData) -> Floats:
    """The ends and a middle point of each edge that stands for an arc."""
    surfaces = _without_jagged(Surfaces.of(mesh))
    if mesh.dim == 2:
        edges, sagittas = surfaces.facets, polygon_sagittas(mesh.points, surfaces.facets)
    else:
        edges, sagittas = _on_surfaces(mesh.points, surfaces)
    ends = mesh.points[edges]
    arcs = np.concatenate([ends, (ends.mean(axis=1) + sagittas)[:, None]], axis=1)
    curved = only_curved(arcs[sagittas.any(axis=1)])
    return arcs[:0] if curved is None else curved


def _without_jagged(surfaces: Surfaces) -> Surfaces:
    """A set of cells that was picked from a mesh has a jagged border, which stands for nothing."""
    dim, labels = surfaces.facets.shape[1], surfaces.labels
    sides = simplex_sides(surfaces.facets, dim - 1).reshape(-1, dim - 1)
    pairs = equal_pairs(np.column_stack([sides, -1 - labels.repeat(dim)])) // dim
    sharp = surfaces.normals[pairs].prod(axis=1).sum(axis=1) < np.cos(SHARP)
    excess = np.bincount(labels[pairs[:, 0]], sharp - _JAGGED, minlength=labels.max() + 1)
    kept = (labels == 0) | (excess[labels] <= 0)
    return Surfaces(surfaces.facets[kept], surfaces.normals[kept], labels[kept])


def _on_surfaces(points: Floats, surfaces: Surfaces) -> tuple[Indices, Floats]:
    facets, count = surfaces.facets, len(surfaces.facets)
    sides = facets[:, _SIDES].reshape(-1, 2)
    # A hinge is two sides that are the same edge of the same surface.
    hinges = equal_pairs(np.column_stack([sides, -1 - surfaces.labels.repeat(3)]))
    turns = np.arccos(surfaces.normals[hinges // 3].prod(axis=1).sum(axis=1).clip(-1, 1))
    planes = components(hinges[turns <= FLAT] // 3, count)
    flat = _in_flat_faces(facets, sides, hinges, turns, planes)
    smooth = (turns < SHARP) & ~flat[hinges // 3].any(axis=1)
    fans = _fans(sides, hinges[smooth])
    # A coarse surface has a sharp edge here and there, between smooth ones.
    smooth = np.equal(*np.sort(fans[:, _SIDES].reshape(-1, 2)[hinges], axis=2).swapaxes(0, 1)).all(
        1
    )
    within = np.zeros(len(sides), dtype=bool)
    within[hinges[smooth | (turns <= FLAT)]] = True

    _, first, numbers = np.unique(edge_keys(sides), return_index=True, return_inverse=True)
    edges, sagittas = sides[first], np.zeros((len(first), 3))
    curved = np.flatnonzero(_turning_twice(hinges[smooth & (turns > FLAT)] // 3, planes))
    if len(curved):
        quadrics, best = _best_quadrics(
            points, facets[curved], fans[curved], surfaces.normals[curved]
        )
        rows, best = (3 * curved[:, None] + np.arange(3)).ravel(), best.repeat(3)
        order = np.argsort(quadrics.misfits[best], kind="stable")
        order = order[within[rows[order]] & (quadrics.misfits[best[order]] < _MOST_MISFIT)]
        lifted, chosen = np.unique(numbers[rows[order]], return_index=True)
        sagittas[lifted] = quadrics.sagittas(best[order[chosen]], points[edges[lifted]])
    ridges = np.unique(numbers[~within])
    arcs = polygon_sagittas(points, edges[ridges])
    sagittas[ridges[arcs.any(axis=1)]] = arcs[arcs.any(axis=1)]
    return edges, sagittas


def _fans(sides: Indices, hinges: Indices) -> Indices:
    """A number for each corner of each facet. Those at a node that the hinges join share one."""
    corners = np.stack([hinges, hinges - hinges % 3 + (hinges + 1) % 3], axis=2)
    corners = np.take_along_axis(corners, sides[hinges].argsort(axis=2), axis=2)
    return components(corners.swapaxes(1, 2).reshape(-1, 2), len(sides)).reshape(-1, 3)


def _in_flat_faces(
    facets: Indices, sides: Indices, hinges: Indices, turns: Floats, planes: Indices
) -> Mask:
    """The facets of planes that are wider than a strip of a faceted cylinder.

    Such a plane has a node within it, or a facet that touches no gentle turn.
    """
    on_border = np.ones(len(sides), dtype=bool)
    on_border[hinges[turns <= FLAT]] = False
    has_inner_node = ~np.isin(facets, sides[on_border]).all(axis=1)
    away = ~np.isin(facets, sides[hinges[(turns > FLAT) & (turns < SHARP)]]).any(axis=1)
    return np.isin(planes, planes[has_inner_node | away])


def _turning_twice(gentle: Indices, planes: Indices) -> Mask:
    """The facets of surfaces that have gentle turns between at least three planes."""
    surfaces = components(planes[gentle], planes.max() + 1)
    return np.asarray(np.bincount(surfaces)[surfaces[planes]] > 2)


def _best_quadrics(
    points: Floats, facets: Indices, fans: Indices, normals: Floats
) -> tuple[Quadrics, Indices]:
    """A quadric through the corners of each facet's neighbours; and for each facet, the one that
    fits best among those through its own corners. That one seldom crosses into another face."""
    at_fans = incidence(fans, fans.max() + 1)
    near = csr_array(at_fans.T @ at_fans)
    stencils = csr_array(near @ incidence(facets, len(points)).T)
    quadrics = Quadrics(points, stencils, points[facets].mean(axis=1), unit(near @ normals))
    rows, others = near.nonzero()
    order = np.lexsort((quadrics.misfits[others], rows))
    return quadrics, others[order[np.unique(rows[order], return_index=True)[1]]]

"""A simplex mesh whose cells, facets, edges and nodes make up the places that a user has typed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..runtime.parallel import Floats, Indices
from ..user_input.conditions import Condition, condition
from .curved import CurvedGeometry
from .data import Group, MeshData
from .edges import find_curves
from .inserted_nodes import with_node_at
from .level_cuts import Cut, Shape
from .level_errors import central_gaps, too_coarse
from .level_shifts import balanced
from .merging import merged, renumbered, signed_volumes
from .refinement import TooManyCells, simplex_measures
from .splitting import bisected, border_of, distinct_edges, edge_lengths

_SAME = 1e-9
"""The relative round-off in a sum of volumes."""
_MOST_RETRIES = 8
"""How often the cells along arcs are halved so that a cut folds none. Their bulge is then 1/100."""
_MOST_PASSES = 3
"""The most passes over the boxes. A second is needed only where a cut has bent an edge."""
_SLACK = {2: 1.0, 3: 8.0}
"""By dimension, how much further than the tolerance facets may leave a border, when what they cut
off and what they add cancel. In 3D that saves as large a factor in nodes."""
_AIMS = (0.7, 0.5, 0.35, 0.25)
"""The shares of the tolerance that a cut aims at in turn, since merging leaves longer chords."""
_SKIN = 0.05
"""The depth, as a share of a rim's width, up to which a formula means just that rim."""


def conformed(
    mesh: MeshData,
    boxes: Sequence[Floats],
    formulas: Sequence[Condition],
    *,
    regions: Collection[str] = (),
    margin: float,
    tolerance: float,
    most_cells: float = np.inf,
) -> MeshData:
    """The mesh cut along the faces of `boxes`, each a lower and an upper corner, and along the
    borders of `formulas` to within `tolerance` of their measure. Where it fits, it stays as it is.

    A formula's entities become implied groups with its text as their name. So they last through
    refinement and in a stored mesh. The formulas in `regions` are to hold cells, not just a rim.
    """
    given, stored = mesh, {group.name for group in mesh.groups}
    shape = Shape(tuple(f for f in dict.fromkeys(formulas) if f.text not in stored), margin)
    rims = [rim for f in shape.conditions for rim in _rims(mesh, shape, f, f.text in regions)]
    if shape.conditions:
        mesh = _fitted(replace(mesh, groups=(*mesh.groups, *rims)), shape, tolerance, most_cells)
    count = len(given.groups)
    mesh = replace(mesh, groups=(*mesh.groups[:count], *mesh.groups[count + len(rims) :]))
    for _ in range(_MOST_PASSES):
        before = mesh
        for box in boxes:
            if (box[0] == box[1]).all():
                mesh = _with_point(mesh, box[0], margin)
            else:
                mesh = _fitted(mesh, Shape((box_condition(box),), margin), 0.0, most_cells)
        mesh = replace(mesh, groups=mesh.groups[: len(before.groups)])
        if mesh.cells is before.cells or not len(_arcs(mesh)):
            break
    return mesh if mesh.cells is given.cells else _without_unused(mesh)


def box_condition(box: Floats) -> Condition:
    spans = zip("xyz", *box.tolist(), strict=False)
    tests = (
        f"{axis} == {low}" if low == high else f"{low} <= {axis} <= {high}"
        for axis, low, high in spans
        if np.isfinite(low)
    )
    return condition(" and ".join(tests))


def _with_point(mesh: MeshData, point: Floats, margin: float) -> MeshData:
    mesh = _without_unused(mesh) if len(np.unique(mesh.cells)) < len(mesh.points) else mesh
    known, mesh = len(mesh.points), with_node_at(mesh, point, margin)
    nodes = np.flatnonzero((np.abs(mesh.points - point) <= margin).all(axis=1))
    mesh = replace(mesh, groups=(*mesh.groups, Group(None, None, 0, nodes[:, None])))
    if len(mesh.points) == known:
        return mesh
    edges = distinct_edges(mesh.cells[(mesh.cells >= known).any(axis=1)])[0]
    scales = np.zeros(len(mesh.points))
    scales[known:] = edge_lengths(mesh.points, edges[edges[:, 1] >= known]).max()
    return merged(mesh, scales, margin)


def _fitted(mesh: MeshData, shape: Shape, tolerance: float, most_cells: float) -> MeshData:
    """The mesh that fits a shape, with the shape's groups. With no `tolerance`, that is flat."""
    slack = _SLACK[mesh.dim]
    for aim in _AIMS:
        trial, mesh = _fine_enough(mesh, shape, aim * tolerance, slack, most_cells)
        whole = Cut.begun(shape, mesh)
        if trial.mesh is mesh or _measure_alike(mesh, whole.groups(), trial):
            return replace(mesh, groups=(*mesh.groups, *whole.groups()))
        cut = whole.finished(merge=True)
        if not tolerance:
            return merged(_with_groups(cut, cut.mesh.points), cut.scales, shape.margin)
        if not len(too_coarse(cut, tolerance, slack)):
            points, error = balanced(cut)
            if error <= tolerance / 2 or slack == 1:
                return merged(_with_groups(cut, points), cut.scales, shape.margin)
            slack = max(slack / 2, 1)
    cut = _fine_enough(mesh, shape, tolerance, 1, most_cells)[0]
    return _with_groups(cut, cut.mesh.points)


def _with_groups(cut: Cut, points: Floats) -> MeshData:
    return replace(cut.mesh, points=points, groups=(*cut.mesh.groups, *cut.groups()))


def _fine_enough(
    mesh: MeshData, shape: Shape, allowed: float, slack: float, most_cells: float
) -> tuple[Cut, MeshData]:
    """A cut that is near enough to the shape and folds no cell, and the mesh that it has cut."""
    retries = 0
    while True:
        cut = Cut.begun(shape, mesh).finished(merge=False)
        if not (allowed and len(coarse := too_coarse(cut, allowed, slack))):
            coarse, retries = _folded(mesh, cut, retries == _MOST_RETRIES), retries + 1
        if not len(coarse):
            return cut, mesh
        if len((mesh := bisected(mesh, coarse)).cells) > most_cells:
            raise TooManyCells


def _measure_alike(mesh: MeshData, groups: list[Group], cut: Cut) -> bool:
    def measures(data: MeshData, own: list[Group]) -> dict[tuple[str, int], float]:
        rows = (data.cells[g.members] if g.dim == data.dim else g.members for g in own)
        totals = (simplex_measures(data.points[each]).sum() for each in rows)
        return {(g.label, g.dim): total for g, total in zip(own, totals, strict=True)}

    before, after = measures(mesh, groups), measures(cut.mesh, cut.groups())
    return before.keys() == after.keys() and np.allclose(
        list(before.values()), list(after.values()), _SAME, 0
    )


def _folded(mesh: MeshData, cut: Cut, last: bool) -> Indices:
    """The cells of which the cut leaves a piece that is inside out, or too thin for its arcs."""
    fine = cut.mesh
    if fine is mesh or not len(_arcs(mesh)):
        return cut.parents[:0]
    new = np.flatnonzero((fine.cells >= len(mesh.points)).any(axis=1))
    cells, parents = fine.cells[new], cut.parents[new]
    turns = np.sign(signed_volumes(mesh.points, mesh.cells[parents]))
    if (inverted := signed_volumes(fine.points, cells) * turns <= 0).any():
        if last:
            where = ", ".join(f"{x:.4g}" for x in fine.points[cells[inverted.argmax(), 0]])
            raise InputError(
                f"the cells near ({where}) cannot follow both the curved surface there and the "
                "border of a place; draw that place in the geometry"
            )
        return parents[inverted]
    if last:
        return parents[:0]
    return parents[CurvedGeometry(replace(fine, cells=cells)).folded_cells]


def _rims(mesh: MeshData, shape: Shape, formula: Condition, is_region: bool) -> Iterator[Group]:
    """The parts of the body's surface that a formula's levels describe, such as a hole's rim."""
    outer, levels = border_of(mesh.cells), shape.levels_of(formula)
    signs = np.column_stack([shape.sign_at(mesh.points, level) for level in levels])
    inside = np.flatnonzero(formula.holds(signs))
    for level, column in zip(levels, signs.T, strict=True):
        on, depth = column == 0, 0.0
        if not is_region and _is_skin(mesh, outer, inside, shape, level):
            on[inside], depth = True, shape.function(level)(mesh.points[inside]).mean()
        facets = outer[on[outer].all(axis=1)]
        near = central_gaps(shape.function(level, depth), mesh.points, facets)[1]
        if near.any():
            yield shape.rim_group(level, facets[near])


def _is_skin(mesh: MeshData, outer: Indices, inside: Indices, shape: Shape, level: int) -> bool:
    """Whether the nodes inside are on a curved surface, and the level runs closely along it. That
    is a radius with some room for round-off, and no layer."""
    points = mesh.points[inside]
    if len(inside) <= mesh.dim or not np.isin(inside, outer).all():
        return False
    widths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    values, reach = shape.function(level)(points), _SKIN * np.ptp(points, axis=0).max()
    near = replace(shape, margin=reach).sign_at(points, level) == 0
    even = np.ptp(values) <= _SKIN * np.abs(values).max()
    return bool(widths[-1] > _SKIN * widths[0] and near.all() and even)


def _arcs(mesh: MeshData) -> Floats:
    arcs = mesh.annotations.curved_edges
    return np.empty((0, 3, mesh.dim)) if arcs is None else arcs


def _without_unused(mesh: MeshData) -> MeshData:
    """The mesh without the nodes and arcs that no cell has."""
    used = np.zeros(len(mesh.points), dtype=bool)
    used[mesh.cells] = True
    mesh = replace(renumbered(mesh, np.cumsum(used) - 1), points=mesh.points[used])
    if not len(arcs := _arcs(mesh)):
        return mesh
    arcs = find_curves(arcs, mesh.points, distinct_edges(mesh.cells)[0])[1]
    return replace(mesh, annotations=replace(mesh.annotations, curved_edges=arcs))

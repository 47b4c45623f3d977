"""The places that a problem names, and the root mesh that has their shapes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from ...errors import InputError
from ...fem.nodes import Nodes
from ...fem.places import TOLERANCE
from ...fem.variables import Field
from ...mesh.conforming import box_condition, conformed
from ...mesh.data import MeshData
from ...mesh.inserted_nodes import with_node_at
from ...mesh.refinement import TooManyCells
from ...physics.term import Term
from ...problem.accuracy import Accuracy
from ...problem.boundaries import BodyForce
from ...problem.places import AXES, Place, formula_of, parts_of
from ...problem.problem import Problem
from ...runtime.choices import chose
from ...runtime.parallel import Floats, anywhere
from ...user_input.conditions import planes_in
from .request import most_cells
from .sizes import declared_variables

_SHARE_OF_TARGET = 0.25
"""The part of the target that the area or volume of a formula's place may miss by."""


def places_of(problem: Problem) -> list[Place | None]:
    """The places where a problem's conditions and terms apply."""
    fields = (each for each in declared_variables(problem) if isinstance(each, Field))
    prescribed = (place for field in fields for place, _ in field.prescribed)
    loaded = (load.on for term in problem.all_terms for load in term.stated_loads(problem))
    terms = (term.on for term in problem.all_terms)
    return [*(entry.on for entry in problem.boundaries), *terms, *prescribed, *loaded]


def boxes_in(place: Place | Sequence[Place | None] | None, dim: int) -> Iterator[Floats]:
    """The lower and the upper corner of each box of coordinates in a place."""
    for part in parts_of(place):
        if isinstance(part, Mapping):
            spans = [np.atleast_1d(part.get(axis, [-np.inf, np.inf])) for axis in AXES[:dim]]
            yield np.array([[span.min(), span.max()] for span in spans]).T


def with_places(root: MeshData, problem: Problem) -> MeshData:
    """The mesh cut along the borders of the problem's places. As given, only points get nodes."""
    margin, dim = TOLERANCE * float(np.ptp(root.points, axis=0).max()), root.dim
    if problem.accuracy.as_given:
        for low, high in boxes_in(places_of(problem), dim):
            if (low == high).all():
                root = with_node_at(root, low, margin)
        return root
    regions, places = _regions_of(problem), _all_places(problem)
    boxes = [*boxes_in(places, dim), *_jumps_of(problem)]
    distinct = {box.tobytes(): box for box in boxes if np.isfinite(box).any()}
    formulas = [found for place in places if (found := formula_of(place, root.groups, dim))]
    # A run that is resumed with a looser target must find the same root.
    target = min(problem.accuracy.target, Accuracy().target)
    try:
        cut = conformed(
            root,
            list(distinct.values()),
            formulas,
            regions=[place for place in parts_of(regions) if isinstance(place, str)],
            margin=margin,
            tolerance=_SHARE_OF_TARGET * target,
            most_cells=most_cells(),
        )
    except TooManyCells:
        raise InputError(
            "the places that are formulas need more cells than memory can hold; draw their thin "
            "or fine parts in the geometry"
        ) from None
    if cut.cells is not root.cells:
        chose("the cells were cut to fit the places")
    return cut


def borders_cross_cells(problem: Problem) -> bool:
    """Whether a place holds only part of one of the user's own cells. It may do so and still fit
    the simplices of that cell, along a diagonal."""
    nodes = Nodes(problem.mesh)
    places, dim, margin = _all_places(problem), nodes.mesh.dim, TOLERANCE * nodes.extent
    boxes = (box for box in (*boxes_in(places, dim), *_jumps_of(problem)) if np.isfinite(box).any())
    formulas = (formula_of(place, nodes.mesh.groups, dim) for place in places)
    centres = nodes.cell_centres[:, None]
    points = np.concatenate([centres, (centres + nodes.points[nodes.of_cells]) / 2], axis=1)
    low, high = points.reshape(-1, dim) - margin, points.reshape(-1, dim) + margin
    mixed = np.zeros(len(points), dtype=bool)
    for each in (*map(box_condition, boxes), *filter(None, formulas)):
        inside = each.holds(each.signs_over(low, high)).reshape(points.shape[:2])
        mixed |= inside.any(axis=1) & ~inside.all(axis=1)
    return anywhere(nodes.comm, mixed)


def _regions_of(problem: Problem) -> list[Place | None]:
    """The places that are made of cells."""
    regions = [material.region for material in problem.materials]
    regions += [entry.on for entry in problem.boundaries if isinstance(entry, BodyForce)]
    return regions + [t.on for t in problem.all_terms if isinstance(t, Term) and not t.on_facets]


def _all_places(problem: Problem) -> list[Place]:
    # A gauge's point, which is a tuple, is read between the nodes.
    ends = (end for gauge in problem.gauges for end in (gauge.at, gauge.minus))
    gauged = [cast(Place | None, end) for end in ends if not isinstance(end, tuple)]
    cracks = [crack.on for crack in problem.cracks]
    return list(parts_of([*_regions_of(problem), *places_of(problem), *cracks, *gauged]))


def _jumps_of(problem: Problem) -> Iterator[Floats]:
    """The planes where a constant may jump, as in where(x > 5, …), each as a flat box."""
    dim = problem.mesh.dim
    given = [*(m.constants for m in problem.materials), *(term.given for term in problem.terms)]
    for text in (value for each in given for value in each.values() if isinstance(value, str)):
        for axis, position in planes_in(text):
            yield from boxes_in({AXES[axis]: position}, dim)

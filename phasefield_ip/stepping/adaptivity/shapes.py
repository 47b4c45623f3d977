"""The places that a problem names, and the root mesh that has their shapes."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...errors import InputError
from ...fem.places import TOLERANCE
from ...fem.variables import Field
from ...mesh.conforming import conformed
from ...mesh.data import MeshData
from ...mesh.inserted_nodes import with_node_at
from ...mesh.refinement import TooManyCells
from ...problem.accuracy import Accuracy
from ...problem.boundaries import BodyForce
from ...problem.places import AXES, Place, formula_of, parts_of
from ...problem.problem import Problem
from ...runtime.parallel import Floats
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
    regions = [material.region for material in problem.materials]
    regions += [entry.on for entry in problem.boundaries if isinstance(entry, BodyForce)]
    regions += [term.on for term in problem.all_terms if not term.on_facets]
    # A gauge's point, which is a tuple, is read between the nodes.
    ends = (end for gauge in problem.gauges for end in (gauge.at, gauge.minus))
    gauged = [end for end in ends if not isinstance(end, tuple)]
    cracks = [crack.on for crack in problem.cracks]
    places = list(parts_of([*regions, *places_of(problem), *cracks, *gauged]))
    boxes = {box.tobytes(): box for box in boxes_in(places, dim) if np.isfinite(box).any()}
    formulas = [found for place in places if (found := formula_of(place, root.groups, dim))]
    # A run that is resumed with a looser target must find the same root.
    target = min(problem.accuracy.target, Accuracy().target)
    try:
        return conformed(
            root,
            list(boxes.values()),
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

"""Finding the nodes, facets and cells of a place: groups, a box of coordinates or a formula."""

import re
from collections.abc import Mapping

import numpy as np
from dolfinx import la

from ..errors import InputError
from ..mesh.data import Group
from ..mesh.mesh import find_groups
from ..mesh.nested import NestedMesh
from ..problem.boundaries import Boundary
from ..problem.places import AXES, Place, formula_of
from ..runtime.parallel import Floats, Indices, Mask, anywhere
from ..user_input.conditions import Condition
from .nodes import Nodes

TOLERANCE = 1e-6
"""The distance within which coordinates match, as a fraction of the body's size."""


def default_name(nodes: Nodes, place: Place) -> str:
    if formula := _formula(nodes, place):
        return "".join(re.sub(r"\b(and|or)\b", r"_\1_", formula.text).split())
    if isinstance(place, str | int):
        return _groups(nodes, place)[0].label
    if isinstance(place, Mapping):
        spans = (
            "..".join(nodes.written(end) for end in np.atleast_1d(span)) for span in place.values()
        )
        return "_".join(f"{axis}={span}" for axis, span in zip(place, spans, strict=True))
    return "_".join(default_name(nodes, part) for part in place)


def name_of(nodes: Nodes, entry: Boundary) -> str:
    return entry.name or ("the body" if entry.on is None else default_name(nodes, entry.on))


def nodes_at(nodes: Nodes, place: Place) -> Mask:
    if (formula := _formula(nodes, place)) and not _groups(nodes, formula.text):
        return _holding(nodes, nodes.points, formula, "node")
    if isinstance(place, Mapping):
        return _inside(nodes, nodes.points, place, "node")
    if isinstance(place, str | int):
        masks = [nodes.of_group(group) for group in _groups(nodes, place)]
    else:
        masks = [nodes_at(nodes, part) for part in place]
    return np.asarray(np.any(masks, axis=0))


def facets_at(nodes: Nodes, place: Place) -> Indices:
    """The members of a facet group; for any other place, the facets with all corners in it."""
    facet_dim = nodes.mesh.dim - 1
    if not isinstance(place, str | int | Mapping):
        return np.unique(np.concatenate([facets_at(nodes, part) for part in place]))
    groups = [] if isinstance(place, Mapping) else _groups(nodes, place)
    if groups and _formula(nodes, place):
        return np.unique(np.concatenate([_facets_of(nodes, group) for group in groups]))
    for group in groups:
        if group.dim == facet_dim:
            return group.members
    return np.flatnonzero(nodes_at(nodes, place)[nodes.of_entities(facet_dim)].all(axis=1))


def _facets_of(nodes: Nodes, group: Group) -> Indices:
    """The facets that a group lists, or those of the cells that it lists."""
    topology, dim = nodes.mesh.domain.topology, nodes.mesh.dim
    if group.dim < dim:
        return group.members if group.dim == dim - 1 else group.members[:0]
    topology.create_connectivity(dim, dim - 1)
    of_cells = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    facets = topology.index_map(dim - 1)
    marks = la.vector(facets)
    marks.array[of_cells[group.members]] = 1
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    return np.flatnonzero(marks.array)


def is_facet_group(nodes: Nodes, place: Place) -> bool:
    if formula := _formula(nodes, place):
        dims = (group.dim for group in _groups(nodes, formula.text))
        return max(dims, default=0) == nodes.mesh.dim - 1
    if isinstance(place, str | int):
        return any(group.dim == nodes.mesh.dim - 1 for group in _groups(nodes, place))
    return not isinstance(place, Mapping) and all(is_facet_group(nodes, part) for part in place)


def outer_facets_at(nodes: Nodes, place: Place) -> Indices:
    outer = np.intersect1d(facets_at(nodes, place), nodes.outer_facets)
    if not anywhere(nodes.comm, len(outer)):
        raise InputError(
            f"{default_name(nodes, place)!r} holds no whole "
            f"{'edge' if nodes.mesh.dim == 2 else 'face'} of the body's surface to put a load on"
        )
    return outer


def cells_at(nodes: Nodes, place: Place) -> Mask:
    """The cells of cell groups, or those whose centre is in a box or meets a formula."""
    if isinstance(place, Mapping):
        return _inside(nodes, nodes.cell_centres, place, "cell centre")
    inside = np.zeros(len(nodes.of_cells), dtype=bool)
    if formula := _formula(nodes, place):
        if not (groups := _groups(nodes, formula.text)):
            return _holding(nodes, nodes.cell_centres, formula, "cell centre")
        if not (regions := [group for group in groups if group.dim == nodes.mesh.dim]):
            raise InputError(f"{place!r} only touches the body or cuts it, and holds no cell")
        inside[regions[0].members] = True
    elif isinstance(place, str | int):
        for group in find_groups(nodes.mesh, place, range(nodes.mesh.dim, nodes.mesh.dim + 1)):
            inside[group.members] = True
    else:
        for part in place:
            inside |= cells_at(nodes, part)
    return inside


def _groups(nodes: Nodes, key: str | int) -> list[Group]:
    """The matching groups. Cell groups match by name only, so that a mistyped number cannot
    select the whole body. A formula has groups once the cells conform to it."""
    if _formula(nodes, key):
        return [group for group in nodes.mesh.groups if group.name == key]
    dim = nodes.mesh.dim
    by_name = isinstance(key, str) and not key.strip().isdigit()
    return find_groups(nodes.mesh, key, range(dim), range(dim, dim + by_name))


def _formula(nodes: Nodes, place: Place) -> Condition | None:
    return formula_of(place, nodes.mesh.groups, nodes.mesh.dim)


def _holding(nodes: Nodes, points: Floats, formula: Condition, noun: str) -> Mask:
    margin = TOLERANCE * nodes.extent
    inside = formula.holds(formula.signs_over(points - margin, points + margin))
    if not anywhere(nodes.comm, inside):
        raise InputError(f"no {noun} lies at {formula.text!r}; the mesh spans {nodes.span}")
    return inside


def _inside(nodes: Nodes, points: Floats, box: Mapping[str, object], noun: str) -> Mask:
    inside, margin = np.ones(len(points), dtype=bool), TOLERANCE * nodes.extent
    for letter, span in box.items():
        if (axis := AXES.index(letter)) >= nodes.mesh.dim:
            raise InputError(f"{dict(box)} uses z, but the mesh is 2D")
        ends = np.atleast_1d(np.asarray(span))
        inside &= (points[:, axis] >= ends.min() - margin) & (
            points[:, axis] <= ends.max() + margin
        )
    if not anywhere(nodes.comm, inside):
        remedy = _nearest_node(nodes, box) if noun == "node" else ""
        raise InputError(f"no {noun} lies at {dict(box)}; the mesh spans {nodes.span}{remedy}")
    return inside


def _nearest_node(nodes: Nodes, box: Mapping[str, object]) -> str:
    """The advice, for an error message, on a place within the body's span that has no node."""
    axes = [AXES.index(letter) for letter in box]
    ends = [np.atleast_1d(np.asarray(span)) for span in box.values()]
    low, high = np.array([[span.min(), span.max()] for span in ends]).T
    margin = TOLERANCE * nodes.extent
    if (high < nodes.box[0][axes] - margin).any() or (low > nodes.box[1][axes] + margin).any():
        return ""
    own = nodes.points[:, axes]
    gaps = np.linalg.norm(own - own.clip(low, high), axis=1)
    candidates = [(gaps.min(), *min(own[gaps == gaps.min()].tolist()))] if len(own) else []
    _, *nearest = min(found for some in nodes.comm.allgather(candidates) for found in some)
    place = ", ".join(
        f"{a} = {nodes.written(x, TOLERANCE / 2)}" for a, x in zip(box, nearest, strict=True)
    )
    remedy = "use that, give a range that holds a node, or draw the place in the geometry"
    is_point = len(box) == nodes.mesh.dim and (low == high).all()
    if is_point and not isinstance(nodes.mesh, NestedMesh):
        remedy += ". Without as_given, or with [adaptivity], any point of the body gets a node"
    return f". The nearest node is at {{ {place} }}: {remedy}"

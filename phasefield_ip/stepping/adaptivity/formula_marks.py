"""Refinement for what a formula or a function describes within a cell.

The solver sees a constant at the cells' centres, and a prescribed field at the nodes.
A weak layer or a hot spot between those leaves no trace in the solution, so no estimate of its
error could find it. The formula itself is searched.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import dolfinx
import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from ...fem.nodes import Nodes
from ...fem.places import cells_at, nodes_at
from ...mesh.nested import NestedMesh, WholeMesh
from ...mesh.refinement import SizeField, check_room, simplex_measures, too_large
from ...mesh.subdivision import Pieces
from ...physics.regions import cell_materials
from ...problem.boundaries import BodyForce, Rigid
from ...problem.problem import Problem
from ...runtime.parallel import Floats, Indices, Mask, gather_rows, scatter_rows, together
from ...user_input.formulas import (
    Value,
    check_repeatable,
    names_load,
    names_position,
    range_over,
    values_at,
)
from .request import Request, finest_sizes, most_cells

_MOST_VARIATION = 0.1
"""Of a material constant across a cell. The value at the centre is then within 5% of all."""

_DETAIL_OF_CONSTANT = 0.005
"""How far a constant may leave the linear function through a cell's corners, as a share of its
value. A spot that is 1% weaker decides where a crack starts."""

_DETAIL_OF_LOAD = 0.05
"""The same for a load, as a share of its largest value. The estimate of the stress's error sees to
what is smaller."""

_MOST_HALVINGS = 24
"""The search then has reached 10⁻⁷ of the cell's size."""

_MOST_PIECES = 2**12
"""The search goes on in so many pieces, or in as many as there are cells: those where the formula
may depart furthest. A smooth formula's bounds soon narrow, and those round a detail do not."""

_SAMPLES_ACROSS, _MOST_SAMPLES = 4, 2**21
"""Of a Python function: across the size of the finest cells, and at most over all cells."""


@dataclass(frozen=True)
class _Field:
    value: Value
    on: Mask
    """On rank 0, the nodes of the whole mesh where the value applies."""
    is_constant: bool


def for_formulas(nodes: Nodes, problem: Problem, load: float | None = None) -> Request | None:
    """Halves the cells that hide a detail, so it is to be repeated until it is met.

    Without a `load`, it is for all that does not name the load; with one, for all that does.
    """
    assert isinstance(nodes.mesh, NestedMesh)
    fields = [
        _Field(
            value,
            gather_rows(nodes.comm, nodes.input_numbers[: nodes.owned], on[: nodes.owned]),
            is_constant,
        )
        for value, on, is_constant in _varying(nodes, problem, of_load=load is not None)
    ]
    finest = float(finest_sizes(problem)[0].min())
    size_field = None if load is not None else _function_meshes(problem, finest)
    if not (fields or size_field):
        return None
    sizes = None
    with together(nodes.comm):
        if whole := nodes.mesh.whole:
            hiding = np.zeros(len(whole.sizes), dtype=bool)
            for field in fields:
                cells = np.flatnonzero(too_large(whole.sizes, finest) & ~hiding)
                at_load = 1.0 if load is None else load
                hiding[_hiding_cells(whole, cells, field, at_load, finest)] = True
            sizes = np.where(hiding, np.maximum(whole.sizes / 2, finest), np.inf)
    own = scatter_rows(nodes.comm, nodes.cell_numbers, sizes)
    return Request(own, np.full(len(own), np.inf), size_field=size_field)


def _varying(
    nodes: Nodes, problem: Problem, *, of_load: bool
) -> Iterator[tuple[Value, Mask, bool]]:
    """Each value that varies in space, with its local nodes and whether it is a constant."""

    def varies(value: object) -> bool:
        if isinstance(value, fem.Function) or not (isinstance(value, str) or callable(value)):
            return False
        return names_position(value) and names_load(value) == of_load

    for index, material in enumerate(problem.materials):
        for value in filter(varies, material.spatial.values()):
            inside = cell_materials(nodes, problem) == index
            yield value, nodes.marked(nodes.of_cells[inside]), True
    everywhere = np.ones(nodes.size, dtype=bool)
    for entry in (each for each in problem.boundaries if not isinstance(each, Rigid)):
        for value in filter(varies, entry.load_values):
            if entry.on is None:
                yield value, everywhere, False
            elif isinstance(entry, BodyForce):
                yield value, nodes.marked(nodes.of_cells[cells_at(nodes, entry.on)]), False
            else:
                yield value, nodes_at(nodes, entry.on), False
    for load in (load for term in problem.all_terms for load in term.stated_loads(problem)):
        if varies(load.value):
            yield load.value, everywhere if load.on is None else nodes_at(nodes, load.on), False


def _hiding_cells(
    whole: WholeMesh, cells: Indices, field: _Field, load: float, finest: float
) -> Indices:
    """Those with a detail on the edge, the face or the volume that they have in the place."""
    check_repeatable(field.value, whole.points[field.on], load)
    largest = np.abs(_finite_values(field.value, whole.points[field.on], load)).max(initial=0)

    def hides(simplices: Floats) -> Mask:
        values = _finite_values(field.value, simplices, load)
        steep = np.zeros(len(values), dtype=bool)
        tolerances = np.full(len(values), _DETAIL_OF_LOAD * largest)
        if field.is_constant:
            magnitudes = np.abs(values).max(axis=1)
            steep = np.ptp(values, axis=1) > _MOST_VARIATION * magnitudes
            tolerances = _DETAIL_OF_CONSTANT * magnitudes
        pieces = Pieces.uncut(simplices.shape[1] - 1, simplices)[~steep]
        if isinstance(field.value, str):
            return steep | _search_formula(field.value, load, pieces, values, tolerances)
        return steep | _sample_function(field.value, load, pieces, values, tolerances, finest)

    corners = whole.straight.cells[cells]
    inside, found = field.on[corners], [cells[:0]]
    for count in range(corners.shape[1] if field.is_constant else 2, corners.shape[1] + 1):
        rows = inside.sum(axis=1) == count
        simplices = whole.points[corners[rows][inside[rows]].reshape(-1, count)]
        hiding = hides(simplices)
        check_room(
            simplices[hiding], lambda at, _: np.where(hides(at), finest, np.inf), most_cells()
        )
        found.append(cells[rows][hiding])
    return np.concatenate(found)


def _finite_values(value: Value, points: Floats, load: float) -> Floats:
    """An undefined value counts as 0 here. It is refused where the solver needs it."""
    values = values_at(value, points.reshape(-1, points.shape[-1]), load)
    return np.nan_to_num(values, posinf=0, neginf=0).reshape(points.shape[:-1])


def _search_formula(
    value: Value, load: float, pieces: Pieces, at_corners: Floats, tolerances: Floats
) -> Mask:
    """The simplices where it leaves the linear function `at_corners`, by branch and bound."""
    found, most = np.zeros(len(at_corners), dtype=bool), max(_MOST_PIECES, len(pieces))
    for _ in range(_MOST_HALVINGS):
        if not len(pieces):
            break
        corners, allowed = pieces.corners, tolerances[pieces.owners]
        linear = np.einsum("pci,pi->pc", pieces.weights, at_corners[pieces.owners])
        central = values_at(value, corners.mean(axis=1), load)
        found[pieces.owners[np.abs(central - linear.mean(axis=1)) > allowed]] = True
        low, high, _ = range_over(value, corners, load, 0)
        excess = np.maximum(high - linear.min(axis=1), linear.max(axis=1) - low) - allowed
        excess[found[pieces.owners]] = 0
        suspects = np.argsort(-excess, kind="stable")[: min(most, int((excess > 0).sum()))]
        pieces = pieces[suspects].halved()
    return found


def _sample_function(
    value: Value, load: float, pieces: Pieces, at_corners: Floats, tolerances: Floats, finest: float
) -> Mask:
    """The same for a Python function, which cannot be bounded. Larger simplices get more points."""
    found = np.zeros(len(at_corners), dtype=bool)
    measures = simplex_measures(pieces.corners)
    density = min(_MOST_SAMPLES / (measures.sum() or 1), (_SAMPLES_ACROSS / finest) ** pieces.dim)
    counts = np.ceil(density * measures).astype(int)
    owners = np.repeat(pieces.owners, counts)
    weights = np.random.default_rng(0).dirichlet(np.ones(pieces.dim + 1), len(owners))
    sampled = values_at(value, np.einsum("pc,pcd->pd", weights, pieces.whole[owners]), load)
    linear = np.einsum("pc,pc->p", weights, at_corners[owners])
    found[owners[np.abs(sampled - linear) > tolerances[owners]]] = True
    return found


def _function_meshes(problem: Problem, finest: float) -> SizeField | None:
    """No cell is to be larger than those of a DOLFINx function that gives a constant."""
    given = (value for material in problem.materials for value in material.spatial.values())
    spaces = [value.function_space for value in given if isinstance(value, fem.Function)]
    sources = []
    for space in spaces:
        mesh, dim = space.mesh, space.mesh.topology.dim
        cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
        centres = dolfinx.mesh.compute_midpoints(mesh, dim, cells)[:, :dim]
        diameters = mesh.h(dim, cells) / max(space.ufl_element().degree, 1)
        table = np.vstack(mesh.comm.allgather(np.column_stack([centres, diameters])))
        sources.append((KDTree(table[:, :-1]), np.maximum(table[:, -1], finest)))

    def size_field(corners: Floats, parents: Indices) -> Floats:
        centres = corners.mean(axis=1)
        nearest = [sizes[tree.query(centres)[1]] for tree, sizes in sources]
        return np.asarray(np.min(nearest, axis=0))

    return size_field if sources else None

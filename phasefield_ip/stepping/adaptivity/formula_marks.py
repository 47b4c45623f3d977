"""Refinement for what a formula or a function describes within a cell.

The solver sees a constant at the cells' centres, and a prescribed field at the nodes.
A weak layer or a narrow load between those leaves no trace in the solution, so no estimate of its
error could find it. The formula itself is searched.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import dolfinx
import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree
from ufl.algorithms import extract_coefficients

from ...body.formulation import Formulation, terms_of
from ...body.load_step import LoadStep
from ...fem.nodes import Nodes
from ...fem.places import cells_at, nodes_at
from ...mesh.refinement import SizeField, check_room, simplex_measures, too_large
from ...mesh.subdivision import Pieces
from ...physics.regions import cell_materials
from ...problem.boundaries import BodyForce, Rigid
from ...problem.places import Place
from ...problem.problem import Problem
from ...problem.terms import TIME
from ...runtime.parallel import Floats, Indices, Mask, largest, smallest, together
from ...user_input.formulas import (
    Value,
    check_repeatable,
    names_load,
    names_position,
    range_over,
    values_at,
    variables_of,
)
from .cell_sizes import local_sizes
from .request import Request, most_cells
from .sizes import declared_variables, least_size, named_values

_MOST_VARIATION = 0.1
"""The most relative variation of a constant across a cell. Its centre is then within 5% of all."""

_DETAIL_OF_CONSTANT = 0.005
"""How far a constant may leave the linear function through a cell's corners, as a share of its
value. A spot that is 1% weaker decides where a crack starts."""

_NEGLIGIBLE = 1e-6
"""The share of its largest value below which a constant counts as 0, so a spot's tail ends."""

_DETAIL_OF_LOAD = 0.05
"""How far a load may leave that linear function, as a share of its largest value. The estimate of
the stress's error sees to what is smaller."""

_MOST_HALVINGS = 24
"""The most halvings in the search, which has then reached 10⁻⁷ of the cell's size."""

_INSET = 1e-4
"""The share of a cell's size by which a constant is searched within it. A jump on its border is
then no detail."""

_MOST_PIECES = 2**12
"""The most pieces in the search, unless there are more cells. It keeps those where the formula may
depart furthest: a smooth formula's bounds soon narrow, and those round a detail do not."""

_SAMPLES_ACROSS, _MOST_SAMPLES = 4, 2**21
"""The samples of a Python function: across the finest cell size, and at most over all cells."""


@dataclass(frozen=True)
class _Formula:
    value: Value
    on: Mask
    """The local nodes where it applies."""
    is_constant: bool
    load: float = 1.0
    variables: Mapping[str, float] = field(default_factory=dict)

    def at(self, points: Floats) -> Floats:
        """The values at points, 0 where undefined. That is refused where the solver needs it."""
        values = values_at(
            self.value, points.reshape(-1, points.shape[-1]), self.load, self.variables
        )
        return np.nan_to_num(values, posinf=0, neginf=0).reshape(points.shape[:-1])


def for_fixed_formulas(nodes: Nodes, formulation: Formulation) -> Request | None:
    """The refinement for formulas of the position alone. It halves the cells that hide a detail, so
    it is to be repeated until it is met."""
    problem = formulation.problem
    formulas = [_Formula(value, on, True) for value, on in _constants(nodes, problem, False)]
    formulas += [_Formula(value, on, False) for value, on in _loads(nodes, problem, False)]
    given = [value for each in problem.materials for value in each.constants.values()]
    given += [value for term in problem.terms for value in term.given.values()]
    if problem.terms or callable(problem.model.split):
        given += extract_coefficients(formulation.potential.total())
    return _request(nodes, problem, formulas, [f for f in given if isinstance(f, fem.Function)])


def for_changing_formulas(step: LoadStep, nodes: Nodes | None = None) -> Request | None:
    """The refinement for formulas that also name the load, the time or a field. A constant is
    searched with the fields at their least values, and again at their largest.

    The request is for the `nodes` of a mesh of simplices, by default the step's.
    """
    nodes, problem, named = nodes or step.body.nodes, step.body.problem, named_values(step)
    least = {name: smallest(nodes.comm, values) for name, values in named.items()}
    most = {name: largest(nodes.comm, values, -np.inf) for name, values in named.items()}
    formulas = [
        _Formula(value, on, True, variables=variables)
        for value, on in _constants(nodes, problem, True)
        for variables in (least, most)
    ]
    formulas += [
        _Formula(value, on, False, step.load) for value, on in _loads(nodes, problem, True)
    ]
    time = {TIME: step.time}
    formulas += [
        _Formula(value, nodes_at(nodes, place), False, step.load, time)
        for each, _ in step.body.owners.values()
        for place, value in each.prescribed
        if _varies(value, True)
    ]
    return _request(nodes, problem, formulas, [])


def _request(
    nodes: Nodes, problem: Problem, formulas: list[_Formula], functions: list[fem.Function]
) -> Request | None:
    if not (formulas or functions):
        return None
    finest, sizes = least_size(nodes, problem), local_sizes(nodes)
    hiding = np.zeros(len(sizes), dtype=bool)
    for formula in formulas:
        with together(nodes.comm):
            check_repeatable(formula.value, nodes.points[formula.on], formula.load)
            magnitudes = np.abs(formula.at(nodes.points[formula.on]))
        peak = largest(nodes.comm, magnitudes)
        cells = np.flatnonzero(too_large(sizes, finest) & ~hiding)
        inset = _INSET * (formula.is_constant and not problem.accuracy.as_given)
        with together(nodes.comm):
            hiding[_hiding_cells(nodes, cells, formula, peak, finest, inset)] = True
    own = np.where(hiding, np.maximum(sizes / 2, finest), np.inf)
    return Request(own, size_field=_as_fine_as(functions, finest) if functions else None)


def _varies(value: Value | fem.Function, changes: bool) -> bool:
    """Whether it is a formula of the position, which also `changes` from step to step or not."""
    if isinstance(value, fem.Function) or not names_position(value):
        return False
    return changes == bool(names_load(value) or variables_of(value))


def _constants(nodes: Nodes, problem: Problem, changes: bool) -> Iterator[tuple[Value, Mask]]:
    """Each constant that `_varies`, with the nodes of the cells that use it."""
    for index, material in enumerate(problem.materials):
        for value in (each for each in material.constants.values() if _varies(each, changes)):
            yield value, nodes.marked(nodes.of_cells[cell_materials(nodes, problem) == index])
    for term in terms_of(problem):
        for value in (each for each in term.given.values() if _varies(each, changes)):
            on = _nodes_of(nodes, term.on, in_cells=not term.on_facets)
            yield value, nodes.widened(on) if term.on_facets else on


def _loads(nodes: Nodes, problem: Problem, changes: bool) -> Iterator[tuple[Value, Mask]]:
    """Each load, initial value or prescribed value that `_varies`, with its nodes."""
    entries = (each for each in problem.boundaries if not isinstance(each, Rigid))
    given: list[tuple[Value, Place | None, bool]] = [
        (v, each.on, isinstance(each, BodyForce)) for each in entries for v in each.load_values
    ]
    stated = (load for term in problem.all_terms for load in term.stated_loads(problem))
    given += [(load.value, load.on, False) for load in stated]
    for each in () if changes else declared_variables(problem):
        given.append((each.initial, None, False))
        given += [(value, place, False) for place, value in getattr(each, "prescribed", ())]
    for value, place, in_cells in given:
        if _varies(value, changes):
            yield value, _nodes_of(nodes, place, in_cells=in_cells)


def _nodes_of(nodes: Nodes, place: Place | None, *, in_cells: bool) -> Mask:
    if place is None:
        return np.ones(nodes.size, dtype=bool)
    return (
        nodes.marked(nodes.of_cells[cells_at(nodes, place)]) if in_cells else nodes_at(nodes, place)
    )


def _hiding_cells(
    nodes: Nodes, cells: Indices, formula: _Formula, peak: float, finest: float, inset: float
) -> Indices:
    """The cells with a detail on the edge, face or volume that they have where it applies. The
    `peak` is the formula's largest magnitude."""

    def hides(simplices: Floats) -> Mask:
        simplices = simplices + inset * (simplices.mean(axis=1, keepdims=True) - simplices)
        values = formula.at(simplices)
        steep = np.zeros(len(values), dtype=bool)
        tolerances = np.full(len(values), _DETAIL_OF_LOAD * peak)
        if formula.is_constant:
            magnitudes = np.abs(values).max(axis=1).clip(min=_NEGLIGIBLE * peak)
            steep = np.ptp(values, axis=1) > _MOST_VARIATION * magnitudes
            tolerances = _DETAIL_OF_CONSTANT * magnitudes
        pieces = Pieces.uncut(simplices.shape[1] - 1, simplices)[~steep]
        if isinstance(formula.value, str):
            return steep | _search_formula(formula, pieces, values, tolerances)
        return steep | _sample_function(formula, pieces, values, tolerances, finest)

    corners = nodes.of_cells[cells]
    inside, found = formula.on[corners], [cells[:0]]
    for count in range(corners.shape[1] if formula.is_constant else 2, corners.shape[1] + 1):
        rows = inside.sum(axis=1) == count
        simplices = nodes.points[corners[rows][inside[rows]].reshape(-1, count)]
        hiding = hides(simplices)
        check_room(
            simplices[hiding], lambda at, _: np.where(hides(at), finest, np.inf), most_cells()
        )
        found.append(cells[rows][hiding])
    return np.concatenate(found)


def _search_formula(
    formula: _Formula, pieces: Pieces, at_corners: Floats, tolerances: Floats
) -> Mask:
    """The simplices where it leaves the linear function `at_corners`, by branch and bound."""
    found, most = np.zeros(len(at_corners), dtype=bool), max(_MOST_PIECES, len(pieces))
    for _ in range(_MOST_HALVINGS):
        if not len(pieces):
            break
        corners, allowed = pieces.corners, tolerances[pieces.owners]
        linear = np.einsum("pci,pi->pc", pieces.weights, at_corners[pieces.owners])
        central = formula.at(corners.mean(axis=1))
        found[pieces.owners[np.abs(central - linear.mean(axis=1)) > allowed]] = True
        low, high, _ = range_over(formula.value, corners, formula.load, 0, formula.variables)
        excess = np.maximum(high - linear.min(axis=1), linear.max(axis=1) - low) - allowed
        excess[found[pieces.owners]] = 0
        suspects = np.argsort(-excess, kind="stable")[: min(most, int((excess > 0).sum()))]
        pieces = pieces[suspects].halved()
    return found


def _sample_function(
    formula: _Formula, pieces: Pieces, at_corners: Floats, tolerances: Floats, finest: float
) -> Mask:
    """As `_search_formula`, by sampling a Python function. Larger simplices get more points."""
    found = np.zeros(len(at_corners), dtype=bool)
    measures = simplex_measures(pieces.corners)
    density = min(_MOST_SAMPLES / (measures.sum() or 1), (_SAMPLES_ACROSS / finest) ** pieces.dim)
    counts = np.ceil(density * measures).astype(int)
    owners = np.repeat(pieces.owners, counts)
    weights = np.random.default_rng(0).dirichlet(np.ones(pieces.dim + 1), len(owners))
    sampled = formula.at(np.einsum("pc,pcd->pd", weights, pieces.whole[owners]))
    linear = np.einsum("pc,pc->p", weights, at_corners[owners])
    found[owners[np.abs(sampled - linear) > tolerances[owners]]] = True
    return found


def _as_fine_as(functions: list[fem.Function], finest: float) -> SizeField:
    """The size field that makes no cell larger than those of these functions' meshes."""
    sources = []
    for space in (function.function_space for function in functions):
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

    return size_field

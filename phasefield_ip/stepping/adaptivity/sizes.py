"""The cell sizes that refinement stops at, which follow the length scales."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ...body.formulation import terms_of
from ...body.load_step import LoadStep
from ...fem.nodes import Nodes
from ...fem.sampling import at_cell_centres
from ...fem.variables import Field, HistoryVariable
from ...problem.constants import constants_of
from ...problem.material import Material
from ...problem.model import Model
from ...problem.problem import Problem
from ...problem.terms import TIME
from ...runtime.parallel import Floats, Indices, largest, smallest, together, total
from ...user_input.formulas import Variables, values_at
from .cell_sizes import sparing_given_cells

_CELLS_PER_LENGTH = 3
"""The default ℓ / h. A crack then costs Gc within about 3%, whatever the pattern of the cells."""

_TETRAHEDRA_PER_LENGTH = 2
"""That in 3D, where the toughness is corrected. It bounds the largest cell, and bisection leaves
the mean at 0.4 ℓ."""

_NO_LENGTH_SCALE = 0.005
"""What stands for the length scale of a body that has none, as a share of its size."""

_BISECTIONS = 20


class FinestSizes(NamedTuple):
    """The finest sizes by local cell. One that cannot break takes the others' least `crack`."""

    length_scale: Floats
    """ℓ, which is infinite where the material cannot break."""
    crack: Floats
    shear_band: Floats


def finest_sizes(
    nodes: Nodes,
    problem: Problem,
    materials: Indices | None = None,
    variables: Mapping[str, Floats] | None = None,
) -> FinestSizes:
    """The finest sizes. Without the cells' `materials`, each takes the least of any material.
    Without the `variables` that constants name, those have their initial values."""
    with together(nodes.comm):
        variables = variables or _initial_variables(nodes, problem)
    table = np.array(
        [_length_scales(nodes, problem.model, each, variables) for each in problem.materials]
    )
    cells = np.arange(len(nodes.of_cells))
    fracture, plastic = table.min(axis=0) if materials is None else table[materials, :, cells].T
    if given := problem.cell_size:
        return FinestSizes(fracture, *np.full((2, len(cells)), given))
    least = smallest(nodes.comm, fracture)
    least = least if np.isfinite(least) else smallest(nodes.comm, plastic)
    least = least if np.isfinite(least) else _NO_LENGTH_SCALE * nodes.extent
    count = cells_per_length(problem)
    crack = np.where(np.isfinite(fracture), fracture, least) / count
    finest = [crack, np.minimum(crack, plastic / count)]
    if not (
        problem.accuracy.as_given or (problem.adaptivity and problem.adaptivity.cells_per_length)
    ):
        finest = sparing_given_cells(nodes, finest, problem.accuracy.target, count)
    return FinestSizes(fracture, *finest)


def cells_per_length(problem: Problem) -> float:
    """ℓ / h along a crack, unless the problem has a `cell_size`."""
    if problem.adaptivity and problem.adaptivity.cells_per_length:
        return problem.adaptivity.cells_per_length
    is_corrected_solid = problem.mesh.dim == 3 and not problem.accuracy.as_given
    return _TETRAHEDRA_PER_LENGTH if is_corrected_solid else _CELLS_PER_LENGTH


def least_size(nodes: Nodes, problem: Problem) -> float:
    """The smallest cell size that a crack needs, anywhere in the body."""
    return smallest(nodes.comm, finest_sizes(nodes, problem).crack)


def equidistributed(
    comm: MPI.Comm, dim: int, errors: Floats, least: Floats | float, allowed: float, rate: int
) -> Floats:
    """The share of its size to which each cell shrinks, to spread the allowed error evenly.

    A cell that shrinks to the share ρ keeps ρ^rate of its error, and each piece has ρ^(d + rate) of
    it. No cell counts as shrinking below its `least` share.
    """
    roots = np.maximum(errors, np.finfo(float).tiny) ** (1 / (dim + rate))
    low, high = 0.0, largest(comm, roots)
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        if total(comm, errors * np.clip(level / roots, least, 1) ** rate) > allowed:
            high = level
        else:
            low = level
    return np.asarray(level / roots)


def declared_variables(problem: Problem) -> Iterator[Field | HistoryVariable]:
    for term in terms_of(problem):
        yield from term.unknowns()
        yield from term.history_variables()


def named_values(step: LoadStep) -> Mapping[str, Floats]:
    """The time and the fields that constants name, in each local cell."""
    return step.body.variables(step.start.fields | step.increment.history, step.time)


def _initial_variables(nodes: Nodes, problem: Problem) -> dict[str, Any]:
    named = (each for each in declared_variables(problem) if each.name in problem.named_variables)
    return {TIME: 0.0} | {
        each.name: values_at(each.initial, nodes.cell_centres, 1.0) for each in named
    }


def _length_scales(nodes: Nodes, model: Model, material: Material, variables: Variables) -> Floats:
    """ℓ and ℓ_p as two rows, infinite where there is none. A formula is not checked here, since it
    may be undefined outside its material."""

    def given(name: str) -> Floats:
        value = material.constants.get(name, np.nan)
        if isinstance(value, fem.Function):
            return at_cell_centres(nodes, value, np.arange(len(nodes.of_cells)), name)
        with together(nodes.comm):
            return values_at(value, nodes.cell_centres, 1.0, variables)

    with np.errstate(all="ignore"):
        fracture = np.fmin(given("length_scale"), given("eta_d") / np.sqrt(2 * given("w0")))
        if material.lacks_length:
            fields = {name: given(name) for name in material.varying}
            fracture = constants_of(material, model, fields).length_scale + np.zeros(len(fracture))
        plastic = given("eta_p") / np.sqrt(given("yield_stress"))
    lengths = np.array(
        [fracture * material.breakable, np.fmin(given("plastic_length_scale"), plastic)]
    )
    return np.where(lengths > 0, lengths, np.inf)
